//! Another P, where the first has a poor level.
//!
//! A loop may be quite unlike its linearisation a little way from rest, as with dry friction. A P that also serves the
//! Jacobians further out may then have a good level. Or one part of the loop may set a level that is far too low for the others.

use super::blocks::acting_parts;
use super::ellipsoid::Ellipsoid;
use super::level;
use crate::design::numerics::linear::{self, Matrix};
use crate::design::numerics::sampling::Sampler;
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Basis;
use crate::design::rest::stability::Loops;
use crate::design::tuning::LEVEL_CAUTION;
use crate::graph::{Graph, Id, Kind, Tape};

/// A level is poor if its set is under this share of the states' scales in size. Another must have this many times that size.
const POOR: f64 = 0.01;
const WORTHWHILE: f64 = 4.0;
/// The Jacobians that are tried, at up to this share of each state's scale from rest.
const JACOBIANS: usize = 8;
const FARTHEST: f64 = 0.5;
/// A part keeps its weight unless it could go this many times as far as the level lets it.
const FURTHER: f64 = 2.0;

/// A P with its ellipsoid and level, if it leaves far more room than `ellipsoid` does with its `level`.
pub(super) fn wider(
    graph: &mut Graph,
    basis: Basis<'_>,
    (points, loops): (&[Point], &Loops),
    (ellipsoid, level): (&mut Ellipsoid, f64),
) -> Option<(Matrix, Ellipsoid, f64)> {
    let Basis { model, system, centre, scaling } = basis;
    let size = |ellipsoid: &mut Ellipsoid, level: f64| {
        let logarithms = scaling.states.iter().enumerate().map(|(i, scale)| libm::log(ellipsoid.axes[(i, i)] / scale));
        libm::exp(logarithms.sum::<f64>() / scaling.states.len() as f64)
            * level.sqrt().min(ellipsoid.largest_radius(points))
    };
    let least = Some(size(ellipsoid, level)).filter(|&size| size < POOR)? * WORTHWHILE;
    let (n, mut sampler) = (centre.x.len(), Sampler::new());
    let slopes: Vec<Id> = (0..n).flat_map(|j| graph.partials(&system.f_pi, Kind::State, j)).collect();
    let mut slopes = Tape::new(graph, &slopes);
    let further = (0..JACOBIANS).map(|_| {
        let x = centre.x.iter().zip(&scaling.states).map(|(x, scale)| x + FARTHEST * scale * sampler.signed());
        Matrix::from_column_slice(n, n, centre.load(&mut slopes).set(Kind::State, &x.collect::<Vec<f64>>()).run())
    });
    let further: Vec<Matrix> =
        further.filter(|a| linear::eigenvalues(a).is_some_and(|poles| linear::is_hurwitz(&poles))).collect();
    let weights = Matrix::from_fn(n, n, |i, j| f64::from(i == j) / (scaling.states[i] * scaling.states[i]));
    let all: Vec<&Matrix> = further.iter().chain(loops.iter().map(|(_, local)| &local.a)).collect();
    let p = linear::common_lyapunov(&linear::lyapunov(further.first()?, &weights)?, &all)?;
    let mut ellipsoid = Ellipsoid::new(graph, basis, &p, None)?;
    let level = level::find(model, &mut ellipsoid, &mut points.to_vec(), |_, _| false).ok()?;
    (size(&mut ellipsoid, level) > least).then_some((p, ellipsoid, level))
}

/// `p`, with less weight on each part that could go much further than the `level` that another has set. Also its
/// ellipsoid and level. `None` if there is no such part.
pub(super) fn levelled(
    graph: &mut Graph,
    basis: Basis<'_>,
    points: &[Point],
    (p, ellipsoid, level): (&Matrix, &mut Ellipsoid, f64),
) -> Option<(Matrix, Ellipsoid, f64)> {
    let parts = acting_parts(graph, basis, p, &points[0]);
    let members = |first: usize| (0..parts.len()).filter(|&i| parts[i] == first).collect::<Vec<usize>>();
    let all: Vec<Vec<usize>> = (0..parts.len()).map(members).filter(|states| !states.is_empty()).collect();
    let least = (level / LEVEL_CAUTION).sqrt();
    let radii = (all.len() > 1).then(|| level::radii(ellipsoid, points, &all, least))?;
    let mut weights = vec![1.0; parts.len()];
    for (states, radius) in all.iter().zip(radii).filter(|&(_, radius)| radius > FURTHER * least) {
        states.iter().for_each(|&i| weights[i] = linear::power_of_two((least / radius).powi(2)));
    }
    weights.iter().any(|&weight| weight < 1.0).then_some(())?;
    let p = p.map_with_location(|i, _, entry| entry * weights[i]);
    let mut ellipsoid = Ellipsoid::new(graph, basis, &p, None)?;
    let own = level::find(basis.model, &mut ellipsoid, &mut points.to_vec(), |_, _| false).ok()?;
    (FURTHER * own >= level).then_some((p, ellipsoid, own))
}
