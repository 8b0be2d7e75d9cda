//! Whether the numbers inside a filter's functions fit in f32. Physical constants can take them far beyond its range.

use crate::design::Design;
use crate::diagnostic::{Diagnostic, Severity, brief};
use crate::graph::{Func, Id, Kind, Node, Tape};
use crate::model::Model;
use crate::program::Program;

/// The functions that every rollout calls, and the equilibria at which they are tried.
const FUNCTIONS: [&str; 4] = ["plant", "closed_loop", "outputs", "terminal"];
const RESTS: usize = 4;

/// A warning if at some equilibrium a number is too large for f32, or the square of a reciprocal is too small.
pub(crate) fn exceeded(model: &Model, design: &Design, program: &Program) -> Option<Diagnostic> {
    let (graph, functions) = (&model.graph, program.functions.iter().filter(|each| FUNCTIONS.contains(&each.name)));
    let nodes = graph.reachable(&functions.flat_map(|each| each.roots()).collect::<Vec<Id>>());
    let is_slope = |id: Id| matches!(graph.node(id), Node::Mul(a, b) if a == b && matches!(graph.node(a), Node::Apply(Func::Recip, _)));
    let is_beyond = |&(id, value): &(Id, f64)| {
        value.is_normal()
            && (value.abs() > f64::from(f32::MAX) || value.abs() < f64::from(f32::MIN_POSITIVE) && is_slope(id))
    };
    let (mut tape, mut inputs) = (Tape::new(graph, &nodes), Tape::new(graph, &design.system.pi));
    let (id, value) = design.rests(model).take(RESTS).find_map(|(x, v)| {
        for tape in [&mut tape, &mut inputs] {
            tape.set(Kind::State, x).set(Kind::Reference, v).set(Kind::Param, &model.defaults);
        }
        nodes.iter().copied().zip(tape.set(Kind::Input, inputs.run()).run().iter().copied()).find(is_beyond)
    })?;
    let written = graph.reachable(&[id]).into_iter().rev().find_map(|own| model.provenance.origins.get(&own).copied());
    let message =
        format!("this or its derivative needs the number {}, which is outside the range of f32", brief(value));
    let help = "in f32 the filter then falls back in every step; choose units in which it is nearer to 1, or use f64";
    let warning = Diagnostic::warning(written.unwrap_or(model.header.name.loc), message).help(help);
    Some(Diagnostic { severity: Severity::Advice, ..warning })
}
