//! Affine arithmetic, rounded outwards: a number as a linear function of where it is evaluated, and a bound on the rest.

use crate::graph::{Enclosure, Func};
use dsm_kernel::numbers::Interval;

type Range = Interval<f64>;

/// More than the relative error of any one operation or elementary function.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// `centre` + `slopes`·ε ± `error`. The first `ball` entries of ε lie in the unit ball, and each other in [−1, 1].
#[derive(Clone, Debug)]
pub(super) struct Affine {
    pub centre: f64,
    pub slopes: Vec<f64>,
    ball: usize,
    pub error: f64,
    /// The most that it differs from `centre`.
    radius: f64,
    /// It also lies in this, which can be narrower. NaN if nothing is known.
    pub range: Range,
}

fn size(range: Range) -> f64 {
    range.abs().high
}

fn outwards(Range { low, high }: Range) -> Range {
    Range { low: low - ROUNDING * low.abs(), high: high + ROUNDING * high.abs() }
}

impl Affine {
    /// It is computed from numbers of this `size`, whose rounding joins the error.
    fn new(centre: f64, slopes: Vec<f64>, ball: usize, error: f64, size: f64, range: Range) -> Self {
        let (mut square, mut sum, mut k) = (0.0, 0.0, 0);
        // A macro runs unoptimised, so these loops are kept plain.
        while k < slopes.len() {
            *(if k < ball { &mut square } else { &mut sum }) +=
                if k < ball { slopes[k] * slopes[k] } else { slopes[k].abs() };
            k += 1;
        }
        let error = error * (1.0 + ROUNDING) + ROUNDING * size;
        let (radius, range) = ((square.sqrt() + sum + error) * (1.0 + ROUNDING), outwards(range));
        // Where the form is no help, the range stands alone.
        if error.is_nan() || error > range.high - range.low {
            return Self::within(range);
        }
        let own = outwards(Range { low: centre - radius, high: centre + radius });
        let range = if range.low <= range.high {
            Range { low: range.low.max(own.low), high: range.high.min(own.high) }
        } else {
            range
        };
        Self { centre, slopes, ball, error, radius, range }
    }

    fn within(range: Range) -> Self {
        let (centre, radius) =
            (0.5 * (range.low + range.high), 0.5 * (range.high - range.low) + ROUNDING * size(range));
        Self { centre, slopes: Vec::new(), ball: 0, error: radius, radius, range }
    }

    /// `centre` + `slopes`·ε.
    pub fn linear(centre: f64, slopes: Vec<f64>, ball: usize) -> Self {
        let size = centre.abs() + slopes.iter().map(|slope| slope.abs()).sum::<f64>();
        Self::new(centre, slopes, ball, 0.0, size, Range { low: -2.0 * size, high: 2.0 * size })
    }

    /// Anywhere from `low` to `high`, with no regard to ε.
    pub fn between(low: f64, high: f64) -> Self {
        Self::within(Range { low, high })
    }

    /// The same with its error as the slope of a `symbol` that no other form has yet. Its uses then stay correlated.
    pub fn with_symbol(mut self, symbol: usize) -> Self {
        if self.error > 0.0 {
            self.slopes.resize(self.slopes.len().max(symbol + 1), 0.0);
            self.slopes[symbol] = std::mem::take(&mut self.error);
        }
        self
    }

    pub fn is_finite(&self) -> bool {
        (self.range.high - self.range.low + self.radius).is_finite()
    }

    fn size(&self) -> f64 {
        self.centre.abs() + self.radius
    }

    /// The slopes of `a`·self + `b`·`other`.
    fn combined(&self, a: f64, other: &Self, b: f64) -> Vec<f64> {
        let (mut slopes, mut k) = (vec![0.0; self.slopes.len().max(other.slopes.len())], 0);
        while k < slopes.len() {
            slopes[k] = if k < self.slopes.len() { a * self.slopes[k] } else { 0.0 }
                + if k < other.slopes.len() { b * other.slopes[k] } else { 0.0 };
            k += 1;
        }
        slopes
    }

    /// By Taylor's theorem about the middle of its range, for a function with this `value` and `slope` there. Over the
    /// range, the function lies in `range` and its second derivative in `bend`.
    fn taylor(&self, [value, slope]: [f64; 2], bend: Range, range: Range) -> Self {
        let (middle, half) = (0.5 * (self.range.low + self.range.high), 0.5 * (self.range.high - self.range.low));
        let rest = bend.hull(Range::of(0.0)).times(0.5 * half * half);
        let centre = value + slope * (self.centre - middle) + 0.5 * (rest.low + rest.high);
        let error = slope.abs() * self.error + 0.5 * (rest.high - rest.low);
        let size = value.abs() + 2.0 * slope.abs() * (self.size() + middle.abs()) + 8.0 * size(rest);
        Self::new(centre, self.combined(slope, self, 0.0), self.ball, error, size, range)
    }

    /// One of `a` and `b`, which lies in `range`.
    fn either(a: &Self, b: &Self, range: Range) -> Self {
        let error = 0.5 * (a.error + b.error + size(a.plus(&b.negated()).range));
        Self::new(
            0.5 * (a.centre + b.centre),
            a.combined(0.5, b, 0.5),
            a.ball.max(b.ball),
            error,
            a.size() + b.size(),
            range,
        )
    }
}

impl Enclosure for Affine {
    fn of(value: f64) -> Self {
        Self { centre: value, slopes: Vec::new(), ball: 0, error: 0.0, radius: 0.0, range: Range::of(value) }
    }

    fn negated(&self) -> Self {
        Self { centre: -self.centre, slopes: self.combined(-1.0, self, 0.0), range: -self.range, ..*self }
    }

    fn plus(&self, other: &Self) -> Self {
        let (slopes, size) = (self.combined(1.0, other, 1.0), self.size() + other.size());
        Self::new(
            self.centre + other.centre,
            slopes,
            self.ball.max(other.ball),
            self.error + other.error,
            size,
            self.range + other.range,
        )
    }

    fn times(&self, other: &Self) -> Self {
        let error = self.centre.abs() * other.error + other.centre.abs() * self.error + self.radius * other.radius;
        let (slopes, size) = (self.combined(other.centre, other, self.centre), self.size() * other.size());
        Self::new(self.centre * other.centre, slopes, self.ball.max(other.ball), error, size, self.range * other.range)
    }

    fn squared(&self) -> Self {
        let middle = 0.5 * (self.range.low + self.range.high);
        self.taylor([middle * middle, 2.0 * middle], Range::of(2.0), self.range.square())
    }

    fn apply(&self, func: Func) -> Self {
        let (x, middle, one) = (self.range, 0.5 * (self.range.low + self.range.high), Range::of(1.0));
        let (mut y, value) = (x.apply(func), func.of(middle));
        // A sine's error goes with its argument, and that of a tanh's slope with one.
        let blur = match func {
            Func::Sin | Func::Cos | Func::Tanh => ROUNDING * (1.0 + size(x)),
            _ => 0.0,
        };
        y = y + Range { low: -blur, high: blur };
        let (slope, bend) = match func {
            Func::Abs => return self.larger(&self.negated()),
            Func::Recip => (-value * value, (y * y.square()).times(2.0)),
            Func::Sin => (libm::cos(middle), -y),
            Func::Cos => (-libm::sin(middle), -y),
            Func::Asin | Func::Acos => {
                let (sign, steepness) =
                    (if func == Func::Asin { 1.0 } else { -1.0 }, ((one - x) * (one + x)).sqrt().recip());
                (sign / ((1.0 - middle) * (1.0 + middle)).sqrt(), (x * steepness * steepness.square()).times(sign))
            }
            Func::Atan => ((1.0 + middle * middle).recip(), (x * (one + x.square()).recip().square()).times(-2.0)),
            Func::Sinh => (libm::cosh(middle), y),
            Func::Cosh => (libm::sinh(middle), y),
            Func::Tanh => (1.0 - value * value, (y * (one - y.square())).times(-2.0)),
            Func::Exp => (value, y),
            Func::Ln => (middle.recip(), -x.recip().square()),
            Func::Sqrt => (0.5 / value, (y * y.square()).recip().times(-0.25)),
        };
        let form = self.taylor([value, slope], bend, y);
        if blur > 0.0 { form.plus(&Self::within(Range { low: -blur, high: blur })) } else { form }
    }

    fn angle(&self, x: &Self) -> Self {
        Self::within(outwards(self.range.atan2(x.range)))
    }

    fn power(&self, exponent: &Self) -> Self {
        match self.range.low > 0.0 {
            true => self.apply(Func::Ln).times(exponent).apply(Func::Exp),
            false => Self::within(outwards(self.range.powf(exponent.range))),
        }
    }

    fn larger(&self, other: &Self) -> Self {
        let chosen = self.select(other, self, other);
        Self::new(chosen.centre, chosen.slopes, chosen.ball, chosen.error, 0.0, self.range.max(other.range))
    }

    fn narrower(&self, other: &Self) -> Self {
        if !(self.is_finite() && other.is_finite()) {
            return if self.is_finite() { self } else { other }.clone();
        }
        let best = if self.radius + self.error <= other.radius + other.error { self } else { other };
        Self::new(best.centre, best.slopes.clone(), best.ball, best.error, 0.0, self.range.narrower(&other.range))
    }

    fn select(&self, other: &Self, then: &Self, otherwise: &Self) -> Self {
        let gap = self.plus(&other.negated()).range;
        match (gap.low > 0.0, gap.high < 0.0) {
            (true, _) => then.clone(),
            (_, true) => otherwise.clone(),
            _ => Self::either(then, otherwise, then.range.hull(otherwise.range)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{Graph, Kind, Node, RangeTape, SHARES, Tape, Var, samples::expression};

    #[test]
    fn a_form_holds_the_value_at_every_point_and_is_tight_on_a_small_set() {
        let (mut random, mut tight) = (fastrand::Rng::with_seed(3), 0);
        for case in 0..3000 {
            let mut graph = Graph::new();
            let leaves = graph.vars(Kind::State, 2);
            let root = expression(&mut graph, &mut random, &leaves, 4);
            let (width, mut signed) = ([1.0, 0.1, 1e-3][case % 3], || 2.0 * random.f64() - 1.0);
            let variables = [(); 2].map(|()| (2.0 * signed(), [(); 3].map(|()| width * signed())));
            let variable = |index: usize| Affine::linear(variables[index].0, variables[index].1.to_vec(), 2);
            let form = RangeTape::new(&graph, &[root]).run(|var| variable(var.index)).remove(0);
            for _ in 0..if form.is_finite() { 20 } else { 0 } {
                let (angle, length) = (4.0 * signed(), signed().abs().sqrt());
                let at = [length * angle.cos(), length * angle.sin(), signed()];
                let linear =
                    |centre: f64, slopes: &[f64]| centre + slopes.iter().zip(at).map(|(a, b)| a * b).sum::<f64>();
                let x = variables.map(|(centre, slopes)| linear(centre, &slopes));
                let value = Tape::new(&graph, &[root]).set(Kind::State, &x).run()[0];
                assert!(
                    (value - linear(form.centre, &form.slopes)).abs() <= form.error,
                    "case {case}: {value}, {form:?}"
                );
                assert!(form.range.low <= value && value <= form.range.high, "case {case}: {value}, {form:?}");
            }
            tight += i32::from(width == 1e-3 && form.error < 1e-3 * (1.0 + form.centre.abs()));
        }
        assert!(tight > 850, "{tight}");
    }

    #[test]
    fn the_secants_hold_every_change_and_are_tight_on_a_small_set() {
        let (mut random, mut tight) = (fastrand::Rng::with_seed(5), 0);
        for case in 0..3000 {
            let mut graph = Graph::new();
            let [x, base, steps] = [Kind::State, Kind::Reference, Kind::Rate].map(|kind| graph.vars(kind, 2));
            let root = expression(&mut graph, &mut random, &x, 3);
            let slopes = graph.secants(&[root], &base, &steps).concat();
            let (width, mut signed) = ([2.0, 0.3, 1e-3][case % 3], || 2.0 * random.f64() - 1.0);
            let (from, by) = ([(); 2].map(|()| 2.0 * signed()), [(); 2].map(|()| width * signed()));
            let forms = RangeTape::new(&graph, &slopes).run(|Var { kind, index }| match kind {
                Kind::Reference => Affine::of(from[index]),
                Kind::Rate => Affine::of(by[index]),
                _ => Affine::between(SHARES[index % 3][0], SHARES[index % 3][1]),
            });
            let change = forms[0].range.times(by[0]) + forms[1].range.times(by[1]);
            let mut tape = Tape::new(&graph, &[root]);
            let [before, after] =
                [from, [from[0] + by[0], from[1] + by[1]]].map(|x| tape.set(Kind::State, &x).run()[0]);
            // The proof itself refuses an angle that may cross its cut.
            let has_angle = graph.reachable(&[root]).iter().any(|&id| matches!(graph.node(id), Node::Atan2(..)));
            let slack = 1e-9 * (1.0 + before.abs() + after.abs());
            let misses = after - before < change.low - slack || after - before > change.high + slack;
            assert!(!misses || has_angle, "case {case}: {} in {change:?}", after - before);
            tight += i32::from(width == 1e-3 && change.high - change.low < 1e-5);
        }
        assert!(tight > 750, "{tight}");
    }
}
