//! What sine and cosine share in both precisions.

use core::ops::Neg;

/// Sine and cosine of r + `quadrant`·π/2, from those of r.
#[inline(always)]
pub(super) fn rotate<T: Neg<Output = T>>(quadrant: u32, (sin, cos): (T, T)) -> (T, T) {
    match quadrant & 3 {
        0 => (sin, cos),
        1 => (cos, -sin),
        2 => (-sin, -cos),
        _ => (-cos, sin),
    }
}
