//! What a filter takes of a machine: its bytes exactly, and a Cortex-M4F's instructions and stack roughly.

use crate::compiled::Compiled;
use crate::graph::{Func, Node};
use crate::program::CUTS;
use crate::program::Dimension::{self, *};
use crate::surroundings;
use dsm_kernel::model::Shape;
use dsm_kernel::points::EDGES;

// The instructions that things take on a Cortex-M4F in f32, from profiles of the images of `cargo xtask firmware`.

/// An operation of the model with its loads and stores, and on intervals.
const OPERATION: f64 = 1.45;
const RANGE_OPERATION: f64 = 14.0;
/// A sine or a cosine, a root, and any other function.
const CALLS: [f64; 3] = [16.0, 30.0, 90.0];
/// The sums of a Runge–Kutta step for each number that it carries, and those of an exponential step for each product.
const STEP_SUMS: f64 = 27.0;
const EXPONENTIAL_SUMS: f64 = 2.5;
/// For each output: its envelope and row at a node, an extreme (which a wild motion has in every fourth span), and its bounds between two nodes if it is curved.
const AT_A_NODE: f64 = 80.0;
const AN_EXTREME: f64 = 300.0;
const BETWEEN_NODES: f64 = 600.0;
/// The response of one quantity to one channel.
const EXPOSURE: f64 = 25.0;
/// What a forecast does beside its steps: in all, and for each limit.
const A_FORECAST: [f64; 2] = [2000.0, 350.0];
/// A scan of one row: in all, and for each unknown. A hard step scans each row this often.
const A_ROW: [f64; 2] = [26.0, 3.0];
const SCANS: f64 = 2.5;
/// An iteration of the QP: in all, and for each unknown. A hard step has this many for each unknown.
const AN_ITERATION: [f64; 2] = [400.0, 150.0];
const ITERATIONS: usize = 6;
/// The search for where a proposal leaves a curved U, with a tangent's scans.
const A_TANGENT: f64 = 3000.0;
/// The functions of the limits on the surroundings.
const OF_SURROUNDINGS: [&str; 4] = ["coordinates", "enclose_coordinates", "term", "enclose_term"];
/// For those limits: a waypoint, for each state and coordinate; an edge of a polygon; a sample of a near row, and the share
/// of the waypoints that have one; and a bound of the search, and their number for each level of a set's tree.
const A_WAYPOINT: f64 = 330.0;
const AN_EDGE: f64 = 110.0;
const A_SAMPLE: f64 = 550.0;
const SAMPLED: f64 = 0.7;
const A_BOUND: f64 = 250.0;
const BOUNDS: f64 = 26.0;
/// The bytes of stack that a waypoint takes, for each state and twice for each coordinate.
const A_WAYPOINTS_STACK: usize = 52;
/// The bytes of stack: in all, and for each number of a jet, each limit and each output. Curved outputs add the second.
const STACK: [[usize; 4]; 2] = [[900, 64, 80, 150], [300, 24, 0, 100]];

impl Compiled {
    /// The size of a filter whose numbers have this `width` in bytes. It follows the kernel's fields.
    pub(crate) fn bytes(&self, width: usize) -> usize {
        let of = |dimension: Dimension| self.program.tables.dimensions.of(dimension);
        let [n, m, l, variables] = [States, Inputs, References, Variables].map(of);
        let (words, capacity) = (|bytes: usize| bytes.next_multiple_of(width), 8 * of(Blocks));
        // A sparse row has its place and count, and each of its terms an unknown.
        let coefficients = words(width * (8 * of(Dense) * variables + of(Terms)) + of(Terms) + 40 * of(Sparse) + 4);
        let qp = coefficients + width * (2 * capacity + 1);
        // A loose row has its τ and a 16-bit label. Beside them are the delay, three shares, two counts and the working set.
        let rows = qp + width * (of(LooseRows) + 4) + words(8 + 2 * (of(LooseRows) + of(Working)));
        // Six slots, the trust and each remembered input have a flag each, which takes the room of a number.
        let slots = l + of(Params) + of(Constraints) + n + 2 * of(Limits) + variables + 1 + 7 + 2 * of(Slewed);
        // An imperfect plant adds the inputs on their way, what the monitor expects, two flags and a timer.
        let history = of(Monitored) * (of(Pipeline) * m + 4 * n + 3);
        // A limit on the surroundings has its nearest rows, and a name in the outlook. A set has its tree and its age.
        let findings = of(Surroundings) * (width * (2 * of(Near) + 4)) + words(2 * of(Surroundings));
        let points = width * (2 * of(Rows) * of(Width) + of(Sets)) + 8 * of(Sets) + words(2 * of(Rows) + 4 * of(Sets));
        rows + width * (slots + history) + words(12 + 2 * of(Working)) + findings + points
    }

    /// The instructions of one call of the functions whose names start so, with so many `columns`.
    fn instructions_of(&self, name: &str, columns: usize) -> f64 {
        self.instructions_where(|own| own.starts_with(name) && !OF_SURROUNDINGS.contains(&own), columns)
    }

    fn instructions_where(&self, is_wanted: impl Fn(&str) -> bool, columns: usize) -> f64 {
        let graph = &self.model.graph;
        let each = self.program.functions.iter().filter(|function| is_wanted(function.name)).map(|function| {
            let (once, per_column) = function.operations(graph);
            let calls =
                function.nodes(graph).into_iter().filter(|&id| !function.is_given(id)).map(|id| match graph.node(id) {
                    Node::Apply(Func::Recip | Func::Abs, _) => 0.0,
                    Node::Apply(Func::Sin | Func::Cos, _) => CALLS[0],
                    Node::Apply(Func::Sqrt, _) => CALLS[1],
                    Node::Apply(..) | Node::Atan2(..) | Node::Pow(..) => CALLS[2],
                    _ => 0.0,
                });
            // A push takes ranges only at a narrow feature.
            let is_on_ranges =
                function.is_on_ranges() && (function.name != "pushes" || !self.design.tube.channels.located.is_empty());
            let (operation, ends) = if is_on_ranges { (RANGE_OPERATION, 2.0) } else { (OPERATION, 1.0) };
            operation * (once + columns * per_column) as f64 + ends * calls.sum::<f64>()
        });
        each.sum()
    }

    /// What the limits on the surroundings add to such a step with full sets, and to its stack.
    fn of_surroundings(&self, columns: usize) -> (f64, usize) {
        let (tables, given) = (&self.program.tables, &self.model.surroundings);
        let [n, coordinates, waypoints, near] =
            [States, Coordinates, Waypoints, Near].map(|own| tables.dimensions.of(own));
        let [of_state, their_ranges, terms, term_ranges] =
            OF_SURROUNDINGS.map(|name| self.instructions_where(|own| own == name, columns));
        let corners = given.distances.iter().map(|distance| match &distance.corners {
            surroundings::Corners::Set(set) => given.sets[*set].capacity,
            surroundings::Corners::Given(numbers) => numbers.len() / 2,
        });
        let (edges, limits) = (AN_EDGE * corners.sum::<usize>() as f64, given.limits.len().max(1) as f64);
        let (nodes, sample) = ((tables.grids[1].len() + 3) as f64, A_SAMPLE + (terms + term_ranges) / limits);
        let waypoint = A_WAYPOINT * (n + coordinates) as f64 + of_state + 2.0 * (their_ranges + edges);
        let each = given.limits.iter().map(|limit| match limit.set.map(|set| given.sets[set].capacity) {
            Some(rows) => [SAMPLED * near.min(rows) as f64 * sample, BOUNDS * f64::from(rows.ilog2() + 1)],
            // The kth nearest edge of a polygon takes k passes.
            None => [EDGES as f64 * sample + (1..=EDGES).sum::<usize>() as f64 * edges, 0.0],
        });
        let [samples, bounds] = each.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
        let rollouts = if given.limits.is_empty() { 0.0 } else { f64::from(tables.gains.rollouts) };
        let stack = A_WAYPOINTS_STACK * waypoints * (n + 2 * coordinates);
        (rollouts * nodes * (waypoint + samples) + bounds * (A_BOUND + term_ranges / limits), stack)
    }

    /// About the instructions of a step that takes all its rollouts and has a hard QP, and the bytes of its stack.
    pub(crate) fn on_cortex_m4f(&self) -> [usize; 2] {
        let Self { model, design, program, .. } = self;
        let (tables, real, outputs) = (&program.tables, &model.imperfections, program.bounded.followed);
        let (grid, has) =
            (&tables.grids[1], |shape: Shape| program.bounded.outputs.iter().any(|output| output.shape == shape));
        let (columns, variables) =
            (program.storage.fresh + real.constants(), model.inputs.len() + model.references.len());
        let (numbers, limits) =
            (model.states.len() * (1 + columns), design.system.entries.len() + design.terminal.len());
        let curved = program.bounded.outputs[..outputs].iter().filter(|output| output.is_curved()).count();
        let of = |name: &str| self.instructions_of(name, columns);

        // A tube is put round each output at each node, and its edges are tested for extremes.
        let per_output = AT_A_NODE + if real.has_tube() { 0.5 * AN_EXTREME } else { 0.0 };
        let between =
            if has(Shape::Convex) { 2.0 * of("outputs") } else { of("enclose") + BETWEEN_NODES * curved as f64 };
        let exposure =
            of("pushes") + EXPOSURE * (tables.dimensions.of(Channels) * tables.dimensions.of(Tracked)) as f64;
        let node = of("outputs") + between + of("features") + exposure + per_output * outputs as f64;
        let step = |field: &str| 4.0 * of(field) + STEP_SUMS * numbers as f64 + node;
        let products = EXPONENTIAL_SUMS * (tables.exponentials.products() * (1 + columns)) as f64;
        let exponential =
            products + if tables.exponentials.is_linear() { of("closed_loop") + node } else { step("closed_loop") };
        let steps: f64 = grid
            .iter()
            .skip(1)
            .map(|to| if to.exponential.is_some() { exponential } else { step("closed_loop") })
            .sum();
        let hold = f64::from(design.error_margins.hold_steps) * step("plant") + node;
        let forecast = steps + 2.0 * hold + 3.0 * of("terminal") + AN_EXTREME * (outputs * grid.len() / 4) as f64;
        let flows = design.neighbours.as_ref().map_or(0, |all| 2 * all.states().count() + 1) as f64;
        let plain = |name: &str| self.instructions_of(name, 0);
        let plain_step = 4.0 * plain("closed_loop") + STEP_SUMS * model.states.len() as f64 + plain("outputs");
        let forecast = forecast + flows * (grid.len() - 1) as f64 * (plain_step + of("features"));
        let forecast = forecast + A_FORECAST[0] + A_FORECAST[1] * limits as f64;

        let rows = (outputs * grid.len() + design.terminal.len()) as f64;
        let tangents = if tables.dimensions.of(Curves) > 0 { CUTS } else { 0 };
        let iterations = (ITERATIONS * variables).min(tables.gains.iterations.into()) as f64;
        let each = |[once, per_unknown]: [f64; 2]| once + per_unknown * variables as f64;
        let qp = SCANS * rows * each(A_ROW) + iterations * each(AN_ITERATION) + A_TANGENT * tangents as f64;
        let delay = tables.dimensions.of(Pipeline) as f64 * hold;
        let all =
            f64::from(tables.gains.rollouts) * forecast + delay + if program.storage.fresh > 0 { qp } else { 0.0 };

        let parts = STACK.iter().take(1 + usize::from(curved > 0 || real.has_tube()));
        let stack: usize =
            parts.map(|bytes| bytes[0] + bytes[1] * numbers + bytes[2] * limits + bytes[3] * outputs).sum();
        let (more, deeper) = self.of_surroundings(columns);
        [(all + more) as usize, stack + deeper]
    }
}
