//! A law that multiplies by the matrix which the plant then solves for, as computed torque does.

use crate::graph::{Graph, Id, Kind, Node};
use crate::model::Problem;
use std::collections::{BTreeMap, HashMap};

/// The dynamics under `pi`, with each M⁻¹(M a) replaced by a.
pub(super) fn closed_loop(graph: &mut Graph, model: &Problem, pi: &[Id]) -> Vec<Id> {
    let mut known = HashMap::new();
    for solution in &model.provenance.solutions {
        let mut products = model.provenance.products.iter().filter(|each| each.matrix == solution.matrix).peekable();
        if products.peek().is_none() || solution.matrix.iter().any(|&entry| graph.reads(entry, &[Kind::Input])) {
            continue;
        }
        let right = graph.substitute(&solution.vector, Kind::Input, pi);
        if let Some(product) =
            products.find(|each| right.iter().zip(&each.result).all(|(&a, &b)| is_same_sum(graph, a, b)))
        {
            let pairs = solution.result.iter().copied().zip(product.vector.iter().copied());
            known.extend(pairs.filter(|&(solved, _)| graph.reads(solved, &[Kind::Input])));
        }
    }
    let shortened = graph.replace(&model.dynamics, known);
    graph.substitute(&shortened, Kind::Input, pi)
}

/// Whether `a` and `b` add up the same terms, in any order and with any that cancel.
fn is_same_sum(graph: &Graph, a: Id, b: Id) -> bool {
    let (mut counts, mut constant) = (BTreeMap::from([(a, 1.0)]), 0.0);
    *counts.entry(b).or_default() -= 1.0;
    // A node comes after its operands, so the last one's count is complete.
    while let Some((id, count)) = counts.pop_last() {
        let terms = match graph.node(id) {
            _ if count == 0.0 => continue,
            Node::Add(a, b) => vec![(a, count), (b, count)],
            Node::Sub(a, b) => vec![(a, count), (b, -count)],
            Node::Neg(a) => vec![(a, -count)],
            Node::Const(bits) => {
                constant += count * f64::from_bits(bits);
                continue;
            }
            _ => return false,
        };
        terms.into_iter().for_each(|(term, count)| *counts.entry(term).or_default() += count);
    }
    constant == 0.0
}
