//! eˣ and tanh in f64, short enough to copy into a rollout. libm's cost a call and a longer wait.

use super::group::Accumulate;
use super::trig64::ROUNDER;
use core::f64::consts::LOG2_E;

/// ln 2 in two parts. The first has 32 bits, so its product with an exponent is exact.
const LN_2: [f64; 2] = [f64::from_bits(0x3fe6_2e42_fee0_0000), f64::from_bits(0x3dea_39ef_3579_3c76)];

/// 1/2!, 1/3! and so on.
const TERMS: [f64; 12] = {
    let (mut terms, mut factorial, mut k) = ([0.0; 12], 1.0, 0);
    while k < terms.len() {
        factorial *= (k + 2) as f64;
        terms[k] = 1.0 / factorial;
        k += 1;
    }
    terms
};

/// eˣ = 2ᵏ·eʳ, with |r| ≤ ln 2 / 2. Only for |`x`| ≤ 700.
#[inline(always)]
fn near(x: f64) -> f64 {
    let shifted = ROUNDER.plus(x, LOG2_E);
    let (k, power) = (shifted - ROUNDER, f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52));
    let r = x.minus(k, LN_2[0]).minus(k, LN_2[1]);
    // The terms are added in pairs, to keep the chain of dependent operations short.
    let (r2, pair) = (r * r, |i: usize| TERMS[i].plus(TERMS[i + 1], r));
    let (r4, four) = (r2 * r2, |i: usize| pair(i).plus(pair(i + 2), r2));
    let series = four(0).plus(four(4), r4).plus(four(8), r4 * r4);
    power.plus(power, r.plus(series, r2))
}

#[inline(always)]
pub(super) fn exp(x: f64) -> f64 {
    #[cold]
    #[inline(never)]
    fn far(x: f64) -> f64 {
        libm::exp(x)
    }
    if x.abs() <= 700.0 { near(x) } else { far(x) }
}

#[inline(always)]
pub(super) fn tanh(x: f64) -> f64 {
    if x.abs() > 0.9 {
        // Past 20 it rounds to one.
        return (1.0 - 2.0 / (near(2.0 * x.abs().min(20.0)) + 1.0)).copysign(x);
    }
    // Lambert's continued fraction x/(1 + z/(3 + z/(5 + …))) down to 17, less its leading x.
    let z = x * x;
    let cubic = |c: [f64; 4]| c[0].plus(c[1], z).plus(c[2].plus(c[3], z), z * z);
    let denominator = 34_459_425.0.plus(cubic([16_216_200.0, 945_945.0, 13_860.0, 45.0]), z);
    x.minus(x * z, cubic([11_486_475.0, 810_810.0, 12_870.0, 44.0]) / denominator)
}
