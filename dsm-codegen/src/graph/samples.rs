//! Random expressions, for the tests of what bounds them.

use super::{Func, Graph, Id};
use fastrand::Rng;

/// An expression of `leaves` with up to `depth` operations in a row. It is defined wherever no divisor is zero.
pub(crate) fn expression(graph: &mut Graph, random: &mut Rng, leaves: &[Id], depth: u8) -> Id {
    let Some(depth) = depth.checked_sub(1) else { return leaves[random.usize(..leaves.len())] };
    let [a, b] = [(); 2].map(|()| {
        let depth = random.u8(..=depth).max(random.u8(..=depth));
        expression(graph, random, leaves, depth)
    });
    let (func, shift) = (Func::NAMED[random.usize(..Func::NAMED.len())], graph.constant(0.1 + random.f64()));
    let (positive, within_one) = (graph.dot(&[a, shift], &[a, Id::ONE]), graph.apply(Func::Tanh, a));
    match random.u8(..14) {
        0 => graph.add(a, b),
        1 => graph.sub(a, b),
        2 | 3 => graph.mul(a, b),
        4 => graph.div(b, positive),
        5 => graph.div(a, b),
        6 => graph.min(a, b),
        7 => graph.max(a, b),
        8 => graph.atan2(a, positive),
        9 => graph.pow(positive, b),
        _ => match func {
            Func::Ln | Func::Sqrt => graph.apply(func, positive),
            Func::Asin | Func::Acos => {
                let inside = graph.scale(0.9, within_one);
                graph.apply(func, inside)
            }
            _ => graph.apply(func, a),
        },
    }
}
