//! The tube: how far a plant that fits the declarations can lie from the filter's prediction.
//!
//! How hard the unknowns act is measured at run time, along each rollout, through the `channels`. The build measures
//! how the loop responds. From starts on the edge of the safe set, each `trial` follows one of the declared plants with
//! its delay, and finds the `response` along that path, until the `slowest` of those plants has settled. The `table`
//! keeps the most that any trial needs.

mod actual;
mod channels;
mod costs;
mod extremes;
mod linearised;
mod nominal;
mod peaks;
mod quantities;
mod response;
mod runs;
mod schedule;
mod slowest;
mod switching;
mod table;
mod trial;

pub(crate) use channels::Channels;
pub use costs::Cost;
pub(crate) use costs::costs;
pub(crate) use nominal::Nominal;
pub(crate) use table::Table;

use super::numerics::sampling::rough;
use super::prediction::tipping::{self, Neighbours};
use super::tuning::{NEIGHBOURS_TRIED, TAIL};
use crate::diagnostic::Diagnostic;
use crate::model::Model;

#[derive(Clone, Debug, Default)]
pub(crate) struct Tube {
    pub channels: Channels,
    pub table: Table,
    /// The horizon, and the time that the backup flow then takes to settle.
    pub patience: f64,
}

/// The tube may reach where the flow tips, although no safe prediction comes near. The trials then run away, or leave no
/// room. This is the table of the nearest neighbours that mend that, or else the `first`.
fn clear_of_tipping(model: &Model, design: &Nominal<'_>, channels: &Channels, first: Table) -> Table {
    let has_room = |table: &Table| costs::rooms(model, design, table).iter().any(|room| room.0 > 0.0);
    if (has_room(&first) && !first.runs_away) || !tipping::is_possible(&model.graph, model, design.system) {
        return first;
    }
    let mut usable = None;
    for share in NEIGHBOURS_TRIED {
        let least = Neighbours::new(model, &design.scaling.states, design.decay, |_| share);
        if design.neighbours.is_some_and(|own| own.sizes >= least.sizes) {
            continue;
        }
        let design = Nominal { neighbours: Some(&least), ..*design };
        let trials = trial::Trials::new(model, &design, channels);
        match trials.ok().and_then(|mut trials| trials.measure(&|sizes| sizes, 1).ok()) {
            Some(table) if table.runs_away => usable = usable.or(Some(table).filter(has_room)),
            Some(table) if has_room(&table) => return table,
            _ => break,
        }
    }
    usable.unwrap_or(first)
}

/// The tube, and the sampled references that it leaves room for at the default params.
pub(crate) fn measure(
    model: &Model,
    design: &Nominal<'_>,
    channels: Channels,
) -> Result<(Tube, Vec<Vec<f64>>), Diagnostic> {
    let (horizon, period) = (model.settings.horizon.value, model.settings.period.value);
    let patience = rough(horizon + 2.0 * period + design.level.map_or(0.0, |_| TAIL / design.decay));
    let mut trials = trial::Trials::new(model, design, &channels)?;
    let first = trials.measure(&|sizes| sizes, 1).map_err(|slowest| costs::unstable(&mut trials, &slowest))?;
    let table = clear_of_tipping(model, design, &channels, first);
    if let Some(entry) = table.unheld {
        return Err(costs::not_held(&mut trials, entry));
    }
    let rooms = costs::rooms(model, design, &table);
    if !rooms.iter().any(|room| room.0 > 0.0) {
        return Err(costs::nothing_left(&mut trials, &table));
    }
    let usable = design.points.iter().zip(rooms).filter(|(point, room)| room.0 > 0.0 && point.p == model.defaults);
    Ok((Tube { channels, table, patience }, usable.map(|(point, _)| point.v.clone()).collect()))
}
