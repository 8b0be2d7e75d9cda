//! Goldfarb and Idnani's dual active-set method, for an identity Hessian.

use super::active_set::{ActiveSet, HalfSpace};
use super::scan::{Suspects, smallest_norm};
use super::{Failure, Layout, Optimum, Qp, Side, Solution, iteration_limit};
use crate::numbers::{add_scaled, all_finite, dot, peak};
use crate::{Array, Dim, Real, Vector, Zeroed};

/// A scan of every row costs about as much as this many iterations.
const ITERATIONS_A_SCAN: u16 = 6;

/// What the solves of one step may still do.
pub(crate) struct Work {
    iterations: u16,
    scans: u16,
}

impl Work {
    #[inline(always)]
    pub fn of(iterations: u16) -> Self {
        Self { iterations, scans: (iterations / ITERATIONS_A_SCAN).max(2) }
    }

    #[inline(always)]
    pub fn iterations(&self) -> u16 {
        self.iterations
    }
}

impl<D: Dim, B: Dim, T: Real, L: Layout> Qp<D, B, T, L> {
    /// A row counts as met within this share of |y|∞ + |target|∞ / 16, times its own |a|₁.
    pub fn tolerance() -> T {
        T::by_precision(2e-6, 1e-12)
    }

    /// The feasible point nearest to `target`.
    ///
    /// It starts at `target` and adds violated rows until none is left. It looks first among those
    /// that were violated before, but a point is only called optimal after a scan of every row.
    #[inline]
    pub fn solve(&mut self, target: &Vector<D, T>) -> Solution<D, T> {
        self.solve_warm(target, None, &mut Work::of(u16::MAX))
    }

    /// [`solve`](Self::solve), looking near the rows of `hints` before all. They become the active rows' indices.
    /// It takes what it does from `work`. Where that runs out, the point may not meet every row.
    #[inline(never)]
    pub(crate) fn solve_warm(
        &mut self,
        target: &Vector<D, T>,
        hints: Option<&mut Vector<D, T>>,
        work: &mut Work,
    ) -> Solution<D, T> {
        let mut iterations = 0;
        let outcome = if all_finite(target) && self.pad() {
            self.iterate(target, hints, work, &mut iterations)
        } else {
            Err(Failure::Invalid)
        };
        Solution { outcome, iterations }
    }

    #[inline(always)]
    fn iterate(
        &self,
        target: &Vector<D, T>,
        hints: Option<&mut Vector<D, T>>,
        work: &mut Work,
        iterations: &mut u16,
    ) -> Result<Optimum<D, T>, Failure> {
        // A normal whose part across the basis is this short lies in the basis's span.
        let dependent = T::by_precision(1e12, 1e26);
        let floor = peak(target) * T::of(1.0 / 16.0);
        let mut y = *target;
        let mut active = ActiveSet::new();
        let (mut entering, mut suspects) = (None, Zeroed::ZERO);
        while usize::from(*iterations) < iteration_limit(D::LEN) {
            let mut row = match entering.take() {
                Some(row) => row,
                None if !all_finite(&y) => return Err(Failure::Stalled),
                None => match self.most_violated(
                    &y,
                    Self::tolerance() * (peak(&y) + floor),
                    hints.as_deref(),
                    &mut suspects,
                    &mut work.scans,
                )? {
                    Some(row) => row,
                    None => return Ok(optimum(y, &active, hints)),
                },
            };
            let Some(left) = work.iterations.checked_sub(1) else {
                // The point so far meets the worst rows, and is often near enough for the check.
                return if *iterations > 0 { Ok(optimum(y, &active, hints)) } else { Err(Failure::Stalled) };
            };
            work.iterations = left;
            *iterations += 1;

            // n = N r + z: moving y by t·z raises the row's multiplier by t, and lowers λ by t·r.
            let split = active.split(&row.normal);
            let r = active.coordinates(&split);
            let independent = !active.is_full() && split.inverse_square < dependent;
            let to_meet =
                if independent { (row.bound - dot(&row.normal, &y)) * split.inverse_square } else { T::INFINITY };
            let leaving = active.first_to_leave(&r).filter(|&(_, t)| t < to_meet);
            let t = leaving.map_or(to_meet, |(_, t)| t);
            if !t.is_finite() {
                return Err(Failure::Infeasible);
            }
            if independent {
                add_scaled(&mut y, t, &split.across);
            }
            active.shift_multipliers(t, &r);
            row.multiplier += t;
            if let Some((index, _)) = leaving {
                active.remove(index);
                entering = Some(row);
            } else {
                active.add(row, split);
                active.snap(&mut y);
            }
        }
        Err(Failure::Stalled)
    }

    /// A row that `y` is outside of by more than `tolerance`: the worst suspect, or else near the `hints`, or else of all.
    #[inline(always)]
    fn most_violated(
        &self,
        y: &Vector<D, T>,
        tolerance: T,
        hints: Option<&Vector<D, T>>,
        suspects: &mut Vector<B, Suspects>,
        scans: &mut u16,
    ) -> Result<Option<HalfSpace<D, T>>, Failure> {
        let (mut index, mut distance) = self.scan(y, suspects).ok_or(Failure::Invalid)?;
        if let Some(hints) = hints.filter(|_| distance <= tolerance) {
            self.suspect_near(hints, suspects);
            (index, distance) = self.scan(y, suspects).ok_or(Failure::Invalid)?;
        }
        if distance <= tolerance && *scans > 0 {
            *scans -= 1;
            self.suspect_all(suspects);
            (index, distance) = self.scan(y, suspects).ok_or(Failure::Invalid)?;
        }
        if distance <= tolerance {
            return Ok(None);
        }
        let row = self.row(index).ok_or(Failure::Invalid)?;
        let weight = row.a.as_ref().iter().fold(T::ZERO, |norm, a| norm + a.abs()).at_least(smallest_norm()).recip();
        let value = dot(&row.a, y);
        let (side, scale, bound) = if row.lower - value >= value - row.upper {
            (Side::Lower, weight, row.lower)
        } else {
            (Side::Upper, -weight, row.upper)
        };
        Ok(Some(HalfSpace {
            normal: Array::from_fn(|j| row.a[j] * scale),
            bound: bound * scale,
            row: index,
            side,
            multiplier: T::ZERO,
        }))
    }
}

#[cfg_attr(target_os = "none", inline(never))]
fn optimum<D: Dim, T: Real>(
    y: Vector<D, T>,
    active: &ActiveSet<D, T>,
    hints: Option<&mut Vector<D, T>>,
) -> Optimum<D, T> {
    let places = hints.into_iter().flat_map(|hints| hints.as_mut());
    places.zip(active.half_spaces()).for_each(|(hint, half_space)| *hint = T::count(half_space.row));
    let strongest = active.half_spaces().reduce(|a, b| if b.multiplier > a.multiplier { b } else { a });
    Optimum { y, binding: strongest.map(|half_space| (half_space.row, half_space.side)) }
}
