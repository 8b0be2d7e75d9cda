//! How far a proposal may go from the backup action. The rows are linear and the plant is not, so a refusal lowers it.

use super::tuning::{LEAST_TRUST, LONGEST_GOAL};
use crate::numbers::{Real, element};

#[derive(Clone, Copy)]
pub(crate) struct Trust<T> {
    /// In scales. Zero stands for no bound, as in a new filter.
    length: T,
    /// Not zero while no proposal has passed since the last refusal.
    is_refused: u32,
}

element!([T: Real] Trust<T> { length, is_refused });

impl<T: Real> Trust<T> {
    /// The longest goal.
    #[inline(always)]
    pub fn length(&self) -> T {
        if self.length > T::ZERO { self.length } else { T::INFINITY }
    }

    /// The longest proposal. Rows that ask for margin back can make one longer than its goal, and a plant at
    /// rest would get the same refused one for ever.
    #[inline(always)]
    pub fn bound(&self) -> T {
        if self.is_refused != 0 { self.length() } else { T::INFINITY }
    }

    /// After a refusal. If the shortest fail too, length is not the cause, and the next starts from the top.
    #[inline(always)]
    pub fn lower(&mut self, length: T) {
        *self = Self { length: if length < T::of(LEAST_TRUST) { T::ZERO } else { length }, is_refused: 1 };
    }

    /// After a pass.
    #[inline(always)]
    pub fn raise(&mut self, factor: T) {
        let length = factor * self.length;
        *self = Self { length: if length < T::of(LONGEST_GOAL.0.into()) { length } else { T::ZERO }, is_refused: 0 };
    }
}
