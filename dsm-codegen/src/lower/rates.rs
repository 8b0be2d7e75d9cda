//! `der(e)` and `jacobian(e, q)`, and dynamics in discrete time.

use super::Lowering;
use super::bindings::Rates;
use super::value::Value;
use crate::design::{Matrix, Times, rates_of_steps};
use crate::diagnostic::{Loc, brief};
use crate::graph::{Id, Kind, Node};
use crate::model::At;
use crate::syntax::{Declaration, Role, Syntax};

pub(super) const TOO_EARLY: &str =
    "a rate comes from the dynamics, so only a constraint, a law or a scenario may read it";

impl Lowering<'_> {
    pub(super) fn der(&mut self, value: &Value, loc: Loc) -> Option<Value> {
        if value.entries.iter().any(|&id| self.graph.reads(id, &[Kind::Input])) {
            return self.der_of_inputs(value, loc);
        }
        self.restrict(&value.entries, loc, "the argument of `der`", &[Kind::State, Kind::Param, Kind::Row])?;
        let Some(rates) = self.rates.of_states.clone() else {
            self.rates.has_waited = true;
            return if self.rates.may_wait || self.findings.has_errors() {
                None
            } else {
                self.fail(loc, "`der` cannot stand here", TOO_EARLY)
            };
        };
        let slopes = self.graph.slopes(&value.entries);
        Some(Value { entries: self.graph.substitute(&slopes, Kind::Rate, &rates), ..value.clone() })
    }

    /// Notes the `definitions` that have asked for a rate, or read one that has.
    pub(super) fn note_waiting(&mut self, definitions: &[&Declaration]) {
        let is_open =
            |each: &&&Declaration| self.bindings.get(&each.name.text).is_some_and(|own| own.meaning.is_none());
        let has_waited = self.rates.has_waited && !self.findings.has_errors();
        let open = definitions.iter().filter(|_| has_waited).filter(is_open);
        self.rates = Rates { waiting: open.map(|each| each.name.text.clone()).collect(), ..Rates::default() };
    }

    /// Defines those, now that the `rates` of the states are known.
    pub(super) fn define_waiting(&mut self, syntax: &Syntax, rates: &[Id]) {
        let waiting = std::mem::take(&mut self.rates.waiting);
        self.rates.of_states = Some(rates.to_vec());
        let own = |each: &&Declaration| each.role == Role::Function || waiting.contains(&each.name.text);
        for declaration in self.in_dependency_order(&syntax.declarations.iter().filter(own).collect::<Vec<_>>(), None) {
            if declaration.role.is_unknown() || declaration.role == Role::Param {
                self.fail::<()>(
                    declaration.name.loc,
                    format!("`{}` cannot read a rate", declaration.name.text),
                    TOO_EARLY,
                );
            } else {
                self.define(declaration);
            }
        }
    }

    /// A row for each entry of `of`, and a column for each of `by`.
    pub(super) fn jacobian(&mut self, of: &[Id], by: At<&[Id]>) -> Option<Value> {
        self.restrict(
            of,
            by.loc,
            "the argument of `jacobian`",
            &[Kind::Input, Kind::State, Kind::Reference, Kind::Param, Kind::Row],
        )?;
        self.within_limit(of.len() * by.value.len(), crate::limits::MODEL_NODES, "entries", by.loc)?;
        let mut columns = Vec::new();
        for &id in by.value {
            match self.graph.node(id) {
                Node::Var(var) if self.symbols(var.kind).is_some() => {
                    columns.push(self.graph.partials(of, var.kind, var.index))
                }
                _ => {
                    return self.fail(
                        by.loc,
                        "a Jacobian is taken by variables",
                        "its second argument lists states, inputs, references or params",
                    );
                }
            }
        }
        Some(Value::from_fn(of.len(), columns.len(), |i, j| columns[j][i]))
    }

    /// The rates whose flow under a held input is the `next` state after each period. With x⁺ = Ax + g, they are Ψ(x⁺ − x).
    pub(super) fn continuous(&mut self, next: &[At<Id>], syntax: &Syntax, loc: Loc) -> Option<Vec<Id>> {
        let period = syntax.settings.as_ref()?.items.iter().find(|entry| entry.key.text == "period")?;
        let (period, n) = (self.positive(period)?.value, next.len());
        let (roots, mut a) = (next.iter().map(|each| each.value).collect::<Vec<Id>>(), Matrix::zeros(n, n));
        for j in 0..n {
            for (i, slope) in self.graph.partials(&roots, Kind::State, j).into_iter().enumerate() {
                let Some(slope) = self.graph.value(slope) else {
                    let message = format!(
                        "in `next({})`, `{}` does not have a constant factor",
                        self.states[i].name, self.states[j].name
                    );
                    let help = "only then is there one flow between the samples; write the dynamics with `der`, or cover what varies with a `disturbance`";
                    return self.fail(next[i].loc, message, help);
                };
                a[(i, j)] = slope;
            }
        }
        let factors = match rates_of_steps(&a) {
            Ok(factors) => factors / period,
            Err(pole) => {
                let help = if pole == 0.0 {
                    "that is a dead time or an instant response; remove the states that only store past values and give `delay` in `settings`, or move the pole a little above zero"
                } else {
                    "it changes its sign in each period, so the samples do not tell what happens between them; identify the model at a shorter period, or drop that mode"
                };
                return self.fail(
                    loc,
                    format!("this model has no equivalent in continuous time: it has the pole {}", brief(pole)),
                    help,
                );
            }
        };
        let states = self.graph.vars(Kind::State, n);
        let offsets = self.graph.substitute(&roots, Kind::State, &vec![Id::ZERO; n]);
        let slopes = factors.times(&(a - Matrix::identity(n, n)));
        let each = (0..n).map(|i| {
            let numbers: Vec<Id> =
                slopes.row(i).iter().chain(factors.row(i).iter()).map(|&number| self.graph.constant(number)).collect();
            self.graph.dot(&numbers, &[&states[..], &offsets].concat())
        });
        Some(each.collect())
    }
}
