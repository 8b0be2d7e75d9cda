//! The filter: its memory, its reference and its settings.

mod angles;
mod backup;
mod check;
mod delay;
mod forecast;
mod functions;
mod govern;
mod history;
mod memory;
mod monitor;
mod propose;
mod relay;
mod search;
mod settings;
mod solve;
mod step;
mod trust;

pub use functions::{Flow, Jacobians};
pub use solve::Row;

use crate::limits::{Seating, Setup};
use crate::model::{Input, ParamValues, PerConstraint, PerLimit, Reference, ReferenceJet, State, StateJet};
use crate::numbers::{all_finite, entry};
use crate::prediction::Predicted;
use crate::proposal::{Rows, Unknowns};
use crate::{Array, Dim, Model, Output, Real, Unsafe, Vector, Zeroed};
use check::{assess, standing};
use delay::{Arrival, Pipeline, resting};
use forecast::{Forecast, Plan, Present};
use history::History;
use memory::{Slot, mixed};
use relay::Countdown;
use trust::Trust;

type Filtered<M, T> = Output<T, Input<M, T>, Reference<M, T>>;
/// Where a rollout with `W` columns starts.
type Seeds<M, W, T> = (StateJet<M, W, T>, ReferenceJet<M, W, T>);

/// A safety filter for the model `M`, in the precision `T`.
///
/// `dsm_filter!` declares an alias of this type. It owns all its memory, and a new one is all
/// zero bytes, so a `static` one takes no flash.
#[derive(Clone)]
pub struct Filter<M: Model, T: Real> {
    // An empty slot stands for the model's default: a generic `const fn` cannot convert it to `T`.
    v: Slot<Reference<M, T>>,
    params: Slot<ParamValues<M, T>>,
    tightening: Slot<PerConstraint<M, T>>,
    /// Where the last step should have taken the plant: the stand-in for a bad measurement.
    expected: Slot<State<M, T>>,
    trust: Trust<T>,
    /// Set while the last action that was applied only recovered, and did not pass the check.
    adrift: Slot<[T; 0]>,
    /// The rows that were active in the last proposal.
    active: Slot<Unknowns<M, T>>,
    /// The margins that the backup action leaves from the expected state, and their τ.
    outlook: [Slot<PerLimit<M, T>>; 2],
    /// The steps in a row that have kept an old outlook.
    outlook_age: u32,
    history: Vector<M::Watched, History<M, T>>,
    relay: Vector<M::Relayed, Countdown<T>>,
    seating: Seating<M>,
    /// With an outlook, these are its rows. They only ever propose.
    rows: Rows<M, T>,
}

impl<M: Model, T: Real> Default for Filter<M, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<M: Model, T: Real> core::fmt::Debug for Filter<M, T> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct(M::NAME)
            .field("v", &self.reference())
            .field("params", &self.param_values())
            .finish_non_exhaustive()
    }
}

impl<M: Model, T: Real> Filter<M, T> {
    /// A filter with the model's default params, and an admissible reference near the design one.
    pub const fn new() -> Self {
        Self {
            v: Slot::EMPTY,
            params: Slot::EMPTY,
            tightening: Slot::EMPTY,
            expected: Slot::EMPTY,
            trust: Trust::FULL,
            adrift: Slot::EMPTY,
            active: Slot::EMPTY,
            outlook: [Slot::EMPTY; 2],
            outlook_age: 0,
            history: Zeroed::ZERO,
            relay: Zeroed::ZERO,
            seating: Zeroed::ZERO,
            rows: Rows::new(),
        }
    }

    /// The current reference v.
    pub fn reference(&self) -> Reference<M, T> {
        self.v.get().unwrap_or_else(|| Array::from_fn(|j| entry(M::START, j)))
    }

    /// Makes `v` the current reference, for a plant at `x`. With a delay, π(`x`, `v`) is taken to be on its way.
    ///
    /// # Errors
    /// If (`x`, `v`) is outside the safe set. The filter is then unchanged.
    #[inline(never)]
    pub fn reset(&mut self, x: &State<M, T>, v: &Reference<M, T>) -> Result<(), Unsafe<T>> {
        self.check(x, v)?;
        // The first step then costs no more than any other.
        let x = &self.near_rest(x, v);
        let setup = self.setup_for(x, v);
        let pipeline = resting(&setup, x, v);
        self.rows.spoil();
        self.foresee(&setup, x, v, &pipeline);
        self.begin_history(pipeline);
        self.restart_relay(true);
        (self.trust, self.adrift, self.active) = (Trust::FULL, Slot::EMPTY, Slot::EMPTY);
        Ok(())
    }

    /// Δ(x, v): the least of every constraint along the horizon and of the terminal margins.
    /// The pair is safe where this is at least zero. −∞ if it cannot be computed. A pair that keeps
    /// a limit by less than the prediction's guard is not safe, and gets the shortfall.
    /// It is the least over every plant that the model declares, as after a [`reset`](Self::reset).
    pub fn margin(&self, x: &State<M, T>, v: &Reference<M, T>) -> T {
        let x = &self.near_rest(x, v);
        assess(&self.setup_for(x, v), x, v, None).0
    }

    /// Δ(x, v), if the pair is safe.
    ///
    /// # Errors
    /// If it is not, with the worst constraint and its τ.
    pub fn check(&self, x: &State<M, T>, v: &Reference<M, T>) -> Result<T, Unsafe<T>> {
        let x = &self.near_rest(x, v);
        standing(&self.setup_for(x, v), x, v, None)
    }

    /// The sample period that `step` assumes, in seconds.
    pub fn period(&self) -> T {
        T::pick(M::PERIOD)
    }

    /// A checksum of all that the safety of later calls rests on. Keep it after each call and compare
    /// it before the next, to notice damaged memory. The C interface does so. A new filter has zero.
    pub fn checksum(&self) -> u64 {
        let sum = self.trust.fold(self.expected.fold(self.tightening.fold(self.params.fold(self.v.fold(0)))));
        let sum = self.history.as_ref().iter().fold(self.adrift.fold(sum), |sum, history| history.fold(sum));
        let sum = self.relay.as_ref().iter().fold(sum, |sum, left| mixed(sum, left.0.into()));
        self.outlook.iter().fold(sum, |sum, slot| slot.fold(sum))
    }

    /// Gives the next step its outlook, for a plant that will be measured at `x`.
    #[inline(never)]
    fn foresee(&mut self, setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>, pipeline: &Pipeline<M, T>) {
        let arrival = Arrival::new(setup, x, v, pipeline);
        self.seating = setup.seating;
        self.look_ahead(&Present::new(setup, Arrival::state(arrival.as_ref(), x), v));
    }

    /// Remembers the backup action's forecast. It takes one rollout, and more if the rows have been put to another use.
    #[inline(never)]
    fn look_ahead(&mut self, now: &Present<'_, M, T>) {
        for _ in 0..self.rows.missing().max(1) {
            let forecast = now.forecast(Plan::Backup, Some(&mut self.rows));
            self.remember(&forecast);
        }
    }

    /// Moves on to where `forecast` hands over to the backup. It must have written the rows.
    #[cfg_attr(target_os = "none", inline(never))]
    fn remember(&mut self, Forecast { x, v, outlook, members, .. }: &Forecast<M, T>) {
        if M::Seats::LEN > 0 {
            self.seating.exchange(members);
        }
        self.v.set(Some(*v));
        self.expected.set(Some(*x).filter(all_finite));
        (self.outlook, self.outlook_age) = ([outlook.least, outlook.tau].map(Slot::of), 0);
    }

    fn forget_outlook(&mut self) {
        self.outlook = [Slot::EMPTY; 2];
    }

    /// The rows, for a use other than the next step.
    fn borrow_rows(&mut self) -> &mut Rows<M, T> {
        self.forget_outlook();
        self.rows.spoil();
        &mut self.rows
    }

    fn setup(&self) -> Setup<M, T> {
        Setup::new(self.param_values(), self.tightening.get(), self.seating)
    }

    /// The same, with seats for the members of each crowd that the flow from `x` comes nearest to.
    #[inline(always)]
    fn setup_for(&self, x: &State<M, T>, v: &Reference<M, T>) -> Setup<M, T> {
        if M::Seats::LEN == 0 {
            return self.setup();
        }
        // From the first seating, so that the answer does not depend on earlier calls.
        let (setup, mut seating) =
            (|seating| Setup::new(self.param_values(), self.tightening.get(), seating), Seating::ZERO);
        let members = Present::new(&setup(seating), Predicted::measured(x), v).forecast(Plan::Backup, None).members;
        (0..Seating::<M>::each()).for_each(|_| seating.exchange(&members));
        setup(seating)
    }
}
