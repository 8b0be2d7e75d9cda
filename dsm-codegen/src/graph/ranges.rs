//! Evaluates part of the graph on sets of numbers.

use super::{Func, Graph, Id, Kind, Node, Var};
use dsm_kernel::numbers::Interval;

/// A set of numbers. Each operation gives a set that holds every result.
pub(crate) trait Enclosure: Clone {
    fn of(value: f64) -> Self;
    fn negated(&self) -> Self;
    fn plus(&self, other: &Self) -> Self;
    fn times(&self, other: &Self) -> Self;
    fn squared(&self) -> Self;
    fn apply(&self, func: Func) -> Self;
    fn angle(&self, x: &Self) -> Self;
    fn power(&self, exponent: &Self) -> Self;
    fn larger(&self, other: &Self) -> Self;
    /// A set for a number that lies in both.
    fn narrower(&self, other: &Self) -> Self;
    /// `then` where it is at least `other`.
    fn select(&self, other: &Self, then: &Self, otherwise: &Self) -> Self;
}

#[derive(Clone, Debug)]
pub(crate) struct RangeTape {
    /// Operations on the results of earlier ones, each with whether it is a minimum.
    code: Vec<(Node, bool)>,
    outputs: Vec<usize>,
}

impl RangeTape {
    pub fn new(graph: &Graph, roots: &[Id]) -> Self {
        let needed = graph.reachable(roots);
        let place = |id: Id| needed.partition_point(|&other| other < id);
        let operation =
            |&id: &Id| (graph.node(id).map(|operand| Id(place(operand) as u32)), graph.as_min(id).is_some());
        Self { code: needed.iter().map(operation).collect(), outputs: roots.iter().copied().map(place).collect() }
    }

    pub fn len(&self) -> usize {
        self.code.len()
    }

    fn is_either(&self, place: Id) -> bool {
        matches!(self.code[place.index()].0, Node::Var(Var { kind: Kind::Either, .. }))
    }

    /// The roots, where each variable lies in the set that `variable` gives.
    pub fn run<E: Enclosure>(&self, variable: impl Fn(Var) -> E) -> Vec<E> {
        self.run_with(variable, |_, result| result)
    }

    /// The places of the functions whose results reach several roots other than through another such function.
    pub fn shared_functions(&self) -> Vec<usize> {
        // For each place, the first and the last root that it reaches.
        let mut reach = vec![[usize::MAX, 0]; self.code.len()];
        let join = |[a, b]: [usize; 2], [c, d]: [usize; 2]| [a.min(c), b.max(d)];
        self.outputs.iter().enumerate().for_each(|(k, &place)| reach[place] = join(reach[place], [k; 2]));
        let mut shared = Vec::new();
        for (place, &(node, _)) in self.code.iter().enumerate().rev() {
            let own = reach[place];
            if matches!(node, Node::Apply(..) | Node::Select(_) | Node::Pow(..)) && own[0] < own[1] {
                shared.insert(0, place);
            } else {
                node.operands().for_each(|operand| reach[operand.index()] = join(reach[operand.index()], own));
            }
        }
        shared
    }

    /// [`run`](Self::run), where `revise` gets the place and the result of each operation.
    pub fn run_with<E: Enclosure>(&self, variable: impl Fn(Var) -> E, revise: impl Fn(usize, E) -> E) -> Vec<E> {
        let mut all: Vec<E> = Vec::with_capacity(self.code.len());
        for &(node, is_min) in &self.code {
            let of = |id: Id| &all[id.index()];
            let result = match node {
                Node::Const(bits) => E::of(f64::from_bits(bits)),
                Node::Var(var) => variable(var),
                Node::Neg(a) => of(a).negated(),
                Node::Add(a, b) => of(a).plus(of(b)),
                Node::Sub(a, b) => of(a).plus(&of(b).negated()),
                Node::Mul(a, b) if a == b => of(a).squared(),
                Node::Mul(a, b) => of(a).times(of(b)),
                Node::Apply(func, a) => of(a).apply(func),
                Node::Atan2(y, x) => of(y).angle(of(x)),
                Node::Pow(base, exponent) => of(base).power(of(exponent)),
                Node::Select([marker, _, first, second]) if self.is_either(marker) => of(first).narrower(of(second)),
                Node::Select([a, b, ..]) if is_min => of(a).larger(of(b)).negated(),
                Node::Select([a, b, then, otherwise]) if [a, b] == [then, otherwise] => of(a).larger(of(b)),
                Node::Select([a, b, then, otherwise]) => of(a).select(of(b), of(then), of(otherwise)),
            };
            all.push(revise(all.len(), result));
        }
        self.outputs.iter().map(|&place| all[place].clone()).collect()
    }
}

/// The kernel's own intervals, which do not round outwards.
impl Enclosure for Interval<f64> {
    fn of(value: f64) -> Self {
        Self::of(value)
    }

    fn negated(&self) -> Self {
        -*self
    }

    fn plus(&self, other: &Self) -> Self {
        *self + *other
    }

    fn times(&self, other: &Self) -> Self {
        *self * *other
    }

    fn squared(&self) -> Self {
        self.square()
    }

    fn apply(&self, func: Func) -> Self {
        match func {
            Func::Recip => self.recip(),
            Func::Sin => self.sin_cos().0,
            Func::Cos => self.sin_cos().1,
            Func::Asin => self.asin(),
            Func::Acos => self.acos(),
            Func::Atan => self.atan(),
            Func::Sinh => self.sinh(),
            Func::Cosh => self.cosh(),
            Func::Tanh => self.tanh(),
            Func::Exp => self.exp(),
            Func::Ln => self.ln(),
            Func::Sqrt => self.sqrt(),
            Func::Abs => self.abs(),
        }
    }

    fn angle(&self, x: &Self) -> Self {
        self.atan2(*x)
    }

    fn power(&self, exponent: &Self) -> Self {
        self.powf(*exponent)
    }

    fn larger(&self, other: &Self) -> Self {
        self.max(*other)
    }

    fn narrower(&self, other: &Self) -> Self {
        Self { low: self.low.max(other.low), high: self.high.min(other.high) }
    }

    fn select(&self, other: &Self, then: &Self, otherwise: &Self) -> Self {
        self.select_ge(*other, *then, *otherwise)
    }
}
