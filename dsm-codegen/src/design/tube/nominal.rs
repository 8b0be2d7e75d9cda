//! The design for the stated plant, round which the tube is measured.

use crate::design::features::Narrow;
use crate::design::numerics::linear::Matrix;
use crate::design::prediction::grid::Grids;
use crate::design::prediction::starts::Start;
use crate::design::prediction::tipping::Neighbours;
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Scaling;
use crate::design::rest::system::System;
use crate::design::scales::Scales;
use crate::design::terminal::margins::Margin;
use crate::model::{Model, Side};

/// The parts of `Design` that the tube depends on.
#[derive(Clone, Copy)]
pub(crate) struct Nominal<'a> {
    pub system: &'a System,
    pub points: &'a [Point],
    pub starts: &'a [Start],
    pub scaling: &'a Scaling,
    pub scales: &'a Scales,
    pub narrow: &'a Narrow,
    pub neighbours: Option<&'a Neighbours>,
    pub grids: &'a Grids,
    pub terminal: &'a [Margin],
    pub p: &'a Matrix,
    pub axes: &'a Matrix,
    pub level: Option<f64>,
    pub fastest: f64,
    pub decay: f64,
}

/// Each output and side that has a limit, with its entry of c. The lower side is 0.
pub(super) fn limited(model: &Model, system: &System) -> Vec<(usize, usize, usize)> {
    let each = System::outputs(model).into_iter().enumerate().flat_map(|(output, constraint)| {
        let side = |entry: usize| usize::from(system.entries[entry].side == Side::Upper);
        system.entries_of(constraint).map(move |entry| (output, side(entry), entry))
    });
    each.collect()
}
