//! Checks the closed loop over the operating points, and settles P and the level.

use super::ellipsoid::Ellipsoid;
use super::prover::Prover;
use super::{blocks, drift, level, schedule, widening};
use crate::design::fault::Fault;
use crate::design::numerics::linear::{self, Matrix};
use crate::design::numerics::sampling::{Sampler, largest};
use crate::design::rest::coverage::covered;
use crate::design::rest::region::{self, Point, Region, Sampled, Window};
use crate::design::rest::scaling::{Basis, Scaling};
use crate::design::rest::stability::{ClosedLoop, Lineariser, Loops};
use crate::design::rest::system::System;
use crate::design::rest::weakest::{FROM_A_COUNTEREXAMPLE, band, climb, weakest};
use crate::diagnostic::{Diagnostic, Severity, brief};
use crate::graph::Graph;
use crate::model::{Interval, Problem, Symbol, Terminal};
use crate::safeguard::Safeguard;

/// The operating points: as many as this much work on their matrices allows, within these bounds.
const POINT_WORK: usize = 200_000;
const POINTS: [usize; 2] = [24, 160];
/// A loop this much faster than the centre's is left out where a reference has no range.
const STIFFENING: f64 = 10.0;
/// V is normalised if a state's scale makes it further from one than this factor.
const UNWIELDY: f64 = 1e8;
/// How often a window may be narrowed for one reason.
const NARROWINGS: usize = 60;
/// Where a pole may be at zero, P comes from a loop that is shifted left by this share of the fastest.
const SHIFT: f64 = 0.05;
/// The share of the plain P that is added to a Riccati solution under which V stalls.
const BLEND: f64 = 0.05;
/// States whose scales differ by more than this factor are weighed by them in P.
const COMPARABLE: f64 = 100.0;
/// How often P is chosen again for a point that the proof has found. V is then to fall by this share of each loop's
/// slowest decay, since one that barely falls at the samples would not between them.
const COUNTEREXAMPLES: usize = 8;
const SPARE_DECAY: f64 = 0.2;

/// P and the level, and the points at which they were checked.
pub(crate) struct Certificate {
    pub points: Vec<Point>,
    pub admissible: Vec<Point>,
    pub loops: Loops,
    pub windows: Vec<Window>,
    pub p: Matrix,
    pub ellipsoid: Ellipsoid,
    pub level: Option<f64>,
    /// About the largest √V that the level and the constraints allow.
    pub radius: f64,
    pub prover: Option<Prover>,
}

/// Samples the operating points and certifies them. Also returns the references that this covers, and warnings.
pub(crate) fn establish(
    graph: &mut Graph,
    closed: &ClosedLoop<'_>,
    mut region: Region,
    centre: &Point,
    scaling: &Scaling,
) -> Result<(Certificate, Vec<Interval>, Vec<Diagnostic>), Fault> {
    let (&ClosedLoop { model, system, ref origin, .. }, lineariser) = (closed, &mut closed.lineariser.clone());
    let basis = Basis { model, system, centre, scaling };
    let count = (POINT_WORK / model.states.len().pow(3)).clamp(POINTS[0], POINTS[1]);
    let mut admissible = region.sample(centre, count, Sampled::Admissible);
    admissible.extend(weakest(graph, lineariser, &mut region, &admissible));
    let sampled = admissible.len();
    let movable = region.has_movable_constraints().then(|| region.sample(centre, count / 2, Sampled::AnyParams));
    let attempt = |graph: &mut Graph, lineariser: &mut Lineariser<'_>, region: &mut Region, admissible: &[Point]| {
        let origin = (&origin.a, if admissible.len() > sampled { SPARE_DECAY } else { 0.0 });
        // A param without a range can move its constraint away, so first try to cover what lies behind it.
        let wide =
            movable.as_ref().map(|more| certify(graph, basis, origin, lineariser, None, [admissible, more].concat()));
        let (mut certificate, unchecked) = match wide.transpose() {
            Ok(Some(certificate)) => (certificate, None),
            wide => (certify(graph, basis, origin, lineariser, Some(region), admissible.to_vec())?, wide.err()),
        };
        let covered = covered(graph, basis, region, &certificate.points, unchecked.is_none());
        certificate.prover.iter_mut().for_each(|prover| prover.restrict(&covered, &certificate.windows));
        let unchecked = unchecked.map(|fault| unchecked_params(graph, model, system, &fault.error));
        let notes: Vec<Diagnostic> =
            unchecked.into_iter().chain(window_warnings(model, &certificate.windows)).collect();
        Ok::<_, Fault>((certificate, covered, notes))
    };
    let with_band =
        |graph: &Graph, lineariser: &mut Lineariser<'_>, region: &mut Region, points: &[Point], mut fault: Fault| {
            let mut failing = points.iter().filter_map(|point| Some((point, lineariser.check(graph, point).err()?)));
            let point = failing.find(|(_, own)| own.error == fault.error).map(|(point, _)| point);
            let band = point.map(|point| band(graph, model, lineariser, region, point)).unwrap_or_default();
            if !band.is_empty() {
                fault.error.message += &format!(", and in the whole band of {}", band.join(" and "));
            }
            fault
        };
    let first = attempt(graph, lineariser, &mut region, &admissible);
    let mut best = first.map_err(|fault| with_band(graph, lineariser, &mut region, &admissible, fault))?;
    // The proof looks at every operating point. One at which it fails joins the samples.
    for _ in 0..COUNTEREXAMPLES {
        let Some(prover) = &best.0.prover else { break };
        let found = prover.counterexample(centre).map(|(v, p)| region.point(v, p));
        let Some(found) = found.filter(|point| point.x.iter().all(|x| x.is_finite())) else { break };
        let end =
            climb(graph, lineariser, (&mut region, &mut Sampler::new()), (&found, &admissible), FROM_A_COUNTEREXAMPLE);
        let found: Vec<Point> = [found].into_iter().chain(end).filter(|point| region.has_room(point)).collect();
        if found.is_empty() {
            break;
        }
        admissible.extend(found);
        match attempt(graph, lineariser, &mut region, &admissible) {
            Ok(better) => best = better,
            Err(fault) if fault.is_of_the_loop() => {
                return Err(with_band(graph, lineariser, &mut region, &admissible, fault));
            }
            Err(fault) => {
                best.2.push(Diagnostic { severity: Severity::Warning, ..fault.error });
                break;
            }
        }
    }
    Ok(best)
}

/// The loops at `points`. A point that fails is given up if `exclude` can; where that does not end, the first
/// failure is the error.
fn survey(
    graph: &Graph,
    lineariser: &mut Lineariser<'_>,
    points: &mut Vec<Point>,
    mut exclude: impl FnMut(&mut Vec<Point>, usize) -> bool,
) -> Result<Loops, Fault> {
    let (mut first, mut rounds) = (None, 0..NARROWINGS);
    loop {
        match lineariser.survey(graph, points) {
            Ok(loops) => return Ok(loops),
            Err((point, fault)) if rounds.next().is_some() && exclude(points, point) => first = first.or(Some(fault)),
            Err((_, fault)) => return Err(first.unwrap_or(fault)),
        }
    }
}

/// Checks every point and finds P and the level. `origin` is the loop at the design point, and V is to
/// fall by a `spare` share of each decay if it can.
/// With a `region`, it may narrow references that have no range.
fn certify(
    graph: &mut Graph,
    basis: Basis<'_>,
    (origin, spare): (&Matrix, f64),
    lineariser: &mut Lineariser<'_>,
    mut region: Option<&mut Region>,
    mut points: Vec<Point>,
) -> Result<Certificate, Fault> {
    let Basis { model, scaling, .. } = basis;
    let mut windows = vec![Window { low: None, high: None }; model.references.len()];
    let mut exclude = |points: &mut Vec<Point>, bad: usize| {
        region.as_mut().is_some_and(|region| region.exclude(points, bad, &mut windows))
    };
    let mut loops = survey(graph, lineariser, &mut points, &mut exclude)?;
    for _ in 0..NARROWINGS {
        let limit = STIFFENING * loops[0].1.bandwidth();
        let has_moved = |k: usize, j: usize| model.references[j].range.is_none() && points[k].v[j] != points[0].v[j];
        let unranged = |k: usize| (0..model.references.len()).any(|j| has_moved(k, j));
        let Some(&(stiff, _)) = loops.iter().find(|(k, local)| local.bandwidth() > limit && unranged(*k)) else {
            break;
        };
        if !exclude(&mut points, stiff) {
            if !points[stiff].is_admissible() {
                let message = format!("the closed loop is far faster at {}", points[stiff].describe(model));
                return Err(Diagnostic::error(model.provenance.prestabilizer, message).into());
            }
            break;
        }
        loops = survey(graph, lineariser, &mut points, &mut exclude)?;
    }
    let unusable = Diagnostic::error(
        model.provenance.terminal,
        "the Lyapunov equation of the closed loop cannot be solved accurately",
    )
    .help("rescale the model's units, or give your own `p`");
    let p = choose_p(basis, origin, &loops, spare).ok_or_else(|| unusable.clone())?;
    let is_free = matches!(model.terminal, Terminal::Lyapunov { level: None, p: None, .. });
    let p = if is_free { in_range(blocks::balanced(graph, basis, p, &points[0]), &scaling.states) } else { p };
    let has_drift = !model.drifts.is_empty() && matches!(model.terminal, Terminal::Lyapunov { .. });
    let is_own = matches!(model.terminal, Terminal::Lyapunov { p: None, .. });
    let (p, spread) = if has_drift && is_own { drift::lengthened(graph, basis, &p, &points, &loops) } else { (p, 1.0) };
    let varying = (is_free && !has_drift && loops.iter().any(|(_, local)| !linear::certifies(&p, &local.a)))
        .then(|| schedule::find(graph, model, lineariser, &points, &scaling.states));
    let (p, schedule) = varying.flatten().map_or((p, None), |(p, schedule)| (p, Some(schedule)));
    let mut ellipsoid = Ellipsoid::drifting(graph, basis, (&p, spread), schedule.as_ref()).ok_or(unusable)?;
    model.check_size(graph)?;
    let mut is_narrowed = false;
    let level = match &model.terminal {
        Terminal::Lyapunov { level, p: given, .. } => {
            for round in 0.. {
                let Some(&(bad, _)) = loops.iter().find(|(_, local)| {
                    schedule.is_none() && !linear::certifies(&p, &drift::on_the_spot(model, &local.a))
                }) else {
                    break;
                };
                if round == NARROWINGS || !exclude(&mut points, bad) {
                    let (loc, cause) = given.as_ref().map_or(
                        (model.provenance.terminal, "no P was found that serves every reference and param"),
                        |p| (p.loc, "`p` does not fit the closed loop"),
                    );
                    let message =
                        format!("{cause}: V does not decrease near the equilibrium at {}", points[bad].describe(model));
                    let help = "AᵀP + PA must be negative definite; narrow the ranges, change `p`, or write your own terminal margin";
                    return Err(Diagnostic::error(loc, message).help(help).into());
                }
                loops = survey(graph, lineariser, &mut points, &mut exclude)?;
            }
            Some(match level {
                Some(level) => level::check(model, &mut ellipsoid, &points, *level)?,
                None => level::find(model, &mut ellipsoid, &mut points, |points, bad| {
                    is_narrowed = true;
                    exclude(points, bad)
                })?,
            })
        }
        _ => None,
    };
    let loops = if is_narrowed { survey(graph, lineariser, &mut points, &mut exclude)? } else { loops };
    let own = level.filter(|_| is_free && !has_drift && schedule.is_none());
    let (p, mut ellipsoid, level) = match own {
        Some(level) => {
            let wider = widening::wider(graph, basis, (&points, &loops), (&mut ellipsoid, level));
            let (p, mut ellipsoid, level) = wider.unwrap_or((p, ellipsoid, level));
            let levelled = widening::levelled(graph, basis, &points, (&p, &mut ellipsoid, level));
            let (p, ellipsoid, level) = levelled.unwrap_or((p, ellipsoid, level));
            (p, ellipsoid, Some(level::usable(model, level)?))
        }
        None => (p, ellipsoid, level),
    };
    let admissible: Vec<Point> = points.iter().filter(|point| point.is_admissible()).cloned().collect();
    let radius = ellipsoid.largest_radius(&admissible).min(level.map_or(f64::INFINITY, f64::sqrt));

    let to_prove = level.filter(|_| model.settings.without != Some(Safeguard::Proof));
    let prover = to_prove.and_then(|_| Prover::new(graph, basis, (&p, schedule.as_ref()), &ellipsoid, radius));
    Ok(Certificate { points, admissible, loops, windows, p, ellipsoid, level, radius, prover })
}

/// P for V = (x − x̄)ᵀP(x − x̄): the method's own where it serves every loop, and else one that does.
fn choose_p(basis: Basis<'_>, design: &Matrix, loops: &Loops, spare: f64) -> Option<Matrix> {
    let Basis { model, system, scaling: &Scaling { states: ref scaling, bandwidth, .. }, .. } = basis;
    let identity = Matrix::identity(scaling.len(), scaling.len());
    let by_scale = identity.map_with_location(|i, _, one| one / (scaling[i] * scaling[i]));
    let spread = scaling.iter().fold(0.0_f64, |a, &b| a.max(b)) / scaling.iter().fold(f64::INFINITY, |a, &b| a.min(b));
    let weights = match &model.terminal {
        Terminal::Lyapunov { p: Some(p), .. } => return Some(p.value.clone()),
        // The user's level is one of the paper's P, which has Q = I.
        Terminal::Lyapunov { level, .. }
            if level.is_some() || spread <= COMPARABLE && !model.settings.chooses.horizon =>
        {
            &identity
        }
        Terminal::Lyapunov { .. } => &by_scale,
        // P is then only a measure of distance, which a shift keeps finite for a pole at zero.
        _ => return linear::lyapunov(&(design - &identity * SHIFT * bandwidth), &by_scale),
    };
    let plain = linear::without_noise(&linear::lyapunov(design, weights)?);
    let mut candidates = Vec::new();
    if let Some((_, riccati)) = &system.lqr {
        // With a singular Q, the Riccati solution alone lets V stall.
        let size = |p: &Matrix| p.diagonal().component_div(&weights.diagonal()).sum();
        candidates.extend([
            riccati.clone(),
            linear::without_noise(&(riccati + &plain * (BLEND * size(riccati) / size(&plain)))),
        ]);
    }
    candidates.push(plain);
    candidates.retain(|p| linear::certifies(p, design));
    let common = |spare: f64| {
        let slowed: Vec<Matrix> =
            loops.iter().map(|(_, local)| &local.a - &identity * (spare * local.poles[0].re)).collect();
        let given = candidates.iter().find(|p| slowed.iter().all(|a| linear::certifies(p, a))).cloned();
        given.or_else(|| linear::common_lyapunov(candidates.first()?, &slowed.iter().collect::<Vec<&Matrix>>()))
    };
    let mut spares = [spare, 0.25 * spare].into_iter().filter(|&spare| spare > 0.0).chain([0.0]);
    spares.find_map(common).or_else(|| candidates.first().cloned())
}

/// V has no unit of its own. Unless the user's level or P gives it one, it is kept where f32 can
/// hold the square of a threshold's divisor.
fn in_range(p: Matrix, scaling: &[f64]) -> Matrix {
    let size = largest(scaling.iter().enumerate().map(|(i, scaling)| p[(i, i)] * scaling * scaling));
    if !(UNWIELDY.recip()..=UNWIELDY).contains(&size) { p * linear::power_of_two(size.recip()) } else { p }
}

fn unchecked_params(graph: &Graph, model: &Problem, system: &System, cause: &Diagnostic) -> Diagnostic {
    let free = system.entries.iter().flat_map(|entry| region::free_params(graph, model, entry.margin)).next();
    let symbol = free.map(|index| &model.params[index]).or_else(|| Some(&model.states[*model.exogenous.first()?]));
    let (name, loc) = symbol.map_or(("", cause.loc), |symbol| (symbol.name.as_str(), symbol.loc));
    let message = format!(
        "the design holds for the default of `{name}`, but not for every reference that another value would admit: {}",
        cause.message
    );
    Diagnostic::warning(loc, message).help(
        "the filter will refuse references that the default does not admit; give the param or the reference a range",
    )
}

fn window_warnings(model: &Problem, windows: &[Window]) -> Vec<Diagnostic> {
    let narrowed = model.references.iter().zip(windows).filter(|(_, window)| window.low.or(window.high).is_some());
    let warning = |(symbol, window): (&Symbol, &Window)| {
        let (low, high) = (window.low.map_or("-∞".into(), brief), window.high.map_or("∞".into(), brief));
        let message = format!(
            "the filter will keep `{}` in [{low}, {high}], since the design does not hold beyond that",
            symbol.name
        );
        Diagnostic::warning(symbol.loc, message).help("give the reference a range to choose this yourself")
    };
    narrowed.map(warning).collect()
}
