//! What holds the curved outputs over a piece of a segment, where a cubic through their own ends can miss a thin
//! obstacle, a bump or a kink. The state does follow its cubic, which stays inside the hull of its Bézier points.

use crate::flowpipe::{ClosedLoop, Deviation, Node, Segment, Tube};
use crate::model::{Outputs, PerOutput, Ranges, State, StateBox};
use crate::numbers::{Columns, Cubic, Interval, Plain, Real, tabulate, zeros};

/// A piece of a segment, between two shares of its way.
pub(super) struct Piece<'a, M: Outputs, W: Columns, T: Real> {
    pub segment: &'a Segment<'a, M, W, T>,
    pub shares: [T; 2],
    /// Its ends, where they are not the segment's own.
    pub inner: [Option<&'a Node<M, Plain, T>>; 2],
}

/// Reads the same thing at both ends of a piece.
macro_rules! at_ends {
    ($piece:expr, |$node:ident| $read:expr) => {{
        let Piece { segment, inner: [start, end], .. } = $piece;
        [(start, segment.start), (end, segment.end)].map(|(inner, $node)| inner.map_or($read, |$node| $read))
    }};
}

/// The ranges of some outputs over a piece, of their slopes, and of their deviations.
pub(super) struct Enclosure<M: Outputs, T: Real> {
    pub y: Ranges<M, T>,
    pub slope: Ranges<M, T>,
    pub deviations: Deviation<M, T>,
}

/// The ways to an [`Enclosure`]. Each serves its own outputs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    /// Interval arithmetic on the values alone. It is cheap, and settles most segments.
    Values,
    /// The same with the slopes, which is tight to second order: for the plant's outputs, and for those that read
    /// the input. They are apart, or a near obstacle would have a robot's torques bounded in pieces too.
    Plant,
    Law,
    /// A convex function is greatest at a corner of the hull.
    Corners,
}

impl<'a, M: Outputs, W: Columns, T: Real> Piece<'a, M, W, T> {
    #[inline(always)]
    pub fn whole(segment: &'a Segment<'a, M, W, T>) -> Self {
        Self { segment, shares: [T::ZERO, T::ONE], inner: [None; 2] }
    }

    /// In seconds.
    #[inline(always)]
    pub fn length(&self) -> T {
        (self.shares[1] - self.shares[0]) * self.segment.h
    }

    #[inline(always)]
    fn cubic(&self, [(start, first), (end, last)]: [(T, T); 2]) -> Cubic<T> {
        Cubic { start, start_slope: self.length() * first, end, end_slope: self.length() * last }
    }

    /// The cubic through the values and slopes of output `i`.
    #[inline(always)]
    pub fn output(&self, i: usize) -> Cubic<T> {
        self.cubic(at_ends!(self, |node| (node.y.value[i], node.slope.value[i])))
    }

    #[inline(always)]
    fn state(&self, k: usize) -> Cubic<T> {
        self.cubic(at_ends!(self, |node| (node.point.state.value[k], node.point.rate.value[k])))
    }

    /// How far output `i` may deviate at each end.
    #[inline(always)]
    pub fn deviations(&self, i: usize) -> [Option<Interval<T>>; 2] {
        at_ends!(self, |node| node.deviation(i))
    }

    /// The range of the state.
    #[inline(never)]
    pub fn states(&self) -> StateBox<M, T> {
        tabulate(self.segment.system.closed.model, |k| self.state(k).hull())
    }

    /// What holds the tube all along it.
    #[inline(always)]
    fn tube(&self, only: usize) -> Tube<M, T> {
        let [start, end] = at_ends!(self, |node| &node.tube[only]);
        start.join(self.segment.system.closed.model, end, Interval::hull)
    }

    /// The range of the state of any plant that fits the declarations.
    #[inline(always)]
    pub fn states_with_tube(&self) -> StateBox<M, T> {
        let (system, x) = (self.segment.system, self.states());
        let tube = system.has_tube().then(|| self.tube(0));
        tabulate(system.closed.model, |k| tube.as_ref().map_or(x[k], |tube| x[k] + tube.states[k]))
    }

    /// That of its rate, which is a parabola. The segment's own cubic gives the middle, which short pieces would round.
    #[inline(always)]
    fn rates(&self) -> StateBox<M, T> {
        let (middle, per_second) = (T::of(0.5) * (self.shares[0] + self.shares[1]), self.segment.h.recip());
        tabulate(self.segment.system.closed.model, |k| {
            let [first, last] = at_ends!(self, |node| node.point.rate.value[k]);
            let inner = T::of(2.0) * self.segment.state(k).slope_at(middle) * per_second - T::of(0.5) * (first + last);
            Interval::between(first, last).hull(Interval::of(inner))
        })
    }

    /// The outputs at the inner Bézier points of the state.
    #[inline(always)]
    fn corners(&self) -> [PerOutput<M, T>; 2] {
        let (system, third) = (self.segment.system, T::of(1.0 / 3.0));
        let at = |point: fn(Cubic<T>, T) -> T| -> State<M, T> {
            tabulate(system.closed.model, |k| point(self.state(k), third))
        };
        [at(|x, third| x.start.plus(x.start_slope, third)), at(|x, third| x.end.minus(x.end_slope, third))]
            .map(|x| system.outputs_at(x))
    }

    /// What is not known of an output is [`Interval::UNKNOWN`].
    #[inline(always)]
    pub fn enclose(&self, method: Method) -> Enclosure<M, T> {
        let (system, ClosedLoop { model, p, v, fixed, .. }) = (self.segment.system, &self.segment.system.closed);
        let (model, working, v) = (*model, system.working, &v.value);
        let [mut y, mut slope] = [(); 2].map(|()| tabulate(model, |_| Interval::UNKNOWN));
        let x = if method == Method::Corners && !system.has_tube() { zeros(model) } else { self.states() };
        match (method, system.input()) {
            // Neither function knows the held input.
            (Method::Values | Method::Corners, Some(_)) => {}
            (Method::Values, None) => model.enclose_values(fixed, p, working, &x, v, &mut y),
            (Method::Plant, _) => model.enclose(fixed, p, working, &x, &self.rates(), v, &mut y, &mut slope),
            (Method::Law, None) => model.enclose_law(fixed, p, working, &x, &self.rates(), v, &mut y, &mut slope),
            (Method::Law, Some(u)) => model.held_enclose(p, &x, &self.rates(), &u.value, v, &mut y, &mut slope),
            (Method::Corners, None) => {
                let [first, second] = self.corners();
                y = tabulate(model, |i| {
                    let high = Interval::between(first[i], second[i]).high;
                    let [start, end] = at_ends!(self, |node| node.y.value[i]);
                    Interval { low: -T::INFINITY, high: high.at_least(start).at_least(end) }
                });
            }
        }
        let deviations = tabulate(model, |only| system.deviations_over(&self.tube(only), &x));
        Enclosure { y, slope, deviations }
    }
}
