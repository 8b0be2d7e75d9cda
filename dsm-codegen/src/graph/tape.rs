//! Evaluates part of the graph on numbers. A macro runs unoptimised, so the loop is kept plain.

use super::node::selects_first;
use super::{Graph, Id, Kind, Node};

/// What changes along a rollout. Operations that read none of it, such as those of x̄(v), run again only after another kind has changed.
const MOVING: [Kind; 3] = [Kind::State, Kind::DState, Kind::Rate];
const MOVING_BITS: u32 = 1 << MOVING[0] as u32 | 1 << MOVING[1] as u32 | 1 << MOVING[2] as u32;

#[derive(Clone, Debug)]
pub(crate) struct Tape {
    /// Operations on slots. The result of operation k goes to slot `first_result` + k.
    code: Vec<Node>,
    slots: Vec<f64>,
    first_result: usize,
    /// The first operation that reads a moving kind, and the first that the next run needs.
    first_moving: usize,
    first_stale: usize,
    /// The first slot of each kind of variable, and how many it has.
    variables: [(usize, usize); Kind::COUNT],
    outputs: Vec<usize>,
    values: Vec<f64>,
    /// The operations of all runs so far, with those that were skipped.
    pub work: usize,
}

impl Tape {
    pub fn new(graph: &Graph, roots: &[Id]) -> Self {
        let needed = graph.reachable(roots);
        let mut variables = [(0, 0); Kind::COUNT];
        for &id in &needed {
            if let Node::Var(var) = graph.node(id) {
                let count = &mut variables[var.kind as usize].1;
                *count = (var.index + 1).max(*count);
            }
        }
        let mut slots = Vec::new();
        for (first, count) in &mut variables {
            *first = slots.len();
            slots.resize(*first + *count, 0.0);
        }
        let mut slot_of = vec![0; graph.len()];
        let (leaves, operations): (Vec<Id>, Vec<Id>) =
            needed.iter().partition(|&&id| graph.node(id).operands().next().is_none());
        let (moving, fixed): (Vec<Id>, Vec<Id>) = operations.iter().partition(|&&id| graph.reads(id, &MOVING));
        let (first_moving, operations) = (fixed.len(), [fixed, moving].concat());
        let first_result = slots.len() + leaves.iter().filter(|&&id| graph.value(id).is_some()).count();
        for &id in leaves.iter().chain(&operations) {
            slot_of[id.index()] = if let Node::Var(var) = graph.node(id) {
                variables[var.kind as usize].0 + var.index
            } else {
                slots.push(graph.value(id).unwrap_or(0.0));
                slots.len() - 1
            };
        }
        let code =
            operations.iter().map(|&id| graph.node(id).map(|operand| Id(slot_of[operand.index()] as u32))).collect();
        let outputs = roots.iter().map(|root| slot_of[root.index()]).collect();
        Self {
            code,
            slots,
            first_result,
            first_moving,
            first_stale: 0,
            variables,
            outputs,
            values: vec![0.0; roots.len()],
            work: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.code.len()
    }

    /// Sets the variables of one kind. They keep their values from run to run.
    pub fn set(&mut self, kind: Kind, values: &[f64]) -> &mut Self {
        let (first, count) = self.variables[kind as usize];
        let count = if values.len() < count { values.len() } else { count };
        let (slots, mut i) = (&mut *self.slots, 0);
        let is_fixed = MOVING_BITS & 1 << kind as u32 == 0;
        while i < count {
            if is_fixed && slots[first + i].to_bits() != values[i].to_bits() {
                self.first_stale = 0;
            }
            slots[first + i] = values[i];
            i += 1;
        }
        self
    }

    pub fn run(&mut self) -> &[f64] {
        let (s, code, mut k) = (&mut *self.slots, &*self.code, self.first_stale);
        let count = code.len();
        self.first_stale = self.first_moving;
        while k < count {
            s[self.first_result + k] = match code[k] {
                Node::Mul(Id(a), Id(b)) => s[a as usize] * s[b as usize],
                Node::Add(Id(a), Id(b)) => s[a as usize] + s[b as usize],
                Node::Sub(Id(a), Id(b)) => s[a as usize] - s[b as usize],
                Node::Neg(Id(a)) => -s[a as usize],
                Node::Apply(func, Id(a)) => func.of(s[a as usize]),
                Node::Atan2(y, x) => libm::atan2(s[y.index()], s[x.index()]),
                Node::Pow(base, exponent) => libm::pow(s[base.index()], s[exponent.index()]),
                Node::Select([a, b, then, otherwise]) => {
                    s[if selects_first(s[a.index()], s[b.index()]) { then } else { otherwise }.index()]
                }
                Node::Const(_) | Node::Var(_) => f64::NAN,
            };
            k += 1;
        }
        let (values, outputs, mut i) = (&mut *self.values, &*self.outputs, 0);
        self.work += count + outputs.len();
        while i < outputs.len() {
            values[i] = s[outputs[i]];
            i += 1;
        }
        values
    }
}
