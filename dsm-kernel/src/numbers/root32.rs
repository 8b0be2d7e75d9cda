//! The square root in f32 for a core that divides in hardware. `core` has none, and libm's takes three times as long.

/// Added to half of a number's bits, this gives its root to within 3.5%.
const BIAS: u32 = 0x1fbb_4f2e;
/// This makes any subnormal number a normal one, and has an exact root.
const LIFT: f32 = 4096.0 * 4096.0;

#[inline(never)]
pub(super) fn sqrt(x: f32) -> f32 {
    if (f32::MIN_POSITIVE..f32::INFINITY).contains(&x) {
        heron(x)
    } else if x > 0.0 && x < 1.0 {
        heron(x * LIFT) / 4096.0
    } else if x >= 0.0 {
        x
    } else {
        f32::NAN
    }
}

/// Each turn squares the relative error, and halves it.
#[inline(always)]
fn heron(x: f32) -> f32 {
    (0..3).fold(f32::from_bits((x.to_bits() >> 1) + BIAS), |root, _| 0.5 * (root + x / root))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_within_one_ulp_and_exact_on_squares() {
        for x in (0..=f32::INFINITY.to_bits()).step_by(127).map(f32::from_bits).chain([f32::MAX, f32::INFINITY]) {
            assert!(sqrt(x).to_bits().abs_diff(libm::sqrtf(x).to_bits()) <= 1, "at {x}");
        }
        assert!((0..4096_u16).map(f32::from).all(|root| sqrt(root * root) == root));
        assert!([-1e-40, -1.0, f32::NAN, f32::NEG_INFINITY].map(sqrt).iter().all(|root| root.is_nan()));
        assert_eq!(sqrt(-0.0).to_bits(), (-0.0_f32).to_bits());
    }
}
