//! The natural size of each constraint, input and reference.

use super::ellipsoid::Ellipsoid;
use super::region::Point;
use super::sampling::{median, norm};
use super::system::System;
use crate::graph::{Func, Id, Kind, Tape};
use crate::model::{Model, Subject};

#[derive(Clone, Debug)]
pub(crate) struct Scales {
    /// For each constraint, as a function of the params.
    pub constraints: Vec<Id>,
    /// The default for each entry of c(x, v).
    pub tightening: Vec<Id>,
    /// How far each state reaches in the terminal set.
    pub states: Vec<f64>,
    pub input: f64,
    pub reference: f64,
}

/// A range's scale is its half width. A single bound's is its own size, kept near the distance
/// that the quantity covers inside the terminal set, so that a bound of zero has one too.
pub(super) fn measure(
    model: &mut Model,
    system: &System,
    ellipsoid: &mut Ellipsoid,
    points: &[Point],
    radius: f64,
) -> Scales {
    let steepness: Vec<Vec<f64>> = points.iter().map(|point| ellipsoid.steepness_at(point)).collect();
    let (graph, mut constraints, mut input) = (&mut model.graph, Vec::new(), 0.0_f64);
    for (index, constraint) in model.constraints.iter().enumerate() {
        let entry = system.entries.iter().position(|entry| entry.constraint == index).unwrap_or(0);
        let scale = if let Some((lower, upper)) = constraint.lower.zip(constraint.upper) {
            let width = graph.sub(upper, lower);
            graph.scale(0.5, width)
        } else {
            let bound = graph.apply(Func::Abs, constraint.lower.or(constraint.upper).unwrap_or(Id::ZERO));
            let size = Tape::new(graph, &[bound]).set(Kind::Param, &model.defaults).run()[0];
            let room = points.iter().map(|point| point.c[entry]).fold(1e-9, f64::max);
            let covered = radius * steepness[0][entry].min(median(steepness.iter().map(|all| all[entry]))).sqrt();
            let spread = if covered > 1e-6 * room { covered.min(room) } else { room }.min((2.0 * size).max(1.0));
            let [least, most] = [0.5 * spread, 4.0 * spread]
                .map(|limit| graph.constant(format!("{limit:.2e}").parse().unwrap_or(limit)));
            let floored = graph.max(bound, least);
            graph.min(floored, most)
        };
        if matches!(constraint.subject, Subject::Input(_) | Subject::Face) {
            input = input.max(Tape::new(graph, &[scale]).set(Kind::Param, &model.defaults).run()[0]);
        }
        constraints.push(scale);
    }
    let default = |entry: &super::system::Entry| {
        model.constraints[entry.constraint]
            .tightening
            .unwrap_or_else(|| graph.scale(model.settings.tightening, constraints[entry.constraint]))
    };
    let tightening = system.entries.iter().map(default).collect();
    let (centre, n) = (&points[0], model.states.len());
    let axis = |j: usize| (0..n).map(|i| if i == j { radius } else { 0.0 }).collect::<Vec<f64>>();
    let tips: Vec<Vec<f64>> = (0..n).map(|j| ellipsoid.state(centre, &axis(j))).collect();
    let states = (0..n).map(|i| norm(&tips.iter().map(|x| x[i] - centre.x[i]).collect::<Vec<_>>())).collect();
    if input == 0.0 {
        input = unbounded_input(Tape::new(&model.graph, &system.pi), centre, &tips);
    }
    let spreads = (0..centre.v.len()).map(|k| median(points.iter().map(|point| (point.v[k] - centre.v[k]).abs())));
    Scales { constraints, tightening, states, input, reference: spreads.fold(0.0, f64::max).max(1e-6) * 2.0 }
}

/// A few times the distance that π covers across the terminal set.
fn unbounded_input(mut pi: Tape, centre: &Point, tips: &[Vec<f64>]) -> f64 {
    let mut reach: f64 = 1.0;
    for x in tips {
        let u = centre.load(&mut pi).set(Kind::State, x).run();
        reach = u.iter().zip(&centre.u).fold(reach, |reach, (u, rest)| reach.max(4.0 * (u - rest).abs()));
    }
    reach.min(1e9)
}
