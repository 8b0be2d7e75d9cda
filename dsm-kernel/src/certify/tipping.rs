//! Keeps a plan clear of the states from which the backup flow tips over to somewhere else.
//!
//! Beside those, the least error changes where the plant goes, and no margin need show it. So the flow is also followed
//! with each state pushed to either side. While errors spread linearly, each such pair of neighbours has the flow itself
//! as its mean.

use super::setup::Setup;
use crate::flowpipe::{self, Phase, horizon};
use crate::model::{Grid, Limits, Reference, State};
use crate::numbers::{Entries, Jet, Plain, Real, Size, rolled, zeros};

/// ∫(Φ − x) along the backup flow from `x` that has this `push`. It is NaN if some step has failed.
#[inline(never)]
fn integral<M: Limits, T: Real>(
    setup: &Setup<'_, M, T>,
    grid: Grid,
    (x, v): (&State<M, T>, &Reference<M, T>),
    push: (usize, [T; 2]),
) -> State<M, T> {
    let (model, v, mut sum): (_, _, State<M, T>) = (setup.model, Jet::constant(setup.model, v), zeros(setup.model));
    let system = setup.system::<Plain>(&v, Phase::Flow(grid)).pushed(push);
    flowpipe::follow(&system, (&Jet::constant(model, x), &mut zeros(model)), T::ZERO, &mut zeros(model), |step| {
        for k in rolled(sum.count()).filter(|_| step.index > 0) {
            let [start, end] = [step.start, step.end].map(|node| node.point.state.value[k] - x[k]);
            sum[k] += T::of(0.5) * step.h * (start + end) + step.error * T::ZERO;
        }
    });
    sum
}

/// Whether the backup flow from `x` goes where its neighbours do. A model that cannot tip has none.
#[inline(always)]
pub(super) fn is_clear<M: Limits, T: Real>(
    setup: &Setup<'_, M, T>,
    grid: Grid,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> bool {
    let (table, span) = (setup.model.neighbours(), horizon::<T>(setup.model));
    if table.is_empty() {
        return true;
    }
    let own = integral(setup, grid, (x, v), (0, [T::ZERO; 2]));
    let used = || table.iter().map(|row| row.map(T::pick)).zip(0..x.count()).filter(|(row, _)| row[0] != T::ZERO);
    table.len() == M::States::len(setup.model)
        && used().all(|([offset, rate, _], k)| {
            let [below, above] = [-offset, offset].map(|offset| integral(setup, grid, (x, v), (k, [offset, rate])));
            used().all(|([.., allowed], j)| (below[j] + above[j] - own[j] - own[j]).abs() <= allowed * span)
        })
}
