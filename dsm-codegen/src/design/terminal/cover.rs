//! What both halves of the proof share: the references and params that are to be covered, and the work that is left.

use super::affine::Affine;
use crate::graph::{Graph, Id, Kind, RangeTape, Var};
use crate::model::Interval;

/// A bound must show this share of the fall to be left. That covers the rounding of the matrices.
pub(super) const SPARE: f64 = 1e-6;

pub(super) struct Domain {
    pub references: Vec<Interval>,
    pub params: Vec<Interval>,
}

/// Why a proof has failed.
pub(super) enum Failure {
    /// The Jacobian is not definite at these values of the variables that it reads.
    Indefinite(Vec<(Var, f64)>),
    /// V does not fall at a state with this √V.
    Escape(f64),
    OutOfBudget,
}

/// The operations that a proof may still do.
pub(super) struct Budget(pub usize);

impl Budget {
    pub fn spend(&mut self, operations: usize) -> Result<(), Failure> {
        self.0 = self.0.checked_sub(operations).ok_or(Failure::OutOfBudget)?;
        Ok(())
    }
}

/// The references and params that a bound reads, which it may subdivide.
pub(super) struct Variables {
    pub read: Vec<Var>,
    /// The radii that the limits allow at a reference. Where one is negative, the reference is not admissible.
    caps: RangeTape,
}

impl Domain {
    fn range(&self, var: Var) -> Interval {
        (if var.kind == Kind::Param { &self.params } else { &self.references })[var.index]
    }
}

/// A form that spans `range` with this `symbol` alone.
pub(super) fn spanning(range: Interval, symbol: usize, ball: usize) -> Affine {
    let slopes = (0..=symbol).map(|k| if k == symbol { 0.5 * (range.high - range.low) } else { 0.0 });
    Affine::linear(range.at(0.5), slopes.collect(), ball)
}

impl Variables {
    pub fn new(graph: &Graph, roots: &[Id], caps: &[Id]) -> Self {
        let of_kind = |kind: Kind| graph.variables(roots, kind).into_iter().map(move |index| Var { kind, index });
        Self { read: of_kind(Kind::Reference).chain(of_kind(Kind::Param)).collect(), caps: RangeTape::new(graph, caps) }
    }

    pub fn whole(&self, domain: &Domain) -> Vec<Interval> {
        self.read.iter().map(|&var| domain.range(var)).collect()
    }

    /// The operations of one [`capped`](Self::capped).
    pub fn cost(&self) -> usize {
        if self.read.is_empty() { 0 } else { self.caps.len() }
    }

    /// Each variable, where those that are read lie in `ranges`. Their symbols come after the `first`, of which some are a `ball`.
    pub fn forms<'a>(&'a self, domain: &'a Domain, ranges: &'a [Interval], [ball, first]: [usize; 2]) -> impl Fn(Var) -> Affine + 'a {
        move |var| match self.read.iter().position(|&own| own == var) {
            Some(k) => spanning(ranges[k], first + k, ball),
            None => Affine::between(domain.range(var).low, domain.range(var).high),
        }
    }

    fn least(&self, forms: impl Fn(Var) -> Affine, radius: f64) -> f64 {
        self.caps.run(forms).iter().fold(radius, |least, cap| least.min(cap.range.high))
    }

    /// `radius`, or the most that the limits allow anywhere in `domain` if that is less.
    pub fn largest(&self, domain: &Domain, radius: f64) -> f64 {
        self.least(self.forms(domain, &self.whole(domain), [0, 0]), radius)
    }

    /// The same for a part of the domain, given the [`largest`](Self::largest).
    pub fn capped(&self, forms: impl Fn(Var) -> Affine, largest: f64) -> f64 {
        if self.read.is_empty() { largest } else { self.least(forms, largest) }
    }
}
