//! The runtime's elementary functions against the standard library's, in f64.

use crate::support::*;
use dsm_runtime::Real;

/// Every 1,021st f32: all magnitudes and both signs.
fn singles() -> impl Iterator<Item = f32> {
    (0..=u32::MAX).step_by(1021).map(f32::from_bits)
}

fn ulps(actual: f32, exact: f64) -> f64 {
    let rounded = exact as f32;
    if !rounded.is_finite() || !actual.is_finite() {
        return if actual == rounded || actual.is_nan() && exact.is_nan() { 0.0 } else { f64::INFINITY };
    }
    (f64::from(actual) - exact).abs() / f64::from(rounded.abs().next_up() - rounded.abs())
}

#[test]
fn f32_is_within_three_ulp_everywhere() {
    macro_rules! unary {
        ($($name:ident)*) => { [$((stringify!($name), Real::$name as fn(f32) -> f32, f64::$name as fn(f64) -> f64),)*] };
    }
    let mut all = unary!(sqrt exp ln atan asin acos sinh cosh tanh).to_vec();
    all.push(("sin", |x| Real::sin_cos(x).0, f64::sin));
    all.push(("cos", |x| Real::sin_cos(x).1, f64::cos));
    all.push(("power", |x| Real::powf(x, 1.75), |x| x.powf(1.75)));
    all.push(("atan2", |x| Real::atan2(x, -0.75), |x| x.atan2(-0.75)));
    // The floats beside each multiple of π/2 are the hardest for sine and cosine.
    let beside = (1..200_000).map(|k| (f64::from(k) * std::f64::consts::FRAC_PI_2) as f32);
    let hard: Vec<f32> =
        beside.flat_map(|x| [x.next_down(), x, x.next_up()]).chain([f32::INFINITY, 1.0, -1.0]).collect();
    for (name, ours, exact) in all {
        let errors = singles().chain(hard.iter().copied()).map(|x| (ulps(ours(x), exact(x.into())), x));
        let (worst, at) = errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        println!("{name}: {worst:.2} ulp");
        assert!(worst <= 3.0, "{name}({at}) is off by {worst} ulp");
    }
}

#[test]
fn f64_sine_and_cosine_are_within_three_ulp() {
    let mut rng = fastrand::Rng::with_seed(3);
    let beside = (-70_000..70_000).map(|k| f64::from(k) * std::f64::consts::FRAC_PI_2);
    let edges =
        (-8..=8).map(|k| f64::from(k) * std::f64::consts::FRAC_PI_4).flat_map(|x| [x.next_down(), x, x.next_up()]);
    let random = (0..1_000_000).map(|k| uniform(&mut rng) * [0.1, 4.0, 8.0, 1e3, 1e6, 1e300][k % 6]);
    for x in random.chain(beside).chain(edges) {
        let all = (-3..=3).map(|quarters| x.sin_cos_near(quarters)).chain([Real::sin_cos(x)]);
        for (ours, exact) in all.flat_map(|(sin, cos)| [(sin, x.sin()), (cos, x.cos())]) {
            assert!(
                (ours - exact).abs() <= 3.0 * (exact.abs().next_up() - exact.abs()),
                "at {x}: {ours} is not {exact}"
            );
        }
    }
    assert!([f64::NAN, f64::INFINITY].map(Real::sin_cos).iter().all(|(sin, cos)| sin.is_nan() && cos.is_nan()));
}

#[test]
fn f64_exp_and_tanh_are_within_three_ulp() {
    let mut rng = fastrand::Rng::with_seed(4);
    let random = (0..1_000_000).map(|k| uniform(&mut rng) * [1e-300, 1e-8, 0.4, 2.0, 25.0, 760.0][k % 6]);
    for x in random.chain([0.0, 700.0, -700.0, f64::MAX, f64::INFINITY, f64::NEG_INFINITY]) {
        for (ours, exact) in [(Real::exp(x), x.exp()), (Real::tanh(x), x.tanh())] {
            let ulp = exact.abs().next_up() - exact.abs();
            assert!(ours == exact || (ours - exact).abs() <= 3.0 * ulp, "at {x}: {ours} is not {exact}");
        }
    }
    assert!(Real::exp(f64::NAN).is_nan() && Real::tanh(f64::NAN).is_nan());
}
