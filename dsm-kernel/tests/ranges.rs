//! Seeded property tests: a range holds every value of its expression, and a cubic lies in its hull.

use dsm_kernel::numbers::{Ball, Cubic, Interval, Real};
use fastrand::Rng;

/// An operation by its place in `apply!`, and the places of its operands among the values before it.
type Step = (u8, [usize; 4]);

const OPERATIONS: u8 = 24;
const ARGUMENTS: usize = 3;

/// Runs `$steps` on numbers or on ranges. The last three arguments are the operations that they spell differently.
macro_rules! apply {
    ($steps:expr, $arguments:expr, $square:expr, $max:expr, $min:expr) => {{
        let mut values = $arguments.to_vec();
        for &(operation, operands) in $steps {
            let [a, b, c, d] = operands.map(|place| values[place]);
            values.push(match operation {
                0 => a + b,
                1 => a - b,
                2 => a * b,
                3 => -a,
                4 => a.abs(),
                5 => a.recip(),
                6 => a.sqrt(),
                7 => a.exp(),
                8 => a.ln(),
                9 => a.atan(),
                10 => a.asin(),
                11 => a.acos(),
                12 => a.sinh(),
                13 => a.cosh(),
                14 => a.tanh(),
                15 => a.sin_cos().0,
                16 => a.sin_cos().1,
                17 => a.powf(b),
                18 => a.atan2(b),
                19 => a.select_ge(b, c, d),
                20 => $square(a),
                21 => $max(a, b),
                22 => $min(a, b),
                _ => a * b + c,
            });
        }
        values
    }};
}

fn numbers<T: Real>(steps: &[Step], at: [T; ARGUMENTS]) -> Vec<T> {
    apply!(steps, at, |a: T| a * a, |a: T, b: T| a.select_ge(b, a, b), |a: T, b: T| (-a).select_ge(-b, a, b))
}

fn intervals<T: Real>(steps: &[Step], over: [Interval<T>; ARGUMENTS]) -> Vec<Interval<T>> {
    apply!(steps, over, Interval::square, Interval::max, Interval::min)
}

fn balls<T: Real>(steps: &[Step], over: [Interval<T>; ARGUMENTS]) -> Vec<Interval<T>> {
    apply!(steps, over.map(Ball::from), Ball::square, Ball::max, Ball::min).into_iter().map(Into::into).collect()
}

/// Ends on a lattice reach zero, the poles and the ends of each domain exactly.
fn range(random: &mut Rng) -> Interval<f64> {
    let size = [0.125, 1.0, 4.0][random.usize(..3)];
    let (start, width) =
        (f64::from(random.i8(-16..16)) / 16.0, [0.0, 1.0 / 1024.0, 0.0625, 0.5, 2.0][random.usize(..5)]);
    Interval { low: size * start, high: size * (start + width) }
}

type Enclose = fn(&[Step], [Interval<f64>; ARGUMENTS]) -> Vec<Interval<f64>>;

fn holds_every_value(enclose: Enclose) {
    let (mut random, mut known, mut all) = (Rng::with_seed(19), [0; OPERATIONS as usize], [0; OPERATIONS as usize]);
    for _ in 0..20_000 {
        let step = |k: usize| (random.u8(..OPERATIONS), [(); 4].map(|()| random.usize(..ARGUMENTS + k)));
        let steps: Vec<Step> = (0..5).map(step).collect();
        let over = [(); ARGUMENTS].map(|()| range(&mut random));
        let ranges = &enclose(&steps, over)[ARGUMENTS..];
        for (&(operation, _), range) in steps.iter().zip(ranges) {
            all[usize::from(operation)] += 1;
            known[usize::from(operation)] += usize::from(range.low <= range.high);
        }
        for _ in 0..12 {
            let at = over.map(|each| each.low + (each.high - each.low) * f64::from(random.u8(..=8)) / 8.0);
            let values = numbers(&steps, at);
            // The language gives no meaning to what follows from a value that is not finite.
            for (range, &value) in ranges.iter().zip(&values[ARGUMENTS..]) {
                let slack = 1e-7 * (1.0 + range.low.abs().max(range.high.abs()));
                let is_known = range.low.is_finite() && range.high.is_finite();
                let holds = range.low - slack <= value && value <= range.high + slack;
                assert!(holds || !is_known, "{steps:?} over {over:?} at {at:?}: {value} is not in {range:?}");
                if !value.is_finite() {
                    break;
                }
            }
        }
    }
    for (operation, (known, all)) in known.into_iter().zip(all).enumerate() {
        assert!(4 * known > all, "operation {operation} knew {known} of {all} ranges");
    }
}

#[test]
fn an_interval_holds_every_value_of_a_random_expression() {
    holds_every_value(intervals);
}

#[test]
fn a_ball_holds_every_value_of_a_random_expression() {
    holds_every_value(balls);
}

fn cubic_lies_in_its_hull<T: Real>(rounding: f64) {
    let (mut random, mut dips) = (Rng::with_seed(19), 0);
    for _ in 0..20_000 {
        // Squares of these sizes overflow or vanish in f32.
        let size = 10.0_f64.powi(random.i32(-25..25));
        let [start, start_slope, end, end_slope] =
            [1.0, 4.0, 1.0, 4.0].map(|span| T::of(size * span * (2.0 * random.f64() - 1.0)));
        let (curve, slack) = (Cubic { start, start_slope, end, end_slope }, T::of(rounding * size));
        let (hull, ends) = (curve.hull(), Interval::between(start, end));
        let least = curve.minimum().map_or(ends.low, |t| curve.at(t).at_most(ends.low));
        dips += usize::from(least < ends.low);
        for value in (0..=64).map(|k| curve.at(T::of(f64::from(k) / 64.0))) {
            assert!(hull.low - slack <= value && value <= hull.high + slack, "{value:?} is not in {hull:?}");
            assert!(least - slack <= value, "{value:?} is below the minimum {least:?}");
            assert!(!curve.stays_between_its_ends() || ends.low - slack <= value && value <= ends.high + slack);
        }
    }
    assert!(dips > 5_000, "{dips}");
}

#[test]
fn a_cubic_lies_in_its_hull_and_above_its_minimum_in_any_units() {
    cubic_lies_in_its_hull::<f32>(1e-5);
    cubic_lies_in_its_hull::<f64>(1e-13);
}
