//! The closed loop at each operating point: at rest, stable, and stable when sampled.

use super::jacobian::{Linearisable, Linearisation};
use super::region::Point;
use super::system::{DesignPoint, System, agrees, restless};
use crate::design::fault::{Cause, Fault};
use crate::design::numerics::integrator::mean;
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::{extent, largest};
use crate::diagnostic::{Diagnostic, Offer, brief};
use crate::graph::Graph;
use crate::model::{Policy, Problem, Terminal};
use dsm_kernel::ode::SERIES_TERMS;
use nalgebra::Complex;

/// A period of this many time constants of the feedback is fine for most plants.
const FINE_PERIOD: f64 = 0.3;
/// A period of this many of the fastest time constants is surely stable.
const STABLE_PERIOD: f64 = 0.05;
/// The flow's mean over a period may be off by this share of the fastest mode.
const MEAN_ERROR: f64 = 5e-3;
/// A mode that decays for this many time constants in a period is gone by the next sample.
const FLEETING: f64 = 3.0;
/// Loops that agree to this share are one.
const SAME: f64 = 1e-12;
/// A pole that is this share of the fastest one to the right of the axis is on it.
const DRIFTING: f64 = 1e-6;

/// The linearised loop at one operating point.
#[derive(Clone)]
pub(crate) struct Local {
    pub open: Matrix,
    pub input: Matrix,
    pub feedback: Matrix,
    /// A = ∂f_π/∂x.
    pub a: Matrix,
    /// Slowest first.
    pub poles: Vec<Complex<f64>>,
    /// How many of the states are the plant's own.
    own: usize,
}

#[derive(Clone)]
pub(crate) struct Lineariser<'a> {
    model: &'a Problem,
    plant: Linearisable,
    policy: Linearisable,
    constraints: Linearisable,
    /// The distinct loops met so far. Many plants have the same one at every reference.
    seen: Vec<Local>,
}

/// The distinct loops at some operating points, each with the first point that has it.
pub(crate) type Loops = Vec<(usize, Local)>;

/// A model under one law, which has passed its checks at the design point.
pub(crate) struct ClosedLoop<'a> {
    pub model: &'a Problem,
    pub system: &'a System,
    pub lineariser: Lineariser<'a>,
    pub origin: Local,
}

impl<'a> ClosedLoop<'a> {
    pub fn new(graph: &mut Graph, model: &'a Problem, system: &'a System, at: &DesignPoint) -> Result<Self, Fault> {
        let mut lineariser = Lineariser::new(graph, model, system, at);
        model.check_size(graph)?;
        let origin = lineariser.check(graph, &at.origin)?.clone();
        Ok(Self { model, system, lineariser, origin })
    }
}

pub(crate) fn describe_pole(re: f64, im: f64) -> String {
    if im.abs() <= 1e-6 * re.abs() { brief(re) } else { format!("{} ± {}i", brief(re), brief(im.abs())) }
}

impl<'a> Lineariser<'a> {
    pub fn new(graph: &mut Graph, model: &'a Problem, system: &System, at: &DesignPoint) -> Self {
        let policy = Linearisable::new(graph, &system.pi, model.provenance.prestabilizer);
        let constraints = Linearisable::new(graph, &system.bounded, model.header.name.loc);
        Self { model, plant: at.plant.clone(), policy, constraints, seen: Vec::new() }
    }

    /// The loop at `point`, or the first thing that is wrong with it.
    pub fn check(&mut self, graph: &Graph, point: &Point) -> Result<&Local, Fault> {
        self.index(graph, point).map(|index| &self.seen[index])
    }

    /// Its place in `seen`.
    fn index(&mut self, graph: &Graph, point: &Point) -> Result<usize, Fault> {
        let (model, (open, policy)) = (self.model, self.linearised(graph, point)?);
        if let Some(error) = misfits(model, point, &open, &policy).next() {
            return Err(error);
        }
        let same = |a: &Matrix, b: &Matrix| a.iter().zip(b).all(|(a, b)| (a - b).abs() <= SAME * a.abs().max(b.abs()));
        let known = |local: &Local| {
            same(&local.open, &open.by_state)
                && same(&local.input, &open.by_input)
                && same(&local.feedback, &policy.by_state)
        };
        if let Some(index) = self.seen.iter().position(known) {
            return Ok(index);
        }
        let local = Local::new(model, point, open, policy)?;
        local.check_decay(model, point)?;
        self.seen.push(local);
        Ok(self.seen.len() - 1)
    }

    /// All that is wrong with the loop at `point`.
    pub fn faults(&mut self, graph: &Graph, point: &Point) -> Result<Vec<Fault>, Fault> {
        let (model, (open, policy)) = (self.model, self.linearised(graph, point)?);
        let mut faults: Vec<Fault> = misfits(model, point, &open, &policy).collect();
        let local = Local::new(model, point, open, policy)?;
        faults.extend(local.check_decay(model, point).err());
        if local.poles[0].re < 0.0 {
            faults
                .extend(check_period(model, std::slice::from_ref(point), &[(0, local)]).err().map(|(_, fault)| fault));
        }
        Ok(faults)
    }

    fn linearised(&mut self, graph: &Graph, point: &Point) -> Result<(Linearisation, Linearisation), Fault> {
        let both = (self.plant.at(graph, self.model, point)?, self.policy.at(graph, self.model, point)?);
        self.constraints.at(graph, self.model, point).map(|_| both)
    }

    /// The loops at `points`, each stable and stable when held, or a point at which that fails.
    pub fn survey(&mut self, graph: &Graph, points: &[Point]) -> Result<Loops, (usize, Fault)> {
        let (mut indices, mut loops) = (Vec::new(), Vec::new());
        for (k, point) in points.iter().enumerate() {
            let index = self.index(graph, point).map_err(|fault| (k, fault))?;
            if !indices.contains(&index) {
                indices.push(index);
                loops.push((k, self.seen[index].clone()));
            }
        }
        check_period(self.model, points, &loops).map(|()| loops)
    }
}

/// An error for each state that does not rest at `point`, and for each input that the law does not hold there.
fn misfits(
    model: &Problem,
    point: &Point,
    open: &Linearisation,
    policy: &Linearisation,
) -> impl Iterator<Item = Fault> {
    let wrong = (0..point.u.len()).filter(|&i| !agrees(policy, i, point.u[i], point)).map(|i| {
        let (name, given, needed, at) =
            (&model.inputs[i].name, brief(policy.value[i]), brief(point.u[i]), point.describe(model));
        let message = format!(
            "the prestabilizer does not hold the equilibrium: it gives {name} = {given} in place of {needed} at {at}"
        );
        let help = "add the equilibrium input as feedforward";
        Cause::Unheld(i).of(Diagnostic::error(model.provenance.prestabilizer, message).help(help))
    });
    restless(model, point, open).chain(wrong)
}

impl Local {
    fn new(model: &Problem, point: &Point, open: Linearisation, policy: Linearisation) -> Result<Self, Fault> {
        let a = &open.by_state + open.by_input.times(&policy.by_state);
        let poles = linear::eigenvalues(&a).ok_or_else(|| {
            let message = format!("the closed loop's poles cannot be computed at {}", point.describe(model));
            Cause::NoPoles
                .of(Diagnostic::error(model.provenance.prestabilizer, message).help("rescale the model's units"))
        })?;
        Ok(Self {
            open: open.by_state,
            input: open.by_input,
            feedback: policy.by_state,
            a,
            poles,
            own: model.own_states().len(),
        })
    }

    fn check_decay(&self, model: &Problem, point: &Point) -> Result<(), Fault> {
        let (poles, loc) = (&self.poles, model.provenance.prestabilizer);
        // A fixed backup policy may leave a position wherever it stops.
        let may_drift = (model.references.is_empty() || !model.free.is_empty())
            && !matches!(model.terminal, Terminal::Lyapunov { .. });
        let is_drifting = poles[0].re.abs() <= DRIFTING * linear::spectral_radius(poles);
        if !(linear::is_hurwitz(poles) || may_drift && (is_drifting || poles[0].re < 0.0) || model.is_manoeuvre) {
            let help = match model.policy {
                _ if is_drifting && poles[0].im == 0.0 => {
                    "a pole at zero is a quantity that nothing draws back: if the dynamics conserve it, as a quaternion's length, declare it with `invariant … = …;`, and else feed it back"
                }
                Policy::Lqr { .. } => {
                    "one gain must serve every reference and param: narrow their ranges, raise `q`, or move the design reference with `at = […]`"
                }
                Policy::Explicit(_) => {
                    "the prestabilizer must make every admissible equilibrium stable: check its signs and gains, or narrow the ranges"
                }
            };
            let (pole, at) = (describe_pole(poles[0].re, poles[0].im), point.describe(model));
            let message = format!("the closed loop is not Hurwitz: it has the pole {pole} at {at}");
            return Err(Cause::NotHurwitz.of(Diagnostic::error(loc, message).help(help)));
        }
        Ok(())
    }

    pub fn bandwidth(&self) -> f64 {
        linear::spectral_radius(&self.poles)
    }

    /// The same among the modes that outlast a `period`.
    pub fn lasting_bandwidth(&self, period: f64) -> f64 {
        largest(self.poles.iter().filter(|pole| -pole.re * period < FLEETING).map(linear::magnitude))
    }

    /// The fastest rate of the plant itself, which sets the steps across one period.
    pub fn open_bandwidth(&self) -> f64 {
        fastest_rate(&self.open.view((0, 0), (self.own, self.own)).into())
    }

    /// The rate at which state `i` of the plant would decay if all else stood still.
    pub fn own_decay(&self, i: usize) -> f64 {
        -self.open[(i, i)]
    }

    /// The longest period that counts as fine. A fast pole that the feedback leaves alone does not matter.
    fn fine_period(&self) -> f64 {
        FINE_PERIOD / self.bandwidth().min(fastest_rate(&self.feedback.times(&self.input)))
    }

    /// The runtime holds π of the state itself, or of the flow's mean over the period.
    fn holds(&self, period: f64, bandwidth: f64) -> bool {
        let (n, terms) = (self.a.nrows(), mean_terms(bandwidth * period));
        let units = Matrix::identity(n, n);
        let columns = units.as_slice().chunks(n).flat_map(|unit| mean(&mut &self.a, unit, period, terms));
        let mean = Matrix::from_vec(n, n, columns.collect());
        let gains = [&self.feedback, &self.feedback.times(&mean)];
        gains.iter().all(|gain| linear::is_stable_when_held(&self.open, &self.input, gain, period))
    }
}

/// The terms of [`mean`] for a period of this many `time_constants`. Where its series would overshoot, they are the
/// stages of steps to the period's middle. Where those would be too many, the fast mode is not the feedback's, and one serves.
pub(crate) fn mean_terms(time_constants: f64) -> u8 {
    let left_out = |terms: u8| (2..=terms + 2).map(|k| time_constants / f64::from(k)).product::<f64>();
    let stages =
        || (SERIES_TERMS + 4..=u8::MAX).step_by(4).find(|&stages| f64::from(stages / 4) >= 0.5 * time_constants);
    (1..=SERIES_TERMS).find(|&terms| left_out(terms) <= MEAN_ERROR).or_else(stages).unwrap_or(1)
}

fn fine_period(loops: &[(usize, Local)]) -> f64 {
    loops.iter().map(|(_, local)| local.fine_period()).fold(f64::INFINITY, f64::min)
}

/// The largest magnitude of an eigenvalue of `a`, or zero if they cannot be found.
fn fastest_rate(a: &Matrix) -> f64 {
    linear::eigenvalues(a).map_or(0.0, |poles| linear::spectral_radius(&poles))
}

fn check_period(model: &Problem, points: &[Point], loops: &[(usize, Local)]) -> Result<(), (usize, Fault)> {
    let (period, bandwidth) = (model.settings.period, largest(loops.iter().map(|(_, local)| local.bandwidth())));
    let Some(&(point, _)) =
        loops.iter().find(|(_, local)| !(model.is_manoeuvre || local.holds(period.value, bandwidth)))
    else {
        return Ok(());
    };
    // Stability can return at longer periods, so the search comes from below.
    let longest = loops.iter().fold(period.value, |limit, (_, local)| {
        extent(STABLE_PERIOD / local.bandwidth(), limit, 8, |period| local.holds(period, bandwidth))
    });
    let message = format!(
        "the period is too long: held for {} s, the prestabilizer is unstable at {}",
        brief(period.value),
        points[point].describe(model)
    );
    let offers = Offer::periods(fine_period(loops).min(0.5 * longest), model.imperfections.sizes.delay);
    let help = format!("it is stable up to {} s, so shorten the period or lower its gains", brief(longest));
    Err((point, Cause::UnstableWhenHeld.of(Diagnostic::error(period.loc, message).help(help).offering(offers))))
}
