//! One period of a sampled control loop. `docs/guarantees.md` gives the argument.

use super::action::{Action, Goal, Unknowns};
use super::{Filter, Filtered, assess};
use crate::envelope::Envelope;
use crate::field::{ClosedLoop, Field};
use crate::input_set::InputSet;
use crate::math::{add_scaled, all_finite, dot, least, peak};
use crate::model::{Input, Reference, State, StateJet};
use crate::predict::{Plain, hold, horizon, outputs_at, rollout};
use crate::qp::Optimum;
use crate::row_writer::{RESERVE, RISE_CREDIT, RowWriter, Rule};
use crate::setup::Setup;
use crate::{Array, Constant, Dim, Jet, Limit, Matrix, Model, Real, Status, Vector, Zeroed};

/// The shares of the QP's step that are tried, in order, before the backup action.
const BACKTRACK: [Constant; 4] = [Constant::new(1.0), Constant::new(0.4), Constant::new(0.1), Constant::new(0.02)];
/// Each try can cost a rollout, so only a filter without a horizon makes more than this many.
const TRIES_WITH_HORIZON: usize = 2;
/// A state this many scales outside a constraint is a bad measurement.
const ABSURD: f64 = 1e4;
/// A prediction this many scales outside a constraint is too far for its rows to mean anything.
const FAR: f64 = 10.0;

/// What the held backup action would lead to, with derivatives in the QP's unknowns.
struct Outlook<M: Model, T: Real> {
    next: StateJet<M, M::Lanes, T>,
    end: StateJet<M, M::Lanes, T>,
    /// `None` if the rows miss some of the prediction.
    peaks: Option<Matrix<M::Outputs, M::Lanes, T>>,
    reserve: Reserve<M, T>,
    margin: T,
    worst: Option<Limit<T>>,
}

/// The least margins with [`RESERVE`] of the tightening applied.
#[derive(Clone, Copy)]
struct Reserve<M: Model, T: Real> {
    /// Along the horizon, in units of each output's scale.
    path: Vector<M::Outputs, T>,
    terminal: T,
}

impl<M: Model, T: Real> Filter<M, T> {
    /// Filters `u_nominal` for the next period, and moves v towards `target`.
    ///
    /// Call it once a period, and hold the returned input until the next call.
    pub fn step(&mut self, x: &State<M, T>, u_nominal: &Input<M, T>, target: &Reference<M, T>) -> Filtered<M, T> {
        let v = self.reference();
        // With a period over a second, ρ = target − v would carry v past the target.
        let rate = T::pick(M::PERIOD).recip().at_most(T::ONE);
        self.step_with(x, u_nominal, &Array::from_fn(|k| rate * (target[k] - v[k])))
    }

    /// [`step`](Self::step) with the caller's own ρ. With zeros, v moves only where safety or the
    /// nominal input needs it to, as in teleoperation.
    #[inline(never)]
    pub fn step_with(
        &mut self,
        x: &State<M, T>,
        u_nominal: &Input<M, T>,
        w_nominal: &Reference<M, T>,
    ) -> Filtered<M, T> {
        let (setup, v) = (self.setup(), self.reference());
        let inputs = InputSet::<M, T>::new(&setup.p);
        let (now, mut instant) = (outputs_at::<M, T>(&setup.p, x, &v), Envelope::<M, T>::new());
        instant.include_all(T::ZERO, &now);
        let clearance = least(&instant.clearances(&setup.bounds, &setup.scale));
        let plausible = all_finite(x)
            && peak(x) < T::of(1e15)
            && (clearance > T::of(-ABSURD) || clearance == -T::INFINITY && peak(x) < T::of(1e6));
        if !plausible {
            return self.coast(&setup, &inputs, self.expected).output(Status::BadInput, -T::INFINITY, None, 0);
        }
        if !(all_finite(u_nominal) && all_finite(w_nominal)) {
            return self.coast(&setup, &inputs, Some(*x)).output(Status::BadInput, assess(&setup, x, &v).0, None, 0);
        }

        let backup = Action::resting(self.backup_input(&inputs, &self.midway(x, &v), &v));
        let outlook = self.look_ahead(&setup, &inputs, x, &backup.u, &now);
        let safe = outlook.margin >= T::ZERO;
        // Outside the safe set the nominal controller has no say.
        let goal = Goal::new(if safe { Action { u: *u_nominal, w: *w_nominal } } else { backup }, &backup.u);
        let mut iterations = 0;
        let usable = least(&outlook.reserve.path) > T::of(-FAR) && outlook.margin > -T::INFINITY;
        let optimum = usable.then(|| self.optimise(&goal.y, safe, &mut iterations)).flatten();
        let chosen = optimum.and_then(|optimum| confirm(&setup, &inputs, x, &v, &outlook, &goal, &optimum.y));

        let (action, y) = chosen.unwrap_or((backup, Zeroed::ZERO));
        self.v = Some(advanced::<M, T>(&v, &action.w));
        self.expected = Some(moved::<M, T>(&outlook.next, &y)).filter(all_finite);
        let (status, limit) = match chosen {
            _ if !safe => (Status::Recovering, outlook.worst),
            None => (Status::Fallback, outlook.worst),
            Some(_) if goal.is_met_by(&action) => (Status::Nominal, None),
            Some(_) => {
                (Status::Modified, optimum.and_then(|optimum| self.rows.limit(optimum.binding?)).or(outlook.worst))
            }
        };
        action.output(status, outlook.margin, limit, iterations)
    }

    /// The backup flow half a period on. Holding π of this state follows the flow to second order,
    /// where holding π(x, v) would lag by half a period and could use up the tightening.
    #[inline]
    fn midway(&self, x: &State<M, T>, v: &Reference<M, T>) -> State<M, T> {
        let (mut rate, mut midway) = (Jet::ZERO, *x);
        ClosedLoop::<M, Plain, T>::new(&self.param_values(), &Jet::constant(v)).rate(&Jet::constant(x), &mut rate);
        add_scaled(&mut midway, T::of(0.5) * T::pick(M::PERIOD), &rate.value);
        midway
    }

    /// π(x, v) brought into U, or ū(v) where π is not finite.
    #[cfg_attr(target_os = "none", inline(never))]
    fn backup_input(&self, inputs: &InputSet<M, T>, x: &State<M, T>, v: &Reference<M, T>) -> Input<M, T> {
        inputs.admit(&self.prestabilizer(x, v)).unwrap_or_else(|| inputs.admit_first(&[self.equilibrium(v).1]))
    }

    /// Applies the backup action at the best known state, and predicts the next one.
    #[cold]
    fn coast(&mut self, setup: &Setup<M, T>, inputs: &InputSet<M, T>, x: Option<State<M, T>>) -> Action<M, T> {
        let v = self.reference();
        let x = x.unwrap_or_else(|| self.equilibrium(&v).0);
        let u = self.backup_input(inputs, &x, &v);
        let next = hold::<M, Plain, T>(setup, &x, &Jet::constant(&u), &v, &mut Envelope::new(), &mut ());
        self.expected = Some(next.value).filter(all_finite);
        Action::resting(u)
    }

    /// Writes the rows for the state one period ahead, linearised about the held `backup` input.
    #[inline(always)]
    fn look_ahead(
        &mut self,
        setup: &Setup<M, T>,
        inputs: &InputSet<M, T>,
        x: &State<M, T>,
        backup: &Input<M, T>,
        now: &Vector<M::Outputs, T>,
    ) -> Outlook<M, T> {
        let (v, period) = (self.reference(), T::pick(M::PERIOD));
        let seeds = Jet::seeded(&v, M::Inputs::LEN, period / T::pick(M::SQRT_ETA));
        let end_tau = period + horizon::<M, T>();
        let mut envelope = Envelope::new();
        let mut writer = RowWriter::new(&mut self.rows, setup, Rule::Sampled);
        let next = hold(setup, x, &Jet::seeded(backup, 0, T::ONE), &v, &mut envelope, &mut writer);
        let end = rollout(setup, &next, &seeds, period, &mut envelope, &mut writer);
        writer.finish(&end, &seeds, end_tau);
        let peaks = writer.is_complete().then_some(writer.peaks);
        self.rows.push_inputs(inputs, backup);
        let reserve = Reserve::of(setup, &envelope, &end.point.value, &v);
        envelope.include_all(T::ZERO, now);
        let (margin, worst) = envelope.margin(setup, &end.point.value, &v, end_tau);
        Outlook { next, end: end.point, peaks, reserve, margin, worst }
    }

    /// A row inside its tightening asks for margin back. If those demands conflict, they are
    /// dropped, which leaves a QP that the backup action satisfies.
    #[inline(always)]
    fn optimise(
        &mut self,
        target: &Unknowns<M, T>,
        safe: bool,
        iterations: &mut u16,
    ) -> Option<Optimum<M::Variables, T>> {
        let effort = T::pick(M::INPUT_REACH) * if safe { T::of(0.02) } else { T::of(0.5) };
        for distance in [effort, if safe { T::ZERO } else { effort * T::of(0.04) }] {
            let demanding = self.rows.qp.limit_demands(distance);
            let solution = self.rows.qp.solve(target);
            *iterations = iterations.saturating_add(solution.iterations);
            if solution.outcome.is_ok() || !demanding {
                return solution.outcome.ok();
            }
        }
        None
    }
}

impl<M: Model, T: Real> Reserve<M, T> {
    fn of(setup: &Setup<M, T>, envelope: &Envelope<M, T>, end: &State<M, T>, v: &Reference<M, T>) -> Self {
        Self {
            path: envelope.clearances(&setup.tightened(T::of(RESERVE)), &setup.scale),
            terminal: terminal_reserve(setup, end, v),
        }
    }

    /// Whether this is enough, given what the backup action would keep.
    fn suffices(self, backup: Self) -> bool {
        least(&self.path) >= least(&backup.path).at_most(T::ZERO) && self.terminal >= backup.terminal.at_most(T::ZERO)
    }
}

fn terminal_reserve<M: Model, T: Real>(setup: &Setup<M, T>, end: &State<M, T>, v: &Reference<M, T>) -> T {
    let margins = setup.terminal(T::of(RESERVE), end, v);
    if all_finite(&margins) && all_finite(end) { least(&margins) } else { -T::INFINITY }
}

/// The rows are linear and the plant is not. Unless the step is small beside the reserve, it is
/// checked on the nonlinear model, and shortened or refused.
#[inline(always)]
fn confirm<M: Model, T: Real>(
    setup: &Setup<M, T>,
    inputs: &InputSet<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
    outlook: &Outlook<M, T>,
    goal: &Goal<M, T>,
    optimum: &Unknowns<M, T>,
) -> Option<(Action<M, T>, Unknowns<M, T>)> {
    for &share in BACKTRACK.iter().take(if M::GRID.len() > 1 { TRIES_WITH_HORIZON } else { BACKTRACK.len() }) {
        let y: Unknowns<M, T> = Array::from_fn(|j| T::pick(share) * optimum[j]);
        let mut action = goal.action(&y);
        action.u = inputs.admit(&action.u)?;
        let v_next = advanced::<M, T>(v, &action.w);
        if outlook.vouches_for(setup, &y, &v_next) || predict(setup, x, &action.u, v, &v_next).suffices(outlook.reserve)
        {
            return Some((action, y));
        }
    }
    None
}

impl<M: Model, T: Real> Outlook<M, T> {
    /// Whether the linear prediction alone shows that `y` keeps the reserve.
    #[cfg_attr(target_os = "none", inline(never))]
    fn vouches_for(&self, setup: &Setup<M, T>, y: &Unknowns<M, T>, v_next: &Reference<M, T>) -> bool {
        let Some(peaks) = &self.peaks else { return false };
        let [by_u, by_w] = [true, false].map(|is_input| {
            let size: Unknowns<M, T> =
                Array::from_fn(|j| if (j < M::Inputs::LEN) == is_input { y[j].abs() } else { T::ZERO });
            (0..M::Outputs::LEN).fold(T::ZERO, |most, i| most.at_least(dot(&peaks[i], &size) / setup.scale[i]))
        });
        let spent = (T::of(RISE_CREDIT) * T::pick(M::GAMMA)).at_most(T::of(0.5));
        self.reserve.path.as_ref().iter().zip(M::ROOT_CURVATURE).all(|(&reserve, &[a, b])| {
            let root = T::pick(a) * by_u + T::pick(b) * by_w;
            root * root <= reserve * (T::ONE - spent)
        }) && terminal_reserve(setup, &moved::<M, T>(&self.end, y), v_next) >= T::ZERO
    }
}

/// The reserve after holding `u` for a period and moving the reference, on the nonlinear model.
#[inline(never)]
fn predict<M: Model, T: Real>(
    setup: &Setup<M, T>,
    x: &State<M, T>,
    u: &Input<M, T>,
    v: &Reference<M, T>,
    v_next: &Reference<M, T>,
) -> Reserve<M, T> {
    let mut envelope = Envelope::new();
    let next = hold::<M, Plain, T>(setup, x, &Jet::constant(u), v, &mut envelope, &mut ());
    let end = rollout(setup, &next, &Jet::constant(v_next), T::ZERO, &mut envelope, &mut ());
    Reserve::of(setup, &envelope, &end.point.value, v_next)
}

fn advanced<M: Model, T: Real>(v: &Reference<M, T>, w: &Reference<M, T>) -> Reference<M, T> {
    let mut next = *v;
    add_scaled(&mut next, T::pick(M::PERIOD), w);
    next
}

/// The first-order prediction of a state under the unknowns `y`.
#[cfg_attr(target_os = "none", inline(never))]
fn moved<M: Model, T: Real>(state: &StateJet<M, M::Lanes, T>, y: &Unknowns<M, T>) -> State<M, T> {
    Array::from_fn(|i| state.value[i] + dot(&state.d[i], y))
}
