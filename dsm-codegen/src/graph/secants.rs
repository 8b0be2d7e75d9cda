//! Slopes between two states: a matrix M with f(x) − f(x̄) = M·(x − x̄).
//!
//! It varies about half as much as the Jacobian does. In a product whose one factor is zero at x̄, as in a drag that
//! acts in one place, it does not read the other factor's slope at all.

use super::increments::Increments;
use super::{Func, Graph, Id, Kind, Node};
use std::collections::HashMap;

/// Where the mean value theorem has its point, as a share of the way. `Share` variable k lies in entry k mod 3.
pub(crate) const SHARES: [[f64; 2]; 3] = [[0.0, 1.0], [0.0, 0.5], [0.5, 1.0]];

/// How the change of one node follows from others.
enum Rule {
    /// A factor for the change of each operand.
    Local(Vec<(Id, Id)>),
    /// Its derivatives, at a point of the way.
    MeanValue(Vec<Id>),
}

impl Graph {
    /// The columns of M for `roots`, where the state moves from `base` by `steps`. They hold for some value of each
    /// `Share` variable within its [`SHARES`]. The roots must have no jump on the way.
    pub fn secants(&mut self, roots: &[Id], base: &[Id], steps: &[Id]) -> Vec<Vec<Id>> {
        let (way, mut columns) = (self.increments(roots, base, steps), vec![HashMap::new(); base.len()]);
        for id in self.reachable(roots) {
            if !self.reads(id, &[Kind::State]) {
                continue;
            } else if let Node::Var(var) = self.node(id) {
                columns[var.index].insert(id, Id::ONE);
                continue;
            }
            let rule = self.rule(id, &way, (base, steps));
            for (j, column) in columns.iter_mut().enumerate() {
                let of = |operand: &Id| column.get(operand).copied().unwrap_or(Id::ZERO);
                let slope = match &rule {
                    Rule::Local(factors) => {
                        let (slopes, factors): (Vec<Id>, Vec<Id>) =
                            factors.iter().map(|(operand, factor)| (of(operand), *factor)).unzip();
                        self.dot(&factors, &slopes)
                    }
                    Rule::MeanValue(gradient) => gradient[j],
                };
                column.insert(id, slope);
            }
        }
        let of_roots = |column: &HashMap<Id, Id>| roots.iter().map(|id| *column.get(id).unwrap_or(&Id::ZERO)).collect();
        columns.iter().map(of_roots).collect()
    }

    /// The state at some point of the way. Each `owner` has its own.
    pub fn on_the_way(&mut self, owner: Id, base: &[Id], steps: &[Id]) -> Vec<Id> {
        let share = self.share(owner, 0);
        base.iter().zip(steps).map(|(&from, &by)| self.dot(&[Id::ONE, share], &[from, by])).collect()
    }

    fn share(&mut self, owner: Id, part: usize) -> Id {
        self.var(Kind::Share, SHARES.len() * owner.index() + part)
    }

    fn rule(&mut self, id: Id, way: &Increments, (base, steps): (&[Id], &[Id])) -> Rule {
        let extreme = match self.node(id) {
            Node::Select([a, b, then, otherwise]) if [a, b] == [then, otherwise] => Some([a, b, a, b]),
            _ => self.as_min(id).map(|[a, b]| [a, b, b, a]),
        };
        Rule::Local(match (extreme, self.node(id)) {
            // max(a, b) = b + max(a − b, 0), and min(a, b) = a − max(a − b, 0).
            (Some([a, b, above, below]), _) => {
                let [from, by] = [way.before(a), way.change(a)];
                let (from, by) = (self.sub(from, way.before(b)), self.sub(by, way.change(b)));
                let part = self.secant(id, [from, by], |graph, gap| graph.max(gap, Id::ZERO), false);
                vec![(above, part), (below, self.sub(Id::ONE, part))]
            }
            (_, Node::Neg(_) | Node::Add(..) | Node::Sub(..)) => self.local_partials(id, &[Kind::State]),
            (_, Node::Mul(a, b)) if a == b => vec![(a, self.add(way.before(a), way.after(a)))],
            (_, Node::Mul(a, b)) => {
                // The slope of the factor that is not affine is the one to multiply by a value at rest.
                let is_swapped = way.before(b) == Id::ZERO || way.before(a) != Id::ZERO && !self.is_curved(b);
                let [a, b] = if is_swapped { [b, a] } else { [a, b] };
                vec![(a, way.after(b)), (b, way.before(a))]
            }
            (_, Node::Apply(Func::Recip, a)) => {
                let both = self.mul(way.before(id), way.after(id));
                vec![(a, self.neg(both))]
            }
            (_, Node::Apply(Func::Sqrt, a)) => {
                let sum = self.add(way.before(id), way.after(id));
                vec![(a, self.div(Id::ONE, sum))]
            }
            (_, Node::Apply(func, a)) => {
                let ends = [way.before(a), way.change(a)];
                vec![(a, self.secant(id, ends, |graph, a| graph.apply(func, a), func != Func::Abs))]
            }
            _ => {
                let gradient: Vec<Id> = (0..base.len()).flat_map(|j| self.partials(&[id], Kind::State, j)).collect();
                let point = self.on_the_way(id, base, steps);
                return Rule::MeanValue(self.substitute(&gradient, Kind::State, &point));
            }
        })
    }

    /// The slope of the chord of g from `from` to `from` + `by`, in each of its forms.
    fn secant(&mut self, owner: Id, [from, by]: [Id; 2], g: impl Fn(&mut Self, Id) -> Id, is_smooth: bool) -> Id {
        let (argument, half) = (self.var(Kind::Margin, 0), self.constant(0.5));
        let value = g(self, argument);
        let slope = self.partials(&[value], Kind::Margin, 0)[0];
        let bend = self.partials(&[slope], Kind::Margin, 0)[0];
        let [anywhere, early, late] = [0, 1, 2].map(|part| self.share(owner, part));
        let places =
            [(value, Id::ZERO), (value, Id::ONE), (slope, anywhere), (slope, half), (bend, early), (bend, late)];
        let [first, last, mean_value, middle, early, late] = places.map(|(function, share)| {
            let place = self.dot(&[Id::ONE, share], &[from, by]);
            self.substitute(&[function], Kind::Margin, &[place])[0]
        });
        let rise = self.sub(last, first);
        let quotient = self.div(rise, by);
        let plain = self.either(mean_value, quotient);
        // By Taylor's theorem about the middle, each half of the way adds an eighth of its g″ times the step.
        let (eighth, turn) = (self.scale(0.125, by), self.sub(late, early));
        let about_the_middle = self.dot(&[Id::ONE, eighth], &[middle, turn]);
        if is_smooth { self.either(about_the_middle, plain) } else { plain }
    }

    /// Two forms of one value. An enclosure takes the tighter, and a number the first.
    fn either(&mut self, first: Id, second: Id) -> Id {
        let marker = self.var(Kind::Either, 0);
        self.select([marker, Id::ZERO, first, second])
    }
}
