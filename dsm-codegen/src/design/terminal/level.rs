//! The level of V up to which V falls at every operating point.

use super::ellipsoid::{Cover, Ellipsoid, Escape};
use crate::design::rest::region::{Point, listing};
use crate::design::tuning::LEVEL_CAUTION;
use crate::diagnostic::{Diagnostic, Offer, round_down};
use crate::model::{At, Problem};

/// A level this much smaller than the centre's own has collapsed.
const COLLAPSE: f64 = 1e-3;
/// A radius this much smaller than the centre's own is the least that is used.
const SMALLEST: f64 = 1e-6;
/// One this much smaller than the constraints allow is none.
const NOTHING: f64 = 1e-9;
/// Each round tries this share of the radius at which V stopped falling.
const SHRINKING: f64 = 0.97;
const ROUNDS: usize = 60;

/// The largest radius up to `radius` without an escape, or the escape that took it below `floor`.
fn shrink(
    ellipsoid: &mut Ellipsoid,
    points: &[Point],
    mut radius: f64,
    floor: f64,
    cover: Cover<'_>,
) -> Result<f64, Escape> {
    for round in 0.. {
        let Some(escape) = ellipsoid.escape(points, radius, cover) else { break };
        if escape.radius <= floor || round == ROUNDS {
            return Err(escape);
        }
        radius = escape.radius * SHRINKING;
    }
    Ok(radius)
}

fn describe(model: &Problem, points: &[Point], escape: &Escape) -> String {
    format!("{} for {}", listing(&model.states, &escape.x), points[escape.point].describe(model))
}

/// For each of `parts`, about the radius up to which V falls while only its states move. It is at least `least`.
pub(super) fn radii(ellipsoid: &mut Ellipsoid, points: &[Point], parts: &[Vec<usize>], least: f64) -> Vec<f64> {
    let most = ellipsoid.largest_radius(points);
    let own = |states: &Vec<usize>| shrink(ellipsoid, points, most, least, Cover::Part(states)).unwrap_or(least);
    if most > least { parts.iter().map(own).collect() } else { vec![least; parts.len()] }
}

/// Finds a level. Where it collapses, `exclude` may give up that point's reference.
pub(crate) fn find(
    model: &Problem,
    ellipsoid: &mut Ellipsoid,
    points: &mut Vec<Point>,
    mut exclude: impl FnMut(&mut Vec<Point>, usize) -> bool,
) -> Result<f64, Diagnostic> {
    let refuse = |points: &[Point], escape: &Escape| {
        Diagnostic::error(
            model.provenance.terminal,
            format!("no level makes V decrease: it does not at {}", describe(model, points, escape)),
        )
        .help("narrow the ranges of the references and params, give your own `p`, or write your own terminal margin")
    };
    // Beyond twice the largest set that the constraints allow, a level would never be the limit.
    let ceiling = ellipsoid.largest_radius(points) * (2.0 / LEVEL_CAUTION).sqrt();
    let own = shrink(ellipsoid, &points[..1], ceiling, NOTHING * ceiling, Cover::Reachable)
        .map_err(|escape| refuse(points, &escape))?;
    let mut floor = COLLAPSE.sqrt() * own.min(ellipsoid.largest_radius(&points[..1]));
    let mut round = 0;
    loop {
        round += 1;
        match shrink(ellipsoid, points, own, floor, Cover::Reachable) {
            Ok(radius) => return usable(model, round_down(LEVEL_CAUTION * radius * radius, 3)),
            Err(escape) if round < ROUNDS && exclude(points, escape.point) => {}
            // A small level is still valid, and a long horizon makes up for it.
            Err(escape) if round <= ROUNDS && escape.radius > SMALLEST * own => floor = SMALLEST * own,
            Err(escape) => return Err(refuse(points, &escape)),
        }
    }
}

/// `level`, unless it has underflowed or overflowed.
pub(super) fn usable(model: &Problem, level: f64) -> Result<f64, Diagnostic> {
    Some(level).filter(|level| *level > 0.0).ok_or_else(|| {
        Diagnostic::error(model.provenance.terminal, "the terminal set is too small or too large to compute")
            .help("check the bounds of the limits, or choose units in which they are nearer to 1")
    })
}

/// Refuses the user's level if V does not fall everywhere inside it.
pub(crate) fn check(
    model: &Problem,
    ellipsoid: &mut Ellipsoid,
    points: &[Point],
    level: At<f64>,
) -> Result<f64, Diagnostic> {
    let radius = level.value.sqrt();
    let Some(escape) = (0..2).find_map(|_| ellipsoid.escape(points, radius, Cover::Whole)) else {
        return Ok(level.value);
    };
    let radius = shrink(ellipsoid, points, escape.radius * SHRINKING, NOTHING * radius, Cover::Whole).unwrap_or(0.0);
    Err(Diagnostic::error(
        level.loc,
        format!("the level is too large: V does not decrease at {}", describe(model, points, &escape)),
    )
    .help("lower it, or leave it out and the generator finds one")
    .offering(Offer::levels(LEVEL_CAUTION * radius * radius)))
}
