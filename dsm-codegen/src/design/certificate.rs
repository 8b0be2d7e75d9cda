//! Checks the closed loop over the operating points, and settles P and the level.

use super::ellipsoid::Ellipsoid;
use super::region::{self, Point, Region, Window};
use super::stability::{self, Lineariser, Local};
use super::{Matrix, System, check_size, level, linear};
use crate::diagnostic::{Diagnostic, brief};
use crate::model::{Model, Terminal};

/// A loop this much faster than the centre's is left out where a reference has no range.
const STIFFENING: f64 = 10.0;
/// How often a window may be narrowed for one reason.
const NARROWINGS: usize = 60;

/// The terminal set, and the points at which it was checked.
pub(super) struct Certificate {
    pub points: Vec<Point>,
    pub loops: Vec<(usize, Local)>,
    pub windows: Vec<Window>,
    pub p: Matrix,
    pub ellipsoid: Ellipsoid,
    pub level: Option<f64>,
}

/// Checks every point and finds P and the level. With a `region`, it may narrow references that have no range.
pub(super) fn certify(
    model: &mut Model,
    system: &System,
    lineariser: &mut Lineariser<'_>,
    mut region: Option<&mut Region>,
    mut points: Vec<Point>,
    origin: &Local,
) -> Result<Certificate, Diagnostic> {
    let mut windows = vec![Window { low: None, high: None }; model.references.len()];
    let mut exclude = |points: &mut Vec<Point>, bad: usize| {
        region.as_mut().is_some_and(|region| region.exclude(points, bad, &mut windows))
    };
    let mut loops = lineariser.survey(model, &points)?;
    for _ in 0..NARROWINGS {
        let limit = STIFFENING * loops[0].1.bandwidth();
        let unranged = |k: usize| {
            model
                .references
                .iter()
                .zip(points[k].v.iter().zip(&points[0].v))
                .any(|(symbol, (a, b))| symbol.range.is_none() && a != b)
        };
        let Some(&(stiff, _)) = loops.iter().find(|(k, local)| local.bandwidth() > limit && unranged(*k)) else {
            break;
        };
        if !exclude(&mut points, stiff) {
            if !points[stiff].is_admissible() {
                return Err(Diagnostic::error(
                    model.provenance.prestabilizer,
                    format!("the closed loop is far faster at {}", points[stiff].describe(model)),
                ));
            }
            break;
        }
        loops = lineariser.survey(model, &points)?;
    }
    let unusable = Diagnostic::error(
        model.provenance.terminal,
        "the Lyapunov equation of the closed loop cannot be solved accurately",
    )
    .help("rescale the model's units, or give your own `p`");
    let p = stability::choose_p(model, system, &origin.a, &loops).ok_or_else(|| unusable.clone())?;
    let mut ellipsoid = Ellipsoid::new(model, system, &p).ok_or(unusable)?;
    check_size(model, &model.graph)?;
    let level = match &model.terminal {
        Terminal::Lyapunov { level, p: given, .. } => {
            for round in 0.. {
                let Some(&(bad, _)) = loops.iter().find(|(_, local)| !linear::certifies(&p, &local.a)) else { break };
                if round == NARROWINGS || !exclude(&mut points, bad) {
                    let (loc, cause) = given.as_ref().map_or(
                        (model.provenance.terminal, "no single P was found that serves every reference and param"),
                        |p| (p.loc, "`p` does not fit the closed loop"),
                    );
                    let message =
                        format!("{cause}: V does not decrease near the equilibrium at {}", points[bad].describe(model));
                    return Err(Diagnostic::error(loc, message).help("AᵀP + PA must be negative definite; narrow the ranges, change `p`, or write your own terminal margin"));
                }
                loops = lineariser.survey(model, &points)?;
            }
            Some(match level {
                Some(level) => level::check(model, &mut ellipsoid, &points, *level)?,
                None => level::find(model, &mut ellipsoid, &mut points, &mut exclude)?,
            })
        }
        _ => None,
    };
    let loops = lineariser.survey(model, &points)?;
    stability::check_period(model, &points, &loops)?;
    Ok(Certificate { points, loops, windows, p, ellipsoid, level })
}

pub(super) fn unchecked_params(model: &Model, system: &System, cause: &Diagnostic) -> Diagnostic {
    let free = system.entries.iter().flat_map(|entry| region::free_params(model, entry.margin)).next();
    let (name, loc) =
        free.map_or(("", cause.loc), |index| (model.params[index].name.as_str(), model.params[index].loc));
    let message = format!(
        "the design holds for the default of `{name}`, but not for every reference that another value would admit: {}",
        cause.message
    );
    Diagnostic::warning(loc, message)
        .help("give the param or the reference a range, so that the build checks it and the filter enforces it")
}

pub(super) fn window_warnings(model: &Model, windows: &[Window]) -> Vec<Diagnostic> {
    let narrowed = model.references.iter().zip(windows).filter(|(_, window)| window.low.or(window.high).is_some());
    let warning = |(symbol, window): (&crate::model::Symbol, &Window)| {
        let (low, high) = (window.low.map_or("-∞".into(), brief), window.high.map_or("∞".into(), brief));
        let message = format!(
            "the filter will keep `{}` in [{low}, {high}], since no useful terminal set was found beyond that",
            symbol.name
        );
        Diagnostic::warning(symbol.loc, message).help("give the reference a range to choose this yourself")
    };
    narrowed.map(warning).collect()
}
