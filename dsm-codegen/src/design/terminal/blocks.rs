//! Parts of the closed loop that do not act on one another, such as the axes of a gantry.
//!
//! Each has its own share of V, which falls by itself. So a limit needs only the shares of the parts that it reads.

use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::largest;
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Basis;
use crate::graph::{Graph, Id, Kind, Tape};

/// Parts whose sets differ in radius by less than this factor are left as they are.
const ALIKE: f64 = 4.0;

/// For each state, the first state of its part. `is_joined` tells whether V couples two states. A drift joins all.
pub(super) fn parts(graph: &Graph, basis: Basis<'_>, is_joined: impl Fn(usize, usize) -> bool) -> Vec<usize> {
    let (Basis { model, system, .. }, n) = (basis, basis.model.states.len());
    let mut part: Vec<usize> = (0..n).collect();
    for i in 0..n {
        let read = graph.variables(&[system.f_pi[i]], Kind::State);
        for j in (0..n).filter(|j| read.contains(j) || is_joined(i, *j) || !model.drifts.is_empty()) {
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

/// `p`, with each part weighed so that its own limits allow about the same V at `centre`. One level then suits all.
pub(super) fn balanced(graph: &mut Graph, basis: Basis<'_>, p: Matrix, centre: &Point) -> Matrix {
    let (n, parts) = (p.nrows(), parts(graph, basis, |i, j| p[(i, j)] != 0.0));
    let Some((inverse, _)) = linear::whitening(&p).filter(|_| parts.iter().any(|&part| part > 0)) else { return p };
    let mut tightest = vec![0.0; n];
    for (entry, &room) in basis.system.entries.iter().zip(&centre.c).filter(|(entry, _)| entry.is_lasting()) {
        let [part] = read_by(graph, &parts, entry.margin)[..] else { continue };
        let gradient: Vec<Id> = (0..n).flat_map(|i| graph.partials(&[entry.margin], Kind::State, i)).collect();
        let gradient = Matrix::from_column_slice(n, 1, centre.load(&mut Tape::new(graph, &gradient)).run());
        tightest[part] = largest([tightest[part], inverse.times(&gradient).norm() / room]);
    }
    let loosest = tightest.iter().copied().filter(|size| size.is_normal()).fold(f64::INFINITY, f64::min);
    p.map_with_location(|i, _, entry| match tightest[parts[i]] / loosest {
        ratio if ratio > ALIKE && ratio.is_finite() => entry * linear::power_of_two(ratio * ratio),
        _ => entry,
    })
}
