//! A checked model: every expression is a node of one graph.

use crate::diagnostic::{Diagnostic, Loc};
use crate::graph::{Graph, Id, Kind};
use crate::limits;
use crate::safeguard::Safeguard;
use crate::surroundings::Surroundings;
use crate::syntax::Header;
use nalgebra::DMatrix;
use std::collections::BTreeMap;

/// A value, and where the model gives it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct At<T> {
    pub value: T,
    pub loc: Loc,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub fn at(self, share: f64) -> f64 {
        self.low * (1.0 - share) + self.high * share
    }
}

/// A state, an input, a reference or a param.
#[derive(Clone, Debug)]
pub(crate) struct Symbol {
    pub name: String,
    pub loc: Loc,
    pub doc: Vec<String>,
    /// For a reference, a param or an unknown.
    pub range: Option<Interval>,
}

/// What a constraint limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// The state, perhaps with the reference.
    State,
    /// The range of this input.
    Input(usize),
    /// The rate of this input. The kernel keeps it exactly, so what the design sees of it is zero.
    Rate(usize),
    /// A face of U.
    Face,
    /// The state and the inputs together.
    Mixed,
    /// The reference alone.
    Reference,
}

/// `lower` ≤ `value` ≤ `upper`. The bounds read params at most.
#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    pub name: String,
    pub loc: Loc,
    pub subject: Subject,
    pub value: Id,
    pub lower: Option<Id>,
    pub upper: Option<Id>,
    pub alpha: Option<Id>,
    pub tightening: Option<Id>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Upper,
    Lower,
}

impl Constraint {
    /// The name, side and bound of its entries in c(x, v), in order.
    pub fn sides(&self) -> Vec<(String, Side, Id)> {
        let both = self.upper.is_some() && self.lower.is_some();
        let name = |suffix: &str| if both { format!("{}.{suffix}", self.name) } else { self.name.clone() };
        let upper = self.upper.map(|bound| (name("upper"), Side::Upper, bound));
        upper.into_iter().chain(self.lower.map(|bound| (name("lower"), Side::Lower, bound))).collect()
    }

    /// Those entries, as functions of the inputs too.
    pub fn margins(&self, graph: &mut Graph) -> Vec<Id> {
        self.sides().into_iter().map(|(_, side, bound)| side.margin(graph, self.value, bound)).collect()
    }
}

impl Side {
    /// How far `value` is inside `bound`.
    pub fn margin(self, graph: &mut Graph, value: Id, bound: Id) -> Id {
        match self {
            Self::Upper => graph.sub(bound, value),
            Self::Lower => graph.sub(value, bound),
        }
    }
}

/// The lower and the upper bound that `constraints` put on the rate of an `input`.
pub(crate) fn rate_bounds(graph: &mut Graph, constraints: &[Constraint], input: usize) -> [Option<Id>; 2] {
    let own = || constraints.iter().filter(|each| each.subject == Subject::Rate(input));
    let lower = own().filter_map(|each| each.lower).reduce(|a, b| graph.max(a, b));
    [lower, own().filter_map(|each| each.upper).reduce(|a, b| graph.min(a, b))]
}

/// The inputs whose rate is limited. The design appends a state for each, which remembers it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Slews {
    pub inputs: Vec<usize>,
    /// The law that the model gives, towards which the backup moves those inputs.
    pub aims: Vec<Id>,
    /// What the user wrote of that law.
    pub written: Vec<Id>,
    /// The constraint that is the range of an input, and what that bounds along the backup flow.
    pub ranges: Vec<(usize, Id)>,
}

impl Slews {
    /// These `rates` of all states, while an input is held. What remembers it then stays as it is.
    pub fn held(&self, rates: &[Id]) -> Vec<Id> {
        [&rates[..rates.len() - self.inputs.len()], &vec![Id::ZERO; self.inputs.len()]].concat()
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Policy {
    Explicit(Vec<Id>),
    Lqr { q: Option<At<DMatrix<f64>>>, r: Option<DMatrix<f64>>, at: Option<Vec<f64>> },
}

impl Policy {
    /// The expressions that the user wrote.
    pub fn written(&self) -> &[Id] {
        if let Self::Explicit(pi) = self { pi } else { &[] }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Terminal {
    Lyapunov { alpha: Option<Id>, level: Option<At<f64>>, p: Option<At<DMatrix<f64>>> },
    Margins(Vec<Constraint>),
    None,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    /// Where the model leaves these two out, the designed model has them.
    pub horizon: At<f64>,
    pub alpha: Id,
    pub chooses: Chosen,
    /// The default α of a limit that reads an age, and how many times α a row asks margin back at.
    pub quick_alpha: Id,
    pub winning_back: f64,
    /// The slope of α at zero.
    pub gain: f64,
    pub period: At<f64>,
    pub eta: Option<f64>,
    pub steps: Option<At<usize>>,
    pub delay: Option<At<f64>>,
    /// The default tightening, as a share of each constraint's scale.
    pub tightening: At<f64>,
    /// Where the model asks for the governor.
    pub governor: Option<Loc>,
    /// Whether the filter never moves the plant unasked.
    pub is_passive: bool,
    pub caps: Caps,
    /// What a test has switched off.
    pub without: Option<Safeguard>,
    /// Whether the build only tells if this model would do, so that an error needs no remedy.
    pub is_trial: bool,
}

/// What the model allows a step. The generator chooses the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Caps {
    pub rollouts: Option<usize>,
    pub iterations: Option<usize>,
    pub halvings: Option<usize>,
    /// The size of the working set of each constraint family.
    pub near: Option<usize>,
}

/// What the model leaves to the generator.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chosen {
    pub horizon: bool,
    pub alpha: bool,
}

impl Settings {
    pub const DEFAULT_TIGHTENING: f64 = 0.01;
    /// Until the design has chosen a horizon, it is taken to be this many periods.
    const USUAL_PERIODS: f64 = 200.0;

    /// How far ahead the filter looks, as far as that is known before the loop is closed.
    pub fn first_look(&self) -> f64 {
        if self.chooses.horizon {
            Self::USUAL_PERIODS * self.period.value
        } else {
            self.horizon.value.max(self.period.value)
        }
    }
}

/// The states and the references that are the same after a whole turn.
#[derive(Clone, Debug, Default)]
pub(crate) struct Angles {
    pub states: Vec<At<usize>>,
    pub references: Vec<At<usize>>,
}

/// An uncertain constant or a disturbance.
#[derive(Clone, Debug)]
pub(crate) struct Unknown {
    pub symbol: Symbol,
    pub is_constant: bool,
}

/// How large the imperfections are, for one value of the params.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sizes {
    /// The value of each unknown in the model, and its range.
    pub stated: Vec<f64>,
    pub ranges: Vec<Interval>,
    /// The bound on the error of each state.
    pub sensors: Vec<f64>,
    pub delay: f64,
}

impl Sizes {
    /// Both ends of each unknown's range, and then each sensor's bound.
    pub fn ends(&self) -> Vec<f64> {
        self.ranges.iter().flat_map(|range| [range.low, range.high]).chain(self.sensors.iter().copied()).collect()
    }

    /// The same with other [`ends`](Self::ends).
    pub fn with_ends(&self, ends: &[f64]) -> Self {
        let (ranges, sensors) = ends.split_at(2 * self.ranges.len());
        let ranges = ranges.chunks(2).map(|both| Interval { low: both[0], high: both[1] }).collect();
        Self { ranges, sensors: sensors.to_vec(), ..self.clone() }
    }
}

/// What the model declares that it does not know. The rest of [`Model`] has the stated values.
#[derive(Clone, Debug, Default)]
pub(crate) struct Imperfections {
    /// The constants come first.
    pub unknowns: Vec<Unknown>,
    /// At the default params, and their [`ends`](Sizes::ends) as functions of the params.
    pub sizes: Sizes,
    pub ends: Vec<Id>,
    pub sensor_locs: Vec<Loc>,
    pub delay_loc: Loc,
    /// The dynamics and the entries of c, as functions of the `Unknown` variables too.
    pub dynamics: Vec<Id>,
    pub margins: Vec<Id>,
}

impl Imperfections {
    pub fn constants(&self) -> usize {
        self.unknowns.iter().filter(|unknown| unknown.is_constant).count()
    }

    /// Whether the plant can deviate from its prediction. A delay alone is predicted exactly.
    pub fn has_tube(&self) -> bool {
        !self.unknowns.is_empty() || self.ends.iter().any(|&bound| bound != Id::ZERO)
    }

    pub fn any(&self) -> bool {
        self.has_tube() || self.sizes.delay > 0.0
    }
}

/// The number of inputs that are on their way during `delay`, and how long the oldest has yet to act.
pub(crate) fn pipeline(delay: f64, period: f64) -> (usize, f64) {
    /// A delay within this share of a period from a whole number of them is that number.
    const WHOLE: f64 = 1e-9;
    let count = (delay / period - WHOLE).ceil().max(if delay > 0.0 { 1.0 } else { 0.0 });
    let oldest = delay - (count - 1.0) * period;
    (count as usize, if oldest > (1.0 - WHOLE) * period { period } else { oldest })
}

/// A closed-loop run. What is `None` takes a default once the filter is designed.
#[derive(Clone, Debug, Default)]
pub(crate) struct ScenarioModel {
    pub name: String,
    pub duration: Option<f64>,
    pub start: Option<Vec<f64>>,
    pub reference: Option<Vec<f64>>,
    pub target: Option<Vec<Id>>,
    pub nominal: Option<Vec<Id>>,
    pub rate: Option<Vec<Id>>,
    pub noise: Option<Vec<f64>>,
    /// The params as functions of time, and of the values that the run begins with.
    pub params: Vec<Id>,
    /// When, and what is added to the state.
    pub pushes: Vec<(f64, Vec<f64>)>,
    /// When a set gets new rows, which set, and their numbers as functions of time.
    pub points: Vec<(f64, usize, Vec<Id>)>,
    /// The error of each measured state, as a function of time.
    pub errors: Option<Vec<Id>>,
    /// The true value of some unknowns, by their index, and the true delay.
    pub unknowns: BTreeMap<usize, Id>,
    pub delay: Option<f64>,
}

/// A matrix by rows, a vector, and what an operation made of them.
#[derive(Clone, Debug)]
pub(crate) struct Linear {
    pub matrix: Vec<Id>,
    pub vector: Vec<Id>,
    pub result: Vec<Id>,
}

/// A call of `interp`.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    /// The result, without its sign.
    pub value: Id,
    pub argument: Id,
    pub xs: Vec<f64>,
    /// They may read the params.
    pub ys: Vec<Id>,
}

impl Table {
    /// The mean slope of each piece.
    pub fn chords(&self, graph: &mut Graph) -> Vec<Id> {
        let each = self.xs.windows(2).zip(self.ys.windows(2)).map(|(xs, ys)| {
            let (rise, run) = (graph.sub(ys[1], ys[0]), graph.constant(xs[1] - xs[0]));
            graph.div(rise, run)
        });
        each.collect()
    }
}

/// Where the text put what the design may have to complain about.
#[derive(Clone, Debug, Default)]
pub(crate) struct Provenance {
    /// Whether the dynamics are written with `next`, so that another period would be another plant.
    pub is_discrete: bool,
    /// The first expression with each value.
    pub origins: BTreeMap<Id, Loc>,
    /// The user's names for values.
    pub labels: BTreeMap<Id, String>,
    /// What each name stands for.
    pub named: BTreeMap<String, Vec<Id>>,
    /// The matrix of each `solve`, by rows.
    pub solves: Vec<At<Vec<Id>>>,
    /// Each product of a square matrix and a vector, and each `solve` for one.
    pub products: Vec<Linear>,
    pub solutions: Vec<Linear>,
    /// Sums of a robot's bias and M·a, each with the same torque from one pass of Newton–Euler.
    pub torques: Vec<(Id, Id)>,
    pub tables: Vec<Table>,
    pub equilibrium: Loc,
    pub prestabilizer: Loc,
    pub terminal: Loc,
}

/// A model without its graph. The design derives several, whose expressions all lie in one graph.
pub(crate) type Problem = Model<()>;

#[derive(Clone, Debug)]
pub(crate) struct Model<G = Graph> {
    pub header: Header,
    pub graph: G,
    pub states: Vec<Symbol>,
    pub inputs: Vec<Symbol>,
    pub references: Vec<Symbol>,
    pub params: Vec<Symbol>,
    pub defaults: Vec<f64>,
    /// ẋ.
    pub dynamics: Vec<Id>,
    pub x_bar: Vec<Id>,
    pub u_bar: Vec<Id>,
    /// The states that no input moves and that never rest.
    pub exogenous: Vec<usize>,
    /// Whether the backup never comes to rest. x̄ and ū are then only where the design looks first.
    pub is_manoeuvre: bool,
    /// The states that rest wherever they are. Until the design gives each a place, x̄ and ū read them.
    pub free: Vec<usize>,
    /// Those of them that move and that something reads, with their rates, if there is a Lyapunov terminal set.
    pub drifts: Vec<(usize, Id)>,
    pub angles: Angles,
    /// Quantities that the dynamics keep at zero.
    pub invariants: Vec<At<Id>>,
    /// What a change of each input costs, beside its default cost.
    pub weights: Vec<f64>,
    pub imperfections: Imperfections,
    pub policy: Policy,
    /// Whether π is bent into the inputs' ranges.
    pub is_saturated: bool,
    pub slews: Slews,
    /// The law that takes over at the end of the horizon, unless π goes on.
    pub second: Option<At<Policy>>,
    /// In the order of c(x, v).
    pub constraints: Vec<Constraint>,
    /// Their limits come after those.
    pub surroundings: Surroundings,
    pub terminal: Terminal,
    pub settings: Settings,
    pub scenarios: Vec<ScenarioModel>,
    pub provenance: Provenance,
}

impl Problem {
    /// `graph` must hold its expressions.
    pub fn with_graph(self, graph: Graph) -> Model {
        Model {
            header: self.header,
            graph,
            states: self.states,
            inputs: self.inputs,
            references: self.references,
            params: self.params,
            defaults: self.defaults,
            dynamics: self.dynamics,
            x_bar: self.x_bar,
            u_bar: self.u_bar,
            exogenous: self.exogenous,
            is_manoeuvre: self.is_manoeuvre,
            free: self.free,
            drifts: self.drifts,
            angles: self.angles,
            invariants: self.invariants,
            weights: self.weights,
            imperfections: self.imperfections,
            policy: self.policy,
            is_saturated: self.is_saturated,
            slews: self.slews,
            second: self.second,
            constraints: self.constraints,
            surroundings: self.surroundings,
            terminal: self.terminal,
            settings: self.settings,
            scenarios: self.scenarios,
            provenance: self.provenance,
        }
    }
}

impl Model {
    pub fn moves(&self, id: Id) -> bool {
        self.reads_exogenous(&self.graph, id)
    }

    /// Whether a tube is put round this `constraint` through a box round π. A square's slope is steep at its limit and
    /// zero at rest, so no one width would suit both.
    pub fn is_quadratic_face(&self, constraint: usize) -> bool {
        let Constraint { subject, value, .. } = self.constraints[constraint];
        self.imperfections.has_tube() && subject == Subject::Face && self.graph.degree(value, Kind::Input) == Some(2)
    }

    /// The inputs that such a box has.
    pub fn boxed_inputs(&self) -> usize {
        if (0..self.constraints.len()).any(|i| self.is_quadratic_face(i)) { self.inputs.len() } else { 0 }
    }
}

impl<G> Model<G> {
    /// The states that the model declares, and that a caller gives.
    pub fn own_states(&self) -> &[Symbol] {
        &self.states[..self.states.len() - self.slews.inputs.len()]
    }

    /// Whether `id` reads a state that never rests.
    pub fn reads_exogenous(&self, graph: &Graph, id: Id) -> bool {
        !self.exogenous.is_empty() && graph.variables(&[id], Kind::State).iter().any(|i| self.exogenous.contains(i))
    }

    /// Refuses the model if `graph`, its own or a scratch copy, has passed a limit.
    pub fn check_size(&self, graph: &Graph) -> Result<(), Diagnostic> {
        if graph.is_exhausted() {
            let message =
                format!("with its derivatives, the model passes the limit of {} operations", limits::GRAPH_NODES);
            return Err(
                Diagnostic::error(self.header.name.loc, message).help("simplify it, or split it into several filters")
            );
        }
        Ok(())
    }
}
