//! Goldfarb and Idnani's dual active-set method, for an identity Hessian.

use super::active_set::{ActiveSet, HalfSpace};
use super::layout::Layout;
use super::problem::Qp;
use super::scan::{Probe, Suspects, smallest_norm};
use super::solution::{Failure, Optimum, Side, Solution};
use crate::numbers::{Entries, Lengths, Real, Size, Vector, add_scaled, all_finite, dot, peak, tabulate, zeros};

/// The most additions to and removals from the active set in one solve.
pub const fn iteration_limit(variables: usize) -> usize {
    24 + 12 * variables
}

/// A row counts as met within this share of |y|∞ + |target|∞ / 16, times its own |a|₁.
#[inline(always)]
pub fn tolerance<T: Real>() -> T {
    T::by_precision(2e-6, 1e-12)
}

/// Each iteration that is allowed may take this many close looks at a row.
const LOOKS_AN_ITERATION: u32 = 8;
/// A pass over all rows counts as one such look for this many of them.
const ROWS_A_LOOK: usize = 2;

/// What the solves of one step may still do.
pub(crate) struct Work {
    iterations: u16,
    looks: u32,
}

impl Work {
    /// So many `iterations`, with their looks and one pass over all `rows`.
    #[inline(always)]
    pub fn of(iterations: u16, rows: usize) -> Self {
        let looks = LOOKS_AN_ITERATION * u32::from(iterations) + (rows / ROWS_A_LOOK) as u32;
        Self { iterations, looks: if iterations == u16::MAX { u32::MAX } else { looks } }
    }

    #[inline(always)]
    pub fn iterations(&self) -> u16 {
        self.iterations
    }
}

/// How far a solve has come. It can go on from there once more rows have been pushed.
pub(crate) struct Progress<D: Size, T: Real> {
    probe: Probe<D, T>,
    /// What the target adds to the size that the tolerance is a share of.
    floor: T,
    active: ActiveSet<D, T>,
}

impl<D: Size, T: Real> Progress<D, T> {
    /// A start at `target`. A row that excludes the origin asks for no more than this `effort` of each unknown gives.
    #[inline(always)]
    pub fn new(lengths: &impl Lengths, target: &Vector<D, T>, effort: Vector<D, T>) -> Self {
        Self {
            probe: Probe { y: target.clone(), effort },
            floor: peak(target) * T::of(1.0 / 16.0),
            active: ActiveSet::new(lengths),
        }
    }
}

impl<D: Size, L: Layout, T: Real> Qp<D, L, T> {
    /// The feasible point nearest to `target`.
    ///
    /// It starts at `target` and adds violated rows until none is left. It looks first among those
    /// that were violated before, but a point is only called optimal after a scan of every row.
    #[inline]
    pub fn solve(&mut self, lengths: &impl Lengths, target: &Vector<D, T>) -> Solution<Vector<D, T>> {
        self.solve_within(lengths, target, T::INFINITY)
    }

    /// [`solve`](Self::solve), with this `effort` for each unknown.
    #[inline(always)]
    pub(crate) fn solve_within(
        &mut self,
        lengths: &impl Lengths,
        target: &Vector<D, T>,
        effort: T,
    ) -> Solution<Vector<D, T>> {
        self.advance(
            lengths,
            &mut Progress::new(lengths, target, tabulate(lengths, |_| effort)),
            None,
            &mut Work::of(u16::MAX, 0),
        )
    }

    /// Goes on with a solve, looking at the rows of `hints` before all. They become the active rows' indices.
    /// It takes what it does from `work`. Where that runs out, the point may not meet every row.
    #[inline(never)]
    pub(crate) fn advance(
        &mut self,
        lengths: &impl Lengths,
        progress: &mut Progress<D, T>,
        hints: Option<&mut Vector<D, T>>,
        work: &mut Work,
    ) -> Solution<Vector<D, T>> {
        let mut iterations = 0;
        let outcome = if all_finite(&progress.probe.y) && self.pad() {
            self.iterate(lengths, progress, hints, work, &mut iterations)
        } else {
            Err(Failure::Invalid)
        };
        Solution { outcome, iterations }
    }

    #[inline(always)]
    fn iterate(
        &self,
        lengths: &impl Lengths,
        Progress { probe, floor, active }: &mut Progress<D, T>,
        hints: Option<&mut Vector<D, T>>,
        work: &mut Work,
        iterations: &mut u16,
    ) -> Result<Optimum<Vector<D, T>>, Failure> {
        // A normal whose part across the basis is this short lies in the basis's span.
        let dependent = T::by_precision(1e12, 1e26);
        let (mut entering, mut suspects) = (None, zeros(lengths));
        while usize::from(*iterations) < iteration_limit(probe.y.count()) {
            let mut row = match entering.take() {
                Some(row) => row,
                None if !all_finite(&probe.y) => return Err(Failure::Stalled),
                None => match self.most_violated(
                    lengths,
                    probe,
                    tolerance::<T>() * (peak(&probe.y) + *floor),
                    hints.as_deref(),
                    &mut suspects,
                    &mut work.looks,
                )? {
                    Some(row) => row,
                    None => return Ok(optimum(probe.y.clone(), active, hints)),
                },
            };
            let Some(left) = work.iterations.checked_sub(1) else {
                // The point so far meets the worst rows. Drawn in to meet the next too, it is mostly near enough for the check.
                let share = row.bound / dot(&row.normal, &probe.y);
                if (T::ZERO..T::ONE).contains(&share) {
                    probe.y.as_mut().iter_mut().for_each(|y| *y = share * *y);
                }
                return if *iterations > 0 {
                    Ok(optimum(probe.y.clone(), active, hints))
                } else {
                    Err(Failure::Stalled)
                };
            };
            work.iterations = left;
            *iterations += 1;

            // n = N r + z: moving y by t·z raises the row's multiplier by t, and lowers λ by t·r.
            let split = active.split(&row.normal);
            let r = active.coordinates(&split);
            let independent = !active.is_full() && split.inverse_square < dependent;
            let to_meet =
                if independent { (row.bound - dot(&row.normal, &probe.y)) * split.inverse_square } else { T::INFINITY };
            let leaving = active.first_to_leave(&r).filter(|&(_, t)| t < to_meet);
            let t = leaving.map_or(to_meet, |(_, t)| t);
            if !t.is_finite() {
                return Err(Failure::Infeasible);
            }
            if independent {
                add_scaled(&mut probe.y, t, &split.across);
            }
            active.shift_multipliers(t, &r);
            row.multiplier += t;
            if let Some((index, _)) = leaving {
                active.remove(index);
                entering = Some(row);
            } else {
                active.add(row, split);
                active.snap(&mut probe.y);
            }
        }
        Err(Failure::Stalled)
    }

    /// A row that `probe` is outside of by more than `tolerance`: the worst suspect, or else of the `hints`, or else of all.
    #[inline(always)]
    fn most_violated(
        &self,
        lengths: &impl Lengths,
        probe: &Probe<D, T>,
        tolerance: T,
        hints: Option<&Vector<D, T>>,
        suspects: &mut Suspects<L>,
        looks: &mut u32,
    ) -> Result<Option<HalfSpace<D, T>>, Failure> {
        let (mut index, mut distance) = self.scan(probe, suspects, looks).ok_or(Failure::Invalid)?;
        if let Some(hints) = hints.filter(|_| distance <= tolerance) {
            self.suspect_few(hints, suspects);
            (index, distance) = self.scan(probe, suspects, looks).ok_or(Failure::Invalid)?;
        }
        if let Some(left) = looks.checked_sub((self.len() / ROWS_A_LOOK) as u32).filter(|_| distance <= tolerance) {
            *looks = left;
            self.suspect_all(&probe.y, suspects);
            (index, distance) = self.scan(probe, suspects, looks).ok_or(Failure::Invalid)?;
        }
        if distance <= tolerance {
            return Ok(None);
        }
        let row = self.row(lengths, index).ok_or(Failure::Invalid)?;
        let weight = row.a.as_ref().iter().fold(T::ZERO, |norm, a| norm + a.abs()).at_least(smallest_norm()).recip();
        let most = (0..row.a.count()).fold(-T::ZERO, |sum, j| sum + row.a[j].abs() * probe.effort[j]);
        let (lower, value, upper) = (row.lower.at_most(most), dot(&row.a, &probe.y), row.upper.at_least(-most));
        let (is_upper, scale, bound) =
            if lower - value >= value - upper { (0, weight, lower) } else { (1, -weight, upper) };
        Ok(Some(HalfSpace {
            normal: tabulate(lengths, |j| row.a[j] * scale),
            bound: bound * scale,
            row: index as u32,
            is_upper,
            multiplier: T::ZERO,
        }))
    }
}

#[cfg_attr(target_os = "none", inline(never))]
fn optimum<D: Size, T: Real>(
    y: Vector<D, T>,
    active: &ActiveSet<D, T>,
    hints: Option<&mut Vector<D, T>>,
) -> Optimum<Vector<D, T>> {
    let places = hints.into_iter().flat_map(|hints| hints.as_mut());
    places.zip(active.half_spaces()).for_each(|(hint, half_space)| *hint = T::count(half_space.row as usize));
    let strongest = active.half_spaces().reduce(|a, b| if b.multiplier > a.multiplier { b } else { a });
    let side = |is_upper: u32| if is_upper == 0 { Side::Lower } else { Side::Upper };
    Optimum { y, binding: strongest.map(|half_space| (half_space.row as usize, side(half_space.is_upper))) }
}
