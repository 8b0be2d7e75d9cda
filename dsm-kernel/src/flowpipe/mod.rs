//! Integrates one phase of a plan into segments. Each has a cubic for the state, the input that applies, and a bound
//! on how far a plant that fits the declarations can lie from it.

mod field;
mod segment;
mod tube;

pub(crate) use field::{ClosedLoop, Held, SecondLoop};
pub(crate) use segment::{Node, Phase, Segment, System};
pub(crate) use tube::{Deviation, Predicted, Tube, deviation, first_uncertain};

use crate::model::{Dynamics, Grid, Outputs, StateJet};
use crate::numbers::{Columns, Real, element, entry};
use crate::ode::{Field, Stages, exponential_step, runge_kutta_step};

/// T.
#[inline(always)]
pub(crate) fn horizon<T: Real>(model: &impl Dynamics) -> T {
    model.grid(Grid::Fine).last().map_or(T::NAN, |node| T::pick(node.tau))
}

/// Where [`follow`] works. One serves every phase of a plan.
#[derive(Clone)]
pub(crate) struct Workspace<M: Outputs, W: Columns, T: Real> {
    before: Node<M, W, T>,
    now: Node<M, W, T>,
    stages: Stages<M::States, W, T>,
}

element!([M: Outputs, W: Columns, T: Real] Workspace<M, W, T> { before, now, stages });

/// Follows the system's phase from `start`, which lies at `tau`, and gives `visit` each segment in order.
/// The first has no length: it is the start itself. Returns the last node.
#[inline(always)]
pub(crate) fn follow<'n, M: Outputs, W: Columns, T: Real>(
    system: &System<'_, M, W, T>,
    start: &StateJet<M, W, T>,
    tau: T,
    Workspace { before, now, stages }: &'n mut Workspace<M, W, T>,
    mut visit: impl FnMut(&Segment<'_, M, W, T>),
) -> &'n Node<M, W, T> {
    let (closed, model) = (&system.closed, system.closed.model);
    let (held, grid) = match system.phase {
        Phase::Held { u, span } => {
            (Some((closed.holding(u), span / T::count(model.timing().hold_steps.into()))), &[][..])
        }
        Phase::Flow(grid) => (None, model.grid(grid)),
    };
    let count = if held.is_some() { usize::from(model.timing().hold_steps) + 1 } else { grid.len() };
    let (mut before, mut now, mut last) = (before, now, T::ZERO);
    let scale = |i: usize| entry::<T>(model.state_scales(), i);
    for k in 0..count {
        core::mem::swap(&mut before, &mut now);
        let (from, to, node) = (&before.point, &mut now.point, grid.get(k));
        let h = held.as_ref().map_or(node.map_or(T::NAN, |node| T::pick(node.tau) - last), |&(_, h)| h);
        let error = match (&held, node.and_then(|node| node.exponential)) {
            _ if k == 0 => {
                to.state.clone_from(start);
                match &held {
                    Some((plant, _)) => plant.rate(&to.state, &mut to.rate),
                    None => closed.rate(&to.state, &mut to.rate),
                }
                T::ZERO
            }
            (Some((plant, _)), _) => {
                runge_kutta_step(plant, from, h, to, stages);
                stages.runge_kutta_error(to, h, scale)
            }
            (None, None) => {
                runge_kutta_step(closed, from, h, to, stages);
                stages.runge_kutta_error(to, h, scale)
            }
            (None, Some(index)) => model.exponentials().get(usize::from(index)).map_or(T::NAN, |matrices| {
                exponential_step(closed, from, matrices, to, stages);
                T::pick(model.timing().exponential_error) * stages.exponential_error(to, scale)
            }),
        };
        last = node.map_or(if k == 0 { T::ZERO } else { last + h }, |node| T::pick(node.tau));
        // The tube's table starts where the backup flow does.
        now.observe(system, tau + last, if held.is_some() { 0 } else { k });
        visit(&Segment { system, index: k, start: if k == 0 { now } else { before }, end: now, h, error });
    }
    now
}
