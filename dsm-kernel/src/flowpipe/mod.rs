//! Integrates one phase of a plan into segments. Each has a cubic for the state, the input that applies, and a bound
//! on how far a plant that fits the declarations can lie from it.

mod exposure;
mod field;
mod segment;
mod tube;

pub use exposure::Exposed;
pub(crate) use exposure::Exposure;
pub(crate) use field::{ClosedLoop, Held, SecondLoop};
pub(crate) use segment::{Node, Phase, Segment, System};
pub(crate) use tube::{Deviation, Predicted, Tube, deviation, first_uncertain, is_quadratic};

use crate::model::{Dynamics, Grid, Outputs, StateJet};
use crate::numbers::{Columns, Entries, Real, Size, element, entry, rolled};
use crate::ode::{Field, Part, Stages, exponential_step, runge_kutta_step};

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
/// The first has no length: it is the start itself. Each adds to the `exposure`. Returns the last node.
#[inline(always)]
pub(crate) fn follow<'n, M: Outputs, W: Columns, T: Real>(
    system: &System<'_, M, W, T>,
    (start, exposure): (&StateJet<M, W, T>, &mut Exposure<M, T>),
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
    let (mut before, mut now, mut last, mut halvings) = (before, now, T::ZERO, model.timing().halvings);
    let (scale, has_features) = (|i: usize| entry::<T>(model.state_scales(), i), M::Features::len(model) > 0);
    let (mut k, mut part) = (0, Part::WHOLE);
    // Each turn spends a halving or moves on, so there are at most the nodes and twice the halvings.
    while k < count {
        core::mem::swap(&mut before, &mut now);
        let (from, to, node) = (&before.point, &mut now.point, grid.get(k));
        let whole = held.as_ref().map_or(node.map_or(T::NAN, |node| T::pick(node.tau) - last), |&(_, h)| h);
        let end = node.map_or(if k == 0 { T::ZERO } else { last + whole }, |node| T::pick(node.tau));
        let is_whole = !has_features || part.is_whole();
        let [h, left] = if is_whole { [whole, T::ZERO] } else { part.shares::<T>().map(|share| share * whole) };
        let mut error = match (&held, node.and_then(|node| node.exponential).filter(|_| is_whole)) {
            _ if k == 0 => {
                to.state.clone_from(start);
                match &held {
                    Some((plant, _)) => {
                        plant.latch(&mut to.state);
                        plant.rate(&to.state, &mut to.rate);
                    }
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
        let next = if has_features { part.next() } else { None };
        if has_features && k > 0 {
            let step = Segment { system, index: k, ends_at_node: next.is_none(), start: before, end: now, h, error };
            match (part.allows(error) && step.is_resolved(), part.half().filter(|_| halvings > 0)) {
                (true, _) => {}
                (false, None) => (error, halvings) = (T::INFINITY, 0),
                (false, Some(half)) => {
                    core::mem::swap(&mut before, &mut now);
                    (part, halvings) = (half, halvings - 1);
                    continue;
                }
            }
        }
        if M::Channels::len(model) > 0 && system.has_tube() {
            let h = if k == 0 { T::ZERO } else { h };
            let start = if k == 0 { &*now } else { &*before };
            let pushes = Segment { system, index: k, ends_at_node: next.is_none(), start, end: now, h, error }.pushes();
            rolled(exposure.count()).for_each(|c| exposure[c].add(pushes[c], h));
        }
        // The tube's table starts where the backup flow does.
        now.observe(system, tau + (end - left), (if held.is_some() { 0 } else { k }, exposure));
        let start = if k == 0 { &*now } else { &*before };
        visit(&Segment { system, index: k, ends_at_node: next.is_none(), start, end: now, h, error });
        if let Some((i, [offset, rate])) = system.push.filter(|_| next.is_none()) {
            let share = if k == 0 { T::ONE } else { (rate * whole).at_most(T::ONE) };
            now.point.state.value.at_mut(i).into_iter().for_each(|x| *x += share * offset);
            closed.rate(&now.point.state, &mut now.point.rate);
        }
        (k, part, last) = next.map_or((k + 1, Part::WHOLE, end), |next| (k, next, last));
    }
    now
}
