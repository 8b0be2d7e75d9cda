//! The passes that work at rest: they close the loop, size it, and certify it at every operating point.

use super::fault::Fault;
use super::numerics::sampling::largest;
use super::rest::region::{Point, Region};
use super::rest::scaling::{self, Basis, Scaling};
use super::rest::stability::{ClosedLoop, Local, Loops};
use super::rest::system::{DesignPoint, System};
use super::stationary::Stationary;
use super::terminal::certificate::{self, Certificate};
use super::terminal::margins::TerminalSet;
use super::{circles, defaults, exogenous};
use crate::diagnostic::Diagnostic;
use crate::graph::Graph;
use crate::model::{At, Interval, Problem, Provenance, Settings};
use nalgebra::Complex;

pub(super) struct Backup {
    /// With its final horizon and α.
    pub model: Problem,
    pub first: Law,
    pub second: Option<Law>,
    pub poles: Vec<Complex<f64>>,
    pub scaling: Scaling,
    pub gamma: f64,
    pub centre: Point,
    /// The design reference if the filter admits it, and else that of the centre.
    pub start: Vec<f64>,
    /// The admissible operating points, and those of them that a plant is likely to visit.
    pub points: Vec<Point>,
    pub likely: Vec<Point>,
    pub covered: Vec<Interval>,
    pub notes: Vec<Diagnostic>,
}

/// The plant under one prestabilizer.
pub(super) struct Law {
    pub system: System,
    /// The fastest poles at rest, of the closed loop and of the plant, and the slowest decay.
    pub rates: [f64; 2],
    pub decay: f64,
    /// The rate that the filter is tuned by: the fastest pole. If that one's mode dies within a period, it would make the
    /// input chatter, so the rate is the geometric mean of the sample rate and the fastest pole whose mode does not.
    pub bandwidth: f64,
}

/// The certificate is that of the law that acts last.
pub(super) fn certify(
    graph: &mut Graph,
    rest: &Stationary,
    region: Region,
    at: &DesignPoint,
) -> Result<(Backup, Certificate), Fault> {
    let (system, second_model) = (System::close(graph, &rest.model, at)?, under_second_law(&rest.model));
    let second_system = second_model.as_ref().map(|model| System::close(graph, model, at)).transpose()?;
    let first = ClosedLoop::new(graph, &rest.model, &system, at)?;
    let poles = exogenous::own_poles(&rest.model, &first.origin);
    let model = defaults::with_horizon(&rest.model, &poles)?;

    // The centre was found without the natural sizes, so it is found again.
    let scaling = scaling::measure(graph, &model, &system, &first.origin, &at.centre)?;
    let mut region = region.calibrated(&at.centre, &scaling.references);
    let centre = region.centre(&model, &at.origin, true)?;

    let second = second_model.as_ref().zip(second_system.as_ref());
    let second = second.map(|(model, system)| ClosedLoop::new(graph, model, system, at)).transpose()?;
    let last = second.as_ref().unwrap_or(&first);
    let (certificate, covered, notes) = certificate::establish(graph, last, region.clone(), &centre, &scaling)?;
    let (certificate, basis) = (
        rest.limited(certificate, &covered),
        Basis { model: &model, system: &system, centre: &centre, scaling: &scaling },
    );
    let of_first = second.as_ref().map(|_| first.lineariser.clone().survey(graph, &certificate.points));
    let of_first = of_first.transpose().map_err(|(_, fault)| fault)?;
    circles::check_angles(graph, basis, &rest.actual.dynamics)?;
    circles::check_invariants(graph, basis, &certificate.points)?;

    let model = defaults::lengthened(model.clone(), basis, &first.origin, &certificate);
    let law = Law::new(&first, of_first.as_ref().unwrap_or(&certificate.loops), &scaling, model.settings);
    let second = second.map(|second| Law::new(&second, &certificate.loops, &scaling, model.settings));
    let (model, gamma) = defaults::with_alpha(graph, model, &first.origin, &scaling, law.bandwidth);
    let fits = at.origin.is_admissible() && certificate.windows.iter().all(|each| each.low.or(each.high).is_none());
    let (start, points) = (if fits { &at.origin } else { &centre }.v.clone(), certificate.admissible.clone());
    let (first, likely) = (law, region.likely(&centre, &points));
    let backup = Backup { model, first, second, poles, scaling, gamma, centre, start, points, likely, covered, notes };
    Ok((backup, certificate))
}

/// `model` with the second law in π's place, if it has one.
fn under_second_law(model: &Problem) -> Option<Problem> {
    let At { value: policy, loc } = model.second.clone()?;
    let provenance = Provenance { prestabilizer: loc, ..model.provenance.clone() };
    Some(Problem { policy, is_saturated: false, provenance, ..model.clone() })
}

impl Law {
    fn new(
        ClosedLoop { system, origin, .. }: &ClosedLoop<'_>,
        loops: &Loops,
        scaling: &Scaling,
        settings: Settings,
    ) -> Self {
        let fastest = |rate: fn(&Local) -> f64| largest(loops.iter().map(|(_, local)| rate(local)));
        let rates = [fastest(Local::bandwidth).max(scaling.bandwidth), fastest(Local::open_bandwidth)];
        let decay = fastest(|local| -local.poles[0].re).min(-origin.poles[0].re).max(0.0);
        let (period, horizon) = (settings.period.value, settings.horizon.value);
        let lasting = largest(loops.iter().map(|(_, local)| local.lasting_bandwidth(period)));
        let between = (lasting.max(horizon.max(period).recip()) / period).sqrt();
        let bandwidth = if lasting < fastest(Local::bandwidth) { between.max(lasting) } else { rates[0] };
        Self { system: (*system).clone(), rates, decay, bandwidth }
    }
}

impl Backup {
    pub fn last(&self) -> &Law {
        self.second.as_ref().unwrap_or(&self.first)
    }

    pub fn basis<'a>(&'a self, law: &'a Law) -> Basis<'a> {
        Basis { model: &self.model, system: &law.system, centre: &self.centre, scaling: &self.scaling }
    }

    /// This backup and its terminal `set` for the model that the filter predicts, with names for their values.
    pub fn into_actual(self, graph: &mut Graph, rest: &Stationary, set: TerminalSet) -> (Self, TerminalSet) {
        let (system, set) = rest.transfer(graph, self.first.system, set);
        let mut model = Problem { settings: self.model.settings, ..rest.actual.clone() };
        for (&id, label) in system.labels.iter().chain(self.second.iter().flat_map(|law| &law.system.labels)) {
            model.provenance.labels.entry(id).or_insert_with(|| label.clone());
        }
        model.provenance.labels.extend(set.level.map(|(lyapunov, _)| (lyapunov, "lyapunov".into())));
        let scaling =
            Scaling { references: self.scaling.references[..model.references.len()].to_vec(), ..self.scaling };
        (Self { model, first: Law { system, ..self.first }, scaling, ..self }, set)
    }
}
