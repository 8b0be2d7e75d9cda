//! Narrow features of the dynamics and of the written law: a table's piece, a `tanh`, a bump, a kink.
//!
//! No sample need meet one. So each that is narrower than a step is watched along every rollout, by the kernel's
//! [`is_resolved`](dsm_kernel::ode::is_resolved), and the build's samples are sent to it.

use super::rest::system::System;
use crate::graph::{Func, Graph, Id, Kind, Node};
use crate::model::{Model, Table};
use std::collections::HashMap;

/// The width of a sine, in radians, and that of a table's piece, as a share of it.
const SINE_WIDTH: f64 = 1.5;
const PIECE_WIDTH: f64 = 0.5;
/// A feature that only an unknown switches on is looked for at this share of each range, which is no special value.
const SOME_SHARE: f64 = 0.83;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Feature {
    /// The function that has it.
    pub node: Id,
    /// Its argument, in units of its own width. A kink has no width, and this jumps there.
    pub phase: Id,
    /// What can hide of `node`.
    value: Id,
    /// What is nearest to zero at its middle, unless it repeats.
    pub middle: Option<Id>,
    pub is_kink: bool,
    /// Whether a zero of `middle` is outside its domain.
    pub is_singular: bool,
}

/// Those that a step of the backup flow could miss, and those that a held period could.
#[derive(Clone, Debug, Default)]
pub(crate) struct Narrow {
    pub in_flow: Vec<Feature>,
    pub in_hold: Vec<Feature>,
}

/// The dynamics as stated, and with the first `count` unknowns elsewhere in their ranges.
fn plants<G>(graph: &mut Graph, model: &Model<G>, count: usize) -> Vec<Id> {
    let (real, sizes) = (&model.imperfections, &model.imperfections.sizes);
    let value = |j: usize| if j < count { sizes.ranges[j].at(SOME_SHARE) } else { sizes.stated[j] };
    let values: Vec<Id> = (0..real.unknowns.len()).map(|j| graph.constant(value(j))).collect();
    graph.substitute(&real.dynamics, Kind::Unknown, &values)
}

pub(crate) fn of_function(graph: &mut Graph, node: Id) -> Option<Feature> {
    let smooth = |phase: Id, middle: Option<Id>| Feature {
        node,
        phase,
        value: node,
        middle,
        is_kink: false,
        is_singular: false,
    };
    let singular = |phase: Id, middle: Id| Feature { is_singular: true, ..smooth(phase, Some(middle)) };
    let logarithm = |graph: &mut Graph, a: Id| {
        let size = graph.apply(Func::Abs, a);
        graph.apply(Func::Ln, size)
    };
    let kink = |graph: &mut Graph, gap: Id, depth: f64| {
        let (two, value) = (graph.constant(2.0), graph.scale(depth, gap));
        Feature { value, is_kink: true, ..smooth(graph.select([gap, Id::ZERO, two, Id::ZERO]), Some(gap)) }
    };
    Some(match graph.node(node) {
        Node::Apply(Func::Sin | Func::Cos, a) => smooth(graph.scale(SINE_WIDTH.recip(), a), None),
        Node::Apply(Func::Tanh | Func::Atan | Func::Exp | Func::Sinh | Func::Cosh, a) => smooth(a, Some(a)),
        Node::Apply(Func::Recip | Func::Sqrt | Func::Ln, a) => singular(logarithm(graph, a), a),
        Node::Pow(base, exponent) => {
            let phase = logarithm(graph, base);
            singular(graph.mul(exponent, phase), base)
        }
        Node::Apply(Func::Asin | Func::Acos, _) | Node::Atan2(..) => smooth(node, None),
        Node::Apply(Func::Abs, a) => kink(graph, a, 1.0),
        Node::Select([a, b, ..]) => {
            let gap = graph.sub(a, b);
            kink(graph, gap, 0.5)
        }
        _ => return None,
    })
}

/// What each piece rises beyond the slope that its neighbours share. A dense table of a smooth curve has little of that.
fn of_table(graph: &mut Graph, table: &Table) -> Vec<Feature> {
    let (Table { value: node, argument, xs, .. }, chords) = (table, table.chords(graph));
    let each = (0..chords.len()).filter_map(|k| {
        let (h, others) =
            (xs[k + 1] - xs[k], [chords[k.saturating_sub(1)], chords[(k + 1).min(chords.len() - 1)], Id::ZERO]);
        let [before, after, own] = others.map(|other| {
            let change = graph.sub(chords[k], other);
            graph.apply(Func::Abs, change)
        });
        let bend = graph.max(before, after);
        let bend = graph.select([Id::ZERO, own, Id::ZERO, bend]);
        let [start, end, middle] = [xs[k], xs[k + 1], xs[k] + 0.5 * h].map(|place| graph.constant(place));
        let above = graph.max(*argument, start);
        let (within, middle) = (graph.min(end, above), graph.sub(*argument, middle));
        let (phase, value) = (graph.scale((PIECE_WIDTH * h).recip(), middle), graph.mul(bend, within));
        (bend != Id::ZERO).then_some(Feature {
            node: *node,
            phase,
            value,
            middle: Some(middle),
            is_kink: false,
            is_singular: false,
        })
    });
    each.collect()
}

/// Every feature, narrow or not. Some read the input.
pub(crate) fn all<G>(graph: &mut Graph, model: &Model<G>) -> Vec<Feature> {
    let real = &model.imperfections;
    let others = [real.constants(), real.unknowns.len()].map(|count| plants(graph, model, count)).concat();
    // The generator's own bends are smooth, and as wide as the room of what they bend.
    let law = if model.slews.inputs.is_empty() { model.policy.written() } else { &model.slews.written };
    // A factor that is zero in all of those plants hides nothing in the dynamics as they are written.
    let mut roots = [&model.dynamics, &others, &real.dynamics, law].concat();
    let table_of = |id: Id| model.provenance.tables.iter().find(|table| table.value == id);
    let reached = graph.reachable(&roots);
    roots.extend(reached.into_iter().filter_map(table_of).map(|table| table.argument));
    let mut features = Vec::new();
    for id in graph.reachable_until(&roots, |id| table_of(id).is_some()) {
        match table_of(id) {
            _ if !graph.reads(id, &[Kind::State, Kind::Input]) || graph.reads(id, &[Kind::Unknown]) => {}
            Some(table) => features.extend(of_table(graph, table)),
            None => features.extend(of_function(graph, id)),
        }
    }
    features
}

/// Functions that are zero in the middle and one width to each side of each feature that has a place, under the law `pi`.
pub(crate) fn landmarks<G>(graph: &mut Graph, model: &Model<G>, pi: &[Id]) -> Vec<Id> {
    let mut landmarks = Vec::new();
    for feature in all(graph, model) {
        let Feature { phase, middle: Some(middle), is_kink, .. } = feature.under(graph, pi) else { continue };
        let flanks = [1.0, -1.0].into_iter().filter(|_| !is_kink).map(|flank| {
            let flank = graph.constant(flank);
            graph.sub(phase, flank)
        });
        landmarks.extend([middle].into_iter().chain(flanks));
    }
    landmarks
}

impl Feature {
    /// The same with `pi` for the input.
    pub fn under(self, graph: &mut Graph, pi: &[Id]) -> Self {
        let mut closed = |id: Id| graph.substitute(&[id], Kind::Input, pi)[0];
        let (node, phase, value) = (closed(self.node), closed(self.phase), closed(self.value));
        Self { node, phase, value, middle: self.middle.map(closed), ..self }
    }
}

/// The phase, the value and the influence of each of `features` that the `rates` of one or more plants read.
fn watched(graph: &mut Graph, features: &[Feature], rates: &[Id], scales: &[f64]) -> Vec<[Id; 3]> {
    let (reached, mut influences) = (graph.reachable(rates), HashMap::new());
    let each = features.iter().filter(|feature| reached.binary_search(&feature.node).is_ok()).filter_map(|feature| {
        let influence = *influences.entry(feature.node).or_insert_with(|| {
            let change = graph.var(Kind::Margin, 0);
            let moved = graph.add(feature.node, change);
            let moved = graph.replace(rates, HashMap::from([(feature.node, moved)]));
            let slopes = graph.partials(&moved, Kind::Margin, 0);
            let slopes = graph.substitute(&slopes, Kind::Margin, &[Id::ZERO]);
            let each = slopes.chunks(scales.len()).map(|slopes| {
                let sizes: Vec<Id> = slopes.iter().map(|&slope| graph.apply(Func::Abs, slope)).collect();
                let weights: Vec<Id> = scales.iter().map(|scale| graph.constant(scale.recip())).collect();
                graph.dot(&weights, &sizes)
            });
            let each: Vec<Id> = each.collect();
            graph.hull(&each)[1]
        });
        let can_hide = influence != Id::ZERO && graph.reads(feature.node, &[Kind::State]);
        can_hide.then_some([feature.phase, feature.value, influence])
    });
    each.collect()
}

impl Narrow {
    /// What is watched in the backup flow, and in a held period. The columns of the uncertain constants meet features
    /// that the stated plant does not have.
    pub fn watched<G>(
        &self,
        graph: &mut Graph,
        model: &Model<G>,
        system: &System,
        scales: &[f64],
    ) -> [Vec<[Id; 3]>; 2] {
        let constants = model.imperfections.constants();
        let other = if constants > 0 { plants(graph, model, constants) } else { Vec::new() };
        let closed: Vec<Feature> = self.in_flow.iter().map(|feature| feature.under(graph, &system.pi)).collect();
        let flow = [system.f_pi.clone(), graph.substitute(&other, Kind::Input, &system.pi)].concat();
        [
            watched(graph, &closed, &flow, scales),
            watched(graph, &self.in_hold, &[&model.dynamics[..], &other].concat(), scales),
        ]
    }

    /// The states on which it depends whether the plant is at one of them.
    pub fn states(&self, graph: &Graph) -> Vec<usize> {
        graph.variables(&self.in_flow.iter().map(|feature| feature.phase).collect::<Vec<Id>>(), Kind::State)
    }
}
