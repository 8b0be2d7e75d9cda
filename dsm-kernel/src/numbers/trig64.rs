//! Sine and cosine in f64: a short polynomial path for the angles that plants have.

use super::group::{Group, Grouped};
use core::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, PI};

/// π/2 in three parts. The first two have 33 bits, so their products with a quadrant are exact.
const HALF_PI: [f64; 3] = [
    f64::from_bits(0x3ff9_21fb_5440_0000),
    f64::from_bits(0x3dd0_b461_1a60_0000),
    f64::from_bits(0x3ba3_198a_2e03_7073),
];
/// What rounding took from `PI`.
const PI_REST: f64 = 1.224_646_799_147_353_2e-16;
/// Most of a rollout is nearer to rest than this, where the later terms of a series are below rounding.
const SMALL: f64 = 0.1;
/// Adding this rounds to an integer, and leaves it in the low bits.
pub(super) const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// A rollout stays in one quadrant for long, so a branch for each is faster than arithmetic.
#[inline(always)]
pub(super) fn sin_cos(x: f64) -> (f64, f64) {
    let (size, sign) = (x.abs(), 1.0_f64.copysign(x));
    if size <= FRAC_PI_4 {
        series(x, [1.0, 1.0])
    } else if (size - PI).abs() <= FRAC_PI_4 {
        series(size - PI - PI_REST, [-sign, -1.0])
    } else if size < PI {
        let (cos, sin) = series(size - FRAC_PI_2 - 0.5 * PI_REST, [-1.0, sign]);
        (sin, cos)
    } else if size <= 1e5 {
        let shifted = x * FRAC_2_PI + ROUNDER;
        let k = shifted - ROUNDER;
        super::quadrant::rotate(
            shifted.to_bits() as u32,
            series(x - k * HALF_PI[0] - k * HALF_PI[1] - k * HALF_PI[2], [1.0, 1.0]),
        )
    } else {
        far(x)
    }
}

#[inline(always)]
pub(super) fn sin_cos_near(x: f64, quarters: i8) -> (f64, f64) {
    #[cold]
    #[inline(never)]
    fn elsewhere(x: f64) -> (f64, f64) {
        sin_cos(x)
    }
    // Up to two quarters, the product and the first difference are exact.
    let k = f64::from(quarters.clamp(-2, 2));
    let r = if quarters == 0 { x } else { k * FRAC_PI_2 - x + k * (0.5 * PI_REST) };
    let near = |is_small: bool| match quarters {
        0 => terms(r, [1.0, 1.0], is_small),
        -1 | 1 => {
            let (cos, sin) = terms(r, [k, k], is_small);
            (sin, cos)
        }
        _ => terms(r, [1.0, -1.0], is_small),
    };
    if r.abs() < SMALL {
        near(true)
    } else if r.abs() <= FRAC_PI_4 {
        near(false)
    } else {
        elsewhere(x)
    }
}

#[cold]
#[inline(never)]
fn far(x: f64) -> (f64, f64) {
    libm::sincos(x)
}

/// The Taylor coefficients of sin r / r and of cos r, for r², r⁴ and so on.
const TERMS: [[f64; 2]; 8] = {
    let (mut terms, mut term, mut k) = ([[0.0; 2]; 8], 1.0, 0);
    while k < terms.len() {
        let cos = -term / (2 * k + 2) as f64;
        term = cos / (2 * k + 3) as f64;
        terms[k] = [term, cos];
        k += 1;
    }
    terms
};

/// sin `r` and cos `r` on ±π/4, each times its sign.
#[inline(always)]
fn series(r: f64, signs: [f64; 2]) -> (f64, f64) {
    terms(r, signs, r.abs() < SMALL)
}

/// Both series share one vector, and their terms are added in pairs to keep the chain of
/// dependent operations short.
#[inline(always)]
fn terms(r: f64, [sin_sign, cos_sign]: [f64; 2], is_small: bool) -> (f64, f64) {
    type Both = <f64 as Grouped>::Pair;
    let (mut result, first) = ([0.0; 2], [r * sin_sign, cos_sign]);
    for j in (0..2 / Both::WIDTH).map(|group| group * Both::WIDTH) {
        let (term, first) =
            (|k: usize| <Both as Group<f64>>::load(&TERMS[k], j), <Both as Group<f64>>::load(&first, j));
        let r = <Both as Group<f64>>::splat(r);
        let z = r * r;
        let (z2, pair) = (z * z, |k: usize| term(k).plus_each(term(k + 1), z));
        let mut tail = pair(0).plus_each(pair(2), z2);
        if !is_small {
            tail = tail.plus_each(pair(4).plus_each(pair(6), z2), z2 * z2);
        }
        first.plus_each(first * z, tail).store(&mut result, j);
    }
    result.into()
}
