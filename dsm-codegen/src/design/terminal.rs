//! The terminal margins Δ_F.

use super::ellipsoid::Ellipsoid;
use super::region::{Point, Window, listing};
use super::sampling::{Sampler, extent, median, scaled};
use super::system::System;
use crate::diagnostic::{Diagnostic, brief};
use crate::graph::{Func, Id, Kind, Tape};
use crate::model::{Constraint, Model, Side, Subject};

/// The sampled concavity is raised by this factor, for what the samples missed.
const CONCAVITY_CAUTION: f64 = 1.25;
/// The rays along which a user's terminal set is checked.
const RAYS: usize = 600;

#[derive(Clone, Debug)]
pub(crate) struct Margin {
    pub name: String,
    /// It may read the `Share` and `Tightening` variables.
    pub value: Id,
    pub alpha: Id,
}

fn tightened(model: &mut Model, margin: Id, amount: Id) -> Id {
    let share = model.graph.var(Kind::Share, 0);
    let cut = model.graph.mul(share, amount);
    model.graph.sub(margin, cut)
}

fn tightened_entry(model: &mut Model, margin: Id, entry: usize) -> Id {
    let amount = model.graph.var(Kind::Tightening, entry);
    tightened(model, margin, amount)
}

/// A constraint on v alone is the same at every τ, so it needs one row, and that is here.
pub(super) fn of_references(model: &mut Model, system: &System, windows: &[Window], centre: &Point) -> Vec<Margin> {
    let mut margins = Vec::new();
    for (i, entry) in system.entries.iter().enumerate().filter(|(_, entry)| entry.subject == Subject::Reference) {
        let alpha = model.constraints[entry.constraint].alpha.unwrap_or(model.settings.alpha);
        margins.push(Margin { name: entry.name.clone(), value: tightened_entry(model, entry.margin, i), alpha });
    }
    for (k, window) in windows.iter().enumerate() {
        for (edge, side, suffix) in [(window.high, Side::Upper, "upper"), (window.low, Side::Lower, "lower")] {
            let Some(edge) = edge else { continue };
            let (v, bound) = (model.graph.var(Kind::Reference, k), model.graph.constant(edge));
            let (margin, amount) = (
                side.margin(&mut model.graph, v, bound),
                model.graph.constant(model.settings.tightening * (edge - centre.v[k]).abs()),
            );
            let name = format!("terminal.{}.{suffix}", model.references[k].name);
            margins.push(Margin { name, value: tightened(model, margin, amount), alpha: model.settings.alpha });
        }
    }
    margins
}

/// c̄|c̄| / (h P⁻¹ hᵀ + 2μ|c̄|) − V for each constraint, then `level` − V.
///
/// With c ≥ c̄ − √(h P⁻¹ hᵀ·V) − μV, the first keeps c ≥ 0: `docs/guarantees.md` has the proof.
pub(super) fn lyapunov(
    model: &mut Model,
    system: &System,
    ellipsoid: &mut Ellipsoid,
    points: &[Point],
    level: f64,
    alpha: Id,
) -> Result<Vec<Margin>, Diagnostic> {
    let (concavities, mut margins) = (ellipsoid.concavities(points, level.sqrt()), Vec::new());
    model.provenance.labels.insert(ellipsoid.lyapunov, "lyapunov".into());
    for (i, entry) in system.entries.iter().enumerate().filter(|(_, entry)| entry.subject != Subject::Reference) {
        if !concavities[i].is_finite() {
            let message = format!("`{}` is not finite everywhere in the terminal set", entry.name);
            return Err(Diagnostic::error(model.constraints[entry.constraint].loc, message)
                .help("give `terminal lyapunov` a smaller `level`"));
        }
        let rest = tightened_entry(model, ellipsoid.rest[i], i);
        let graph = &mut model.graph;
        let size = graph.apply(Func::Abs, rest);
        let bend = graph.scale(2.0 * CONCAVITY_CAUTION * concavities[i], size);
        let mut divisor = graph.add(ellipsoid.steepness[i], bend);
        if graph.value(ellipsoid.steepness[i]).is_none_or(|steepness| steepness == 0.0) {
            // Where h = 0, this keeps the quotient finite and far above the level.
            let typical = median(points.iter().map(|point| point.c[i].abs())).clamp(1e-6, 1.0);
            let floor = graph.constant(1e-6 * typical * typical / level);
            divisor = graph.add(divisor, floor);
        }
        let signed_square = graph.mul(rest, size);
        let threshold = graph.div(signed_square, divisor);
        margins.push(Margin {
            name: format!("terminal.{}", entry.name),
            value: graph.sub(threshold, ellipsoid.lyapunov),
            alpha,
        });
    }
    // V is a square, so twice the share moves its edge in by the share.
    let [level, amount] =
        [level, (2.0 * model.settings.tightening).min(0.75) * level].map(|value| model.graph.constant(value));
    let room = model.graph.sub(level, ellipsoid.lyapunov);
    margins.push(Margin { name: "terminal.level".into(), value: tightened(model, room, amount), alpha });
    Ok(margins)
}

/// The user's margins, and a warning if samples show that they are not a terminal set.
pub(super) fn of_user(
    model: &mut Model,
    system: &System,
    ellipsoid: &mut Ellipsoid,
    points: &[Point],
    given: &[Constraint],
) -> Result<(Vec<Margin>, Option<Diagnostic>), Diagnostic> {
    let (mut margins, mut plain) = (Vec::new(), Vec::new());
    for constraint in given {
        for (name, side, bound) in constraint.sides() {
            let margin = side.margin(&mut model.graph, constraint.value, bound);
            let mut tape = Tape::new(&model.graph, &[margin]);
            let at_rest: Vec<f64> =
                points.iter().map(|point| point.load(&mut tape).run()[0]).filter(|&margin| margin > 0.0).collect();
            if at_rest.is_empty() && !model.references.is_empty() {
                let message =
                    format!("`{name}` is not positive at any admissible equilibrium, so no state would be safe");
                return Err(Diagnostic::error(constraint.loc, message)
                    .help("a terminal set surrounds the equilibrium; check the direction of the comparison"));
            }
            let usual = at_rest.first().map_or(0.0, |&centre| centre.min(median(at_rest.iter().copied())));
            let amount =
                constraint.tightening.unwrap_or_else(|| model.graph.constant(model.settings.tightening * usual));
            let alpha = constraint.alpha.unwrap_or(model.settings.alpha);
            margins.push(Margin { name: format!("terminal.{name}"), value: tightened(model, margin, amount), alpha });
            plain.push(margin);
        }
    }
    let slopes = model.graph.slopes(&plain);
    let slopes = model.graph.substitute(&slopes, Kind::Rate, &system.f_pi);
    let mut tape = Tape::new(&model.graph, &[plain, slopes, system.margins()].concat());
    let (mut sampler, count, size) = (Sampler::new(), margins.len(), ellipsoid.largest_radius(points));
    for point in points
        .iter()
        .filter(|point| point.is_admissible())
        .cycle()
        .take(RAYS.min(super::sampling::effort(20 * tape.len())))
    {
        let direction = sampler.direction(point.x.len());
        let mut at = |t: f64| {
            let x = ellipsoid.state(point, &scaled(&direction, t));
            (point.load(&mut tape).set(Kind::State, &x).run().to_vec(), x)
        };
        let limit = 1e3 * size;
        let edge = extent(1e-3 * size, limit, 14, |t| at(t).0[..count].iter().all(|&margin| margin >= 0.0));
        if edge == 0.0 {
            continue;
        }
        let (values, x) = at(edge);
        let nearest = (0..count).min_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0);
        let broken = system.entries.iter().zip(&values[2 * count..]).find(|&(_, &c)| c < -1e-9);
        let fault = match broken {
            Some((entry, &c)) => format!("holds where `{}` has margin {}", entry.name, brief(c)),
            None if edge < limit && values[count + nearest] < -1e-9 - 100.0 * values[nearest] => {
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
