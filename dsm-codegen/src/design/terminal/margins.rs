//! The terminal margins Δ_F.

use super::certificate::Certificate;
use super::concavity::{Concavity, concavities};
use super::ellipsoid::Ellipsoid;
use super::prover::Prover;
use crate::design::numerics::linear::{Matrix, power_of_two};
use crate::design::numerics::sampling::{Sampler, effort, extent, median, scaled};
use crate::design::rest::region::{Point, Window, listing};
use crate::design::rest::scaling::Basis;
use crate::design::tuning::LEAST_TERMINAL_ERROR_MARGIN;
use crate::diagnostic::{Diagnostic, brief};
use crate::graph::{Func, Graph, Id, Kind, Tape};
use crate::model::{Constraint, Problem, Side, Subject, Terminal};

/// Where h = 0, the divisor of a threshold is this share of what would put it at the level.
const FLAT: f64 = 1e-8;
/// A margin whose scale is beyond this factor from one is normalised, so that its square fits in f32.
const UNWIELDY: f64 = 1e4;
/// The level is tightened by at most this share.
const MOST_OF_LEVEL: f64 = 0.75;
/// A user's terminal set is searched from this share of the largest ellipsoid, to its reciprocal.
const SEARCH_SPAN: f64 = 1e-3;
/// A margin that is this share of its value at rest below zero is rounding.
const NOISE: f64 = 1e-9;
/// The edge that the search finds is just inside, so a margin may fall there at this many bandwidths.
const EDGE_SLACK: f64 = 100.0;
/// The rays along which a user's terminal set is checked.
const RAYS: usize = 600;

pub(crate) const LEVEL: &str = "terminal.level";

#[derive(Clone, Debug)]
pub(crate) struct Margin {
    pub name: String,
    /// It may read the `Share`, `Tightening` and `Width` variables.
    pub value: Id,
    pub alpha: Id,
}

pub(crate) struct TerminalSet {
    pub margins: Vec<Margin>,
    /// For each entry of c, whether its margin rests on samples.
    pub sampled: Vec<bool>,
    pub p: Matrix,
    /// The half axes of V ≤ 1.
    pub axes: Matrix,
    /// V and its level, unless the set is the user's own.
    pub level: Option<(Id, f64)>,
    pub warning: Option<Diagnostic>,
    pub prover: Option<Prover>,
}

impl TerminalSet {
    /// Every expression that it holds.
    pub fn roots(&mut self) -> impl Iterator<Item = &mut Id> {
        self.margins.iter_mut().map(|margin| &mut margin.value).chain(self.level.as_mut().map(|(lyapunov, _)| lyapunov))
    }

    /// The same with a lower `level`.
    pub fn lowered(mut self, graph: &mut Graph, model: &Problem, entries: usize, level: f64) -> Self {
        let own = self.margins.iter_mut().find(|margin| margin.name == LEVEL);
        if let Some((margin, (lyapunov, known))) = own.zip(self.level.as_mut()) {
            (margin.value, *known) = (of_level(graph, model, entries, *lyapunov, level), level);
        }
        self
    }
}

/// `scales` are those of the constraints.
pub(crate) fn terminal_set(
    graph: &mut Graph,
    basis: Basis<'_>,
    certificate: Certificate,
    scales: &[f64],
) -> Result<TerminalSet, Diagnostic> {
    let Basis { model, system, .. } = basis;
    let Certificate { points, windows, p, mut ellipsoid, level, prover, .. } = certificate;
    let (mut margins, mut sampled, mut warning) = (Vec::new(), vec![false; system.entries.len()], None);
    if let Some(level) = level {
        let bends = concavities(graph, basis, &mut ellipsoid, &points, level.sqrt(), scales);
        sampled =
            bends.iter().zip(&system.entries).map(|(bend, entry)| !bend.is_proved && entry.is_lasting()).collect();
        margins = lyapunov(graph, basis, &ellipsoid, &bends, scales, level)?;
    } else if let Terminal::Margins(given) = &model.terminal {
        (margins, warning) = of_user(graph, basis, &mut ellipsoid, &points, given)?;
    }
    margins.extend(of_references(graph, basis, &windows));
    let level = level.map(|level| (ellipsoid.lyapunov, level));
    let p = p * (ellipsoid.spread * ellipsoid.spread);
    Ok(TerminalSet { margins, sampled, p, axes: ellipsoid.axes, level, warning, prover })
}

/// The share by which a terminal margin is tightened. It must leave room beside the error margin.
fn share(model: &Problem) -> f64 {
    model.settings.tightening.value.max(2.0 * LEAST_TERMINAL_ERROR_MARGIN)
}

fn tightened(graph: &mut Graph, margin: Id, amount: Id) -> Id {
    let share = graph.var(Kind::Share, 0);
    let cut = graph.mul(share, amount);
    graph.sub(margin, cut)
}

fn tightened_entry(graph: &mut Graph, margin: Id, entry: usize) -> Id {
    let amount = graph.var(Kind::Tightening, entry);
    tightened(graph, margin, amount)
}

/// A limit along the horizon also gives up the width of the tube.
pub(crate) fn tightened_path(graph: &mut Graph, model: &Problem, margin: Id, entry: usize) -> Id {
    let width = if model.imperfections.has_tube() { graph.var(Kind::Width, entry) } else { Id::ZERO };
    let inside = graph.sub(margin, width);
    tightened_entry(graph, inside, entry)
}

/// A constraint on v alone is the same at every τ, so it needs one row, and that is here.
fn of_references(graph: &mut Graph, Basis { model, system, centre, .. }: Basis<'_>, windows: &[Window]) -> Vec<Margin> {
    let mut margins = Vec::new();
    for (i, entry) in system.entries.iter().enumerate().filter(|(_, entry)| entry.subject == Subject::Reference) {
        let alpha = model.constraints[entry.constraint].alpha.unwrap_or(model.settings.alpha);
        margins.push(Margin { name: entry.name.clone(), value: tightened_entry(graph, entry.margin, i), alpha });
    }
    for (k, window) in windows.iter().enumerate() {
        for (edge, side, suffix) in [(window.high, Side::Upper, "upper"), (window.low, Side::Lower, "lower")] {
            let Some(edge) = edge else { continue };
            let (v, bound) = (graph.var(Kind::Reference, k), graph.constant(edge));
            let margin = side.margin(graph, v, bound);
            let amount = graph.constant(share(model) * (edge - centre.v[k]).abs());
            let name = format!("terminal.{}.{suffix}", model.references[k].name);
            margins.push(Margin { name, value: tightened(graph, margin, amount), alpha: model.settings.alpha });
        }
    }
    margins
}

/// c̄|c̄| / (h P⁻¹ hᵀ + σ + 2μ|c̄|) − V for each constraint, then `level` − V.
///
/// With c ≥ c̄ − √(h P⁻¹ hᵀ·V) − μV, the first keeps c ≥ 0: `docs/guarantees.md` has the proof.
fn lyapunov(
    graph: &mut Graph,
    Basis { model, system, .. }: Basis<'_>,
    ellipsoid: &Ellipsoid,
    concavities: &[Concavity],
    scales: &[f64],
    level: f64,
) -> Result<Vec<Margin>, Diagnostic> {
    let given = if let Terminal::Lyapunov { alpha, .. } = model.terminal { alpha } else { None };
    let (mut margins, alpha) = (Vec::new(), given.unwrap_or(model.settings.alpha));
    let back_off = back_off(graph, model, system.entries.len());
    for (i, entry) in system.entries.iter().enumerate().filter(|(_, entry)| entry.is_lasting()) {
        if graph.value(concavities[i].mu).is_some_and(|mu| !mu.is_finite()) {
            let message = format!("`{}` is not finite everywhere in the terminal set", entry.name);
            return Err(Diagnostic::error(model.constraints[entry.constraint].loc, message)
                .help("give `terminal lyapunov` a smaller `level`"));
        }
        let rest = tightened_path(graph, model, ellipsoid.rest[i], i);
        let scale = scales[entry.constraint];
        let unit = if (UNWIELDY.recip()..=UNWIELDY).contains(&scale) { 1.0 } else { power_of_two(scale.recip()) };
        let across: Vec<Id> = ellipsoid.across[i].iter().map(|&slope| graph.scale(unit, slope)).collect();
        let (rest, steepness) = (graph.scale(unit, rest), graph.dot(&across, &across));
        let (size, mu) = (graph.apply(Func::Abs, rest), graph.scale(2.0 * unit, concavities[i].mu));
        let bend = graph.mul(mu, size);
        let kink = graph.constant(unit * unit * concavities[i].sigma);
        let mut divisor = graph.sum([steepness, bend, kink]);
        if graph.value(steepness).is_none_or(|steepness| steepness == 0.0) {
            let floor = graph.constant(FLAT * (unit * scale) * (unit * scale) / level);
            divisor = graph.add(divisor, floor);
        }
        let radius = graph.apply(Func::Sqrt, divisor);
        let lost = graph.mul(back_off, radius);
        let rest = graph.sub(rest, lost);
        let size = graph.apply(Func::Abs, rest);
        let signed_square = graph.mul(rest, size);
        let threshold = graph.div(signed_square, divisor);
        margins.push(Margin {
            name: format!("terminal.{}", entry.name),
            value: graph.sub(threshold, ellipsoid.shares[i]),
            alpha,
        });
    }
    let value = of_level(graph, model, system.entries.len(), ellipsoid.lyapunov, level);
    margins.push(Margin { name: LEVEL.into(), value, alpha });
    Ok(margins)
}

/// After the tube's width for each of the `entries` of c comes what it takes from the radius of each set.
fn back_off(graph: &mut Graph, model: &Problem, entries: usize) -> Id {
    if model.imperfections.has_tube() { graph.var(Kind::Width, entries) } else { Id::ZERO }
}

/// `level` − V.
fn of_level(graph: &mut Graph, model: &Problem, entries: usize, lyapunov: Id, level: f64) -> Id {
    let back_off = back_off(graph, model, entries);
    // V is a square, so twice the share moves its edge in by the share.
    let radius = graph.constant(level.sqrt());
    let (diameter, within) =
        (graph.add(radius, radius), if back_off == Id::ZERO { back_off } else { graph.min(back_off, radius) });
    let across = graph.sub(diameter, within);
    let lost = graph.mul(back_off, across);
    let [level, amount] = [level, (2.0 * share(model)).min(MOST_OF_LEVEL) * level].map(|value| graph.constant(value));
    let level = graph.sub(level, lost);
    let room = graph.sub(level, lyapunov);
    tightened(graph, room, amount)
}

/// The user's margins, and a warning if samples show that they are not a terminal set.
fn of_user(
    graph: &mut Graph,
    Basis { model, system, scaling, .. }: Basis<'_>,
    ellipsoid: &mut Ellipsoid,
    points: &[Point],
    given: &[Constraint],
) -> Result<(Vec<Margin>, Option<Diagnostic>), Diagnostic> {
    let (mut margins, mut plain) = (Vec::new(), Vec::new());
    for constraint in given {
        for (name, side, bound) in constraint.sides() {
            let margin = side.margin(graph, constraint.value, bound);
            let mut tape = Tape::new(graph, &[margin]);
            let at_rest: Vec<f64> =
                points.iter().map(|point| point.load(&mut tape).run()[0]).filter(|&margin| margin > 0.0).collect();
            if at_rest.is_empty() && !model.references.is_empty() {
                let message =
                    format!("`{name}` is not positive at any admissible equilibrium, so no state would be safe");
                return Err(Diagnostic::error(constraint.loc, message)
                    .help("a terminal set surrounds the equilibrium; check the direction of the comparison"));
            }
            let usual = at_rest.first().map_or(0.0, |&centre| centre.min(median(at_rest.iter().copied())));
            let amount = constraint.tightening.unwrap_or_else(|| graph.constant(share(model) * usual));
            let alpha = constraint.alpha.unwrap_or(model.settings.alpha);
            margins.push(Margin { name: format!("terminal.{name}"), value: tightened(graph, margin, amount), alpha });
            plain.push(margin);
        }
    }
    let slopes = graph.slopes(&plain);
    let slopes = graph.substitute(&slopes, Kind::Rate, &system.f_pi);
    let mut tape = Tape::new(graph, &[plain, slopes, system.margins()].concat());
    let (mut sampler, count, size) = (Sampler::new(), margins.len(), ellipsoid.largest_radius(points));
    for point in points.iter().filter(|point| point.is_admissible()).cycle().take(RAYS.min(effort(20 * tape.len()))) {
        let direction = sampler.direction(point.x.len());
        let mut at = |t: f64| {
            let x = ellipsoid.state(point, &scaled(&direction, t));
            (point.load(&mut tape).set(Kind::State, &x).run().to_vec(), x)
        };
        let (limit, at_rest) = (size / SEARCH_SPAN, at(0.0).0);
        let edge = extent(SEARCH_SPAN * size, limit, 14, |t| at(t).0[..count].iter().all(|&margin| margin >= 0.0));
        if edge == 0.0 {
            continue;
        }
        let (values, x) = at(edge);
        let nearest = (0..count).min_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0);
        let mut entries = system.entries.iter().zip(&values[2 * count..]).zip(&at_rest[2 * count..]);
        let broken = entries.find(|&((entry, &c), rest)| !entry.moves && c < -NOISE * rest).map(|(broken, _)| broken);
        let allowed = scaling.bandwidth * (NOISE * at_rest[nearest] + EDGE_SLACK * values[nearest]);
        let fault = match broken {
            Some((entry, &c)) => format!("holds where `{}` has margin {}", entry.name, brief(c)),
            None if edge < limit && values[count + nearest] < -allowed => {
                "is not invariant: the closed loop leaves it".into()
            }
            None => continue,
        };
        let message =
            format!("this terminal set {fault}, at {} for {}", listing(&model.states, &x), point.describe(model));
        let warning = Diagnostic::warning(model.provenance.terminal, message)
            .help("safety beyond the horizon rests on this set; shrink it, or use `terminal lyapunov {}`");
        return Ok((margins, Some(warning)));
    }
    Ok((margins, None))
}
