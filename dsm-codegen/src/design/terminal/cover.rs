//! What both halves of the proof share: the references and params that are to be covered, and the work that is left.

use super::affine::Affine;
use crate::graph::{Graph, Id, Kind, RangeTape, SHARES, Var};
use crate::model::Interval;

/// A bound must show this share of the fall to be left. That covers the rounding of the matrices.
pub(super) const SPARE: f64 = 1e-6;
/// A reference that spans this many periods of a bound is covered by one.
const MANY_PERIODS: f64 = 50.0;

pub(super) struct Domain {
    pub references: Vec<Interval>,
    pub params: Vec<Interval>,
}

/// Why a proof has failed.
pub(super) enum Failure {
    /// The matrix of slopes is not definite at these values of the variables that it reads.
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
    /// For each, the period of the bound in it.
    periods: Vec<Option<f64>>,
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
    pub fn new(graph: &mut Graph, roots: &[Id], caps: &[Id]) -> Self {
        let of_kind = |kind: Kind| graph.variables(roots, kind).into_iter().map(move |index| Var { kind, index });
        let read: Vec<Var> = of_kind(Kind::Reference).chain(of_kind(Kind::Param)).collect();
        Self {
            periods: read.iter().map(|&var| graph.period(roots, var)).collect(),
            read,
            caps: RangeTape::new(graph, caps),
        }
    }

    /// Keeps a period only for a variable that spans many in `domain`, and that the limits leave free on some side.
    pub fn settle(&mut self, domain: &Domain) {
        let whole: Vec<Interval> = self.read.iter().map(|&var| domain.range(var)).collect();
        for (k, &Interval { low, high }) in whole.iter().enumerate() {
            let is_admissible = |end: f64| {
                let mut ranges = whole.clone();
                ranges[k] = Interval { low: end, high: end };
                !self.caps.run(self.forms(domain, &ranges, [0, 0])).iter().any(|cap| cap.range.high < 0.0)
            };
            let is_free =
                |period: &f64| high - low > MANY_PERIODS * period && (is_admissible(low) || is_admissible(high));
            self.periods[k] = self.periods[k].filter(is_free);
        }
    }

    /// The range of each that must be covered.
    pub fn whole(&self, domain: &Domain) -> Vec<Interval> {
        let own = |k: usize| {
            self.periods[k]
                .map_or(domain.range(self.read[k]), |period| Interval { low: 0.0, high: (1.0 + SPARE) * period })
        };
        (0..self.read.len()).map(own).collect()
    }

    /// The middle of each of `ranges`, as a value in the middle of `domain` where one period stands for all.
    pub fn values(&self, domain: &Domain, ranges: &[Interval]) -> Vec<(Var, f64)> {
        let each = self.read.iter().zip(ranges).enumerate().map(|(k, (&var, range))| {
            (
                var,
                range.at(0.5)
                    + self.periods[k].map_or(0.0, |period| period * (domain.range(var).at(0.5) / period).round()),
            )
        });
        each.collect()
    }

    /// The operations of one [`capped`](Self::capped).
    pub fn cost(&self) -> usize {
        if self.read.is_empty() { 0 } else { self.caps.len() }
    }

    /// Each variable, where those that are read lie in `ranges`. Their symbols come after the `first`, of which some are a `ball`.
    pub fn forms<'a>(
        &'a self,
        domain: &'a Domain,
        ranges: &'a [Interval],
        [ball, first]: [usize; 2],
    ) -> impl Fn(Var) -> Affine + 'a {
        move |var| match self.read.iter().position(|&own| own == var) {
            Some(k) => spanning(ranges[k], first + k, ball),
            None if matches!(var.kind, Kind::Share | Kind::Either) => {
                let [low, high] = SHARES[var.index % SHARES.len()];
                Affine::between(low, high)
            }
            None => Affine::between(domain.range(var).low, domain.range(var).high),
        }
    }

    /// The limits are not periodic, so one period says nothing of them.
    fn least(&self, domain: &Domain, ranges: &[Interval], radius: f64) -> f64 {
        let own = |k: usize| self.periods[k].map_or(ranges[k], |_| domain.range(self.read[k]));
        let ranges: Vec<Interval> = (0..ranges.len()).map(own).collect();
        self.caps.run(self.forms(domain, &ranges, [0, 0])).iter().fold(radius, |least, cap| least.min(cap.range.high))
    }

    /// `radius`, or the most that the limits allow anywhere in `domain` if that is less.
    pub fn largest(&self, domain: &Domain, radius: f64) -> f64 {
        self.least(domain, &self.whole(domain), radius)
    }

    /// The same for these `ranges`, given the [`largest`](Self::largest).
    pub fn capped(&self, domain: &Domain, ranges: &[Interval], largest: f64) -> f64 {
        if self.read.is_empty() { largest } else { self.least(domain, ranges, largest) }
    }
}
