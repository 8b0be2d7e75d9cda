//! The functions of a compiled filter.
#![expect(unsafe_code, reason = "the C boundary")]

use super::PREFIX;
use crate::export::Precision;
use anyhow::{Context, Result};
use dsm_codegen::Report;
use std::path::Path;

pub(super) type Place = *mut u64;
type Reader = unsafe extern "C" fn(Place, Place);
pub(super) type Setter = unsafe extern "C" fn(Place, Place, Place) -> i32;
pub(super) type Judge = unsafe extern "C" fn(Place, Place, Place, Place) -> i32;
pub(super) type Law = unsafe extern "C" fn(Place, Place, Place, Place);
type Stepper = unsafe extern "C" fn(Place, Place, Place, Place, Place) -> i32;

/// C passes the age as a number of the filter's own type.
type PointSetter<Real> = unsafe extern "C" fn(Place, i32, Place, usize, Place, Real, Place, *mut usize) -> i32;

macro_rules! functions {
    ($($name:ident: $type:ty),*) => {
        /// Those of `templates/lib.rs`.
        pub(super) struct Functions {
            $(pub $name: $type,)*
            /// Only the one of the library's precision may be called.
            pub set_points: (PointSetter<f32>, PointSetter<f64>),
        }

        impl Functions {
            /// `code` must have been built from that template.
            unsafe fn of(code: &libloading::Library) -> Result<Self> {
                // SAFETY: these are the template's signatures.
                let name = format!("{PREFIX}_set_points");
                let set_points = unsafe { (*code.get(name.as_bytes())?, *code.get(name.as_bytes())?) };
                Ok(Self { set_points, $($name: *unsafe { code.get(format!("{PREFIX}_{}", stringify!($name)).as_bytes()) }?,)* })
            }
        }
    };
}

functions! {
    init: unsafe extern "C" fn(Place),
    reset: Judge,
    start: Setter,
    recover: Setter,
    check: Judge,
    set_params: Judge,
    set_input: Judge,
    set_tightening: Setter,
    step: Stepper,
    step_with: Stepper,
    solve: unsafe extern "C" fn(Place, Place, Place, Place, Place, Place) -> i32,
    reference: Reader,
    get_params: Reader,
    get_tightening: Reader,
    get_points: unsafe extern "C" fn(Place, i32, Place, Place) -> usize,
    dynamics: Law,
    prestabilizer: Law,
    constraints: Law,
    equilibrium: Law,
    sensitivities: unsafe extern "C" fn(Place, Place, Place, Place, Place, Place, Place)
}

/// The machine code of one model in one precision.
pub(super) struct SharedObject {
    pub report: Report,
    pub precision: Precision,
    /// The hash of its bytes.
    pub fingerprint: u64,
    pub call: Functions,
    _code: libloading::Library,
}

impl SharedObject {
    /// `file` must have been built from the model of `report`, with this precision.
    pub fn open(file: &Path, fingerprint: u64, report: Report, precision: Precision) -> Result<Self> {
        // SAFETY: the cache has checked that this is what it built from our own template.
        unsafe {
            let code = libloading::Library::new(file).with_context(|| format!("cannot load `{}`", file.display()))?;
            Ok(Self { report, precision, fingerprint, call: Functions::of(&code)?, _code: code })
        }
    }
}
