//! The expression graph: an arena in which equal expressions are one node, and every node comes
//! after its operands. No pass over it recurses.

mod algebra;
mod bounds;
mod collect;
mod derive;
mod increments;
mod node;
mod pattern;
mod ranges;
#[cfg(test)]
pub(crate) mod samples;
mod secants;
mod shape;
mod tape;

pub(crate) use bounds::Bounds;
pub(crate) use node::{Func, Id, Kind, Kinds, Node, Var};
pub(crate) use ranges::{Enclosure, RangeTape};
pub(crate) use secants::SHARES;
pub(crate) use tape::Tape;

use crate::limits;
use std::collections::HashMap;

#[derive(Clone, Debug)]
pub(crate) struct Graph {
    nodes: Vec<Node>,
    reads: Vec<Kinds>,
    known: HashMap<Node, Id>,
    work: usize,
    /// Whether a quotient's derivative must divide last. That is sometimes dearer, but never squares a reciprocal.
    pub divides_last: bool,
}

impl Graph {
    pub fn new() -> Self {
        let mut graph =
            Self { nodes: Vec::new(), reads: Vec::new(), known: HashMap::new(), work: 0, divides_last: false };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id.index()]
    }

    /// Whether a limit was passed. New nodes are then all zero, and the result must be refused.
    pub fn is_exhausted(&self) -> bool {
        self.len() >= limits::GRAPH_NODES || self.work >= limits::GRAPH_WORK
    }

    /// Counts operations that may leave no node behind.
    pub fn charge(&mut self, operations: usize) {
        self.work = self.work.saturating_add(operations);
    }

    fn intern(&mut self, node: Node) -> Id {
        if let Some(&id) = self.known.get(&node) {
            return id;
        }
        if self.is_exhausted() {
            return Id::ZERO;
        }
        let id = Id(self.len() as u32);
        let own = if let Node::Var(var) = node { Kinds::of(var.kind) } else { Kinds::NONE };
        self.reads.push(node.operands().fold(own, |reads, operand| reads.and(self.reads[operand.index()])));
        self.nodes.push(node);
        self.known.insert(node, id);
        id
    }

    pub fn constant(&mut self, value: f64) -> Id {
        // Adding zero turns −0 into 0.
        self.intern(Node::Const((value + 0.0).to_bits()))
    }

    pub fn var(&mut self, kind: Kind, index: usize) -> Id {
        self.intern(Node::Var(Var { kind, index }))
    }

    pub fn vars(&mut self, kind: Kind, count: usize) -> Vec<Id> {
        (0..count).map(|index| self.var(kind, index)).collect()
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        if let Node::Const(bits) = self.node(id) { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn find(&self, node: Node) -> Option<Id> {
        self.known.get(&node).copied()
    }

    /// `id` without a minus sign in front.
    pub fn magnitude(&self, id: Id) -> Id {
        if let Node::Neg(inner) = self.node(id) { inner } else { id }
    }

    /// Whether `id` depends on a variable of one of these kinds.
    pub fn reads(&self, id: Id, kinds: &[Kind]) -> bool {
        kinds.iter().any(|&kind| self.reads[id.index()].has(kind))
    }

    /// The nodes that `roots` need, operands first.
    pub fn reachable(&self, roots: &[Id]) -> Vec<Id> {
        self.reachable_until(roots, |_| false)
    }

    /// [`reachable`](Self::reachable), without what lies only under nodes that are given.
    pub fn reachable_until(&self, roots: &[Id], is_given: impl Fn(Id) -> bool) -> Vec<Id> {
        let mut seen = vec![false; self.len()];
        let (mut found, mut stack) = (Vec::new(), roots.to_vec());
        while let Some(id) = stack.pop() {
            if !std::mem::replace(&mut seen[id.index()], true) {
                found.push(id);
                if !is_given(id) {
                    stack.extend(self.node(id).operands());
                }
            }
        }
        found.sort_unstable();
        found
    }

    /// The indices of the variables of `kind` that `roots` read, in order.
    pub fn variables(&self, roots: &[Id], kind: Kind) -> Vec<usize> {
        let index = |id: Id| match self.node(id) {
            Node::Var(var) if var.kind == kind => Some(var.index),
            _ => None,
        };
        let mut indices: Vec<usize> = self.reachable(roots).into_iter().filter_map(index).collect();
        indices.sort_unstable();
        indices
    }

    /// `roots`, with `values` in place of the variables of `kind`.
    pub fn substitute(&mut self, roots: &[Id], kind: Kind, values: &[Id]) -> Vec<Id> {
        let map = self.substitution(roots, kind, values);
        roots.iter().map(|root| map.get(root).copied().unwrap_or(*root)).collect()
    }

    /// What each node under `roots` that changes becomes in [`substitute`](Self::substitute).
    pub fn substitution(&mut self, roots: &[Id], kind: Kind, values: &[Id]) -> HashMap<Id, Id> {
        let mut map = HashMap::new();
        for id in self.reachable(roots) {
            if self.reads(id, &[kind]) {
                let new = match self.node(id) {
                    Node::Var(var) => values.get(var.index).copied().unwrap_or(id),
                    node => self.build(node.map(|operand| map.get(&operand).copied().unwrap_or(operand))),
                };
                map.insert(id, new);
            }
        }
        map
    }

    /// `roots`, with the values of `map` in place of its keys.
    pub fn replace(&mut self, roots: &[Id], mut map: HashMap<Id, Id>) -> Vec<Id> {
        for id in self.reachable_until(roots, |id| map.contains_key(&id)) {
            if !map.contains_key(&id) && self.node(id).operands().any(|operand| map.contains_key(&operand)) {
                let new = self.build(self.node(id).map(|operand| map.get(&operand).copied().unwrap_or(operand)));
                map.insert(id, new);
            }
        }
        roots.iter().map(|root| map.get(root).copied().unwrap_or(*root)).collect()
    }

    /// The nodes under `root` that are not affine in the variables of `kind`, operands first.
    pub fn nonlinear_nodes(&self, root: Id, kind: Kind) -> Vec<Id> {
        let moves = |id: Id| self.reads(id, &[kind]);
        let mut found: Vec<Id> = Vec::new();
        for id in self.reachable(&[root]) {
            let node = self.node(id);
            let bends = match node {
                Node::Const(_) | Node::Var(_) | Node::Neg(_) | Node::Add(..) | Node::Sub(..) => false,
                Node::Mul(a, b) => moves(a) && moves(b),
                Node::Select([a, b, ..]) => moves(a) || moves(b),
                Node::Apply(..) | Node::Atan2(..) | Node::Pow(..) => moves(id),
            };
            if bends || node.operands().any(|operand| found.binary_search(&operand).is_ok()) {
                found.push(id);
            }
        }
        found
    }

    /// The operations under `roots`: those done once, and those done for each column.
    pub fn operation_counts(&self, roots: &[Id]) -> (usize, usize) {
        self.count_operations(self.reachable(roots).into_iter())
    }

    /// The same, among `nodes`.
    pub fn count_operations(&self, nodes: impl Iterator<Item = Id>) -> (usize, usize) {
        let operations = nodes.filter(|&id| !matches!(self.node(id), Node::Const(_) | Node::Var(_)));
        let (columns, scalars): (Vec<Id>, Vec<Id>) = operations.partition(|&id| self.reads(id, &Kind::TANGENTS));
        (scalars.len(), columns.len())
    }
}
