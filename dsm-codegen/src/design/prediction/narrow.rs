//! Which features are narrower than a step, and the starts from which the flow meets them.

use super::closed::Loop;
use super::flow::Flow;
use super::grid::Grid;
use super::starts::{Start, at_feature};
use crate::design::boundary::Slopes;
use crate::design::features::{Feature, Narrow};
use crate::design::numerics::sampling::largest;
use crate::graph::{Graph, Id, Kind, Tape};

/// A feature is narrow if a step of the pilot grid, or a period, crosses this share of its width from some start.
const NARROW: f64 = 0.5;
/// The usual starts that are tried, and the most features that get starts of their own.
const USUAL_STARTS: usize = 24;
const VISITED: usize = 24;
/// The starts that pass those features, in all and for each. A step's error depends on where in it the feature falls.
const ALL_PASSES: usize = 64;
const PASSES: [usize; 2] = [2, 12];

/// For each of the `phases`, the most that it changes from `start`: in a step of `pilot`, and in a second.
fn changes(flow: &mut Flow, phases: &mut Tape, Start { point, x }: &Start, pilot: &Grid, period: f64) -> Vec<[f64; 2]> {
    flow.select(point);
    flow.closed.start(x);
    let mut before = point.load(phases).set(Kind::State, x).run().to_vec();
    let mut most = vec![[0.0; 2]; before.len()];
    // A model without a horizon still holds its input.
    for (h, table) in pilot.steps().chain((pilot.nodes.len() == 1).then_some((period, None))) {
        let after = phases.set(Kind::State, flow.step(h, table).x()).run().to_vec();
        for (([in_step, in_second], after), before) in most.iter_mut().zip(&after).zip(before) {
            let change = (after - before).abs();
            (*in_step, *in_second) = (largest([*in_step, change]), largest([*in_second, change / h]));
        }
        before = after;
    }
    most
}

/// The narrow ones among the loop's features, and starts at those. `usual` are other starts.
pub(super) fn find(
    graph: &mut Graph,
    closed: &Loop<'_>,
    flow: &mut Flow,
    (usual, pilot): (&[Start], &Grid),
    period: f64,
) -> (Narrow, Vec<Start>) {
    let features: Vec<Feature> = closed.features.iter().map(|each| each.under(graph, &closed.system.pi)).collect();
    let mut phases = Tape::new(graph, &features.iter().map(|feature| feature.phase).collect::<Vec<Id>>());
    // One that moves with the reference lies on the way to every rest, so the usual starts meet it.
    let placed = features.iter().enumerate().filter_map(|(k, feature)| {
        feature
            .middle
            .filter(|&id| graph.reads(id, &[Kind::State]) && !graph.reads(id, &[Kind::Reference]))
            .map(|id| (k, id))
    });
    let placed: Vec<(usize, Id)> = placed.collect();
    let passes = (ALL_PASSES / placed.len().max(1)).clamp(PASSES[0], PASSES[1]);
    let visits = placed.iter().step_by(placed.len().div_ceil(VISITED).max(1)).flat_map(|&(k, middle)| {
        let mut middle = Slopes::new(graph, middle, closed.scaling);
        // No grid can follow a flow from a pole. The check refuses those that come near one.
        let is_pole = features[k].is_singular
            && usual
                .iter()
                .take(USUAL_STARTS)
                .any(|Start { point, x }| middle.has_zero(&point.p, [&x[..], &point.v].concat()));
        let starts = if is_pole {
            Vec::new()
        } else {
            at_feature(flow, closed.points, closed.scaling, pilot, (&mut middle, passes))
        };
        starts.into_iter().map(move |start| (k, start))
    });
    let visits: Vec<(usize, Start)> = visits.collect();

    let mut most = vec![[0.0_f64; 2]; features.len()];
    let starts = usual.iter().rev().take(USUAL_STARTS).chain(visits.iter().map(|(_, start)| start));
    for start in starts.filter(|_| !features.is_empty()) {
        let own = changes(flow, &mut phases, start, pilot, period);
        most.iter_mut().zip(own).for_each(|(most, own)| *most = [0, 1].map(|k| most[k].max(own[k])));
    }
    let is_narrow = |k: usize, change: f64| features[k].is_kink || change > NARROW;
    let in_hold = |&k: &usize| is_narrow(k, most[k][1] * period);
    let in_flow = |k: &usize| is_narrow(*k, most[*k][0]) || in_hold(k);
    let those =
        |wanted: &dyn Fn(&usize) -> bool| (0..features.len()).filter(wanted).map(|k| closed.features[k]).collect();
    let narrow = Narrow { in_flow: those(&in_flow), in_hold: those(&in_hold) };
    (narrow, visits.into_iter().filter(|(k, _)| in_flow(k)).map(|(_, start)| start).collect())
}
