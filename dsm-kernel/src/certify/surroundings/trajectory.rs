//! What a plan leaves for the limits on the surroundings: a waypoint at the end of each segment, and one for all later time.

use crate::flowpipe::{Node, Segment, horizon};
use crate::model::{CoordinateJet, Coordinates, Limits, OLDEST_AGE, Params, PerSurrounding, State, StateBox, StateJet};
use crate::numbers::{Columns, Cubic, Entries, Interval, ROUNDING, Real, Size, Vector, element, tabulate, zeros};

#[derive(Clone)]
pub(super) struct Waypoint<M: Limits, W: Columns, T: Real> {
    /// The time since the state was measured, and the τ of its rows in the QP.
    pub clock: T,
    pub tau: T,
    pub x: State<M, T>,
    /// The rate as it arrives, and as it leaves. They differ where the input jumps.
    rates: [State<M, T>; 2],
    /// How far from `x` a plant that fits the declarations may be, with rounding.
    pub tube: StateBox<M, T>,
    /// The coordinates that are functions of the state, and their slopes.
    pub z: CoordinateJet<M, W, T>,
    pub slope: Coordinates<M, T>,
    /// Not zero if it may have rows in the QP.
    pub has_rows: u32,
}

element!([M: Limits, W: Columns, T: Real] Waypoint<M, W, T> { clock, tau, x, rates, tube, z, slope, has_rows });

/// Each step may round a state by half of its last digit. Far from the origin, that is the largest error.
#[inline(always)]
fn rounding<M: Limits, T: Real>(model: &M, x: T) -> Interval<T> {
    let steps = T::count(M::Waypoints::len(model) + M::Pipeline::len(model));
    Interval::around(T::ZERO, (T::of(ROUNDING) + T::of(0.5) * steps) * T::EPSILON * x.abs())
}

/// Its [`zeros`] have no waypoint.
#[derive(Clone)]
pub(crate) struct Trajectory<M: Limits, W: Columns, T: Real> {
    waypoints: Vector<M::Waypoints, Waypoint<M, W, T>>,
    /// The first of each serves, so that a model with no such limit keeps none. Waypoints that found no room count too.
    count: PerSurrounding<M, u32>,
    start: PerSurrounding<M, T>,
}

element!([M: Limits, W: Columns, T: Real] Trajectory<M, W, T> { waypoints, count, start });

impl<M: Limits, W: Columns, T: Real> Trajectory<M, W, T> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.count.at(0).map_or(0, |&count| count as usize)
    }

    #[inline(always)]
    pub(super) fn waypoints(&self) -> &[Waypoint<M, W, T>] {
        self.waypoints.as_ref().get(..self.len()).unwrap_or_default()
    }

    /// Whether it has a waypoint, and none is missing.
    #[inline(always)]
    pub(super) fn is_whole(&self) -> bool {
        !self.waypoints().is_empty()
    }

    #[inline(always)]
    fn push(&mut self, waypoint: Waypoint<M, W, T>) {
        let len = self.len();
        self.waypoints.at_mut(len).into_iter().for_each(|slot| slot.clone_from(&waypoint));
        self.count.at_mut(0).into_iter().for_each(|count| *count = count.saturating_add(1));
    }

    /// Has it start when a new input takes effect, and not when the state is measured.
    #[inline(always)]
    pub fn start_after_delay(&mut self, model: &M) {
        let (timing, others) = (model.timing(), M::Pipeline::len(model).checked_sub(1));
        let delay = others.map_or(T::ZERO, |others| T::pick(timing.oldest) + T::count(others) * T::pick(timing.period));
        self.start.as_mut().fill(delay);
    }

    /// Adds the end of `segment`.
    #[inline(always)]
    pub fn record(&mut self, segment: &Segment<'_, M, W, T>, is_observed: bool) {
        if M::Surroundings::len(segment.system.closed.model) > 0 {
            self.add(segment, is_observed && segment.ends_at_node && (segment.index > 0 || !segment.system.is_held()));
        }
    }

    #[inline(never)]
    fn add(&mut self, segment: &Segment<'_, M, W, T>, has_rows: bool) {
        let (closed, Node { tau, point, tube, .. }) = (&segment.system.closed, segment.end);
        let (model, last) = (closed.model, self.len().wrapping_sub(1));
        let of_plant = |k: usize| tube.at(0).map_or(Interval::of(T::ZERO), |tube| tube.states[k]);
        let tube: StateBox<M, T> = tabulate(model, |k| of_plant(k) + rounding(model, point.state.value[k]));
        let before = self.waypoints.at_mut(last);
        let clock = match before {
            // A phase starts where the last one ended.
            Some(before) if segment.index == 0 => {
                before.tube = tabulate(model, |k| before.tube[k].hull(tube[k]));
                (before.rates[1], before.tau, before.has_rows) = (point.rate.value.clone(), *tau, has_rows.into());
                return;
            }
            Some(before) => before.clock + segment.h,
            None => self.start.at(0).copied().unwrap_or(T::NAN),
        };
        let (mut z, mut slope, rate) = (zeros(model), zeros(model), &point.rate.value);
        model.coordinates(closed.p, &point.state, rate, &mut z, &mut slope);
        let (x, rates) = (point.state.value.clone(), [rate.clone(), rate.clone()]);
        self.push(Waypoint { clock, tau: *tau, x, rates, tube, z, slope, has_rows: has_rows.into() });
    }

    /// That of one instant, at which the state is `x`.
    #[inline(always)]
    pub fn at(model: &M, p: &Params<M, T>, x: &StateJet<M, W, T>) -> Self {
        let (mut this, mut only): (Self, Waypoint<M, W, T>) = (zeros(model), zeros(model));
        model.coordinates(p, x, &zeros(model), &mut only.z, &mut only.slope);
        this.push(Waypoint { x: x.value.clone(), has_rows: 1, ..only });
        this
    }

    /// Adds the waypoint for all later time, in which the plant stays in `states`.
    #[inline(never)]
    pub fn close(&mut self, model: &M, states: &StateBox<M, T>) {
        let Some(end) = self.waypoints().last() else { return };
        let tube = tabulate(model, |k| states[k] - Interval::of(end.x[k]) + rounding(model, end.x[k]));
        self.push(Waypoint { clock: T::of(OLDEST_AGE), rates: zeros(model), tube, slope: zeros(model), ..end.clone() });
    }

    /// How long after its start the `clock` is. All later time counts as the end of the horizon.
    #[inline(always)]
    pub(super) fn tau(&self, clock: T) -> T {
        let finite = self.waypoints().iter().rev().find(|waypoint| !waypoint.is_beyond());
        finite.zip(self.waypoints().first()).map_or(T::ZERO, |(last, first)| clock.at_most(last.clock) - first.clock)
    }
}

impl<M: Limits, W: Columns, T: Real> Waypoint<M, W, T> {
    #[inline(always)]
    pub fn is_beyond(&self) -> bool {
        self.clock >= T::of(OLDEST_AGE)
    }
}

/// The stretch between two waypoints.
pub(super) struct Stretch<'a, M: Limits, W: Columns, T: Real>(pub &'a Waypoint<M, W, T>, pub &'a Waypoint<M, W, T>);

impl<M: Limits, W: Columns, T: Real> Stretch<'_, M, W, T> {
    /// State `k`. After the horizon only the tube tells where it is.
    #[inline(always)]
    pub fn state(&self, k: usize) -> Cubic<T> {
        let (Self(from, to), h) = (self, self.length());
        Cubic { start: from.x[k], start_slope: h * from.rates[1][k], end: to.x[k], end_slope: h * to.rates[0][k] }
    }

    /// The time that the state moves for.
    #[inline(always)]
    pub fn length(&self) -> T {
        if self.1.is_beyond() { T::ZERO } else { self.1.clock - self.0.clock }
    }

    /// The clock at the share `t` of the way. Halfway through all later time, it is one horizon on.
    #[inline(always)]
    pub fn clock(&self, model: &M, t: T) -> T {
        let span = || horizon::<T>(model) + T::pick(model.timing().period);
        (self.0.clock + if self.1.is_beyond() { span() * t / (T::ONE - t) } else { t * self.length() })
            .at_most(self.1.clock)
    }

    /// The tube of state `k` there. Its edge is straight.
    #[inline(always)]
    pub fn tube(&self, k: usize, t: T) -> Interval<T> {
        let (from, to, t) = (self.0.tube[k], self.1.tube[k], if self.1.is_beyond() { T::ONE } else { t });
        Interval { low: from.low + t * (to.low - from.low), high: from.high + t * (to.high - from.high) }
    }

    /// What holds each state of any plant that fits the declarations, between two `shares` of the way.
    #[inline(always)]
    pub fn states(&self, model: &M, shares @ [from, to]: [T; 2]) -> StateBox<M, T> {
        tabulate(model, |k| {
            let whole = self.state(k);
            let [start, end] = shares.map(|t| whole.at(t));
            let [start_slope, end_slope] = shares.map(|t| (to - from) * whole.slope_at(t));
            Cubic { start, start_slope, end, end_slope }.hull() + self.tube(k, from).hull(self.tube(k, to))
        })
    }
}
