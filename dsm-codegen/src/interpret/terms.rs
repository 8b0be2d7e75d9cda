//! Writes each negation, sum, difference and product as a·b + c, so that most of a tape runs with no branch.
//!
//! A product with ±1 and a sum with −0 are exact, so the bits stay those of generated code.

use crate::graph::{Graph, Id, Kind, Node};
use crate::program::Function;
use std::collections::HashSet;

/// a·b + c, or a·(−b) + c. Where there are columns, a has them and b does not.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub a: Id,
    pub b: Id,
    pub is_negated: bool,
    pub c: Option<Id>,
}

impl Term {
    /// That of the node `id` of `function`, if it has this form.
    fn of(graph: &Graph, function: &Function, id: Id) -> Option<Self> {
        let has_columns = |id: Id| graph.reads(id, &Kind::TANGENTS);
        let factors = |own: Id| match graph.node(own) {
            _ if function.is_given(own) || has_columns(own) != has_columns(id) => None,
            Node::Mul(a, b) if has_columns(a) && has_columns(b) => None,
            // A constant needs no instruction to negate it.
            Node::Mul(a, b) => Some(if has_columns(b) || graph.value(a).is_some() { (b, a) } else { (a, b) }),
            _ => None,
        };
        let sum = |added: Id, is_negated: bool, c: Option<Id>| {
            let (a, b) = factors(added).unwrap_or((added, Id::ONE));
            Self { a, b, is_negated, c }
        };
        match graph.node(id) {
            Node::Neg(a) => Some(sum(a, true, None)),
            Node::Mul(..) => factors(id).map(|_| sum(id, false, None)),
            Node::Add(c, added) | Node::Add(added, c) if factors(added).is_some() => Some(sum(added, false, Some(c))),
            Node::Add(c, added) => Some(sum(added, false, Some(c))),
            Node::Sub(c, taken) => Some(sum(taken, true, Some(c))),
            _ => None,
        }
    }
}

/// The nodes that `function` still needs once its products are part of their sums, operands first. A node that
/// `may_be_term` comes with its term, if it has that form.
pub(super) fn needed(graph: &Graph, function: &Function, may_be_term: impl Fn(Id) -> bool) -> Vec<(Id, Option<Term>)> {
    let (mut needed, mut all): (HashSet<Id>, _) = (function.roots().into_iter().collect(), Vec::new());
    for id in function.nodes(graph).into_iter().rev() {
        if needed.contains(&id) {
            let term = (may_be_term(id) && !function.is_given(id)).then(|| Term::of(graph, function, id)).flatten();
            match term {
                Some(Term { a, b, c, .. }) => needed.extend([a, b].into_iter().chain(c)),
                None if function.is_given(id) => {}
                None => needed.extend(graph.node(id).operands()),
            }
            all.push((id, term));
        }
    }
    all.reverse();
    all
}
