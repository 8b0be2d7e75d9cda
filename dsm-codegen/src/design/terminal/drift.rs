//! A terminal set for states that drift to a stop, as a braking vehicle's position does.
//!
//! The set's centre is the rest at the present place, so it moves. If it moves more slowly than √V falls, each later
//! ellipsoid lies inside the earlier ones, and the first one holds the whole flow. If it moves up to K times as fast, the
//! flow stays within K times the first radius. The limits are then kept for that wider ellipsoid, and K is its *spread*.

use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::rough;
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Basis;
use crate::design::rest::stability::Loops;
use crate::graph::{Func, Graph, Id, Kind, Tape};
use crate::model::Problem;

/// Near rest the centre takes this share of the fall of √V. The rest is for what is not linear.
const SHARE: f64 = 0.6;
/// So much goes to the states whose rest moves with those that drift. No weight makes them cheap, so they set the spread.
const CARRIED_SHARE: f64 = 0.5;

/// The closed loop `a` as it acts on a plant that is where its free states rest.
pub(super) fn on_the_spot(model: &Problem, a: &Matrix) -> Matrix {
    let is_cut =
        |i: usize, j: usize| !model.drifts.is_empty() && i != j && [i, j].iter().any(|k| model.free.contains(k));
    a.map_with_location(|i, j, entry| if is_cut(i, j) { 0.0 } else { entry })
}

/// The rate of x̄ under the backup flow.
pub(super) fn centre_rate(graph: &mut Graph, Basis { model, system, .. }: Basis<'_>) -> Vec<Id> {
    let first_tether = model.references.len() - model.free.len();
    let mut rate = vec![Id::ZERO; model.states.len()];
    for (tether, state) in model.free.iter().enumerate() {
        let Some(&(_, own)) = model.drifts.iter().find(|(drifting, _)| drifting == state) else { continue };
        let speed = graph.substitute(&[own], Kind::Input, &system.pi)[0];
        for (sum, slope) in rate.iter_mut().zip(graph.partials(&model.x_bar, Kind::Reference, first_tether + tether)) {
            *sum = graph.dot(&[Id::ONE, slope], &[*sum, speed]);
        }
    }
    rate
}

/// `p` with the free states so cheap that the ellipsoids are longer than the way to a stop, and their spread.
pub(super) fn lengthened(
    graph: &mut Graph,
    basis: Basis<'_>,
    p: &Matrix,
    points: &[Point],
    loops: &Loops,
) -> (Matrix, f64) {
    let model = basis.model;
    let (p, n, free) = (on_the_spot(model, p), p.nrows(), &model.free);
    let Some((inverse, factor)) = linear::whitening(&p) else { return (p, 1.0) };
    let whitened =
        |matrix: &Matrix| factor.transpose().times(matrix).times(&inverse.transpose()).remove_columns_at(free);
    let rate = centre_rate(graph, basis);
    let slopes: Vec<Id> = (0..n).flat_map(|j| graph.partials(&rate, Kind::State, j)).collect();
    let (mut slopes, mut least, mut spread) = (Tape::new(graph, &slopes), f64::INFINITY, 1.0_f64);
    for (k, local) in loops.iter().filter(|_| free.len() < n) {
        let own = whitened(&on_the_spot(model, &local.a)).remove_rows_at(free);
        let fall = linear::least_eigenvalue(&((&own + own.transpose()) * -0.5));
        let drift = whitened(&Matrix::from_column_slice(n, n, points[*k].load(&mut slopes).run()));
        least = least.min(SHARE * fall / drift.select_rows(free).norm());
        spread = spread.max(rough(drift.remove_rows_at(free).norm() / (CARRIED_SHARE * fall)));
    }
    let scale = if least.is_normal() && least > 0.0 { least * least } else { 1.0 };
    (p.map_with_location(|i, _, entry| if free.contains(&i) { scale * entry } else { entry }), spread)
}

/// The rate of √V plus the centre's speed by the `spread`, over √V, at the state whose offset is `step` but for the free states.
pub(super) fn growth(
    graph: &mut Graph,
    basis: Basis<'_>,
    (step, spread): (&[Id], f64),
    whiten: impl Fn(&mut Graph, &[Id]) -> Vec<Id>,
) -> Id {
    let Basis { model, system, .. } = basis;
    let (centre, n) = (centre_rate(graph, basis), step.len());
    let on_the_spot = |i: usize, entry: Id| if model.free.contains(&i) { Id::ZERO } else { entry };
    let offset: Vec<Id> = (0..n).map(|i| on_the_spot(i, step[i])).collect();
    // It keeps its length, or rounding would swamp what is left of a step along a free state.
    let [whole, left] = [step, &offset].map(|vector| {
        let z = whiten(graph, vector);
        let square = graph.dot(&z, &z);
        graph.apply(Func::Sqrt, square)
    });
    let ratio = graph.div(whole, left);
    let stretch = graph.select([Id::ZERO, left, Id::ZERO, ratio]);
    let offset: Vec<Id> = offset.into_iter().map(|entry| graph.mul(stretch, entry)).collect();
    let x: Vec<Id> = (0..n).map(|i| graph.add(model.x_bar[i], offset[i])).collect();
    let [flow, centre] = [&system.f_pi, &centre].map(|rates| graph.substitute(rates, Kind::State, &x));
    // The design's model has each rate beside that of its rest already.
    let relative: Vec<Id> = (0..n).map(|i| on_the_spot(i, flow[i])).collect();
    let [z, z_rate, centre] = [offset, relative, centre].map(|vector| whiten(graph, &vector));
    let (square, along, speed_square) = (graph.dot(&z, &z), graph.dot(&z, &z_rate), graph.dot(&centre, &centre));
    let ratios = [graph.div(along, square), graph.div(speed_square, square)];
    let speed = graph.apply(Func::Sqrt, ratios[1]);
    let speed = graph.scale(spread.recip(), speed);
    let growth = graph.add(ratios[0], speed);
    // At rest itself the centre must stand still.
    let [still, moving] = [-1.0, 1.0].map(|sign| graph.constant(sign));
    let at_rest = graph.select([Id::ZERO, speed_square, still, moving]);
    graph.select([Id::ZERO, square, at_rest, growth])
}
