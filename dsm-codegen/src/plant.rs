//! The model's plant and limits on numbers, apart from the generated code: what a simulator
//! integrates and judges a filter by.

use crate::compiled::Compiled;
use crate::design::landmarks;
use crate::formula::{Formula, Instant};
use crate::graph::{Graph, Id, Kind};
use crate::model::{Constraint, Side, Subject};
use crate::surroundings::Corners;

/// The signal that a constraint bounds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signal {
    /// One state.
    State(usize),
    /// One input.
    Input(usize),
    /// One reference.
    Reference(usize),
    /// Anything else, by the constraint's name.
    Other(String),
}

/// An uncertain constant or a disturbance.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Unknown {
    /// Its name in the model.
    pub name: String,
    /// Whether it is a constant.
    pub is_constant: bool,
    /// Its value in the filter's model, and in a [`Formula`] until another is set.
    pub stated: f64,
    /// Its least and greatest value, at the default params.
    pub range: [f64; 2],
}

/// What the rows of a set of points are like, for a search that makes some up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Guide {
    /// The functions of the state that the first numbers of a row are most likely compared with.
    pub like: Formula,
    /// The size of a large change of those.
    pub size: f64,
    /// Whether the rows are the corners of a polygon.
    pub is_polygon: bool,
}

/// A model's plant and limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plant {
    /// ẋ.
    pub dynamics: Formula,
    /// x̄(v).
    pub equilibrium: Formula,
    /// ū(v).
    pub inputs_at_rest: Formula,
    /// The entries of c, for the input that is applied in place of π.
    pub margins: Formula,
    /// Whether each entry of c reads the reference, and so means nothing without a filter.
    pub reads_reference: Vec<bool>,
    /// Whether each reads the input alone, so that a run may rest on it.
    pub bounds_input: Vec<bool>,
    /// Whether the filter keeps clear of each: it reads the state, and the backup does not rest on it.
    pub is_avoided: Vec<bool>,
    /// Whether each reads a state that never rests, such as a moving obstacle.
    pub moves: Vec<bool>,
    /// Functions of x, v and the params, each of which is zero at a sharp feature of the dynamics.
    pub landmarks: Formula,
    /// Their number.
    pub landmark_count: usize,
    /// What each constraint bounds.
    pub signals: Vec<Signal>,
    /// For each constraint but those on the surroundings: that signal, its lower bound and its upper bound.
    pub bands: Formula,
    /// The fastest pole of the plant or the closed loop, in rad/s.
    pub bandwidth: f64,
    /// The states that the reference moves.
    pub steered: Vec<usize>,
    /// The size of a large change of each state.
    pub state_reach: Vec<f64>,
    /// The largest size of a large change of an input.
    pub input_reach: f64,
    /// The largest size of a large change of a reference.
    pub reference_reach: f64,
    /// That of each input.
    pub input_reaches: Vec<f64>,
    /// That of each reference.
    pub reference_reaches: Vec<f64>,
    /// The half axes of an ellipsoid that is shaped like the safe set.
    pub safe_axes: Vec<Vec<f64>>,
    /// How far from rest each state can plausibly be: infinite but for an angle without a limit.
    pub plausible: Vec<f64>,
    /// The fastest pole of the closed loop at rest, in rad/s.
    pub backup_bandwidth: f64,
    /// Admissible references that the plant is likely to take.
    pub admissible: Vec<Vec<f64>>,
    /// The uncertain constants, then the disturbances.
    pub unknowns: Vec<Unknown>,
    /// The plants in which the unknowns act most strongly, each as a share of every unknown's range where that matters.
    pub extremes: Vec<Vec<Option<f64>>>,
    /// Whether the check keeps clear of where the backup flow tips over.
    pub can_tip: bool,
    /// The bound on the error of each measured state, at the default params.
    pub sensors: Vec<f64>,
    /// Both ends of each unknown's range and then those bounds, as functions of the params.
    declared: Formula,
    /// The size of each entry of c, of which its default tightening is a share.
    pub scales: Vec<f64>,
    /// The quantities that the dynamics keep at zero.
    pub invariants: Formula,
    /// The states that are the same after a whole turn.
    pub angle_states: Vec<usize>,
    /// The references that are.
    pub angle_references: Vec<usize>,
    /// One for each set of points.
    pub guides: Vec<Guide>,
    /// ρ = this rate times target − v.
    pub reference_rate: f64,
}

impl Plant {
    /// Gives the unknowns their ranges and the sensors their bounds for the params `p`.
    pub fn set_params(&mut self, p: &[f64]) {
        let (ranges, sensors) = self.declared.at(Instant { p, ..Instant::default() }).split_at(2 * self.unknowns.len());
        self.unknowns.iter_mut().zip(ranges.as_chunks().0).for_each(|(unknown, &range)| unknown.range = range);
        self.sensors = sensors.to_vec();
    }
}

impl Compiled {
    /// The plant and its limits.
    pub fn plant(&self) -> Plant {
        let (model, design, mut graph) = (&self.model, &self.design, self.model.graph.clone());
        let (real, n) = (&model.imperfections, model.own_states().len());
        let margins = real.margins.iter().zip(&design.system.entries).map(|(&margin, entry)| {
            let Subject::Rate(input) = entry.subject else { return margin };
            let rate = graph.var(Kind::Change, input);
            if entry.side == Side::Upper { graph.sub(margin, rate) } else { graph.add(margin, rate) }
        });
        let margins: &Vec<Id> = &margins.collect();
        let unknowns = real.unknowns.iter().zip(&real.sizes.stated).zip(&real.sizes.ranges);
        let unknowns = unknowns.map(|((unknown, &stated), range)| Unknown {
            name: unknown.symbol.name.clone(),
            is_constant: unknown.is_constant,
            stated,
            range: [range.low, range.high],
        });
        let (mut signals, bands): (Vec<Signal>, Vec<[Id; 3]>) =
            model.constraints.iter().map(|constraint| band(&mut graph, constraint)).unzip();
        let others = &model.surroundings.limits;
        signals.extend(others.iter().map(|limit| Signal::Other(limit.name.clone())));
        // The limits on the surroundings come last, and are all alike in these.
        let and = |own: Vec<bool>, others_are: bool| [own, vec![others_are; others.len()]].concat();
        let landmarks = landmarks(&mut graph, model, design.law(model));
        let stated = |roots: &[Id]| Formula::new(&graph, roots).set_unknowns(&real.sizes.stated).clone();
        Plant {
            dynamics: stated(&real.dynamics[..n]),
            equilibrium: Formula::new(&graph, &model.x_bar[..n]),
            reads_reference: and(
                margins.iter().map(|&margin| graph.reads(margin, &[Kind::Reference])).collect(),
                false,
            ),
            bounds_input: and(
                (design.system.entries.iter())
                    .map(|entry| matches!(entry.subject, Subject::Input(_) | Subject::Rate(_) | Subject::Face))
                    .collect(),
                false,
            ),
            margins: Formula::among(&graph, margins, &model.surroundings).set_unknowns(&real.sizes.stated).clone(),
            inputs_at_rest: Formula::new(&graph, &model.u_bar),
            is_avoided: and(
                margins
                    .iter()
                    .zip(&design.system.entries)
                    .map(|(&margin, entry)| !entry.rests && graph.reads(margin, &[Kind::State]))
                    .collect(),
                true,
            ),
            moves: and(design.system.entries.iter().map(|entry| entry.moves).collect(), false),
            landmarks: Formula::new(&graph, &landmarks),
            landmark_count: landmarks.len(),
            signals,
            bands: Formula::new(&graph, bands.as_flattened()),
            bandwidth: design.fastest,
            steered: (0..n).filter(|&i| graph.reads(model.x_bar[i], &[Kind::Reference])).collect(),
            state_reach: design.scaling.states[..n].to_vec(),
            input_reach: design.scaling.inputs.iter().copied().fold(0.0, f64::max),
            reference_reach: design.scaling.references.iter().copied().fold(0.0, f64::max),
            input_reaches: design.scaling.inputs.clone(),
            reference_reaches: design.scaling.references.clone(),
            safe_axes: design
                .scaling
                .shape
                .view((0, 0), (n, n))
                .column_iter()
                .map(|axis| axis.iter().copied().collect())
                .collect(),
            plausible: design.scaling.plausible[..n].to_vec(),
            backup_bandwidth: design.bandwidth,
            admissible: design.admissible.clone(),
            unknowns: unknowns.collect(),
            extremes: [&design.tube.channels.plants[..], &design.tube.channels.at_peaks].concat(),
            can_tip: design.neighbours.is_some(),
            invariants: Formula::new(&graph, &model.invariants.iter().map(|each| each.value).collect::<Vec<Id>>()),
            angle_states: model.angles.states.iter().map(|each| each.value).collect(),
            angle_references: model.angles.references.iter().map(|each| each.value).collect(),
            reference_rate: design.cost.reference_rate,
            sensors: real.sizes.sensors[..n].to_vec(),
            declared: Formula::new(&graph, &real.ends[..2 * real.unknowns.len() + n]),
            scales: design
                .system
                .entries
                .iter()
                .map(|entry| design.scales.values[entry.constraint])
                .chain(design.surroundings.limits.iter().map(|limit| limit.scale))
                .collect(),
            guides: (0..model.surroundings.sets.len()).map(|set| self.guide(set)).collect(),
        }
    }

    fn guide(&self, set: usize) -> Guide {
        let (graph, given, own) = (&self.model.graph, &self.model.surroundings, &self.design.surroundings);
        let polygon = given.distances.iter().position(|distance| distance.corners == Corners::Set(set));
        let first = given.limits.iter().position(|limit| limit.set == Some(set)).map(|k| &own.limits[k].terms[..1]);
        let mut read = polygon
            .map_or_else(|| graph.variables(first.unwrap_or_default(), Kind::Coordinate), |j| own.points[j].into());
        read.retain(|&j| j < own.of_state.len());
        let like: Vec<Id> = read.iter().map(|&j| own.of_state[j]).collect();
        let size = read.iter().filter_map(|&j| own.scales.get(j).copied()).find(|size| size.is_normal()).unwrap_or(1.0);
        Guide { like: Formula::new(graph, &like), size, is_polygon: polygon.is_some() }
    }
}

/// A bound on a·x + b, for one variable x, is given as a bound on x itself.
fn band(graph: &mut Graph, constraint: &Constraint) -> (Signal, [Id; 3]) {
    let (below, above) = (graph.constant(f64::NEG_INFINITY), graph.constant(f64::INFINITY));
    let (value, bounds) = (constraint.value, [constraint.lower.unwrap_or(below), constraint.upper.unwrap_or(above)]);
    let (kind, signal): (Kind, fn(usize) -> Signal) = match constraint.subject {
        Subject::State => (Kind::State, Signal::State),
        Subject::Input(_) | Subject::Face => (Kind::Input, Signal::Input),
        Subject::Reference => (Kind::Reference, Signal::Reference),
        Subject::Rate(input) => {
            return (Signal::Other(constraint.name.clone()), [graph.var(Kind::Change, input), bounds[0], bounds[1]]);
        }
        Subject::Mixed => return (Signal::Other(constraint.name.clone()), [value, bounds[0], bounds[1]]),
    };
    if let [index] = graph.variables(&[value], kind)[..]
        && let [slope] = graph.partials(&[value], kind, index)[..]
        && let Some(slope) = graph.value(slope).filter(|&slope| slope != 0.0)
    {
        let offset = graph.substitute(&[value], kind, &vec![Id::ZERO; index + 1])[0];
        let [a, b] = bounds.map(|bound| {
            let shifted = graph.sub(bound, offset);
            graph.scale(1.0 / slope, shifted)
        });
        let variable = graph.var(kind, index);
        return (signal(index), if slope > 0.0 { [variable, a, b] } else { [variable, b, a] });
    }
    (Signal::Other(constraint.name.clone()), [value, bounds[0], bounds[1]])
}
