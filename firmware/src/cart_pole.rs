//! The task of both cart-poles.

use core::f32::consts::PI;

/// Upright, in the middle of the track.
pub const START: [f32; 4] = [0.0, PI, 0.0, 0.0];
/// Where the cart should go.
pub const TARGET: f32 = 4.0;

/// Fast, and unsafe on its own. Out of line, its flash is not counted as the filter's.
#[inline(never)]
pub fn nominal([x, theta, dx, dtheta]: [f32; 4]) -> [f32; 1] {
    [35.0 * (x - TARGET) - 150.0 * (theta - PI) + 20.0 * dx - 50.0 * dtheta]
}
