//! Bounds on an expression over ranges of the unknowns, as expressions of everything else.

use super::{Func, Graph, Id, Kind, Node};
use std::collections::HashMap;
use std::f64::consts::{FRAC_PI_2, PI};

/// The least and the greatest value.
pub(crate) type Bounds = [Id; 2];

impl Graph {
    /// Bounds on `root` for all unknowns within `ranges`, which hold the `stated` values. They are exact if it is
    /// affine in the unknowns, or reads each once.
    pub fn bounds(&mut self, root: Id, ranges: &[Bounds], stated: &[Id]) -> Bounds {
        if self.reads_each_once(root) {
            return self.natural_bounds(root, ranges);
        }
        let mut by_slopes = [self.substitute(&[root], Kind::Unknown, stated)[0]; 2];
        for j in self.variables(&[root], Kind::Unknown) {
            let slope = self.partials(&[root], Kind::Unknown, j)[0];
            let (slope, change) = (self.natural_bounds(slope, ranges), ranges[j].map(|end| self.sub(end, stated[j])));
            let term = self.product_bounds(slope, change);
            by_slopes = [0, 1].map(|side| self.add(by_slopes[side], term[side]));
        }
        if self.degree(root, Kind::Unknown).is_some_and(|degree| degree <= 1) {
            return by_slopes;
        }
        let natural = self.natural_bounds(root, ranges);
        [self.max(natural[0], by_slopes[0]), self.min(natural[1], by_slopes[1])]
    }

    fn reads_each_once(&self, root: Id) -> bool {
        let mut used: Vec<Id> = Vec::new();
        for id in self.reachable(&[root]) {
            let mut operands: Vec<Id> = self.node(id).operands().collect();
            operands.dedup();
            used.extend(operands.into_iter().filter(|&operand| self.reads(operand, &[Kind::Unknown])));
        }
        used.sort_unstable();
        used.windows(2).all(|pair| pair[0] != pair[1])
    }

    /// The least and the greatest of `values`, of which there is at least one.
    pub fn hull(&mut self, values: &[Id]) -> Bounds {
        values.iter().fold([values[0]; 2], |[low, high], &value| [self.min(low, value), self.max(high, value)])
    }

    fn corners(&mut self, a: Bounds, b: Bounds, function: fn(&mut Self, Id, Id) -> Id) -> Bounds {
        let mut all = [[0, 0], [0, 1], [1, 0], [1, 1]].map(|[i, j]| function(self, a[i], b[j])).to_vec();
        all.sort_unstable();
        all.dedup();
        self.hull(&all)
    }

    fn product_bounds(&mut self, a: Bounds, b: Bounds) -> Bounds {
        // A number's sign is known, which saves the comparisons.
        for (number, other) in [(a, b), (b, a)].into_iter().filter(|(number, _)| number[0] == number[1]) {
            if let Some(factor) = self.value(number[0]) {
                let [low, high] = other.map(|end| self.scale(factor, end));
                return if factor < 0.0 { [high, low] } else { [low, high] };
            }
        }
        self.corners(a, b, Self::mul)
    }

    fn magnitude_bounds(&mut self, [low, high]: Bounds) -> Bounds {
        let [minus_low, minus_high] = [low, high].map(|end| self.neg(end));
        let nearest = self.max(low, minus_high);
        [self.max(nearest, Id::ZERO), self.max(high, minus_low)]
    }

    /// A cosine reaches ±1 if that lies within half the range of the range's middle.
    fn cosine_bounds(&mut self, [low, high]: Bounds) -> Bounds {
        let (sum, width, half_turn) = (self.add(low, high), self.sub(high, low), self.constant(PI));
        let [middle, radius] = [sum, width].map(|twice| self.scale(0.5, twice));
        // A range without an end has no middle.
        let (middle, radius) = (self.select([radius, half_turn, Id::ZERO, middle]), self.min(radius, half_turn));
        let [at_low, at_high, at_middle, edge] = [low, high, middle, radius].map(|angle| self.apply(Func::Cos, angle));
        let ([least, most], opposite, minus_one) =
            (self.hull(&[at_low, at_high]), self.neg(at_middle), self.constant(-1.0));
        [self.select([opposite, edge, minus_one, least]), self.select([at_middle, edge, Id::ONE, most])]
    }

    /// A later `min` or `max` would pass over an end that is NaN.
    fn unbounded_if_undefined(&mut self, [low, high]: Bounds) -> Bounds {
        let [below, above] = [f64::NEG_INFINITY, f64::INFINITY].map(|end| self.constant(end));
        [self.max(low, below), self.min(high, above)]
    }

    fn function_bounds(&mut self, func: Func, [low, high]: Bounds) -> Bounds {
        match func {
            Func::Abs => self.magnitude_bounds([low, high]),
            Func::Cosh => self.magnitude_bounds([low, high]).map(|end| self.apply(func, end)),
            Func::Cos => self.cosine_bounds([low, high]),
            Func::Sin => {
                let quarter_turn = self.constant(FRAC_PI_2);
                let shifted = [low, high].map(|end| self.sub(end, quarter_turn));
                self.cosine_bounds(shifted)
            }
            Func::Acos | Func::Asin | Func::Sqrt | Func::Ln => {
                let ends = if func == Func::Acos { [high, low] } else { [low, high] }.map(|end| self.apply(func, end));
                self.unbounded_if_undefined(ends)
            }
            Func::Recip => [(high, f64::NEG_INFINITY), (low, f64::INFINITY)].map(|(end, unbounded)| {
                let (sign, unbounded, value) = (self.mul(low, high), self.constant(unbounded), self.apply(func, end));
                self.select([Id::ZERO, sign, unbounded, value])
            }),
            _ => [low, high].map(|end| self.apply(func, end)),
        }
    }

    /// Interval arithmetic, one operation at a time.
    pub fn natural_bounds(&mut self, root: Id, ranges: &[Bounds]) -> Bounds {
        let mut known: HashMap<Id, Bounds> = HashMap::new();
        for id in self.reachable_until(&[root], |id| !self.reads(id, &[Kind::Unknown])) {
            let of = |operand: Id| known[&operand];
            let bounds = match (self.as_min(id), self.node(id)) {
                _ if !self.reads(id, &[Kind::Unknown]) => [id; 2],
                (_, Node::Var(var)) => ranges[var.index],
                (_, node) if node.operands().all(|operand| of(operand)[0] == of(operand)[1]) => {
                    [self.build(node.map(|operand| of(operand)[0])); 2]
                }
                (Some([a, b]), _) => [0, 1].map(|side| self.min(of(a)[side], of(b)[side])),
                (_, Node::Const(_)) => [id; 2],
                (_, Node::Neg(a)) => [1, 0].map(|side| self.neg(of(a)[side])),
                (_, Node::Add(a, b)) => [0, 1].map(|side| self.add(of(a)[side], of(b)[side])),
                (_, Node::Sub(a, b)) => [0, 1].map(|side| self.sub(of(a)[side], of(b)[1 - side])),
                (_, Node::Mul(a, b)) if a == b => self.magnitude_bounds(of(a)).map(|end| self.mul(end, end)),
                (_, Node::Mul(a, b)) => self.product_bounds(of(a), of(b)),
                (_, Node::Apply(func, a)) => self.function_bounds(func, of(a)),
                (_, Node::Pow(base, exponent)) => self.corners(of(base), of(exponent), Self::pow),
                (_, Node::Atan2(y, x)) => {
                    // The angle is monotone in each argument, unless the box touches the negative axis.
                    let (ends, across) = (self.corners(of(y), of(x), Self::atan2), self.mul(of(y)[0], of(y)[1]));
                    let clearance = self.max(across, of(x)[0]);
                    [0, 1].map(|side| {
                        let half_turn = self.constant([-PI, PI][side]);
                        self.select([Id::ZERO, clearance, half_turn, ends[side]])
                    })
                }
                (_, Node::Select([a, b, then, otherwise])) if [a, b] == [then, otherwise] => {
                    [0, 1].map(|side| self.max(of(a)[side], of(b)[side]))
                }
                (_, Node::Select([a, b, then, otherwise])) => {
                    let both = [self.min(of(then)[0], of(otherwise)[0]), self.max(of(then)[1], of(otherwise)[1])];
                    [0, 1].map(|side| {
                        let unsure = self.select([of(a)[1], of(b)[0], both[side], of(otherwise)[side]]);
                        self.select([of(a)[0], of(b)[1], of(then)[side], unsure])
                    })
                }
            };
            known.insert(id, bounds);
        }
        known[&root]
    }

    /// `roots` less what they are for the `base` values of the unknowns. Terms that both share are left out.
    pub fn differences(&mut self, roots: &[Id], base: &[Id]) -> Vec<Id> {
        let at_base = self.substitution(roots, Kind::Unknown, base);
        let (before, mut changes) = (|id: Id| at_base.get(&id).copied().unwrap_or(id), HashMap::new());
        for id in self.reachable(roots).into_iter().filter(|&id| before(id) != id) {
            let of = |operand: Id| changes.get(&operand).copied().unwrap_or(Id::ZERO);
            let change = match self.node(id) {
                Node::Neg(a) => self.neg(of(a)),
                Node::Add(a, b) => self.add(of(a), of(b)),
                Node::Sub(a, b) => self.sub(of(a), of(b)),
                Node::Mul(a, b) if of(a) == Id::ZERO => self.mul(a, of(b)),
                Node::Mul(a, b) if of(b) == Id::ZERO => self.mul(of(a), b),
                _ => self.sub(id, before(id)),
            };
            changes.insert(id, change);
        }
        roots.iter().map(|root| changes.get(root).copied().unwrap_or(Id::ZERO)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Tape, samples::expression};
    use super::*;

    #[test]
    fn bounds_hold_every_value_and_a_difference_is_exact() {
        let (mut random, mut finite) = (fastrand::Rng::with_seed(1), 0);
        for case in 0..2000 {
            let mut graph = Graph::new();
            let leaves = [graph.vars(Kind::Unknown, 2), graph.vars(Kind::State, 1)].concat();
            let root = expression(&mut graph, &mut random, &leaves, 3);
            let ends = [(); 2].map(|()| [4.0 * random.f64() - 2.0, 4.0 * random.f64().powi(2)]);
            let at = |shares: [f64; 2]| [0, 1].map(|j| ends[j][0] + shares[j] * ends[j][1]);
            let [low, stated, high] = [0.0, 0.3, 1.0].map(|share| at([share; 2]).map(|value| graph.constant(value)));
            let bounds = graph.bounds(root, &[[low[0], high[0]], [low[1], high[1]]], &stated);
            let change = graph.differences(&[root], &stated)[0];
            let mut tape = Tape::new(&graph, &[bounds[0], root, bounds[1], change]);
            let base = tape.set(Kind::State, &[4.0 * random.f64() - 2.0]).set(Kind::Unknown, &at([0.3; 2])).run()[1];
            for _ in 0..20 {
                let &[low, value, high, change] = tape.set(Kind::Unknown, &at([random.f64(), random.f64()])).run()
                else {
                    unreachable!()
                };
                let slack = 1e-9 * (1.0 + value.abs() + base.abs());
                assert!(!(value < low - slack || value > high + slack), "case {case}: {value} in [{low}, {high}]");
                assert!((value - base - change).abs() <= slack || !change.is_finite(), "case {case}");
                finite += i32::from((high - low).is_finite());
            }
        }
        assert!(finite > 30_000, "{finite}");
    }
}
