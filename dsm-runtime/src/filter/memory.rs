//! What a filter remembers between calls.

use crate::{Real, Zeroed};

/// An `Option` for which any bytes are valid, so that a C caller's damaged copy can be looked at,
/// and for which zeros are `None`, so that a `static` filter takes no flash.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slot<V> {
    is_set: u32,
    value: V,
}

impl<V: Zeroed> Slot<V> {
    pub const EMPTY: Self = Self { is_set: 0, value: V::ZERO };

    #[inline(always)]
    pub fn of(value: V) -> Self {
        Self { is_set: 1, value }
    }

    #[inline(always)]
    pub fn get(&self) -> Option<V> {
        (self.is_set != 0).then_some(self.value)
    }

    #[inline(always)]
    pub fn peek(&self) -> Option<&V> {
        (self.is_set != 0).then_some(&self.value)
    }

    #[inline(always)]
    pub fn set(&mut self, value: Option<V>) {
        *self = value.map_or(Self::EMPTY, Self::of);
    }

    /// Folds this into `sum`.
    pub fn fold<T: Real>(&self, sum: u64) -> u64
    where
        V: AsRef<[T]>,
    {
        self.fold_by(sum, |sum, value| fold(sum, value.as_ref()))
    }

    /// The same, where `of_value` folds its numbers.
    pub fn fold_by(&self, sum: u64, of_value: impl FnOnce(u64, &V) -> u64) -> u64 {
        mixed(of_value(sum, &self.value), self.is_set.into())
    }
}

/// Folds `values` into `sum`.
pub(super) fn fold<T: Real>(sum: u64, values: &[T]) -> u64 {
    values.iter().fold(sum, |sum, value| mixed(sum, value.bits()))
}

/// It is one to one in each argument, so a change to a single word always shows.
pub(super) fn mixed(sum: u64, word: u64) -> u64 {
    const FNV_PRIME: u64 = 0x0100_0000_01b3;
    (sum.rotate_left(29) ^ word).wrapping_mul(FNV_PRIME)
}
