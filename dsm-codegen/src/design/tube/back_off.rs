//! How far the end of a rollout can move while the backup action holds an imperfect plant.
//!
//! The rows aim that far inside the terminal set, so that later rollouts end inside it too. Safety does not rest on this.

use super::actual::{Actual, Path};
use super::nominal::Nominal;
use super::response::Response;
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::norm;

/// In units of √V, with room for a further measurement's error. `path` has settled near `rest`.
pub(super) fn back_off(
    design: &Nominal<'_>,
    actual: &mut Actual,
    (path, response): (&Path, &Response),
    rest: &[f64],
    sensors: &[f64],
) -> f64 {
    let (count, horizon) = (path.x.len() - 1, design.grids.fine.nodes.last().copied().unwrap_or(0.0));
    let flow = linear::exponential(&(actual.closed_loop(rest) * horizon));
    let flow = flow.unwrap_or_else(|| Matrix::identity(rest.len(), rest.len()));
    let whitened = design.axes.transpose().times(design.p).times(&flow);
    let each = whitened.row_iter().map(|row| {
        let row: Vec<f64> = row.iter().copied().collect();
        let offset: f64 =
            row.iter().zip(&path.seen[count]).zip(rest).map(|((slope, x), rest)| slope * (x - rest)).sum();
        let reaction = response.at(count, &row, true);
        let of_measurement: f64 = row.iter().zip(sensors).map(|(slope, bound)| (slope * bound).abs()).sum();
        (reaction.above + offset).max(reaction.below - offset) + of_measurement
    });
    norm(&each.collect::<Vec<f64>>())
}
