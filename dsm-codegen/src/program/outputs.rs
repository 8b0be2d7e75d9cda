//! What the kernel bounds: the outputs in their order, and the faces of U.

use super::families::{self, Family};
use crate::design::{Design, System};
use crate::graph::Kind;
use crate::model::{Model, Side, Subject};
use dsm_kernel::model::{self as kernel, LimitId, Shape, Sides, Slew};

/// A quantity that is bounded along the horizon.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Output {
    pub constraint: usize,
    /// Its place in the design's tables.
    pub place: usize,
    pub sides: Sides,
    pub subject: kernel::Subject,
    pub shape: Shape,
    /// Whether its terminal margin rests on samples.
    pub is_sampled: bool,
}

impl Output {
    pub fn is_curved(&self) -> bool {
        self.shape != Shape::Affine
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Bounded {
    /// Those that belong to no family, then the first members of each as its working set, and then the other members.
    pub outputs: Vec<Output>,
    /// How many of them a rollout follows.
    pub followed: usize,
    pub families: Vec<Family>,
    /// The constraints that are the range of each input, the flat faces of U, and its curved ones.
    pub ranges: Vec<Option<usize>>,
    pub faces: Vec<usize>,
    pub curves: Vec<usize>,
    /// The limits of all those, in that order.
    pub input_sides: Vec<Sides>,
    pub slews: Vec<Slew>,
}

fn sides(system: &System, constraint: usize) -> Sides {
    let entry = |side: Side| system.entries_of(constraint).find(|&entry| system.entries[entry].side == side);
    let [lower, upper] = [Side::Lower, Side::Upper].map(|side| entry(side).map(|entry| LimitId(entry as u16)));
    Sides { lower, upper }
}

impl Bounded {
    pub(super) fn new(model: &mut Model, design: &Design) -> Self {
        let (all, system) = (System::outputs(model), &design.system);
        let families = families::find(model, design, &all);
        let (graph, constraints) = (&model.graph, &model.constraints);
        let working = families.first().map_or(0, |family| family.working.len());
        let mut order: Vec<usize> =
            all.iter().copied().filter(|i| !families.iter().any(|family| family.members.contains(i))).collect();
        order.extend(families.iter().flat_map(|family| &family.members[..working]));
        let followed = order.len();
        order.extend(families.iter().flat_map(|family| &family.members[working..]));

        let is_sampled = |constraint: usize| system.entries_of(constraint).any(|entry| design.sampled[entry]);
        let sampled: Vec<&Family> =
            families.iter().filter(|family| family.members.iter().any(|&i| is_sampled(i))).collect();
        let output = |constraint: usize| {
            let subject = match constraints[constraint].subject {
                Subject::State => kernel::Subject::Plant,
                Subject::Mixed => kernel::Subject::Mixed,
                _ => kernel::Subject::Law,
            };
            let is_curved =
                graph.is_curved(system.bounded[constraint]) || graph.is_curved(constraints[constraint].value);
            let is_own = is_curved && is_sampled(constraint);
            Output {
                constraint,
                place: all.partition_point(|&other| other < constraint),
                sides: sides(system, constraint),
                subject,
                shape: if is_curved { Shape::General } else { Shape::Affine },
                is_sampled: is_own || sampled.iter().any(|family| family.members.contains(&constraint)),
            }
        };
        let mut outputs: Vec<Output> = order.into_iter().map(output).collect();
        // Convexity only saves work where no other output needs intervals, and no input is read.
        let is_convex = |output: &Output| {
            output.sides.lower.is_none() && graph.is_convex(system.bounded[output.constraint], Kind::State)
        };
        if families.is_empty()
            && !model.imperfections.has_tube()
            && outputs
                .iter()
                .all(|output| output.subject != kernel::Subject::Mixed && (!output.is_curved() || is_convex(output)))
        {
            outputs.iter_mut().filter(|output| output.is_curved()).for_each(|output| output.shape = Shape::Convex);
        }

        let faces = all.iter().copied().filter(|&i| constraints[i].subject == Subject::Face);
        let (faces, curves): (Vec<usize>, Vec<usize>) =
            faces.partition(|&i| graph.nonlinear_nodes(constraints[i].value, Kind::Input).is_empty());
        let ranges: Vec<Option<usize>> = (0..model.inputs.len())
            .map(|j| constraints.iter().position(|each| each.subject == Subject::Input(j)))
            .collect();
        let of_inputs = ranges.iter().copied().chain(faces.iter().chain(&curves).copied().map(Some));
        let input_sides = of_inputs.map(|found| found.map_or(Sides::NONE, |i| sides(system, i))).collect();
        let slews = model.slews.inputs.iter().map(|&input| {
            let own = (0..constraints.len()).filter(|&i| constraints[i].subject == Subject::Rate(input));
            let join = |a: Sides, b: Sides| Sides { lower: a.lower.or(b.lower), upper: a.upper.or(b.upper) };
            Slew { input, sides: own.map(|i| sides(system, i)).fold(Sides::NONE, join) }
        });
        Self { outputs, followed, families, ranges, faces, curves, input_sides, slews: slews.collect() }
    }
}
