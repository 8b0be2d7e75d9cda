//! What the prediction is designed for.

use crate::design::features::Feature;
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Scaling;
use crate::design::rest::system::System;
use crate::design::scales::Scales;
use crate::graph::Id;

/// The closed loop, as far as the prediction depends on it.
pub(crate) struct Loop<'a> {
    pub system: &'a System,
    pub points: &'a [Point],
    pub terminal: Vec<Id>,
    pub features: &'a [Feature],
    pub scales: &'a Scales,
    pub scaling: &'a Scaling,
    /// The fastest poles at rest, of the closed loop and of the plant, and the slowest decay.
    pub rates: [f64; 2],
    pub decay: f64,
}
