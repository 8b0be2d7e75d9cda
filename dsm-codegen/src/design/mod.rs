//! Everything that is decided at build time: gain, P, terminal set, scales and grid.

mod certificate;
mod curvature;
mod ellipsoid;
mod grid;
mod horizon;
mod jacobian;
mod level;
mod linear;
mod region;
mod sampling;
mod scales;
mod stability;
mod system;
mod terminal;
mod trial;

pub(crate) use linear::{Matrix, least_eigenvalue};
pub(crate) use stability::describe_pole;
pub(crate) use system::System;

use crate::diagnostic::Diagnostic;
use crate::graph::Graph;
use crate::limits;
use crate::model::{Model, Policy, Terminal};
use certificate::{Certificate, certify, unchecked_params, window_warnings};
use jacobian::Linearisable;
use nalgebra::Complex;
use region::{Point, Reach, Region};
use stability::{Lineariser, Local};

#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub system: System,
    /// Where K and P are designed.
    pub reference: Vec<f64>,
    /// An admissible reference, and others near it at the default params.
    pub start: Vec<f64>,
    pub admissible: Vec<Vec<f64>>,
    pub p: Matrix,
    pub level: Option<f64>,
    pub terminal: Vec<terminal::Margin>,
    /// At the design reference, slowest first.
    pub poles: Vec<Complex<f64>>,
    /// The fastest pole at any operating point, of the closed loop and of the plant.
    pub bandwidth: f64,
    pub open_bandwidth: f64,
    pub scales: scales::Scales,
    pub grid: grid::Grid,
    /// For each quantity along the horizon.
    pub curvature: Vec<curvature::Curvature>,
    /// Warnings and advice.
    pub notes: Vec<Diagnostic>,
}

pub(crate) fn check_size(model: &Model, graph: &Graph) -> Result<(), Diagnostic> {
    if graph.is_exhausted() {
        let message = format!("with its derivatives, the model passes the limit of {} operations", limits::GRAPH_NODES);
        return Err(
            Diagnostic::error(model.header.name.loc, message).help("simplify it, or split it into several filters")
        );
    }
    Ok(())
}

pub(crate) fn design(model: &mut Model) -> Result<Design, Diagnostic> {
    let mut region = Region::new(model);
    let mut plant = Linearisable::new(&mut model.graph, &model.dynamics, model.header.name.loc);
    let chosen = if let Policy::Lqr { at, .. } = &model.policy { at.clone() } else { None };
    let middle = model.references.iter().map(|symbol| symbol.range.map_or(0.0, |range| range.at(0.5))).collect();
    let origin = region.point(chosen.clone().unwrap_or(middle), model.defaults.clone());
    let centre = region.centre(model, &origin, true)?;
    let mut result = design_at(model, &mut region, &mut plant, &origin, &centre);
    // The default design reference may be one that the plant never takes.
    if result.is_err() && chosen.is_none() && !region.has_room(&origin) {
        result = design_at(model, &mut region, &mut plant, &centre, &centre);
    } else if result.is_err() && chosen.is_none() && !model.references.is_empty() && plant.at(model, &origin).is_err() {
        let elsewhere = region.centre(model, &origin, false)?;
        result = design_at(model, &mut region, &mut plant, &elsewhere, &elsewhere).or(result);
    }
    check_size(model, &model.graph).and(result)
}

fn design_at(
    model: &mut Model,
    region: &mut Region,
    plant: &mut Linearisable,
    origin: &Point,
    centre: &Point,
) -> Result<Design, Diagnostic> {
    let system = System::close(model, plant, origin)?;
    let mut lineariser = Lineariser::new(model, &system, plant);
    check_size(model, &model.graph)?;
    let at_origin = lineariser.check(model, origin).map(|index| lineariser.seen[index].clone())?;
    let (count, mut notes) = ((200_000 / model.states.len().pow(3)).clamp(24, 160), Vec::new());
    let admissible = region.sample(centre, count, Reach::Admissible);

    // A param without a range can move its constraint away, so first try to cover what lies behind it.
    let wide = region.has_movable_constraints().then(|| {
        let points = [admissible.clone(), region.sample(centre, count / 2, Reach::AnyParams)].concat();
        certify(model, &system, &mut lineariser, None, points, &at_origin)
    });
    let mut certificate = match wide {
        Some(Ok(certificate)) => certificate,
        failed => {
            notes.extend(failed.and_then(Result::err).map(|error| unchecked_params(model, &system, &error)));
            certify(model, &system, &mut lineariser, Some(region), admissible, &at_origin)?
        }
    };
    let Certificate { points, loops, windows, ellipsoid, level, .. } = &mut certificate;
    notes.extend(window_warnings(model, windows));
    notes.extend(stability::judge_period(model, loops));

    let mut terminal = match (model.terminal.clone(), *level) {
        (Terminal::Lyapunov { alpha, .. }, Some(level)) => {
            let decay =
                loops.iter().map(|(_, local)| -local.poles[0].re).fold(0.0, f64::max).min(-at_origin.poles[0].re);
            notes.extend(horizon::judge(model, decay));
            terminal::lyapunov(model, &system, ellipsoid, points, level, alpha.unwrap_or(model.settings.alpha))?
        }
        (Terminal::Margins(given), _) => {
            let (margins, warning) = terminal::of_user(model, &system, ellipsoid, points, &given)?;
            notes.extend(warning);
            margins
        }
        _ => Vec::new(),
    };
    terminal.extend(terminal::of_references(model, &system, windows, centre));

    points.retain(Point::is_admissible);
    let radius = ellipsoid.largest_radius(points).min(level.map_or(f64::INFINITY, f64::sqrt));
    let scales = scales::measure(model, &system, ellipsoid, points, radius);
    let fastest = |rate: fn(&Local) -> f64| loops.iter().map(|(_, local)| rate(local)).fold(0.0, f64::max);
    let bandwidth =
        fastest(Local::bandwidth).max(0.1 / model.settings.horizon.value.max(model.settings.period.value).max(1.0));
    let margins = terminal.iter().map(|margin| margin.value).collect();
    let closed =
        horizon::Loop { system: &system, points, terminal: margins, scales: &scales.constraints, radius, bandwidth };
    let (grid, curvature) = horizon::grid(model, ellipsoid, &closed, &mut notes)?;
    let origin_fits = origin.is_admissible() && windows.iter().all(|window| window.low.or(window.high).is_none());
    let is_near = |point: &&Point| {
        point.p == centre.p && point.v.iter().zip(&centre.v).all(|(a, b)| (a - b).abs() <= scales.reference)
    };
    Ok(Design {
        reference: origin.v.clone(),
        start: if origin_fits { origin.v.clone() } else { centre.v.clone() },
        admissible: points.iter().filter(is_near).map(|point| point.v.clone()).collect(),
        open_bandwidth: fastest(Local::open_bandwidth),
        p: certificate.p,
        level: certificate.level,
        poles: at_origin.poles,
        system,
        terminal,
        bandwidth,
        scales,
        grid,
        curvature,
        notes,
    })
}
