//! The weights of an LQR, where the model leaves them out.

use super::jacobian::Linearisation;
use super::region::Point;
use crate::design::numerics::linear::{self, Matrix};
use crate::design::numerics::sampling::{extent, largest, rough};
use crate::diagnostic::Diagnostic;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Problem, Subject, rate_bounds};

/// A limit that nothing reaches within this many of its units does not bound it.
const BOUNDLESS: f64 = 1e15;
/// The fastest pole of a chosen LQR is at most this share of the sample rate. Each try weighs the states by this factor less.
const FASTEST_POLE: f64 = 0.15;
/// Nor is it faster than this many times the rate at which an input can sweep its room.
const SWEEPS: f64 = 2.0;
/// A state that a reference moves by this many times its own room is only tied to another, as a load is to its drive.
const TIED: f64 = 10.0;
/// One that lags behind others, as a valve does, takes its size from them if that is this many times what a reference moves it by.
const FOLLOWING: f64 = 3.0;
const CALMING: f64 = 0.25;
const TRIES: usize = 60;

/// How far each variable of `kind` alone may move from `centre`, on each side that ends.
pub(super) fn ends(graph: &mut Graph, model: &Problem, centre: &Point, kind: Kind) -> Vec<Vec<f64>> {
    let is_own = |subject: Subject| match subject {
        Subject::State => kind == Kind::State,
        Subject::Reference | Subject::Rate(_) => false,
        Subject::Input(_) | Subject::Face | Subject::Mixed => kind == Kind::Input,
    };
    let mut margins: Vec<Id> = Vec::new();
    for each in &model.constraints {
        if is_own(each.subject) && !model.reads_exogenous(graph, each.value) {
            margins.extend(each.margins(graph));
        }
    }
    let (mut tape, values) = (Tape::new(graph, &margins), if kind == Kind::State { &centre.x } else { &centre.u });
    let each = (0..values.len()).map(|i| {
        let edges = [-1.0, 1.0].map(|sign| {
            extent(BOUNDLESS.recip(), BOUNDLESS, 16, |distance| {
                let mut moved = values.clone();
                moved[i] += sign * distance;
                centre.load(&mut tape).set(kind, &moved).run().iter().all(|&c| c >= 0.0)
            })
        });
        edges.into_iter().filter(|&edge| edge < BOUNDLESS).collect()
    });
    each.collect()
}

/// Half the width of the room of each, or the one side that ends.
fn rooms(graph: &mut Graph, model: &Problem, centre: &Point, kind: Kind) -> Vec<f64> {
    let mean = |ends: Vec<f64>| rough(ends.iter().sum::<f64>() / ends.len() as f64);
    ends(graph, model, centre, kind)
        .into_iter()
        .map(|ends| if ends.is_empty() { f64::INFINITY } else { mean(ends) })
        .collect()
}

fn inverse_squares(sizes: &[f64]) -> Matrix {
    Matrix::from_fn(sizes.len(), sizes.len(), |i, j| if i == j { (sizes[i] * sizes[i]).recip() } else { 0.0 })
}

/// Bryson's rule: each input costs one at its limit.
pub(super) fn input_weight(graph: &mut Graph, model: &Problem, centre: &Point) -> Result<Matrix, Diagnostic> {
    let rooms = rooms(graph, model, centre, Kind::Input);
    match rooms.iter().position(|room| !room.is_normal()) {
        Some(j) => {
            let message = format!("`lqr` cannot weigh `{}`, which has no limit", model.inputs[j].name);
            Err(Diagnostic::error(model.provenance.prestabilizer, message)
                .help("give it a range, or add `r = diag(…);`"))
        }
        None => Ok(inverse_squares(&rooms)),
    }
}

/// The same for each state, made calm enough for the period. A state without a limit costs nothing, unless a
/// reference moves it: then its size is that reference's range, or what the others move it by in a time constant.
pub(super) fn state_weight(
    graph: &mut Graph,
    model: &Problem,
    centre: &Point,
    open: &Linearisation,
    r: &Matrix,
) -> Matrix {
    let (mut sizes, mut fastest) =
        (rooms(graph, model, centre, Kind::State), FASTEST_POLE / model.settings.period.value);
    for j in 0..model.inputs.len() {
        let bounds: Vec<Id> = rate_bounds(graph, &model.constraints, j).into_iter().flatten().collect();
        for bound in centre.load(&mut Tape::new(graph, &bounds)).run() {
            fastest = fastest.min(SWEEPS * bound.abs() * r[(j, j)].sqrt());
        }
    }
    let steered: Vec<usize> = (0..sizes.len()).filter(|&i| graph.reads(model.x_bar[i], &[Kind::Reference])).collect();
    let unlimited: Vec<usize> = steered.iter().copied().filter(|&i| sizes[i].is_infinite()).collect();
    for k in 0..model.references.len() {
        let (slopes, range) = (graph.partials(&model.x_bar, Kind::Reference, k), model.references[k].range);
        let (mut tape, half) =
            (Tape::new(graph, &slopes), range.map_or(f64::NAN, |range| 0.5 * (range.high - range.low)));
        for (size, slope) in sizes.iter_mut().zip(centre.load(&mut tape).run()) {
            let is_telling = |moved: &f64| moved.is_normal() && (size.is_infinite() || *moved > TIED * *size);
            *size = Some(half * slope.abs()).filter(is_telling).unwrap_or(*size);
        }
    }
    let push = |i: usize, sizes: &[f64]| {
        let others = (0..sizes.len()).filter(|&j| j != i && sizes[j].is_finite());
        let by_inputs = (0..r.nrows()).map(|j| open.by_input[(i, j)].abs() / r[(j, j)].sqrt());
        largest(others.map(|j| open.by_state[(i, j)].abs() * sizes[j]).chain(by_inputs))
    };
    for &i in unlimited.iter().cycle().take(unlimited.len() * unlimited.len()) {
        let size = push(i, &sizes) / (-open.by_state[(i, i)]).max(FASTEST_POLE * fastest);
        sizes[i] = if open.by_state[(i, i)] < 0.0 && size > FOLLOWING * sizes[i] { size } else { sizes[i] };
    }
    let mut driven = sizes.clone();
    for i in (0..sizes.len()).flat_map(|_| 0..sizes.len()).filter(|&i| sizes[i].is_infinite()) {
        let size = push(i, &driven) / (FASTEST_POLE * fastest);
        driven[i] = if driven[i].is_infinite() && size > 0.0 { size } else { driven[i] };
    }
    steered.into_iter().for_each(|i| sizes[i] = driven[i]);
    let own = linear::eigenvalues(&open.by_state).map_or(0.0, |poles| linear::spectral_radius(&poles));
    let is_calm = |q: &Matrix| {
        let gain =
            linear::lqr(&open.by_state, &open.by_input, q, r).map(|(k, _)| linear::Times::times(&open.by_input, &k));
        let poles = gain.and_then(|gain| linear::eigenvalues(&(&open.by_state - gain)));
        poles.is_some_and(|poles| linear::spectral_radius(&poles) <= fastest.max((1.0 + CALMING) * own))
    };
    let first = inverse_squares(&sizes);
    std::iter::successors(Some(first.clone()), |q| Some(q * CALMING)).take(TRIES).find(is_calm).unwrap_or(first)
}
