//! The tube: how far a plant that fits the declarations can lie from the filter's prediction.
//!
//! From starts on the edge of the safe set, each trial follows the nonlinear plant at a corner of the
//! unknowns, with its delay. Along that path it adds, to first order, the worst that disturbances and
//! sensor errors can do. The table keeps the most that any trial needs beyond what the runtime finds
//! from its own columns.

mod actual;
mod back_off;
mod costs;
mod nominal;
mod response;
mod table;

pub use costs::Cost;
pub(crate) use costs::costs;
pub(crate) use nominal::Nominal;
pub(crate) use table::Table;

use super::numerics::sampling::rough;
use super::tuning::TAIL;
use crate::diagnostic::Diagnostic;
use crate::model::Model;

#[derive(Clone, Debug, Default)]
pub(crate) struct Tube {
    pub table: Table,
    /// The horizon, and the time that the backup flow then takes to settle.
    pub patience: f64,
}

/// The tube, and the sampled references that it leaves room for at the default params.
pub(crate) fn measure(model: &Model, design: &Nominal<'_>) -> Result<(Tube, Vec<Vec<f64>>), Diagnostic> {
    let (horizon, period) = (model.settings.horizon.value, model.settings.period.value);
    let patience = rough(horizon + 2.0 * period + design.level.map_or(0.0, |_| TAIL / design.decay));
    let mut trials = table::Trials::new(model, design)?;
    let table = trials.measure(&model.imperfections.sizes);
    let rooms = costs::rooms(model, design, &table);
    if !rooms.iter().any(|room| room.0 > 0.0) {
        return Err(costs::nothing_left(model, design, &mut trials, &table));
    }
    let usable = design.points.iter().zip(rooms).filter(|(point, room)| room.0 > 0.0 && point.p == model.defaults);
    Ok((Tube { table, patience }, usable.map(|(point, _)| point.v.clone()).collect()))
}
