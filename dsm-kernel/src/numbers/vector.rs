//! The little vector arithmetic that the runtime needs.

use super::real::Real;

#[inline(always)]
pub(crate) fn all_finite<T: Real>(values: &impl AsRef<[T]>) -> bool {
    // On a chip, one loop serves every length.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn of_slice<T: Real>(values: &[T]) -> bool {
        // A product with zero is NaN unless the number is finite.
        rolled(values.len()).fold(T::ZERO, |sum, i| values.get(i).map_or(sum, |&value| sum + value * T::ZERO))
            == T::ZERO
    }
    match values.as_ref() {
        // A call would cost more than this.
        [only] => only.is_finite(),
        all => of_slice(all),
    }
}

#[inline(always)]
pub(crate) fn dot<T: Real>(a: &impl AsRef<[T]>, b: &impl AsRef<[T]>) -> T {
    // Adding to −0 is exact, so the compiler drops the first addition.
    a.as_ref().iter().zip(b.as_ref()).fold(-T::ZERO, |sum, (&a, &b)| sum + a * b)
}

/// y += `factor`·x.
#[inline(always)]
pub(crate) fn add_scaled<T: Real>(y: &mut impl AsMut<[T]>, factor: T, x: &impl AsRef<[T]>) {
    for (y, &x) in y.as_mut().iter_mut().zip(x.as_ref()) {
        *y = y.plus(x, factor);
    }
}

/// The least entry, or +∞ if there is none.
#[cfg_attr(target_os = "none", inline(never))]
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn least<T: Real>(values: &[T]) -> T {
    rolled(values.len()).fold(T::INFINITY, |least, i| least.at_most(values[i]))
}

/// The largest magnitude.
#[inline(always)]
pub(crate) fn peak<T: Real>(values: &impl AsRef<[T]>) -> T {
    values.as_ref().iter().fold(T::ZERO, |peak, value| peak.at_least(value.abs()))
}

/// `0..len`, for a loop that is long or seldom run. On a chip it hides the count, or the loop would be unrolled in flash.
#[inline(always)]
pub(crate) fn rolled(len: usize) -> impl Iterator<Item = usize> {
    let mut next = 0_usize;
    core::iter::from_fn(move || {
        let index = if cfg!(target_os = "none") { core::hint::black_box(next) } else { next };
        next = index.wrapping_add(1);
        (index < len).then_some(index)
    })
}
