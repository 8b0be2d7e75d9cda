//! A model's scenarios, with their defaults filled in.

use crate::compiled::Compiled;
use crate::formula::{Formula, Instant, Rows};
use crate::graph::{Graph, Id, Kind};
use crate::model::ScenarioModel;

/// Times that differ by this share of a period are the same.
pub const SAME_TIME: f64 = 1e-6;

/// A closed-loop run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// Its name in the model.
    pub name: String,
    /// Its length, in seconds.
    pub duration: f64,
    /// The first state.
    pub start: Vec<f64>,
    /// The first reference. `None` leaves it to the filter's own search.
    pub reference: Option<Vec<f64>>,
    /// The target, as a function of time. `None` holds the first reference.
    pub target: Option<Formula>,
    /// The nominal input κ.
    pub nominal: Formula,
    /// The nominal rate ρ of the reference. `None` is target − v.
    pub rate: Option<Formula>,
    /// The params, as a function of time.
    pub params: Formula,
    /// The standard deviation of the noise on each measured state.
    pub noise: Vec<f64>,
    /// When the state is pushed, and by how much, in order of time.
    pub pushes: Vec<(f64, Vec<f64>)>,
    /// For each set of points: when it gets new rows, whether they change with time, and their numbers.
    points: Vec<Vec<(f64, bool, Formula)>>,
    /// The true value of each of the plant's unknowns, where the scenario sets one.
    pub unknowns: Vec<Option<Formula>>,
    /// The true delay, in seconds.
    pub delay: f64,
    /// The bound on the uniform error of each measured state: the declared one, unless there is `noise` or `errors`.
    /// It follows the params as the declared one does.
    pub sensors: Vec<f64>,
    /// The error of each measured state, as a function of time.
    pub errors: Option<Formula>,
}

impl Scenario {
    /// The rows of each set of points at the sample that is `now`. Rows that change with time are measured at every
    /// sample, and others at the first that is not before their event.
    pub fn points_at(&mut self, now: f64, period: f64) -> Vec<Rows> {
        let each = self.points.iter_mut().map(|events| {
            let latest = events.iter_mut().rfind(|(when, ..)| *when <= now + SAME_TIME * period);
            latest.map_or_else(Rows::default, |(when, moves, numbers)| {
                let time = if *moves { now } else { (*when / period - SAME_TIME).ceil().max(0.0) * period };
                Rows { numbers: numbers.at(Instant { t: time, ..Instant::default() }).into(), time }
            })
        });
        each.collect()
    }
}

impl Compiled {
    /// The model's scenarios. A model without one gets a move to a distant admissible reference.
    pub fn scenarios(&self) -> Vec<Scenario> {
        self.scenarios_with(&[])
    }

    /// The same for other `params`, which hold until an event changes them. Those left out have their defaults.
    pub fn scenarios_with(&self, params: &[f64]) -> Vec<Scenario> {
        let (model, design, mut graph) = (&self.model, &self.design, self.model.graph.clone());
        let mut given = model.scenarios.clone();
        if given.is_empty() {
            let distance = |v: &&Vec<f64>| v.iter().zip(&design.start).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
            let target =
                design.admissible.iter().max_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(&design.start);
            given.push(ScenarioModel {
                name: "default".into(),
                target: Some(target.iter().map(|&value| graph.constant(value)).collect()),
                params: graph.vars(Kind::Param, model.params.len()),
                ..ScenarioModel::default()
            });
        }
        given.into_iter().map(|scenario| self.completed(&mut graph, scenario, params)).collect()
    }

    /// `scenario`, whose expressions lie in `graph`, with its defaults and these first `params`.
    pub(crate) fn completed(&self, graph: &mut Graph, scenario: ScenarioModel, params: &[f64]) -> Scenario {
        let (model, design, n) = (&self.model, &self.design, self.model.own_states().len());
        // Whoever has left the reference to the generator has no target for it.
        let is_aimless = self.chosen.has_reference && scenario.target.is_none();
        let rate = scenario.rate.or_else(|| is_aimless.then(|| vec![Id::ZERO; model.references.len()]));
        let first = model.defaults.iter().enumerate().map(|(k, default)| params.get(k).unwrap_or(default));
        let first: Vec<Id> = first.map(|&value| graph.constant(value)).collect();
        let settling = 10.0
            / design
                .poles
                .iter()
                .map(|pole| -pole.re)
                .filter(|&rate| rate > 1e-3 * design.bandwidth)
                .fold(design.bandwidth, f64::min);
        let reference = scenario.reference.or_else(|| scenario.start.is_none().then(|| design.start.clone()));
        let params = graph.substitute(&scenario.params, Kind::Param, &first);
        let mut params = Formula::new(graph, &params);
        let at_rest = Instant {
            v: reference.as_ref().unwrap_or(&design.start),
            p: params.at(Instant::default()),
            ..Instant::default()
        };
        let start = scenario.start.unwrap_or_else(|| Formula::new(graph, &model.x_bar[..n]).at(at_rest).to_vec());
        let nominal = scenario.nominal.unwrap_or_else(|| {
            graph.substitute(design.law(model), Kind::Reference, scenario.target.as_deref().unwrap_or_default())
        });
        let last_push = scenario.pushes.last().map_or(0.0, |&(when, _)| when);
        let (real, is_random) = (&model.imperfections, scenario.noise.is_none() && scenario.errors.is_none());
        let truth = |j: usize| scenario.unknowns.get(&j).map(|&value| Formula::new(graph, &[value]));
        let events = |set: usize| {
            let own = scenario.points.iter().filter(|event| event.1 == set);
            own.map(|(when, _, numbers)| {
                (*when, numbers.iter().any(|&id| graph.value(id).is_none()), Formula::new(graph, numbers))
            })
            .collect()
        };
        Scenario {
            points: (0..model.surroundings.sets.len()).map(events).collect(),
            name: scenario.name,
            unknowns: (0..real.unknowns.len()).map(truth).collect(),
            delay: scenario.delay.unwrap_or(real.sizes.delay),
            sensors: if is_random { real.sizes.sensors[..n].to_vec() } else { vec![0.0; start.len()] },
            errors: scenario.errors.map(|errors| Formula::new(graph, &errors)),
            duration: scenario
                .duration
                .unwrap_or_else(|| format!("{:.1e}", last_push + settling).parse().unwrap_or(settling)),
            noise: scenario.noise.unwrap_or_else(|| vec![0.0; start.len()]),
            target: scenario.target.map(|target| Formula::new(graph, &target)),
            nominal: Formula::new(graph, &nominal),
            rate: rate.map(|rate| Formula::new(graph, &rate)),
            pushes: scenario.pushes,
            start,
            reference,
            params,
        }
    }
}
