//! The dimensions and the tables of the kernel's traits. The emitter spells them, and the interpreter reads them.

use super::dimensions::{Dimension, Dimensions};
use super::families::Family;
use super::function::Function;
use super::outputs::Bounded;
use super::storage::Storage;
use super::surroundings;
use crate::design::{Design, Entry, Exponentials, rough};
use crate::graph::{Id, Kind, Node};
use crate::model::{At, Model, Settings, pipeline};
use dsm_kernel::model::{
    Calibration, Gains, GridNode, Leaf, LimitId, Monitoring, Output, Response, SecondLaw, Sides, Slew, Subject, Timing,
};
use dsm_kernel::numbers::Constant;
use dsm_kernel::qp::blocks;

/// The rollouts of a step: a proposal and a shorter one. Where the plant never quite follows its prediction, or a second law
/// counts on each forecast, the backup action gets one before and one after. Without a horizon they are cheap, and
/// among the rows of a set too dear for that.
const ROLLOUTS: usize = 2;
const CAREFUL_ROLLOUTS: usize = 4;
const ROLLOUTS_WITHOUT_HORIZON: usize = 6;
/// The halvings that one prediction may spend: this many for each node, and a few segments' full depth.
const HALVINGS_A_NODE: usize = 6;
const HALVINGS_TO_SPARE: usize = 128;

/// Each field is what the kernel's method of that name returns.
#[derive(Clone, Debug)]
pub(crate) struct Tables {
    pub dimensions: Dimensions,
    pub timing: Timing,
    /// The fine grid, and that of `step`.
    pub grids: [Vec<GridNode>; 2],
    pub exponentials: Exponentials,
    pub state_scales: Vec<Constant>,
    pub first_reference: Vec<Constant>,
    pub slews: Vec<Slew>,
    pub output_table: Vec<Output>,
    pub unknowns: Vec<[Constant; 3]>,
    pub tube: Vec<[Response; 2]>,
    pub responses: Vec<[Response; 4]>,
    pub surroundings: surroundings::Tables,
    pub limit_names: Vec<String>,
    pub calibration: Calibration,
    pub covered: Vec<[Constant; 2]>,
    pub covered_states: Vec<[Constant; 2]>,
    pub neighbours: Vec<[Constant; 3]>,
    pub lyapunov_matrix: Vec<Constant>,
    pub axes: Vec<Constant>,
    pub moving: Vec<LimitId>,
    pub resting: Vec<LimitId>,
    pub input_scales: Vec<Constant>,
    /// The members and the leaves of each.
    pub families: Vec<(Vec<u16>, Vec<Leaf>)>,
    pub gains: Gains,
    pub action_scales: Vec<Constant>,
    pub action_units: Vec<Constant>,
    pub input_sides: Vec<Sides>,
    /// The name of each, its default, and the ends of its range.
    pub params: Vec<(String, [Constant; 3])>,
    pub angles: Vec<usize>,
    pub angle_references: Vec<usize>,
    pub undeclared: Vec<Constant>,
    pub inner_plants: Vec<Constant>,
    pub monitoring: Monitoring,
}

/// Adding zero turns −0 into 0, as it is spelt.
fn constant(value: f64) -> Constant {
    Constant::new(value + 0.0)
}

fn table<'a>(values: impl IntoIterator<Item = &'a f64>) -> Vec<Constant> {
    values.into_iter().copied().map(constant).collect()
}

fn rough_table(values: &[f64]) -> Vec<Constant> {
    values.iter().map(|&value| constant(rough(value))).collect()
}

/// The places in the design's tables of the quantities in a row of the tube's.
fn tracked(model: &Model, design: &Design, bounded: &Bounded) -> Vec<usize> {
    let is_boxed = |output: &&super::outputs::Output| {
        output.is_curved() && output.subject == Subject::Plant || model.is_quadratic_face(output.constraint)
    };
    let outputs = bounded.outputs.iter().filter(|output| !is_boxed(output)).map(|output| output.place);
    let states = (0..model.states.len() + model.boxed_inputs())
        .filter(|_| design.tube.table.has_states)
        .map(|k| bounded.outputs.len() + k);
    outputs.chain(states).filter(|_| model.imperfections.has_tube()).collect()
}

/// The monitor allows a state that no declaration reaches the default tightening's share of its scale.
fn undeclared(model: &Model, design: &Design) -> Vec<f64> {
    let (real, graph, n) = (&model.imperfections, &model.graph, model.states.len());
    let is_declared =
        |i: usize| real.ends[real.ends.len() - n + i] != Id::ZERO || graph.reads(real.dynamics[i], &[Kind::Unknown]);
    let reads: Vec<Vec<usize>> = real.dynamics.iter().map(|&rate| graph.variables(&[rate], Kind::State)).collect();
    let spread = |reached: Vec<bool>, _| (0..n).map(|i| reached[i] || reads[i].iter().any(|&k| reached[k])).collect();
    let reached = (0..n).fold((0..n).map(is_declared).collect::<Vec<bool>>(), spread);
    let each = reached.into_iter().zip(&design.scaling.states);
    each.map(|(is_reached, scale)| if is_reached { 0.0 } else { Settings::DEFAULT_TIGHTENING * scale }).collect()
}

/// The extreme plants that are no corner. An unknown that one leaves open is at the low end of its range.
fn inner_plants(design: &Design) -> Vec<f64> {
    let is_inner = |plant: &&Vec<Option<f64>>| plant.iter().flatten().any(|&share| share > 0.0 && share < 1.0);
    design.tube.channels.plants.iter().filter(is_inner).flatten().map(|share| share.unwrap_or(0.0)).collect()
}

fn dimensions(
    model: &Model,
    bounded: &Bounded,
    storage: Storage,
    functions: &[Function],
    design: &Design,
) -> Dimensions {
    use Dimension as D;
    let (n, m, l, real) = (model.states.len(), model.inputs.len(), model.references.len(), &model.imperfections);
    let (entries, terminals, all) = (design.system.entries.len(), design.terminal.len(), blocks(storage.rows));
    let given = |function: &str, argument: &str| -> usize {
        let given = functions.iter().filter(|each| each.name == function).flat_map(|each| &each.given);
        given.filter(|(name, _)| *name == argument).map(|(_, nodes)| nodes.len()).sum()
    };
    let of_families = |count: fn(&Family) -> usize| bounded.families.iter().map(count).sum();
    let constraints = entries + model.surroundings.limits.len();
    let all = [
        (D::States, n),
        (D::Inputs, m),
        (D::References, l),
        (D::Slewed, model.slews.inputs.len()),
        (D::Params, model.params.len()),
        (D::Uncertain, real.constants()),
        (D::Pipeline, pipeline(real.sizes.delay, model.settings.period.value).0),
        (D::Fixed, given("closed_loop", "fixed")),
        (D::Features, functions.iter().find(|each| each.name == "features").map_or(0, |each| each.roots().len() / 3)),
        (D::Outputs, bounded.followed),
        (D::WorkingNumbers, of_families(Family::working_numbers)),
        (D::Tubed, real.has_tube().into()),
        (D::Tracked, tracked(model, design, bounded).len()),
        (D::BoxedInputs, model.boxed_inputs()),
        (D::Channels, design.tube.channels.varying().count()),
        (D::Constraints, constraints),
        (D::Terminals, terminals),
        (D::Limits, constraints + terminals),
        (D::Bounded, bounded.outputs.len()),
        (D::Members, of_families(|each| each.members.len())),
        (D::Working, of_families(|each| each.working.len())),
        (D::Widths, if real.has_tube() { entries + 1 } else { 0 }),
        (D::Faces, bounded.faces.len()),
        (D::Curves, bounded.curves.len()),
        (D::InputBlocks, blocks(m + bounded.faces.len())),
        (D::Variables, m + l),
        (D::Lanes, m + l + real.constants()),
        (D::Turn, storage.fresh + real.constants()),
        (D::LooseRows, storage.loose),
        (D::Blocks, all),
        (D::Dense, if storage.terms.is_none() { all } else { 0 }),
        (D::Sparse, if storage.terms.is_some() { all } else { 0 }),
        (D::Terms, storage.terms.unwrap_or(0)),
        (D::Unknowns, real.unknowns.len()),
        (D::Monitored, real.any().into()),
        (D::FullColumns, n + l),
    ];
    Dimensions::new(all.into_iter().chain(surroundings::dimensions(model, design)))
}

fn gains(model: &Model, design: &Design, storage: Storage, alphas: &[Id], nodes: usize) -> Gains {
    let is_margin = |id: Id| matches!(model.graph.node(id), Node::Var(_));
    let is_linear = |&alpha: &Id| match model.graph.node(alpha) {
        Node::Mul(gain, margin) => model.graph.value(gain).is_some() && is_margin(margin),
        _ => is_margin(alpha),
    };
    let rollouts = match nodes {
        1 => ROLLOUTS_WITHOUT_HORIZON,
        _ if model.surroundings.limits.iter().any(|limit| limit.set.is_some()) => ROLLOUTS,
        _ if model.imperfections.has_tube() || design.dual_mode.is_some() => CAREFUL_ROLLOUTS,
        _ => ROLLOUTS,
    };
    let caps = model.settings.caps;
    Gains {
        gamma: constant(rough(design.gamma)),
        alpha_is_linear: alphas.iter().all(is_linear),
        winning_back: constant(model.settings.winning_back),
        sqrt_eta: constant(design.cost.sqrt_eta),
        reference_rate: constant(design.cost.reference_rate),
        bandwidth: constant(rough(design.bandwidth)),
        fresh: storage.fresh,
        surrounding_rows: storage.surrounding,
        rollouts: caps.rollouts.unwrap_or(rollouts).try_into().unwrap_or(u8::MAX),
        iterations: caps.iterations.and_then(|most| most.try_into().ok()).unwrap_or(u16::MAX),
        is_passive: model.settings.is_passive,
    }
}

fn family(model: &Model, bounded: &Bounded, family: &Family) -> (Vec<u16>, Vec<Leaf>) {
    let place = |&member: &usize| bounded.outputs.iter().position(|output| output.constraint == member);
    let leaves = family.leaves.iter().flatten().map(|&leaf| match model.graph.node(leaf) {
        Node::Var(param) => Leaf::Param(param.index as u16),
        _ => Leaf::Number(constant(model.graph.value(leaf).unwrap_or(f64::NAN))),
    });
    (family.members.iter().filter_map(place).map(|place| place as u16).collect(), leaves.collect())
}

impl Tables {
    /// `alphas` are those of the outputs.
    pub(super) fn new(
        model: &Model,
        design: &Design,
        (bounded, storage): (&Bounded, Storage),
        (functions, alphas): (&[Function], &[Id]),
    ) -> Self {
        let (sizes, error_margins, tube) = (&model.imperfections.sizes, &design.error_margins, &design.tube.table);
        let (period, magnification) = (model.settings.period.value, design.grids.magnification());
        let grids: [Vec<GridNode>; 2] = [&design.grids.fine, &design.grids.step].map(|grid| {
            let node = |(&tau, table): (&f64, &Option<usize>)| GridNode {
                tau: constant(tau),
                exponential: table.map(|table| table as u8),
            };
            grid.nodes.iter().zip(&grid.table_to).map(node).collect()
        });
        let (entries, nodes) = (&design.system.entries, grids[0].len());
        let listed = |wanted: fn(&Entry) -> bool| {
            (0..entries.len()).filter(|&entry| wanted(&entries[entry])).map(|entry| LimitId(entry as u16)).collect()
        };
        let indices = |angles: &[At<usize>]| angles.iter().map(|angle| angle.value).collect();
        let output_table = bounded.outputs.iter().map(|output| Output {
            sides: output.sides,
            subject: output.subject,
            shape: output.shape,
            is_sampled: output.is_sampled,
            is_quadratic: model.is_quadratic_face(output.constraint),
            error_margin: constant(rough(error_margins.outputs[output.place])),
            least_tightening: constant(rough(error_margins.least_tightening[output.place])),
            magnitude: constant(magnification * design.scales.magnitudes[output.constraint]),
        });
        let is_curved = bounded.outputs.iter().any(|output| output.is_curved());
        let needs_axes = bounded.outputs.iter().any(|output| output.is_sampled)
            || is_curved && model.imperfections.has_tube()
            || !model.surroundings.limits.is_empty()
            || design.tube.channels.varying().next().is_some();
        let params = model.params.iter().zip(&model.defaults).map(|(symbol, &default)| {
            let (low, high) = symbol.range.map_or((f64::NEG_INFINITY, f64::INFINITY), |range| (range.low, range.high));
            (symbol.name.clone(), [default, low, high].map(constant))
        });
        let halvings = model.settings.caps.halvings.unwrap_or(HALVINGS_TO_SPARE + HALVINGS_A_NODE * nodes);
        let mut names = design.constraint_names(model);
        names.extend(design.terminal.iter().map(|margin| margin.name.clone()));
        let unknowns = sizes.ranges.iter().zip(&sizes.stated).map(|(range, &stated)| [range.low, stated, range.high]);
        let (halvings, tracked) = (halvings.try_into().unwrap_or(u16::MAX), tracked(model, design, bounded));
        let entries_of_tube = || tube.rows.iter().flat_map(|row| tracked.iter().map(|&place| &row[place]));
        let rounded = |unit: &f64| constant(format!("{unit:.9e}").parse().unwrap_or(*unit));
        Self {
            dimensions: dimensions(model, bounded, storage, functions, design),
            timing: Timing {
                period: constant(period),
                oldest: constant(if model.imperfections.any() { pipeline(sizes.delay, period).1 } else { 0.0 }),
                hold_steps: error_margins.hold_steps,
                halvings,
                mean_terms: error_margins.mean_terms,
                exponential_error: constant(error_margins.exponential_defect),
                second_law: design
                    .dual_mode
                    .as_ref()
                    .map(|law| SecondLaw { periods: law.periods, mean_terms: law.mean_terms }),
            },
            grids,
            exponentials: design.grids.exponentials.clone(),
            state_scales: rough_table(&design.scaling.states),
            first_reference: table(&design.start),
            slews: bounded.slews.clone(),
            output_table: output_table.collect(),
            unknowns: unknowns.map(|range| range.map(constant)).collect(),
            tube: entries_of_tube().map(|(fixed, _)| fixed.map(|width| Response::above(width as f32))).collect(),
            responses: entries_of_tube()
                .flat_map(|(_, each)| each)
                .map(|parts| parts.map(|part| Response::above(part as f32)))
                .collect(),
            surroundings: surroundings::Tables::new(model, design, names.len()),
            limit_names: names.into_iter().chain(model.surroundings.row_names()).collect(),
            calibration: Calibration {
                terminal_error_margin: constant(rough(error_margins.terminal)),
                level_sets: design.level.map_or(0, |_| entries.iter().filter(|entry| entry.is_lasting()).count() + 1),
                sampled_error: constant(rough(error_margins.sampled_defect)),
                greatest_error: constant(rough(error_margins.defect)),
                halvings,
            },
            covered: design.covered.iter().map(|range| [range.low, range.high].map(constant)).collect(),
            covered_states: design.scaling.covered.iter().map(|range| [range.low, range.high].map(constant)).collect(),
            neighbours: design
                .neighbours
                .iter()
                .flat_map(|all| all.sizes.iter().map(|&[offset, bend]| [offset, all.rate, bend].map(constant)))
                .collect(),
            lyapunov_matrix: table(&design.p),
            axes: table(design.axes.iter().filter(|_| needs_axes)),
            moving: listed(|entry| entry.moves),
            resting: listed(|entry| entry.rests),
            input_scales: rough_table(&design.cost.scaling[..model.inputs.len()]),
            families: bounded.families.iter().map(|each| family(model, bounded, each)).collect(),
            gains: gains(model, design, storage, alphas, nodes),
            action_scales: rough_table(&design.cost.scaling),
            action_units: design.cost.units.iter().map(rounded).collect(),
            input_sides: bounded.input_sides.clone(),
            params: params.collect(),
            angles: indices(&model.angles.states),
            angle_references: indices(&model.angles.references),
            undeclared: rough_table(&if model.imperfections.any() { undeclared(model, design) } else { Vec::new() }),
            inner_plants: table(&inner_plants(design)),
            monitoring: Monitoring { patience: constant(design.tube.patience), memory: constant(design.memory) },
        }
    }
}
