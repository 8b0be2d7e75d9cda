//! States that never rest, such as an obstacle with a velocity.
//!
//! The passes that work at rest see them parked: drawn by a stable linear law to a place where their
//! limits hold. Nothing else reads them, so the rest of that design holds wherever they are.

use super::numerics::linear::{self, Matrix};
use super::numerics::sampling::{Sampler, largest};
use super::rest::stability::Local;
use super::rest::system::{System, offset, product};

use super::terminal::margins::{Margin, TerminalSet, tightened_path};
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::Problem;

/// A parked state settles in this share of the horizon.
pub(super) const SETTLING: f64 = 0.2;
/// The search for a place knows no units. It tries this many directions at each half decade.
const HALF_DECADES: std::ops::RangeInclusive<i32> = -24..=24;
const DIRECTIONS: usize = 8;
/// A place that is found within this many attempts is as near to zero as the search can tell.
const FIRST_ATTEMPTS: usize = 3 * DIRECTIONS;
/// If none has room, the best is mended by this many moves for each state.
const MOVES: usize = 60;
/// The rows look this many time constants past the horizon, and at least this many periods. The
/// filter needs that long to start moving, and with more it would flee from what it could sidestep.
const WARNING: [f64; 2] = [0.5, 8.0];

/// `model` with each exogenous state given a place in x̄, and drawn to it. `v` is the design reference.
pub(super) fn parked(graph: &mut Graph, mut model: Problem, v: &[f64]) -> Problem {
    let (exogenous, count) = (model.exogenous.clone(), model.exogenous.len());
    if exogenous.is_empty() {
        return model;
    }
    let x = place(graph, &model, v, &exogenous);
    exogenous.iter().for_each(|&i| model.x_bar[i] = graph.constant(x[i]));
    let rates: Vec<Id> = exogenous.iter().map(|&i| model.dynamics[i]).collect();
    let slopes: Vec<Id> = exogenous.iter().flat_map(|&i| graph.partials(&rates, Kind::State, i)).collect();
    let mut tape = Tape::new(graph, &slopes);
    // How they move one another stays, since that gives a velocity its size.
    let own =
        Matrix::from_column_slice(count, count, tape.set(Kind::State, &x).set(Kind::Param, &model.defaults).run());
    let own = own.map(|slope| if slope.is_finite() { slope } else { 0.0 });
    let growth = linear::eigenvalues(&own).map_or(0.0, |poles| largest(poles.iter().map(|pole| pole.re)));
    let decay = (SETTLING * model.settings.first_look()).recip();
    let (law, offsets) = (own - Matrix::identity(count, count) * (growth + decay), offset(graph, &model));
    let offsets: Vec<Id> = exogenous.iter().map(|&i| offsets[i]).collect();
    exogenous.iter().zip(product(graph, &law, &offsets)).for_each(|(&i, rate)| model.dynamics[i] = rate);
    model
}

/// A design for parked exogenous states, with their rates in `model` and without them in V.
pub(super) fn moving(
    graph: &mut Graph,
    model: &Problem,
    mut system: System,
    mut set: TerminalSet,
) -> (System, TerminalSet) {
    if model.exogenous.is_empty() {
        return (system, set);
    }
    let mut x = graph.vars(Kind::State, model.states.len());
    for &i in &model.exogenous {
        (system.f_pi[i], x[i]) = (model.dynamics[i], model.x_bar[i]);
        set.p.fill_row(i, 0.0);
        set.p.fill_column(i, 0.0);
        set.axes.fill_row(i, 0.0);
    }
    if set.level.is_some() {
        set.roots().for_each(|id| *id = graph.substitute(&[*id], Kind::State, &x)[0]);
    }
    (system, set)
}

/// The state at rest for `v`, with the `loose` states as near to zero as leaves their limits some room.
pub(super) fn place(graph: &mut Graph, model: &Problem, v: &[f64], loose: &[usize]) -> Vec<f64> {
    let mut margins = Vec::new();
    for constraint in &model.constraints {
        if graph.variables(&[constraint.value], Kind::State).iter().any(|i| loose.contains(i)) {
            margins.extend(constraint.margins(graph));
        }
    }
    let margins = graph.substitute(&margins, Kind::Input, &model.u_bar);
    let read = graph.variables(&margins, Kind::State);
    let [mut at_rest, mut tape] = [&model.x_bar, &margins].map(|roots| Tape::new(graph, roots));
    let rest = at_rest.set(Kind::Reference, v).set(Kind::Param, &model.defaults).run().to_vec();
    tape.set(Kind::Reference, v).set(Kind::Param, &model.defaults);
    let rates: Vec<Id> = loose.iter().map(|&i| model.dynamics[i]).collect();
    let mut rates = Tape::new(graph, &rates);
    let speed =
        largest(rates.set(Kind::State, &rest).set(Kind::Param, &model.defaults).run().iter().map(|rate| rate.abs()));
    let travel = Some(speed * model.settings.first_look()).filter(|travel| travel.is_normal()).unwrap_or(1.0);
    // Other states may follow one that rests anywhere.
    let mut broken = |x: &[f64]| {
        let at_rest = at_rest.set(Kind::State, x).run().iter().enumerate();
        let x: Vec<f64> = at_rest.map(|(i, &own)| if loose.contains(&i) { x[i] } else { own }).collect();
        margins.len() - tape.set(Kind::State, &x).run().iter().filter(|&&c| c > 0.0).count()
    };
    let (mut sampler, mut best) = (Sampler::new(), (broken(&rest), rest.clone(), 1.0));
    if best.0 == 0 {
        return rest;
    }
    let moved: Vec<usize> = read.into_iter().filter(|i| loose.contains(i)).collect();
    let distances = HALF_DECADES.flat_map(|half| [libm::exp10(0.5 * f64::from(half)); DIRECTIONS]);
    for (attempt, distance) in distances.enumerate() {
        let [mut near, mut far] = [rest.clone(), rest.clone()];
        for &i in &moved {
            near[i] = distance * sampler.signed();
            far[i] = 2.0 * near[i];
        }
        let count = broken(&near);
        if count == 0 {
            // A limit that passes through zero has no size, so the way that they go in a horizon stands in.
            let widened = |i: usize| if loose.contains(&i) { near[i] * travel / distance } else { near[i] };
            let widened = (attempt < FIRST_ATTEMPTS).then(|| (0..near.len()).map(widened).collect());
            return widened.into_iter().chain([far]).find(|x: &Vec<f64>| broken(x) == 0).unwrap_or(near);
        }
        if count < best.0 {
            best = (count, near, distance);
        }
    }
    // In a dense fleet no draw of all at once has room, so one state moves at a time.
    let (mut fewest, mut place, distance) = best;
    for &i in moved.iter().cycle().take(MOVES * moved.len()) {
        let old = std::mem::replace(&mut place[i], distance * sampler.magnitude(-0.5, 0.5) * sampler.signed());
        match broken(&place) {
            0 => return place,
            count if count <= fewest => fewest = count,
            _ => place[i] = old,
        }
    }
    rest
}

/// For each limit that moves, a terminal margin that looks past the horizon as far as it is tightened.
/// An obstacle that comes into sight is then met by a row, before it can fail the check.
pub(crate) fn warnings(graph: &mut Graph, model: &Problem, system: &System, bandwidth: f64) -> Vec<Margin> {
    let time = (WARNING[0] / bandwidth).max(WARNING[1] * model.settings.period.value);
    let each = system.entries.iter().enumerate().filter(|(_, entry)| entry.moves).map(|(i, entry)| {
        let (slope, share) = (graph.slopes(&[entry.margin]), graph.var(Kind::Share, 0));
        let (slope, ahead) = (graph.substitute(&slope, Kind::Rate, &system.f_pi)[0], graph.scale(time, share));
        let later = graph.dot(&[Id::ONE, ahead], &[entry.margin, slope]);
        let alpha = model.constraints[entry.constraint].alpha.unwrap_or(model.settings.alpha);
        Margin { name: format!("terminal.{}", entry.name), value: tightened_path(graph, model, later, i), alpha }
    });
    each.collect()
}

/// The poles of a closed loop without the exogenous states, slowest first.
pub(crate) fn own_poles(model: &Problem, local: &Local) -> Vec<nalgebra::Complex<f64>> {
    let own = model
        .exogenous
        .first()
        .map(|_| local.a.clone().remove_rows_at(&model.exogenous).remove_columns_at(&model.exogenous));
    own.and_then(|own| linear::eigenvalues(&own)).unwrap_or_else(|| local.poles.clone())
}
