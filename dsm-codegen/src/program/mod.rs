//! The functions and tables that the runtime needs, as graph nodes. The emitter only spells them.

mod crowds;
mod function;
mod functions;
mod repeats;
mod storage;

pub(crate) use crowds::Crowd;
pub(crate) use function::{Argument, Filled, Function};
pub(crate) use repeats::Repeat;
pub(crate) use storage::{BLOCK, CUTS, Storage};

use crate::design::{Design, System};
use crate::diagnostic::Diagnostic;
use crate::graph::{Func, Id, Kind, Node};
use crate::limits;
use crate::model::{Model, Side, Subject};
use functions::functions;
use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_2;

/// The rollouts of a step: a proposal and a shorter one. Where the plant never quite follows its prediction, or a second law
/// counts on each forecast, the backup action gets one before and one after. Without a horizon they are cheap.
const ROLLOUTS: usize = 2;
const CAREFUL_ROLLOUTS: usize = 4;
const ROLLOUTS_WITHOUT_HORIZON: usize = 6;
/// The halvings that one prediction may spend: this many for each node, and a few spans' full depth.
const HALVINGS_A_NODE: usize = 6;
const HALVINGS_TO_SPARE: usize = 128;

/// The angles that rest at a whole number of quarter turns, for every reference.
pub(crate) type RestAngles = BTreeMap<Id, i8>;

/// The entries of c(x, v) on the two sides of a quantity.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sides {
    pub lower: Option<usize>,
    pub upper: Option<usize>,
}

/// As in the runtime.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Affine,
    Curved,
    Irregular,
}

/// A quantity that is bounded along the horizon.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Output {
    pub constraint: usize,
    /// Its place in the design's tables.
    pub place: usize,
    pub sides: Sides,
    /// Whether it limits the plant itself, and not π.
    pub is_plant: bool,
    /// Whether it reads the state and the inputs together.
    pub is_mixed: bool,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub functions: Vec<Function>,
    /// Those that belong to no crowd, then the first members of each as its seats, and then the other members.
    pub outputs: Vec<Output>,
    /// How many of them a rollout follows.
    pub followed: usize,
    pub crowds: Vec<Crowd>,
    /// As in the runtime. Such outputs need no intervals between nodes.
    pub has_only_bowls: bool,
    /// For each input, then each face of U.
    pub input_sides: Vec<Option<Sides>>,
    /// How many of the last faces are curved.
    pub curves: usize,
    /// α for each output, then each terminal margin.
    pub alphas: Vec<Id>,
    pub rest_angles: RestAngles,
    pub gamma: f64,
    pub storage: Storage,
    /// The most rollouts, iterations of the QP and halvings.
    pub caps: [usize; 3],
}

/// A rollout ends near rest, so these angles of `roots` get a sine and cosine without a reduction.
fn rest_angles(model: &mut Model, roots: &[Id]) -> RestAngles {
    let graph = &mut model.graph;
    let angle =
        |id: Id| if let Node::Apply(Func::Sin | Func::Cos, angle) = graph.node(id) { Some(angle) } else { None };
    let angles: Vec<Id> = graph.reachable(roots).into_iter().filter_map(angle).collect();
    let at_rest = graph.substitute(&angles, Kind::State, &model.x_bar);
    let each = angles.into_iter().zip(at_rest).filter_map(|(angle, at_rest)| {
        let quarters = graph.value(at_rest)? / FRAC_PI_2;
        (quarters.abs() < 2.5 && (quarters - quarters.round()).abs() < 0.2).then(|| (angle, quarters.round() as i8))
    });
    each.collect()
}

impl Program {
    /// The length of the array `argument` that `function` is given.
    pub fn given_len(&self, function: &str, argument: &str) -> usize {
        let given = self.functions.iter().filter(|each| each.name == function).flat_map(|each| &each.given);
        given.filter(|(name, _)| *name == argument).map(|(_, nodes)| nodes.len()).sum()
    }

    /// The operations of the closed loop and its derivatives: once, and for each column.
    pub fn loop_operations(&self, model: &Model) -> [usize; 2] {
        let parts = self.functions.iter().filter(|function| function.name.starts_with("closed_loop"));
        parts.map(|part| part.operations(&model.graph)).fold([0; 2], |sum, part| [sum[0] + part.0, sum[1] + part.1])
    }

    pub fn new(model: &mut Model, design: &Design) -> Result<Self, Diagnostic> {
        let outputs = System::outputs(model);
        let faces = outputs.iter().copied().filter(|&i| model.constraints[i].subject == Subject::Face);
        let (faces, curves): (Vec<usize>, Vec<usize>) =
            faces.partition(|&i| model.graph.nonlinear_nodes(model.constraints[i].value, Kind::Input).is_empty());
        let ranges: Vec<Option<usize>> = (0..model.inputs.len())
            .map(|j| model.constraints.iter().position(|c| c.subject == Subject::Input(j)))
            .collect();
        let sides = |constraint: usize| {
            let entry = |side: Side| {
                design.system.entries.iter().position(|entry| entry.constraint == constraint && entry.side == side)
            };
            Sides { lower: entry(Side::Lower), upper: entry(Side::Upper) }
        };
        let crowds = crowds::find(model, design, &outputs);
        let seats = crowds.first().map_or(0, |crowd| crowd.seats.len());
        let mut order: Vec<usize> =
            outputs.iter().copied().filter(|i| !crowds.iter().any(|crowd| crowd.members.contains(i))).collect();
        order.extend(crowds.iter().flat_map(|crowd| &crowd.members[..seats]));
        let followed = order.len();
        order.extend(crowds.iter().flat_map(|crowd| &crowd.members[seats..]));
        let is_sampled = |constraint: usize| design.system.entries_of(constraint).any(|entry| design.sampled[entry]);
        let irregular: Vec<&Crowd> =
            crowds.iter().filter(|crowd| crowd.members.iter().any(|&i| is_sampled(i))).collect();
        let output = |constraint: usize| {
            let is_plant = model.constraints[constraint].subject == Subject::State;
            let values = [design.system.bounded[constraint], model.constraints[constraint].value];
            let shape = match values.iter().any(|&value| model.graph.is_curved(value)) {
                false => Shape::Affine,
                true if is_plant && is_sampled(constraint) => Shape::Irregular,
                true if irregular.iter().any(|crowd| crowd.members.contains(&constraint)) => Shape::Irregular,
                true => Shape::Curved,
            };
            Output {
                constraint,
                place: outputs.partition_point(|&other| other < constraint),
                sides: sides(constraint),
                is_plant,
                is_mixed: model.constraints[constraint].subject == Subject::Mixed,
                shape,
            }
        };
        let ordered: Vec<Output> = order.iter().map(|&i| output(i)).collect();
        let is_bowl = |output: &Output| {
            let value = design.system.bounded[output.constraint];
            output.sides.lower.is_none() && !output.is_mixed && model.graph.is_convex(value, Kind::State)
        };
        let curved: Vec<&Output> = ordered.iter().filter(|output| output.shape != Shape::Affine).collect();
        let has_only_bowls = !curved.is_empty()
            && curved.into_iter().all(is_bowl)
            && crowds.is_empty()
            && !model.imperfections.has_tube();
        let storage = Storage::new(model, design, &ordered[..followed], [faces.len(), curves.len()]);
        let rows = storage.rows;
        if storage.coefficients(model.inputs.len() + model.references.len()) + 3 * rows > limits::QP_NUMBERS {
            let message =
                format!("the QP would have {rows} rows, which is over the limit of {} numbers", limits::QP_NUMBERS);
            return Err(Diagnostic::error(model.settings.horizon.loc, message)
                .help("shorten the horizon, or use fewer steps or constraints"));
        }
        let (caps, nodes) = (model.settings.caps, design.grid.nodes.len());
        let rollouts = match nodes {
            1 => ROLLOUTS_WITHOUT_HORIZON,
            _ if model.imperfections.has_tube() || design.relay.is_some() => CAREFUL_ROLLOUTS,
            _ => ROLLOUTS,
        };
        let halvings = caps.halvings.unwrap_or(HALVINGS_TO_SPARE + HALVINGS_A_NODE * nodes);
        let path_alphas = order[..followed].iter().map(|&i| model.constraints[i].alpha.unwrap_or(model.settings.alpha));
        let program = Self {
            outputs: ordered,
            followed,
            has_only_bowls,
            input_sides: ranges
                .iter()
                .copied()
                .chain(faces.iter().chain(&curves).copied().map(Some))
                .map(|found| found.map(sides))
                .collect(),
            alphas: path_alphas.chain(design.terminal.iter().map(|margin| margin.alpha)).collect(),
            functions: functions(model, design, (&order, &crowds), &ranges, [&faces, &curves]),
            crowds,
            curves: curves.len(),
            rest_angles: rest_angles(model, &[&design.system.f_pi[..], &design.system.bounded].concat()),
            gamma: design.gamma,
            storage,
            caps: [caps.rollouts.unwrap_or(rollouts), caps.iterations.unwrap_or(u16::MAX.into()), halvings],
        };
        model.check_size(&model.graph).map(|()| program)
    }
}
