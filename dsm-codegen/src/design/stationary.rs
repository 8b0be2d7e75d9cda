//! The model that the passes at rest work on, in which each reference has one isolated equilibrium.
//!
//! A state that rests wherever it is gets an anchor, where the design looks first. Where the design needs one point of
//! rest, the state is also drawn to an auxiliary reference, which the passes sample like any other. In their result
//! the state takes that reference's place. Most never leave it, so all that the passes found holds; for the others,
//! see `terminal::drift`. States that never rest are in `exogenous`.

use super::circles;
use super::exogenous::{self, SETTLING, place};
use super::rest::region::Window;
use super::rest::system::{System, saturated};
use super::terminal::certificate::Certificate;
use super::terminal::margins::TerminalSet;
use crate::graph::{Graph, Id, Kind};
use crate::model::{Interval, Policy, Problem, Terminal};

pub(super) struct Stationary {
    pub model: Problem,
    /// Its design reference, which ends with the anchors of the `auxiliary` states.
    pub reference: Vec<f64>,
    /// The model that the filter predicts: every state has its own rate, and x̄ has the anchors.
    pub actual: Problem,
    /// The states that are drawn to an auxiliary reference.
    auxiliary: Vec<usize>,
}

impl Stationary {
    pub fn new(graph: &mut Graph, given: &Problem, mut reference: Vec<f64>) -> Self {
        let u_bar = &if given.is_manoeuvre {
            let pi = saturated(graph, given, given.policy.written().to_vec()).0;
            graph.substitute(&pi, Kind::State, &given.x_bar)
        } else {
            given.u_bar.clone()
        };
        let mut model = Problem { u_bar: u_bar.clone(), ..given.clone() };
        let x = if given.free.is_empty() { Vec::new() } else { place(graph, &model, &reference, &given.free) };
        let mut places: Vec<Id> = x.iter().map(|&x| graph.constant(x)).collect();
        let rest = |graph: &mut Graph, places: &[Id]| {
            [&given.x_bar, u_bar]
                .map(|all| if x.is_empty() { all.clone() } else { graph.substitute(all, Kind::State, places) })
        };
        let [mut x_bar, u_bar] = rest(graph, &places);

        let needs_a_point =
            matches!(given.policy, Policy::Lqr { .. }) || matches!(given.terminal, Terminal::Lyapunov { .. });
        let auxiliary = if needs_a_point { given.free.clone() } else { Vec::new() };
        for &i in &auxiliary {
            let (state, target) = (graph.var(Kind::State, i), graph.var(Kind::Reference, reference.len()));
            let (gap, pull) = (graph.sub(target, state), (SETTLING * given.settings.first_look()).recip());
            (places[i], model.dynamics[i]) = (target, graph.scale(pull, gap));
            model.references.push(given.states[i].clone());
            reference.push(x[i]);
        }
        [model.x_bar, model.u_bar] = rest(graph, &places);
        let mut dynamics = circles::stabilised(graph, &model);
        // Where the rest of a state moves with one that drifts, only its motion beside that rest takes it there.
        let mut relative = dynamics.clone();
        for (k, &i) in auxiliary.iter().enumerate() {
            let slopes = graph.partials(&model.x_bar, Kind::Reference, given.references.len() + k);
            for j in (0..relative.len()).filter(|j| !auxiliary.contains(j)) {
                let carried = graph.mul(slopes[j], given.dynamics[i]);
                relative[j] = graph.sub(relative[j], carried);
            }
        }
        let model = exogenous::parked(graph, Problem { dynamics: relative, ..model }, &reference);

        auxiliary.iter().for_each(|&i| dynamics[i] = given.dynamics[i]);
        given.exogenous.iter().for_each(|&i| x_bar[i] = model.x_bar[i]);
        Self { model, reference, actual: Problem { dynamics, x_bar, u_bar, ..given.clone() }, auxiliary }
    }

    /// What the build has `covered` of an auxiliary reference must become a limit on its state.
    pub fn limited(&self, mut certificate: Certificate, covered: &[Interval]) -> Certificate {
        for (Window { low, high }, covered) in
            certificate.windows.iter_mut().zip(covered).skip(self.actual.references.len())
        {
            *low = low.or(Some(covered.low).filter(|low| low.is_finite()));
            *high = high.or(Some(covered.high).filter(|high| high.is_finite()));
        }
        certificate
    }

    /// `roots`, with each state in the place of its auxiliary reference.
    pub fn in_states(&self, graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
        let mut v = graph.vars(Kind::Reference, self.actual.references.len());
        v.extend(self.auxiliary.iter().map(|&i| graph.var(Kind::State, i)));
        graph.substitute(roots, Kind::Reference, &v)
    }

    /// A design for `model`, as one for `actual`.
    pub fn transfer(&self, graph: &mut Graph, system: System, set: TerminalSet) -> (System, TerminalSet) {
        let (mut system, mut set) = exogenous::moving(graph, &self.actual, system, set);
        if self.auxiliary.is_empty() {
            return (system, set);
        }
        let mut rest = self.model.x_bar.clone();
        let margins = system.entries.iter_mut().map(|entry| &mut entry.margin);
        let margins = margins.chain(set.roots());
        for id in margins.chain(&mut system.pi).chain(&mut system.bounded).chain(&mut rest) {
            *id = self.in_states(graph, &[*id])[0];
        }
        let f_pi = graph.substitute(&self.actual.dynamics, Kind::Input, &system.pi);
        (System { f_pi, rest: Some(rest), ..system }, set)
    }
}
