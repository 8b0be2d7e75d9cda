//! The safety filter behind `dsm-runtime`, written once for generated and for interpreted models.
//!
//! It is a contract between one version's generator and runtime. Programs depend on `dsm-runtime`.
#![no_std]
#![forbid(unsafe_code)]

pub mod numbers;
pub mod ode;
