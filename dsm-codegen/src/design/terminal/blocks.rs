//! Parts of the closed loop that do not act on one another, such as the axes of a gantry.
//!
//! Each has its own share of V, which falls by itself. So a limit needs only the shares of the parts that it reads.

use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::{Sampler, largest};
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Basis;
use crate::graph::{Graph, Id, Kind, Tape};

/// Parts whose sets differ in radius by less than this factor are left as they are.
const ALIKE: f64 = 4.0;
/// A state that moves a rate by less than this many scales in a time constant, at each of these many probes, does not act on it.
const CANCELLED: f64 = 1e-9;
const PROBES: usize = 4;

/// For each state, the first state of its part. `is_joined` tells whether V couples two states. A drift joins all.
pub(super) fn parts(graph: &Graph, basis: Basis<'_>, is_joined: impl Fn(usize, usize) -> bool) -> Vec<usize> {
    let read: Vec<Vec<usize>> = basis.system.f_pi.iter().map(|&rate| graph.variables(&[rate], Kind::State)).collect();
    components(basis, |i, j| read[i].contains(&j) || is_joined(i, j))
}

/// For each state, the rates that it changes. A law that cancels a coupling leaves it in the graph.
fn influence(graph: &Graph, Basis { system, scaling, .. }: Basis<'_>, centre: &Point) -> Vec<Vec<bool>> {
    let (n, mut sampler, mut tape) = (centre.x.len(), Sampler::new(), Tape::new(graph, &system.f_pi));
    let mut acts = vec![vec![false; n]; n];
    for _ in 0..PROBES {
        let x: Vec<f64> = centre.x.iter().zip(&scaling.states).map(|(x, scale)| x + scale * sampler.signed()).collect();
        let rates = centre.load(&mut tape).set(Kind::State, &x).run().to_vec();
        for (j, acts) in acts.iter_mut().enumerate() {
            let moved: Vec<f64> = (0..n).map(|k| if k == j { centre.x[k] } else { x[k] }).collect();
            for (i, rate) in tape.set(Kind::State, &moved).run().iter().enumerate() {
                let change = (rate - rates[i]).abs();
                acts[i] |= change > CANCELLED * scaling.bandwidth * scaling.states[i] || change.is_nan();
            }
        }
    }
    acts
}

/// For each state, the first of those that it `is_joined` to, directly or not.
pub(super) fn components(Basis { model, .. }: Basis<'_>, is_joined: impl Fn(usize, usize) -> bool) -> Vec<usize> {
    let n = model.states.len();
    let mut part: Vec<usize> = (0..n).collect();
    for i in 0..n {
        for j in (0..n).filter(|&j| is_joined(i, j) || !model.drifts.is_empty()) {
            let (kept, merged) = (part[i].min(part[j]), part[i].max(part[j]));
            part.iter_mut().filter(|part| **part == merged).for_each(|part| *part = kept);
        }
    }
    part
}

/// The parts that `margin` reads.
pub(super) fn read_by(graph: &Graph, parts: &[usize], margin: Id) -> Vec<usize> {
    let mut read: Vec<usize> = graph.variables(&[margin], Kind::State).into_iter().map(|i| parts[i]).collect();
    read.sort_unstable();
    read.dedup();
    read
}

/// The [`parts`] of `p`, without the couplings that the law cancels. Samples are enough, since any P that results is then checked.
pub(super) fn acting_parts(graph: &Graph, basis: Basis<'_>, p: &Matrix, centre: &Point) -> Vec<usize> {
    let (read, acts) = (parts(graph, basis, |_, _| false), influence(graph, basis, centre));
    components(basis, |i, j| acts[j][i] && read[i] == read[j] || p[(i, j)] != 0.0)
}

/// `p`, with each part weighed so that its own limits allow about the same V at `centre`. One level then suits all.
pub(super) fn balanced(graph: &mut Graph, basis: Basis<'_>, p: Matrix, centre: &Point) -> Matrix {
    let (n, parts) = (p.nrows(), acting_parts(graph, basis, &p, centre));
    let Some((inverse, _)) = linear::whitening(&p).filter(|_| parts.iter().any(|&part| part > 0)) else { return p };
    let mut tightest = vec![0.0; n];
    for entry in basis.system.entries.iter().filter(|entry| entry.is_lasting()) {
        let [part] = read_by(graph, &parts, entry.margin)[..] else { continue };
        let room = basis.system.room(entry.constraint, &centre.c);
        let gradient: Vec<Id> = (0..n).flat_map(|i| graph.partials(&[entry.margin], Kind::State, i)).collect();
        let gradient = Matrix::from_column_slice(n, 1, centre.load(&mut Tape::new(graph, &gradient)).run());
        // A curved limit may be flat at the centre, but the scales of its states still tell of it.
        let states = graph.variables(&[entry.margin], Kind::State).into_iter();
        let by_scale = largest(states.map(|i| inverse.column(i).norm() / basis.scaling.states[i]));
        tightest[part] = largest([tightest[part], inverse.times(&gradient).norm() / room, by_scale / ALIKE]);
    }
    let loosest = tightest.iter().copied().filter(|size| size.is_normal()).fold(f64::INFINITY, f64::min);
    p.map_with_location(|i, _, entry| match tightest[parts[i]] / loosest {
        ratio if ratio > ALIKE && ratio.is_finite() => entry * linear::power_of_two(ratio * ratio),
        _ => entry,
    })
}
