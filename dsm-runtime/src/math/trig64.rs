//! Sine and cosine in f64: a short polynomial path for the angles that plants have.

/// π/2 in three parts. The first two have 33 bits, so their products with a quadrant are exact.
const HALF_PI: [f64; 3] = [
    f64::from_bits(0x3ff9_21fb_5440_0000),
    f64::from_bits(0x3dd0_b461_1a60_0000),
    f64::from_bits(0x3ba3_198a_2e03_7073),
];
/// Adding this rounds to an integer, and leaves it in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

#[inline(always)]
pub(super) fn sin_cos(x: f64) -> (f64, f64) {
    if x.abs() <= core::f64::consts::FRAC_PI_4 {
        return series(x);
    }
    if x.abs() > 1e5 {
        return far(x);
    }
    let shifted = x * core::f64::consts::FRAC_2_PI + ROUNDER;
    let k = shifted - ROUNDER;
    super::rotate(shifted.to_bits() as u32, series(x - k * HALF_PI[0] - k * HALF_PI[1] - k * HALF_PI[2]))
}

#[cold]
#[inline(never)]
fn far(x: f64) -> (f64, f64) {
    libm::sincos(x)
}

/// The Taylor series on ±π/4, grouped in pairs to keep the dependency chain short.
#[inline(always)]
fn series(r: f64) -> (f64, f64) {
    const fn term(power: u32) -> f64 {
        let (mut factorial, mut k) = (1.0, 2);
        while k <= power {
            factorial *= k as f64;
            k += 1;
        }
        (if power % 4 < 2 { 1.0 } else { -1.0 }) / factorial
    }
    const S: [f64; 7] = [term(3), term(5), term(7), term(9), term(11), term(13), term(15)];
    const C: [f64; 7] = [term(4), term(6), term(8), term(10), term(12), term(14), term(16)];
    let z = r * r;
    let (z2, z4) = (z * z, (z * z) * (z * z));
    let tail = |c: [f64; 7]| (c[0] + c[1] * z + z2 * (c[2] + c[3] * z)) + z4 * (c[4] + c[5] * z + z2 * c[6]);
    (r + (r * z) * tail(S), (1.0 - 0.5 * z) + z2 * tail(C))
}
