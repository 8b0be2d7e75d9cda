//! States that no input moves and that never rest, such as an obstacle with a velocity.

use super::Lowering;
use crate::diagnostic::Loc;
use crate::graph::{Id, Kind};
use crate::model::{Policy, Terminal};
use crate::syntax::{Block, Entry};

impl Lowering<'_> {
    /// The states without an entry in `equilibrium` that move by themselves.
    pub(super) fn exogenous(&self, dynamics: Option<&[Id]>, equilibrium: Option<&Block<Entry>>) -> Vec<usize> {
        let Some((dynamics, block)) = dynamics.zip(equilibrium) else { return Vec::new() };
        let is_missing = |i: &usize| block.items.iter().all(|entry| entry.key.text != self.states[*i].name);
        let mut exogenous: Vec<usize> = (0..dynamics.len()).filter(is_missing).collect();
        loop {
            let (known, reads) = (exogenous.clone(), |i: usize| self.graph.variables(&[dynamics[i]], Kind::State));
            exogenous.retain(|&i| {
                !self.graph.reads(dynamics[i], &[Kind::Input]) && reads(i).iter().all(|j| known.contains(j))
            });
            if exogenous.len() == known.len() {
                return exogenous;
            }
        }
    }

    /// The second law takes over on a count of periods, where the plant must be as it was predicted.
    pub(super) fn allow_second_law(&mut self, loc: Loc, has_loose_states: bool) {
        let cause = match self.imperfections.has_tube() {
            true => "the tube is measured under one law, and would not hold once the other takes over",
            false if has_loose_states => "its terminal set needs one place of rest for every state",
            false => return,
        };
        let what = if self.imperfections.has_tube() {
            "unknowns or `sensors`"
        } else {
            "a state that rests anywhere or never"
        };
        let message = format!("a second prestabilizer cannot go with {what}: {cause}");
        self.fail::<()>(loc, message, "remove it, and lengthen the horizon instead");
    }

    /// An LQR or a Lyapunov terminal set needs a rest, which a manoeuvre does not have.
    pub(super) fn allow_manoeuvre(&mut self, policy: &Policy, terminal: &Terminal) {
        let cause = "this model has no `equilibrium`";
        if let Policy::Lqr { .. } = policy {
            let message = format!("`lqr` needs one point of rest, but {cause}");
            self.fail::<()>(
                self.provenance.prestabilizer,
                message,
                "give that a reference, or write the prestabilizer yourself",
            );
        }
        if let Terminal::Lyapunov { .. } = terminal {
            let message = format!("a Lyapunov terminal set needs one point of rest, but {cause}");
            self.fail::<()>(
                self.provenance.terminal,
                message,
                "give that a reference, or write `terminal none;` or your own margins",
            );
        }
    }

    /// Refuses an exogenous state that would keep the plant or its `policy` from resting.
    pub(super) fn keep_exogenous_apart(&mut self, exogenous: &[usize], dynamics: &[Id], policy: &[Id]) -> Option<()> {
        let rates = (0..dynamics.len()).filter(|i| !exogenous.contains(i));
        let readers = rates.map(|i| (format!("`der({})`", self.states[i].name), dynamics[i]));
        let mut readers = readers.chain(policy.iter().map(|&law| ("the prestabilizer".into(), law)));
        let first_exogenous =
            |id: Id| self.graph.variables(&[id], Kind::State).into_iter().find(|i| exogenous.contains(i));
        exogenous.first()?;
        let (reader, exogenous_state) = readers.find_map(|(reader, id)| Some((reader, first_exogenous(id)?)))?;
        let name = self.states[exogenous_state].name.clone();
        self.fail(
            self.provenance.equilibrium,
            format!("no entry for `{name}`, which {reader} reads"),
            format!(
                "add `{name} = …;`, or make it a `disturbance`; only constraints may read a state that never rests"
            ),
        )
    }
}
