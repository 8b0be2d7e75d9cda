//! The scale of each constraint, of which its tightening and its error margin are shares.

use super::boundary::{Boundary, Slopes};
use super::numerics::sampling::{largest, median, norm, rough};
use super::rest::region::Point;
use super::rest::scaling::Basis;
use super::terminal::certificate::Certificate;
use crate::diagnostic::{Diagnostic, Severity, brief};
use crate::graph::{Func, Graph, Id, Kind, Tape};
use crate::model::Problem;
use dsm_kernel::numbers::ROUNDING;

/// A single bound's scale is its own size, kept between these multiples of its spread.
const SPREADS: [f64; 2] = [0.5, 4.0];
/// A quantity that covers less than this share of its room in the terminal set is flat at rest.
const FLAT: f64 = 1e-6;
/// A limit is not resolved if the room that its rounding needs is above this share of its scale.
const UNRESOLVED: f64 = 0.1;

#[derive(Clone, Debug)]
pub(crate) struct Scales {
    /// For each constraint, as a function of the params.
    pub constraints: Vec<Id>,
    /// The same at the default params.
    pub values: Vec<f64>,
    /// The most that any equilibrium keeps of each, or of a range its half width.
    pub rooms: Vec<f64>,
    /// For each constraint with one bound, where a search has found it.
    pub boundaries: Vec<Option<Boundary>>,
    /// The size of the numbers that each is computed from.
    pub magnitudes: Vec<f64>,
}

/// A range's scale is its half width. A single bound's is its own size, kept near the distance
/// that the quantity covers in the terminal set. A bound of zero has no size, so the depth of what
/// it forbids takes that place. `near` are the operating points that a plant is likely to visit.
pub(crate) fn measure(graph: &mut Graph, basis: Basis<'_>, certificate: &Certificate, near: &[Point]) -> Scales {
    let Basis { model, system, scaling, .. } = basis;
    let Certificate { ellipsoid, admissible: points, radius, .. } = certificate;
    let (steepness, mut rooms, mut magnitudes) = (ellipsoid.steepness(points), Vec::new(), Vec::new());
    let (mut constraints, mut boundaries) = (Vec::new(), Vec::new());
    for (index, constraint) in model.constraints.iter().enumerate() {
        let entry = system.entries_of(index).next().unwrap_or(0);
        let margin = system.entries[entry].margin;
        let (mut slopes, range) = (Slopes::new(graph, margin, scaling), constraint.lower.zip(constraint.upper));
        let boundary = if range.is_some() || system.entries[entry].rests { None } else { slopes.boundary(&points[0]) };
        let at_rest = near.iter().map(|point| slopes.magnitude(&point.p, &[&point.x[..], &point.v].concat()));
        magnitudes.push(rough(boundary.map_or_else(|| largest(at_rest), |boundary| boundary.magnitude)));
        boundaries.push(boundary);
        if let Some((lower, upper)) = range {
            let width = graph.sub(upper, lower);
            constraints.push(graph.scale(0.5, width));
            rooms.push(0.5 * system.entries_of(index).map(|entry| points[0].c[entry]).sum::<f64>());
            continue;
        }
        if system.entries[entry].rests {
            // It has no room at rest, so a scale of what it reads stands in.
            let gradient = slopes.at(&points[0].p, &[&points[0].x[..], &points[0].v].concat()).1;
            let size = Some(rough(norm(&gradient))).filter(|size| size.is_normal()).unwrap_or(1.0);
            constraints.push(graph.constant(size));
            rooms.push(size);
            continue;
        }
        let bound = graph.apply(Func::Abs, constraint.lower.or(constraint.upper).unwrap_or(Id::ZERO));
        // With every variable at zero, `x + 2 >= y` shows the size that `x >= -2` has in its bound.
        let offset = if graph.degree(margin, Kind::State) == Some(1) { margin } else { Id::ZERO };
        let sizes = Tape::new(graph, &[bound, offset]).set(Kind::Param, &model.defaults).run().to_vec();
        let room = largest(points.iter().map(|point| point.c[entry]));
        let covered = radius * steepness[0][entry].min(median(steepness.iter().map(|all| all[entry]))).sqrt();
        let known = |size: f64| if size.is_normal() { size } else { f64::INFINITY };
        let depth = known(boundary.map_or(0.0, |boundary| boundary.depth));
        let most = if sizes[0] > 0.0 { sizes[0] / SPREADS[0] } else { known(sizes[1].abs() / SPREADS[0]).min(depth) };
        let spread = if covered > FLAT * room.min(most) { covered.min(room) } else { room }.min(most);
        let [least, most] = SPREADS.map(|share| graph.constant(rough(share * spread)));
        let floored = graph.max(bound, least);
        constraints.push(graph.min(floored, most));
        rooms.push(room);
    }
    let values = Tape::new(graph, &constraints).set(Kind::Param, &model.defaults).run().to_vec();
    Scales { constraints, values, rooms, boundaries, magnitudes }
}

/// Advice for the limit that f32 resolves worst, if it does not resolve it.
pub(crate) fn unresolved(graph: &Graph, model: &Problem, scales: &Scales) -> Option<Diagnostic> {
    let each = model.constraints.iter().enumerate().map(|(i, constraint)| {
        let bounds: Vec<Id> = constraint.lower.into_iter().chain(constraint.upper).collect();
        let bound =
            largest(Tape::new(graph, &bounds).set(Kind::Param, &model.defaults).run().iter().map(|end| end.abs()));
        (constraint, bound.max(scales.magnitudes[i]), scales.values[i])
    });
    let (constraint, size, scale) = each.max_by(|a, b| (a.1 / a.2).total_cmp(&(b.1 / b.2)))?;
    // The check allows for rounding once, and the tightening once more.
    let (step, room) =
        (f64::from((size as f32).next_up() - size as f32), 2.0 * ROUNDING * f64::from(f32::EPSILON) * size);
    (room > UNRESOLVED * scale).then(|| {
        let message = format!(
            "f32 does not resolve `{}`: it is computed from numbers near {}, which f32 rounds in steps of {}",
            constraint.name,
            brief(size),
            brief(step)
        );
        let help = format!(
            "in f32 the filter stays {} inside it, or cannot start; move the origin near the limit, or use f64",
            brief(room)
        );
        Diagnostic { severity: Severity::Advice, ..Diagnostic::warning(constraint.loc, message).help(help) }
    })
}
