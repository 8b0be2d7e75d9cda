//! Functions in the dynamics that are narrow in an uncertain constant, such as a resonance or a bump at an uncertain place.
//!
//! Neither a few plants nor a first order stand for such a function. So it reads its own copies of the constants,
//! which are bounded by intervals, and what it adds has its own channel. That counts in full unless a trial meets it.

use super::extremes::{self, Instant, Objective};
use crate::design::features::{self, Feature};
use crate::graph::{Func, Graph, Id, Kind};
use crate::model::Imperfections;
use std::collections::HashMap;

/// A function is narrow if the unknowns can move its argument by this many of its widths, or across its kink.
const NARROW: f64 = 5.0;

#[derive(Default)]
pub(super) struct Peaks(Vec<Feature>);

impl Peaks {
    pub fn find(graph: &mut Graph, real: &Imperfections, instants: &[Instant]) -> Self {
        let mut features: Vec<Feature> =
            graph.reachable(&real.dynamics).into_iter().filter_map(|id| features::of_function(graph, id)).collect();
        features.retain(|each| graph.variables(&[each.phase], Kind::Unknown).iter().any(|&j| j < real.constants()));
        features.retain(|feature| {
            // A kink's phase is a step, which would give the search nothing to climb.
            let place = feature.middle.filter(|_| feature.is_kink).unwrap_or(feature.phase);
            let objectives = [(graph.neg(place), f64::INFINITY), (place, f64::INFINITY)];
            let most = extremes::search(graph, &objectives, instants, 1.0).most;
            most[0].iter().zip(&most[1]).any(|(&below, &above)| match feature.is_kink {
                true => below > 0.0 && above > 0.0,
                false => below + above > NARROW,
            })
        });
        Self(features)
    }

    /// `rates` in which the narrow functions read the `copies` of the unknowns.
    pub fn copied(&self, graph: &mut Graph, rates: &[Id], copies: &[Id]) -> Vec<Id> {
        let nodes: Vec<Id> = self.0.iter().map(|feature| feature.node).collect();
        let own = graph.substitute(&nodes, Kind::Unknown, copies);
        graph.replace(rates, nodes.into_iter().zip(own).collect::<HashMap<Id, Id>>())
    }

    /// What is greatest in the middle of each that has the same place in every state, and still slopes far from there.
    pub fn objectives(&self, graph: &mut Graph) -> Vec<Objective> {
        let placed = self.0.iter().filter_map(|feature| feature.middle);
        let placed: Vec<Id> = placed.filter(|&middle| !graph.reads(middle, &[Kind::State, Kind::Input])).collect();
        let each = placed.into_iter().map(|middle| {
            let distance = graph.apply(Func::Abs, middle);
            let distance = graph.add(Id::ONE, distance);
            (graph.apply(Func::Recip, distance), 0.0)
        });
        each.collect()
    }
}
