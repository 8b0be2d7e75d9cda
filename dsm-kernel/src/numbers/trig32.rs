//! Sine and cosine in f32 and integers alone. libm's versions compute in f64, which a
//! Cortex-M4F has to emulate.

/// π/2 in four parts. The first three have 16 bits, so their products with a quadrant are exact.
const HALF_PI: [f32; 4] = [
    f32::from_bits(0x3fc9_0f00),
    f32::from_bits(0x37da_a200),
    f32::from_bits(0x2e85_a300),
    f32::from_bits(0x248d_3132),
];
/// Adding this rounds to an integer, and leaves it in the low bits.
const ROUNDER: f32 = 1.5 * (1u32 << 23) as f32;
/// The bits of 2/π, after one word of zeros.
const TWO_OVER_PI: [u32; 9] =
    [0, 0xa2f9_836e, 0x4e44_1529, 0xfc27_57d1, 0xf534_ddc0, 0xdb62_9599, 0x3c43_9041, 0xfe51_63ab, 0xdebb_c561];

#[cfg_attr(not(target_os = "none"), inline(always))]
#[cfg_attr(target_os = "none", inline(never))]
pub(super) fn sin_cos(x: f32) -> (f32, f32) {
    if x.abs() <= core::f32::consts::FRAC_PI_4 {
        return series(x);
    }
    if x.abs() > 256.0 {
        return far(x);
    }
    let shifted = x * core::f32::consts::FRAC_2_PI + ROUNDER;
    super::quadrant::rotate(shifted.to_bits(), series(reduced(x, shifted - ROUNDER)))
}

/// The same for an angle that is mostly near this number of quarter turns.
#[inline(always)]
pub(super) fn sin_cos_near(x: f32, quarters: i8) -> (f32, f32) {
    let r = reduced(x, quarters.into());
    if quarters != 0 && r.abs() <= core::f32::consts::FRAC_PI_4 {
        super::quadrant::rotate(i32::from(quarters).cast_unsigned(), series(r))
    } else {
        sin_cos(x)
    }
}

/// x − k·π/2.
#[inline(always)]
fn reduced(x: f32, k: f32) -> f32 {
    x - k * HALF_PI[0] - k * HALF_PI[1] - k * HALF_PI[2] - k * HALF_PI[3]
}

/// The polynomials of least relative error on ±π/4, which is 4e-9 for the sine and 1e-10 for the cosine.
#[cfg_attr(not(target_os = "none"), inline(always))]
#[cfg_attr(target_os = "none", inline(never))]
fn series(r: f32) -> (f32, f32) {
    let z = r * r;
    let sin = -0.166_666_55 + z * (0.008_332_16 - z * 1.951_528_1e-4);
    let cos = 0.041_666_646 + z * (-0.001_388_731_6 + z * 2.443_315_5e-5);
    (r + (r * z) * sin, (1.0 - 0.5 * z) + z * z * cos)
}

/// Payne and Hanek's reduction: multiplies the mantissa by just the bits of 2/π that matter.
#[cold]
#[inline(never)]
fn far(x: f32) -> (f32, f32) {
    if !x.is_finite() {
        return (f32::NAN, f32::NAN);
    }
    let bits = x.abs().to_bits();
    let mantissa = u64::from(bits & 0x7f_ffff | 0x80_0000);
    // |x| = mantissa·2^(exponent − 150). Earlier bits of 2/π only add whole turns.
    let first = (bits >> 23).saturating_sub(120) as usize;
    let word = |i: usize| u64::from(TWO_OVER_PI.get(first / 32 + i).copied().unwrap_or(0));
    let window = |i: usize| ((word(i) << 32 | word(i + 1)) >> (32 - first % 32)) & 0xffff_ffff;
    // Quarter turns modulo four, with 62 bits after the point.
    let turns =
        ((mantissa * window(0)) << 32).wrapping_add(mantissa * window(1)).wrapping_add((mantissa * window(2)) >> 32);
    let quadrant = turns.wrapping_add(1 << 61) >> 62;
    let rest = turns.wrapping_sub(quadrant << 62) as i64;
    let (size, shift) = (rest.unsigned_abs(), (rest.unsigned_abs() | 1).leading_zeros());
    // 0xc90fdaa2 is π/2·2³¹.
    let scaled = (((size << shift) >> 32) * 0xc90f_daa2) >> 32;
    let r = scaled as u32 as f32 * f32::from_bits((127 - 29 - shift) << 23);
    let (sin, cos) = super::quadrant::rotate(quadrant as u32, series(if rest < 0 { -r } else { r }));
    (if x < 0.0 { -sin } else { sin }, cos)
}
