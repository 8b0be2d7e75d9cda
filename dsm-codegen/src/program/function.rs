//! One generated function, and how its work is moved out of a loop or split in two.

use crate::graph::{Func, Graph, Id, Kind, Node};
use crate::model::Side;
use std::collections::BTreeMap;

/// Past this many operations, the comparisons in products of intervals cost more than their tighter bounds save.
const LONGEST_ON_INTERVALS: usize = 150;

/// An argument that a function reads.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Argument {
    pub kind: Kind,
    pub len: usize,
    pub is_jet: bool,
}

/// An argument that a function fills.
#[derive(Clone, Debug)]
pub(crate) enum Filled {
    Vector(Vec<Id>),
    /// Bounds that rounding must not widen, each with its error in units of ε.
    Bounds(Side, Vec<[Id; 2]>),
    /// The range of each, where the state and its rate are ranges.
    Ranges(Vec<Id>),
    Matrix {
        rows: Vec<Vec<Id>>,
        columns: usize,
    },
    Jet {
        values: Vec<Id>,
        tangents: Vec<Id>,
    },
    /// A jet's derivatives alone.
    Columns(Vec<Id>),
}

/// The kernel's traits, by their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layer {
    Dynamics,
    Outputs,
    Limits,
    Tuning,
    Model,
}

/// The angles that rest at a whole number of quarter turns, for every reference.
pub(crate) type RestAngles = BTreeMap<Id, i8>;

#[derive(Clone, Debug)]
pub(crate) struct Function {
    pub layer: Layer,
    pub name: &'static str,
    pub doc: &'static str,
    /// The first arguments: arrays of nodes, each sorted, that another function has computed.
    pub given: Vec<(&'static str, Vec<Id>)>,
    pub reads: Vec<Argument>,
    pub fills: Vec<(&'static str, Filled)>,
}

impl Function {
    /// The class-K function whose value is `alpha`.
    pub fn alpha(alpha: Id) -> Self {
        let (reads, fills) = (
            vec![Argument { kind: Kind::Margin, len: 1, is_jet: false }],
            vec![("alpha", Filled::Vector(vec![alpha]))],
        );
        Self { layer: Layer::Tuning, name: "alpha", doc: "", given: Vec::new(), reads, fills }
    }

    pub fn roots(&self) -> Vec<Id> {
        let each = self.fills.iter().flat_map(|(_, filled)| match filled {
            Filled::Vector(values) | Filled::Ranges(values) | Filled::Columns(values) => values.clone(),
            Filled::Bounds(_, bounds) => bounds.concat(),
            Filled::Matrix { rows, .. } => rows.concat(),
            Filled::Jet { values, tangents } => [&values[..], tangents].concat(),
        });
        each.collect()
    }

    /// Whether it computes on intervals.
    pub fn is_on_ranges(&self) -> bool {
        matches!(self.fills.first(), Some((_, Filled::Ranges(_))))
    }

    /// Whether it is so long that it computes on balls.
    pub(super) fn is_on_balls(&self, graph: &Graph) -> bool {
        self.is_on_ranges() && self.operations(graph).0 > LONGEST_ON_INTERVALS
    }

    pub fn is_given(&self, id: Id) -> bool {
        self.given.iter().any(|(_, nodes)| nodes.binary_search(&id).is_ok())
    }

    /// The nodes that it reads or computes, operands first.
    pub fn nodes(&self, graph: &Graph) -> Vec<Id> {
        graph.reachable_until(&self.roots(), |id| self.is_given(id))
    }

    /// Its operations: those done once, and those done for each column.
    pub fn operations(&self, graph: &Graph) -> (usize, usize) {
        graph.count_operations(self.nodes(graph).into_iter().filter(|&id| !self.is_given(id)))
    }

    /// The right-hand side of an ODE as two functions, so that the runtime can start on the values
    /// of one stage before the columns of the last. The first hands the second `shared`.
    /// Only the second reads the columns of the `uncertain` constants.
    pub fn split(self, graph: &Graph, name: &'static str, doc: &'static str, uncertain: Argument) -> [Self; 2] {
        let [(result, Filled::Jet { values, tangents })] = &self.fills[..] else { return [self.clone(), self] };
        let known = graph.reachable(values);
        let has = |node: Node| graph.find(node).is_some_and(|id| known.binary_search(&id).is_ok());
        let is_shared = |id: Id| match graph.node(id) {
            _ if self.is_given(id) => false,
            Node::Const(_) => false,
            Node::Var(var) => !Kind::TANGENTS.contains(&var.kind),
            // One call gives both.
            Node::Apply(Func::Sin | Func::Cos, angle) => {
                [Func::Sin, Func::Cos].iter().any(|&func| has(Node::Apply(func, angle)))
            }
            node => has(node),
        };
        let mut shared = graph.reachable_until(tangents, |id| self.is_given(id) || is_shared(id));
        shared.retain(|&id| is_shared(id));
        let of_values = Self {
            reads: self.reads.iter().map(|&argument| Argument { is_jet: false, ..argument }).collect(),
            fills: vec![(result, Filled::Vector(values.clone())), ("shared", Filled::Vector(shared.clone()))],
            ..self.clone()
        };
        let of_columns = Self {
            layer: self.layer,
            name,
            doc,
            given: [self.given.clone(), vec![("shared", shared)]].concat(),
            reads: self.reads.iter().copied().filter(|argument| argument.is_jet).chain([uncertain]).collect(),
            fills: vec![(result, Filled::Columns(tangents.clone()))],
        };
        [of_values, of_columns]
    }
}

/// Gives `functions`, as `fixed`, the work that stays the same along a rollout. Returns those nodes.
pub(super) fn hoist(graph: &Graph, functions: [&mut Function; 5]) -> Vec<Id> {
    let is_fixed = |id: Id| {
        graph.node(id).operands().next().is_some()
            && !graph.reads(id, &[Kind::State, Kind::Rate, Kind::Working])
            && !graph.reads(id, &Kind::TANGENTS)
    };
    let roots: Vec<Id> = functions.iter().flat_map(|function| function.roots()).collect();
    let mut fixed = graph.reachable_until(&roots, is_fixed);
    fixed.retain(|&id| is_fixed(id));
    functions.into_iter().for_each(|function| function.given.push(("fixed", fixed.clone())));
    fixed
}
