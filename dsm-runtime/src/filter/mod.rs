//! The calls of a control loop.

mod analysis;

pub use analysis::{Flow, Jacobians, Row};

use crate::dim::{inward, outward};
use crate::model::{Input, ParamValues, PerConstraint, PointSetInfo, Reference, State};
use crate::{Dim, Model, Output, Placed, PointSet, Real, SettingError, Standing, Unsafe};
use dsm_kernel::model::Surroundings;
use dsm_kernel::numbers::Element;
use dsm_kernel::points::Points;

type Filtered<M, T> = Output<T, Input<M, T>, Reference<M, T>>;

#[inline(always)]
fn filtered<M: Model, T: Real>(output: dsm_kernel::filter::Filtered<M::Kernel, T>) -> Filtered<M, T> {
    output.convert(|number| number, outward, outward)
}

/// A safety filter for the model `M`, in the precision `T`.
///
/// `dsm_filter!` declares an alias of this type. It owns all its memory, and a new one is all
/// zero bytes, so a `static` one takes no flash.
#[derive(Clone)]
pub struct Filter<M: Model, T: Real>(dsm_kernel::filter::Filter<M::Kernel, T>, Points<M::Kernel, T>);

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
        Self(Element::EMPTY, Element::EMPTY)
    }

    /// The current reference v.
    pub fn reference(&self) -> Reference<M, T> {
        outward(self.0.reference(M::KERNEL))
    }

    /// Makes `v` the current reference, for a plant at `x`. With a delay, π(`x`, `v`) is taken to be on its way.
    ///
    /// # Errors
    /// If (`x`, `v`) is outside the safe set. The filter is then unchanged.
    pub fn reset(&mut self, x: &State<M, T>, v: &Reference<M, T>) -> Result<(), Unsafe<T>> {
        self.0.reset((M::KERNEL, &self.1), &inward(x), &inward(v))
    }

    /// A reference that makes `x` safe. The filter's own v is left alone.
    ///
    /// It tries the equilibrium nearest to `x`, the current v and 2l points around the first, and
    /// improves each by Newton steps on the margin. That takes up to 12·(2l + 2)·(m + l + 2) rollouts, so it
    /// belongs in start-up code.
    ///
    /// # Errors
    /// If it finds none, with the best margin seen. The search is local, so one may still exist.
    pub fn safe_reference(&mut self, x: &State<M, T>) -> Result<Reference<M, T>, Unsafe<T>> {
        self.0.safe_reference((M::KERNEL, &self.1), &inward(x)).map(outward)
    }

    /// Resets the filter to a [`safe_reference`](Self::safe_reference) for `x`, and returns it.
    ///
    /// # Errors
    /// If none is found. The filter is then unchanged.
    pub fn start(&mut self, x: &State<M, T>) -> Result<Reference<M, T>, Unsafe<T>> {
        self.0.start((M::KERNEL, &self.1), &inward(x)).map(outward)
    }

    /// [`start`](Self::start), which also begins outside the safe set, as after power-up past a soft stop.
    ///
    /// There it takes an admissible reference near `x`, and `step` reports `Recovering` until the plant is inside.
    /// Nothing is promised until then.
    ///
    /// # Errors
    /// If no margin can be computed at `x`. The filter is then unchanged.
    pub fn recover(&mut self, x: &State<M, T>) -> Result<Reference<M, T>, Unsafe<T>> {
        self.0.recover((M::KERNEL, &self.1), &inward(x)).map(outward)
    }

    /// Filters `u_nominal` for the next period, and moves v towards `target`.
    ///
    /// Call it once a period, and hold the returned input until the next call.
    pub fn step(&mut self, x: &State<M, T>, u_nominal: &Input<M, T>, target: &Reference<M, T>) -> Filtered<M, T> {
        filtered::<M, T>(self.0.step((M::KERNEL, &self.1), &inward(x), &inward(u_nominal), &inward(target)))
    }

    /// [`step`](Self::step) with the caller's own ρ. With zeros, v moves only where safety or the
    /// nominal input needs it to, as in teleoperation.
    pub fn step_with(
        &mut self,
        x: &State<M, T>,
        u_nominal: &Input<M, T>,
        w_nominal: &Reference<M, T>,
    ) -> Filtered<M, T> {
        filtered::<M, T>(self.0.step_with((M::KERNEL, &self.1), &inward(x), &inward(u_nominal), &inward(w_nominal)))
    }

    /// [`step_with`](Self::step_with) with the check switched off, to show that tests notice.
    #[cfg(feature = "unchecked")]
    #[doc(hidden)]
    pub fn step_unchecked(&mut self, x: &State<M, T>, u: &Input<M, T>, w: &Reference<M, T>) -> Filtered<M, T> {
        filtered::<M, T>(self.0.step_unchecked((M::KERNEL, &self.1), &inward(x), &inward(u), &inward(w)))
    }

    /// Δ(x, v): the least of every constraint along the horizon and of the terminal margins.
    /// The pair is safe where this is at least zero. −∞ if it cannot be computed. A pair that keeps
    /// a limit by less than the prediction's error margin is not safe, and gets the shortfall.
    /// It is the least over every plant that the model declares, as after a [`reset`](Self::reset).
    pub fn margin(&self, x: &State<M, T>, v: &Reference<M, T>) -> T {
        self.check(x, v).unwrap_or_else(|outside| outside.margin)
    }

    /// Δ(x, v), if the pair is safe.
    ///
    /// # Errors
    /// If it is not, with the worst constraint and its τ.
    pub fn check(&self, x: &State<M, T>, v: &Reference<M, T>) -> Result<T, Unsafe<T>> {
        self.0.check((M::KERNEL, &self.1), &inward(x), &inward(v))
    }

    /// The sample period that `step` assumes, in seconds.
    pub fn period(&self) -> T {
        T::pick(M::PERIOD)
    }

    /// A checksum of all that the safety of later calls rests on. Keep it after each call and compare
    /// it before the next, to notice damaged memory. The C interface does so. A new filter has zero.
    pub fn checksum(&self) -> u64 {
        self.0.checksum((M::KERNEL, &self.1))
    }

    /// The params in force.
    pub fn params(&self) -> M::Params<T> {
        self.param_values().into()
    }

    /// The params in force, in declaration order.
    pub fn param_values(&self) -> ParamValues<M, T> {
        outward(self.0.params(M::KERNEL))
    }

    /// Changes the params, and tells where that leaves a plant at `x`.
    ///
    /// Valid params are applied even if the state is then outside the safe set: an obstacle that
    /// has moved is there either way.
    ///
    /// # Errors
    /// If a param is out of range, or would leave a constraint or U empty. Nothing changes then.
    pub fn set_params(&mut self, params: M::Params<T>, x: &State<M, T>) -> Result<Standing<T>, SettingError> {
        let values: ParamValues<M, T> = params.into();
        self.0.set_params((M::KERNEL, &self.1), &inward(&values), &inward(x))
    }

    /// Tells the filter that the plant has the input `u`, and where that leaves a plant at `x`. Call it after a start, or after
    /// something else has moved the actuators. A limit on an input's rate then counts from `u`, and with a delay `u` is on its way.
    ///
    /// # Errors
    /// If `u` is not finite. Nothing changes then.
    pub fn set_input(&mut self, u: &Input<M, T>, x: &State<M, T>) -> Result<Standing<T>, SettingError> {
        self.0.set_input((M::KERNEL, &self.1), &inward(u), &inward(x))
    }

    /// Replaces the rows of `set`, such as `RobotModel::SCAN`, and tells where that leaves a plant at `x`. `age` is the time
    /// from when they were measured until the next step's state is. It also works before a start.
    ///
    /// The rows are applied even if the state is then outside the safe set. Those that are not finite are left out, and counted.
    ///
    /// # Errors
    /// If there are more rows than the set's capacity, or `age` is negative or not finite. Nothing changes then.
    pub fn set_points<const WIDTH: usize>(
        &mut self,
        set: PointSet<M, WIDTH>,
        rows: &[[T; WIDTH]],
        x: &State<M, T>,
        age: T,
    ) -> Result<Placed<T>, SettingError> {
        self.set_points_at(set.index, rows.as_flattened(), x, age)
    }

    /// The same for the set at `index` among the [`point_sets`](Self::point_sets), with the `numbers` of its rows one after another.
    ///
    /// # Errors
    /// As above, or if there is no such set, or the numbers are no whole rows.
    pub fn set_points_at(
        &mut self,
        index: usize,
        numbers: &[T],
        x: &State<M, T>,
        age: T,
    ) -> Result<Placed<T>, SettingError> {
        self.0.set_points((M::KERNEL, &mut self.1), (index, numbers), &inward(x), age)
    }

    /// The rows of the set at `index` as they were given, and how old they are at the next step.
    pub fn points_at(&self, index: usize) -> (impl ExactSizeIterator<Item = &[T]>, T) {
        (self.1.rows(M::KERNEL, index), self.0.age_of(M::KERNEL, index))
    }

    /// The name, the capacity and the width of each set of points.
    pub fn point_sets() -> &'static [PointSetInfo] {
        M::KERNEL.point_sets()
    }

    /// How far inside each entry of c(x, v) `step` aims to stay, in that entry's own units.
    pub fn tightening(&self) -> PerConstraint<M, T> {
        outward(self.0.tightening(M::KERNEL))
    }

    /// Replaces the tightening. `None` returns to the model's own, which follows the params.
    /// However small an amount, `step` keeps the room that its own errors need.
    ///
    /// # Errors
    /// If an amount is negative or not finite, or two leave no room between them.
    pub fn set_tightening(&mut self, amounts: Option<PerConstraint<M, T>>) -> Result<(), SettingError> {
        self.0.set_tightening(M::KERNEL, amounts.as_ref().map(inward).as_ref())
    }

    /// The names of the entries of c(x, v).
    pub fn constraint_names(&self) -> &'static [&'static str] {
        M::LIMITS.get(..M::Constraints::LEN).unwrap_or_default()
    }

    /// The names of the terminal margins.
    pub fn terminal_names(&self) -> &'static [&'static str] {
        M::LIMITS.get(M::Constraints::LEN..M::Constraints::LEN + M::Terminals::LEN).unwrap_or_default()
    }
}
