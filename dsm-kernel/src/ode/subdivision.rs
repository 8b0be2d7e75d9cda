//! Splits a step where a narrow feature of the dynamics could hide between its stages.
//!
//! A feature is one function in the dynamics, such as a table's piece or a `tanh`. Its range over a step is tight, where
//! that of the whole right-hand side would tell nothing.

use crate::numbers::{Interval, Real};

/// A step, in units of its shortest part.
const WHOLE: u32 = 1 << 16;
/// A feature that can move the state by less than this many scales in a step may hide.
const NEGLIGIBLE_EFFECT: f64 = 2e-4;
/// A part is a Runge–Kutta step, which no grid has kept stable. So it is halved above this error estimate too.
const LARGEST_ERROR: f64 = 1e-3;

/// Whether the stages of a step of size `h` follow a feature. Over the step, its argument lies in `phase`, in units of
/// the feature's own width, and it lies in `value`. A unit of it moves the states by `influence` scales a second.
#[inline(always)]
pub fn is_resolved<T: Real>([phase, value, influence]: [Interval<T>; 3], h: T) -> bool {
    let change = value.high - value.low;
    phase.high - phase.low <= T::ONE || change == T::ZERO || change * influence.high * h <= T::of(NEGLIGIBLE_EFFECT)
}

/// The part of a step that is taken next.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    start: u32,
    width: u32,
}

impl Part {
    /// The whole step.
    pub const WHOLE: Self = Self { start: 0, width: WHOLE };

    /// Whether it is the whole step.
    #[inline(always)]
    pub fn is_whole(self) -> bool {
        self.width == WHOLE
    }

    /// Its share of the step, and the share that is left after it.
    #[inline(always)]
    pub fn shares<T: Real>(self) -> [T; 2] {
        [self.width, WHOLE.wrapping_sub(self.start).wrapping_sub(self.width)]
            .map(|count| T::count(count as usize) * T::of(1.0 / WHOLE as f64))
    }

    /// Whether it may have this `error` estimate.
    #[inline(always)]
    pub fn allows<T: Real>(self, error: T) -> bool {
        self.is_whole() || error <= T::of(LARGEST_ERROR)
    }

    /// Its first half, unless it is the shortest.
    #[inline(always)]
    pub fn half(self) -> Option<Self> {
        (self.width > 1).then_some(Self { width: self.width / 2, ..self })
    }

    /// The longest part that can follow it.
    #[inline(always)]
    pub fn next(self) -> Option<Self> {
        let start = self.start.wrapping_add(self.width);
        (start < WHOLE).then_some(Self { start, width: start & start.wrapping_neg() })
    }
}
