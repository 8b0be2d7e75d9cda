//! The proposal of `method = barrier`: the action nearest to the nominal one that meets the rows.

use super::goal::{Goal, Units, Unknowns};
use super::proposal::Proposal;
use super::rows::Rows;
use super::trust::Trust;
use super::tuning::{CUTS, EFFORT_EVADING, EFFORT_INSIDE, EFFORT_OUTSIDE, NEARLY_INSIDE, NEGLIGIBLE_CHANGE};
use crate::certify::Present;
use crate::model::Tuning;
use crate::numbers::{Entries, Real, Size, tabulate};
use crate::qp::{Progress, Work};

/// The proposal, and the QP's iterations. The rows that were `active` in the last one are looked at first.
#[cfg_attr(target_os = "none", inline(never))]
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn propose<'a, M: Tuning, T: Real>(
    now: &Present<'_, M, T>,
    goal: Goal<'a, M, T>,
    (trust, is_recovering): (&Trust<T>, bool),
    (rows, active): (&mut Rows<M, T>, &mut Unknowns<M, T>),
) -> (Option<Proposal<'a, M, T>>, u16) {
    let (model, goal) = (now.setup.model, goal.within(trust.length()));
    let (most, scale) = (model.gains().iterations, |j: usize| Units::Balanced.scale::<M, T>(model, j));
    let (is_passive, is_inside) = (model.gains().is_passive, now.margins.is_safe() && !is_recovering);
    let first_input = rows.qp.len();
    rows.push_inputs(&now.inputs, goal.centre, Units::Balanced);
    if is_passive && !is_inside {
        rows.confine_inputs(model, first_input, &goal.y);
    }
    let mut work = Work::of(most, rows.qp.len());
    // A row inside its tightening asks for margin back. If those demands conflict, they are relaxed. A passive filter has none.
    let efforts = |[first, second]: [f64; 2]| [T::of(first), T::of(second)];
    let usual = if is_inside { efforts(EFFORT_INSIDE) } else { efforts(EFFORT_OUTSIDE) };
    let all = [efforts(EFFORT_EVADING), usual];
    let falls_by_itself = !model.moving().is_empty() || !model.unknowns().is_empty();
    let (all, none) = (all.as_flattened(), [T::ZERO]);
    let all = if is_passive {
        &none[..]
    } else {
        all.get(if falls_by_itself { 0 } else { EFFORT_EVADING.len() }..).unwrap_or_default()
    };
    for &effort in all {
        let mut progress =
            Progress::new(model, &goal.y, tabulate(model, |j| effort.at_most(trust.length()) * scale(j)));
        let Ok(best) = rows.qp.advance(model, &mut progress, Some(active), &mut work).outcome else {
            if rows.qp.excludes_origin() { continue } else { break }
        };
        let mut proposal = Proposal { goal, y: best.y, limit: best.binding.and_then(|row| rows.limit(model, row)) };
        if M::Curves::len(model) > 0 {
            keep_within_curves(now, &mut proposal, (rows, active), &mut progress, &mut work);
        }
        proposal.scale(T::ONE.at_most(trust.bound() / proposal.length()));
        for j in (0..proposal.y.count()).filter(|_| !model.resting().is_empty()) {
            if proposal.y[j] != proposal.goal.y[j] && proposal.y[j].abs() < T::of(NEGLIGIBLE_CHANGE) * scale(j) {
                proposal.y[j] = T::ZERO;
            }
        }
        return (Some(proposal), most - work.iterations());
    }
    (None, most - work.iterations())
}

/// While `proposal` is outside a curved face of U, adds the tangent where the line from the backup input
/// leaves, and solves on. What is still outside then goes back along that line.
#[inline(never)]
fn keep_within_curves<M: Tuning, T: Real>(
    now: &Present<'_, M, T>,
    proposal: &mut Proposal<'_, M, T>,
    (rows, active): (&mut Rows<M, T>, &Unknowns<M, T>),
    progress: &mut Progress<M::Variables, T>,
    work: &mut Work,
) {
    let (model, backup) = (now.setup.model, proposal.goal.centre);
    for cut in 0..=CUTS {
        let Some(exit) = now.inputs.exit(backup, &proposal.action().u) else { break };
        let solution = (cut < CUTS && exit.share < T::of(NEARLY_INSIDE)).then(|| {
            rows.push_tangent(model, &exit, backup);
            rows.qp.advance(model, progress, Some(&mut active.clone()), work)
        });
        let Some(best) = solution.and_then(|solution| solution.outcome.ok()) else {
            proposal.scale(exit.share);
            break;
        };
        (proposal.y, proposal.limit) = (best.y, best.binding.and_then(|row| rows.limit(model, row)));
    }
}
