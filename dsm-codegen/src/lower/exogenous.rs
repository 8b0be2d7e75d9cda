//! States that no input moves and that never rest, such as an obstacle with a velocity.

use super::Lowering;
use crate::diagnostic::Loc;
use crate::graph::{Id, Kind};
use crate::model::Terminal;

impl Lowering<'_> {
    /// The states that move by themselves, but for those `given` in `equilibrium`, and those that the plant reads and that can rest.
    pub(super) fn exogenous(&self, dynamics: &[Id], given: &[&str]) -> Vec<usize> {
        let reads: Vec<Vec<usize>> = dynamics.iter().map(|&rate| self.graph.variables(&[rate], Kind::State)).collect();
        let is_own =
            |&i: &usize| !given.contains(&&*self.states[i].name) && !self.graph.reads(dynamics[i], &[Kind::Input]);
        let settled = |mut set: Vec<usize>, stays: &dyn Fn(usize, &[usize]) -> bool| loop {
            let known = set.clone();
            set.retain(|&i| stays(i, &known));
            if set.len() == known.len() {
                break set;
            }
        };
        let unmoved = (0..dynamics.len()).filter(is_own).collect();
        let unmoved = settled(unmoved, &|i, set| reads[i].iter().all(|j| set.contains(j)));
        let unread =
            settled(unmoved.clone(), &|i, set| (0..reads.len()).all(|j| set.contains(&j) || !reads[j].contains(&i)));
        if unmoved.iter().all(|i| unread.contains(i) || !reads[*i].is_empty()) { unread } else { unmoved }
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

    /// A Lyapunov terminal set needs a rest, which a manoeuvre does not have.
    pub(super) fn allow_manoeuvre(&mut self, terminal: &Terminal) {
        if let Terminal::Lyapunov { .. } = terminal {
            self.fail::<()>(
                self.provenance.terminal,
                "a Lyapunov terminal set needs one point of rest, but this model has no `equilibrium`",
                "add one, such as `equilibrium { x = x; }` if `x` rests anywhere; or write `terminal none;` or your own margins",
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
