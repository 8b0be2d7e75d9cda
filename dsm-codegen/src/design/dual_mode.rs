//! A second prestabilizer, which takes over from π at the end of the checked horizon.
//!
//! The terminal set is then that of the second law, so its passes run on a model with that law in π's place.

use super::numerics::sampling::{largest, rough};
use super::prediction::error_margins::ErrorMargins;
use super::prediction::horizon::{self, Loop};
use super::rest::system::System;
use crate::diagnostic::Diagnostic;
use crate::model::Model;

#[derive(Clone, Debug)]
pub(crate) struct DualMode {
    pub system: System,
    /// The periods that π acts for after a check: the one that is held, and the horizon.
    pub periods: u32,
    pub mean_terms: u8,
}

/// Calibrates the second law, the system of `closed`, inside its terminal set. Also returns the terminal error margin
/// for both laws, given the `error_margins` of the first.
pub(super) fn calibrate(
    model: &Model,
    closed: &Loop<'_>,
    error_margins: &ErrorMargins,
) -> Result<(DualMode, f64), Diagnostic> {
    let periods = (model.settings.horizon.value / model.settings.period.value).round() as u32;
    let mut alone = model.clone();
    (alone.settings.horizon.value, alone.settings.steps, alone.second) = (0.0, None, None);
    let own = horizon::predict(&alone, closed, &mut Vec::new())?.error_margins;
    let dual_mode =
        DualMode { system: closed.system.clone(), periods: periods.saturating_add(1), mean_terms: own.mean_terms };
    Ok((dual_mode, rough(largest([error_margins.terminal + own.terminal]))))
}
