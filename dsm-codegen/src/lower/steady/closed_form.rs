//! Solves one equation for one variable, where that takes only the inverse of each operation.

use crate::graph::{Func, Graph, Id, Node, Var};

/// The variable, as a function of the others.
pub(super) struct Solution {
    pub value: Id,
    /// It holds only where each of these is not negative, as a root is.
    pub conditions: Vec<Id>,
}

pub(super) fn reads(graph: &Graph, id: Id, Var { kind, index }: Var) -> bool {
    graph.reads(id, &[kind]) && graph.variables(&[id], kind).contains(&index)
}

/// The `var` at which `equation` is zero. `is_negative` tells the branch: whether an expression is so at a known solution.
pub(super) fn isolated(
    graph: &mut Graph,
    equation: Id,
    var: Var,
    is_negative: impl Fn(&Graph, Id) -> bool,
) -> Option<Solution> {
    let (mut side, mut value, mut conditions) = (equation, Id::ZERO, Vec::new());
    loop {
        let slope = graph.partials(&[side], var.kind, var.index)[0];
        if !reads(graph, slope, var) {
            let own = graph.var(var.kind, var.index);
            let offset = graph.replace(&[side], [(own, Id::ZERO)].into())[0];
            let rest = graph.sub(value, offset);
            return (slope != Id::ZERO).then(|| Solution { value: graph.div(rest, slope), conditions });
        }
        let has = |graph: &Graph, id: Id| reads(graph, id, var);
        (side, value) = match graph.node(side) {
            Node::Neg(a) => (a, graph.neg(value)),
            Node::Add(a, b) | Node::Add(b, a) if !has(graph, b) => (a, graph.sub(value, b)),
            Node::Sub(a, b) if !has(graph, b) => (a, graph.add(value, b)),
            Node::Sub(a, b) if !has(graph, a) => (b, graph.sub(a, value)),
            Node::Mul(a, b) | Node::Mul(b, a) if !has(graph, b) => (a, graph.div(value, b)),
            Node::Mul(a, b) if a == b => {
                let root = graph.apply(Func::Sqrt, value);
                (a, if is_negative(graph, a) { graph.neg(root) } else { root })
            }
            Node::Apply(Func::Recip, a) => (a, graph.apply(Func::Recip, value)),
            Node::Apply(Func::Exp, a) => (a, graph.apply(Func::Ln, value)),
            Node::Apply(Func::Ln, a) => (a, graph.apply(Func::Exp, value)),
            Node::Apply(Func::Sqrt, a) => {
                conditions.push(value);
                (a, graph.mul(value, value))
            }
            Node::Pow(a, exponent) if !has(graph, exponent) => {
                let inverse = graph.div(Id::ONE, exponent);
                conditions.push(value);
                (a, graph.pow(value, inverse))
            }
            _ => return None,
        };
    }
}
