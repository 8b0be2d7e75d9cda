//! Evaluates part of the graph on sets of numbers.

use super::{Func, Graph, Id, Node, Var};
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

    /// The roots, where each variable lies in the set that `variable` gives.
    pub fn run<E: Enclosure>(&self, variable: impl Fn(Var) -> E) -> Vec<E> {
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
                Node::Select([a, b, ..]) if is_min => of(a).larger(of(b)).negated(),
                Node::Select([a, b, then, otherwise]) if [a, b] == [then, otherwise] => of(a).larger(of(b)),
                Node::Select([a, b, then, otherwise]) => of(a).select(of(b), of(then), of(otherwise)),
            };
            all.push(result);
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

    fn select(&self, other: &Self, then: &Self, otherwise: &Self) -> Self {
        self.select_ge(*other, *then, *otherwise)
    }
}
