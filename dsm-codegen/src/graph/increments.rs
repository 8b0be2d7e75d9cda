//! What is done to expressions before their ranges are taken over many equilibria.

use super::{Func, Graph, Id, Kind, Node, Var};
use std::collections::{BTreeMap, HashMap};
use std::f64::consts::TAU;

/// The coefficient of each variable, and under [`Id::ONE`] the constant.
type Affine = BTreeMap<Id, f64>;

/// A sum that is this share of one of its terms is their rounding.
pub(super) const CANCELLED: f64 = 1e-14;
/// The share by which thirteen digits may be off.
const ROUNDED: f64 = 1e-12;

fn combined(a: &Affine, factor: f64, b: &Affine) -> Affine {
    let mut all = a.clone();
    for (&id, &coefficient) in b {
        let (term, sum) = (factor * coefficient, all.entry(id).or_default());
        *sum = if (*sum + term).abs() <= CANCELLED * term.abs() { 0.0 } else { *sum + term };
    }
    all
}

/// The nodes under some roots at two states.
pub(crate) struct Increments {
    before: HashMap<Id, Id>,
    after: HashMap<Id, Id>,
    changes: HashMap<Id, Id>,
}

impl Increments {
    pub(super) fn before(&self, id: Id) -> Id {
        self.before.get(&id).copied().unwrap_or(id)
    }

    pub(super) fn after(&self, id: Id) -> Id {
        self.after.get(&id).copied().unwrap_or(id)
    }

    pub fn change(&self, id: Id) -> Id {
        self.changes.get(&id).copied().unwrap_or(Id::ZERO)
    }
}

impl Graph {
    /// `roots` with each affine expression in one standard form, to thirteen digits. Two that differ only by a change
    /// of units there and back are then one node.
    pub fn standardised(&mut self, roots: &[Id]) -> Vec<Id> {
        let mut forms: BTreeMap<Id, Affine> = BTreeMap::new();
        for id in self.reachable(roots) {
            let (of, none) = (|operand: Id| forms.get(&operand), &Affine::new());
            let form = match self.node(id) {
                Node::Const(bits) => Some(Affine::from([(Id::ONE, f64::from_bits(bits))])),
                Node::Var(_) => Some(Affine::from([(id, 1.0)])),
                Node::Neg(a) => of(a).map(|a| combined(none, -1.0, a)),
                Node::Add(a, b) => of(a).zip(of(b)).map(|(a, b)| combined(a, 1.0, b)),
                Node::Sub(a, b) => of(a).zip(of(b)).map(|(a, b)| combined(a, -1.0, b)),
                Node::Mul(a, b) => {
                    [(a, b), (b, a)].into_iter().find_map(|(a, b)| Some(combined(none, self.value(a)?, of(b)?)))
                }
                _ => None,
            };
            forms.extend(form.map(|form| (id, form)));
        }
        let outermost = self.reachable_until(roots, |id| forms.contains_key(&id));
        let each = outermost.into_iter().filter_map(|id| {
            let rounded = |value: f64| format!("{value:.12e}").parse().unwrap_or(value);
            let terms: Vec<Id> =
                forms.get(&id)?.iter().map(|(&variable, &value)| self.scale(rounded(value), variable)).collect();
            Some((id, self.sum(terms)))
        });
        let map: HashMap<Id, Id> = each.collect();
        self.replace(roots, map)
    }

    /// The period of `roots` in `variable`, if they read it only in sines and cosines of whole multiples of one angle.
    pub fn period(&mut self, roots: &[Id], variable: Var) -> Option<f64> {
        let mut rates = BTreeMap::new();
        for id in self.reachable(roots) {
            if let Node::Apply(Func::Sin | Func::Cos, angle) = self.node(id) {
                let slope = self.partials(&[angle], variable.kind, variable.index)[0];
                let is_affine = self.degree(angle, variable.kind) == Some(1);
                rates.extend(
                    self.value(slope).filter(|&slope| is_affine && slope != 0.0).map(|slope| (id, slope.abs())),
                );
            }
        }
        let outside = self.reachable_until(roots, |id| rates.contains_key(&id));
        let slowest = rates.values().copied().reduce(f64::min)?;
        let is_whole = |&rate: &f64| (rate / slowest - (rate / slowest).round()).abs() <= ROUNDED * rate / slowest;
        (rates.values().all(is_whole) && outside.iter().all(|&id| self.node(id) != Node::Var(variable)))
            .then_some(TAU / slowest)
    }

    /// How much `roots` change when the state moves from `base` by `steps`, as products with those steps where that can be.
    pub fn increments(&mut self, roots: &[Id], base: &[Id], steps: &[Id]) -> Increments {
        let (at_base, mut changes) = (self.substitution(roots, Kind::State, base), HashMap::new());
        let ends: Vec<Id> = base.iter().zip(steps).map(|(&from, &by)| self.add(from, by)).collect();
        let at_end = self.substitution(roots, Kind::State, &ends);
        let [before, after] = [&at_base, &at_end].map(|values| |id: Id| values.get(&id).copied().unwrap_or(id));
        for id in self.reachable(roots) {
            if !self.reads(id, &[Kind::State]) {
                continue;
            }
            let of = |operand: Id| changes.get(&operand).copied().unwrap_or(Id::ZERO);
            let change = match self.node(id) {
                Node::Var(var) => steps[var.index],
                Node::Neg(a) => self.neg(of(a)),
                Node::Add(a, b) => self.add(of(a), of(b)),
                Node::Sub(a, b) => self.sub(of(a), of(b)),
                Node::Mul(a, b) => {
                    let [a, b] = if before(b) == Id::ZERO { [b, a] } else { [a, b] };
                    self.dot(&[of(a), before(a)], &[after(b), of(b)])
                }
                Node::Apply(Func::Recip, a) => {
                    let (both, fall) = (self.mul(before(id), after(id)), self.neg(of(a)));
                    self.mul(both, fall)
                }
                Node::Apply(func @ (Func::Sin | Func::Cos), a) => {
                    let (half, (slope, factor)) =
                        (self.scale(0.5, of(a)), if func == Func::Sin { (Func::Cos, 2.0) } else { (Func::Sin, -2.0) });
                    let middle = self.add(before(a), half);
                    let (slope, chord) = (self.apply(slope, middle), self.apply(Func::Sin, half));
                    let product = self.mul(slope, chord);
                    self.scale(factor, product)
                }
                _ => self.sub(after(id), before(id)),
            };
            changes.insert(id, change);
        }
        Increments { before: at_base, after: at_end, changes }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Tape, samples::expression};
    use super::*;

    #[test]
    fn neither_rewrite_changes_a_value() {
        let (mut random, mut compared) = (fastrand::Rng::with_seed(4), 0);
        for case in 0..2000 {
            let mut graph = Graph::new();
            let [x, base, steps] = [Kind::State, Kind::Reference, Kind::Rate].map(|kind| graph.vars(kind, 2));
            let root = expression(&mut graph, &mut random, &x, 3);
            let roots = [root, graph.standardised(&[root])[0], graph.increments(&[root], &base, &steps).change(root)];
            let [from, by] = [(); 2].map(|()| [(); 2].map(|()| 2.0 * random.f64() - 1.0));
            let mut tape = Tape::new(&graph, &roots);
            let before = tape.set(Kind::Reference, &from).set(Kind::Rate, &by).set(Kind::State, &from).run()[0];
            let after = tape.set(Kind::State, &[from[0] + by[0], from[1] + by[1]]).run();
            let slack = 1e-7 * (1.0 + before.abs() + after[0].abs());
            if slack < 1e-3 {
                assert!(
                    (after[1] - after[0]).abs() <= slack && (after[0] - before - after[2]).abs() <= slack,
                    "case {case}"
                );
                compared += 1;
            }
        }
        assert!(compared > 1000, "{compared}");
    }
}
