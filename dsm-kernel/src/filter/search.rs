//! Finds a safe reference for a given state, for start-up.

use super::memory::{Filter, Site};
use crate::certify::{Arrival, Envelope, Observer, Work, follow, resting_pipeline, survey};
use crate::flowpipe::Phase;
use crate::model::{Grid, Model, Reference, ReferenceJet, State, StateJet, own_states};
use crate::numbers::{Entries, Jet, Real, Size, all_finite, dot, entry, tabulate, zeros};
use crate::outcome::Unsafe;
use crate::propose::{RowWriter, Rule};

/// Sweeps of coordinate descent towards the nearest equilibrium.
const SWEEPS: usize = 12;
/// Newton steps from each starting point.
const NEWTON_STEPS: usize = 12;
/// The further starting points lie this many scales from the nearest equilibrium.
const SPREAD: f64 = 0.5;
/// Where a Newton step's demands conflict, they are cut to this share, up to [`RELAXATIONS`] times.
const RELAXATION: f64 = 0.25;
const RELAXATIONS: usize = 6;
/// A recovery begins within 2 to the minus this of the way from the edge of the admissible references.
const HALVINGS: usize = 8;
/// It first looks for one this many scales away, and doubles that so many times.
const NEAREST: f64 = 1.0 / 32.0;
const DOUBLINGS: usize = 12;
/// It also looks along the diagonals of this many references.
const MIXED: usize = 3;

/// The size of a large change of reference `k`.
fn scale<M: Model, T: Real>(model: &M, k: usize) -> T {
    entry::<T>(model.action_scales(), M::Inputs::len(model) + k) / T::pick(model.gains().bandwidth)
}

/// The directions in which a recovery looks among `count` references: every mix of the first [`MIXED`], and both ways along
/// each of the others. The first has no length.
fn directions(count: usize) -> usize {
    3_usize.pow(count.min(MIXED) as u32) + 2 * count.saturating_sub(MIXED)
}

/// Entry `k` of one of those.
fn direction<T: Real>(way: usize, k: usize, count: usize) -> T {
    let digit = match way.checked_sub(directions(count.min(MIXED))) {
        None if k < MIXED => way / directions(k).max(1) % 3,
        Some(axis) if k == MIXED + axis / 2 => 1 + axis % 2,
        _ => 0,
    };
    if digit == 2 { -T::ONE } else { T::count(digit) }
}

impl<M: Model, T: Real> Filter<M, T> {
    /// A reference that makes `x` safe. The filter's own v is left alone.
    ///
    /// # Errors
    /// If it finds none, with the best margin seen.
    pub fn safe_reference(
        &mut self,
        site @ (model, _): Site<'_, M, T>,
        x: &State<M, T>,
    ) -> Result<Reference<M, T>, Unsafe<T>> {
        let nearest = self.nearest_reference(model, x);
        let mut best = Unsafe { margin: -T::INFINITY, limit: None };
        for attempt in 0..2 + 2 * nearest.count() {
            let away =
                |k: usize| scale::<M, T>(model, k) * if attempt % 2 == 0 { T::of(SPREAD) } else { T::of(-SPREAD) };
            let mut v = match attempt {
                1 => self.reference(model),
                _ => tabulate(model, |k| nearest[k] + if attempt / 2 == k + 1 { away(k) } else { T::ZERO }),
            };
            for _ in 0..NEWTON_STEPS {
                match self.check(site, x, &v) {
                    Ok(_) => return Ok(v),
                    Err(outside) if outside.margin > best.margin || best.limit.is_none() => best = outside,
                    Err(_) => {}
                }
                let Some(better) = self.newton_step(site, &self.near_rest(model, x, &v), &v) else { break };
                v = better;
            }
        }
        Err(best)
    }

    /// Resets the filter to a [`safe_reference`](Self::safe_reference) for `x`, and returns it.
    ///
    /// # Errors
    /// If none is found.
    pub fn start(&mut self, site: Site<'_, M, T>, x: &State<M, T>) -> Result<Reference<M, T>, Unsafe<T>> {
        let v = self.safe_reference(site, x)?;
        self.reset(site, x, &v).map(|()| v)
    }

    /// [`start`](Self::start), which also begins outside the safe set.
    ///
    /// # Errors
    /// If no margin can be computed there.
    pub fn recover(
        &mut self,
        site @ (model, _): Site<'_, M, T>,
        x: &State<M, T>,
    ) -> Result<Reference<M, T>, Unsafe<T>> {
        if let Ok(v) = self.start(site, x) {
            return Ok(v);
        }
        let v = self.admissible_near(site, x, self.nearest_reference(model, x));
        match self.check(site, x, &v) {
            Err(outside) if !outside.margin.is_finite() => return Err(outside),
            verdict => self.begin(site, x, &v, verdict.is_ok()),
        }
        Ok(v)
    }

    /// The reference near `wanted` at which a plant that has come to rest from `x` is safe. It looks ever further away: towards
    /// the current one, along each axis, and along the diagonals of the first three. If it finds none, the plant stays where it is.
    fn admissible_near(
        &self,
        site @ (model, _): Site<'_, M, T>,
        x: &State<M, T>,
        wanted: Reference<M, T>,
    ) -> Reference<M, T> {
        let is_admissible = |v: &Reference<M, T>| self.check(site, &self.setup(model).rest(x, v), v).is_ok();
        if is_admissible(&wanted) {
            return wanted;
        }
        let (current, count) = (self.reference(model), wanted.count());
        let at = |distance: T, way: usize| -> Reference<M, T> {
            tabulate(model, |k| {
                let most = distance * scale::<M, T>(model, k);
                let towards = (current[k] - wanted[k]).at_least(-most).at_most(most);
                wanted[k] + if way == 0 { towards } else { most * direction(way, k, count) }
            })
        };
        let distances = core::iter::successors(Some(T::of(NEAREST)), |&own| Some(own + own)).take(DOUBLINGS);
        let all = distances.flat_map(|distance| (0..directions(count)).map(move |way| at(distance, way)));
        let Some(mut inside) = all.chain([current.clone()]).find(is_admissible) else { return wanted };
        let mut outside = wanted.clone();
        for _ in 0..HALVINGS {
            let middle = tabulate(model, |k| T::of(0.5) * (inside[k] + outside[k]));
            let end = if is_admissible(&middle) { &mut inside } else { &mut outside };
            *end = middle;
        }
        inside
    }

    /// Minimises V(x, v) over v, one entry at a time.
    fn nearest_reference(&self, model: &M, x: &State<M, T>) -> Reference<M, T> {
        let (p, n, mut v) = (self.params(model), x.count(), self.reference(model));
        for k in (0..SWEEPS).flat_map(|_| 0..M::References::len(model)) {
            let mut rest: StateJet<M, M::References, T> = zeros(model);
            model.equilibrium(&p, &Jet::seeded(model, &v, 0, T::ONE), &mut rest, &mut zeros(model));
            let along: State<M, T> = tabulate(model, |i| rest.d[i].at(k).copied().unwrap_or(T::ZERO));
            let weight = |i: usize, j: usize| entry::<T>(model.lyapunov_matrix(), i * n + j);
            let weighted: State<M, T> =
                tabulate(model, |i| (0..n).fold(T::ZERO, |sum, j| sum + weight(i, j) * along[j]));
            let error: State<M, T> =
                tabulate(model, |i| if i < own_states(model) { x[i] - rest.value[i] } else { T::ZERO });
            let step = dot(&weighted, &error) / dot(&weighted, &along);
            let moved: Reference<M, T> = tabulate(model, |j| if j == k { v[j] + step } else { v[j] });
            if all_finite(&moved) && all_finite(&self.equilibrium(model, &moved).0) {
                v = moved;
            }
        }
        v
    }

    /// The least change of `v` that meets the linearised margins, or as much of them as can be met.
    fn newton_step(
        &mut self,
        site @ (model, _): Site<'_, M, T>,
        x: &State<M, T>,
        v: &Reference<M, T>,
    ) -> Option<Reference<M, T>> {
        if model.gains().is_governor() {
            return None;
        }
        let (setup, m) = (&self.setup_for(site, x, v), M::Inputs::len(model));
        let start = Arrival::new::<M::Turn>(setup, x, v, &resting_pipeline(setup, x, v)).at;
        self.outlook.set(None);
        self.rows.spoil();
        for _ in 0..self.rows.missing(model) {
            let mut writer = RowWriter::<M, T, false>::new(setup, Rule::Newton, &mut self.rows);
            let column = |k: usize| Observer::<M, M::Turn, T>::direction(&writer, m + k).map(|(j, _)| j);
            let seed = |k: usize| tabulate(model, |j| if column(k) == Some(j) { scale(model, k) } else { T::ZERO });
            let seeds: ReferenceJet<M, M::Turn, T> = Jet { d: tabulate(model, seed), value: v.clone() };
            let phase = (Phase::Flow(Grid::Step), &seeds);
            let from = (&mut start.jet(model), &mut start.exposure.clone(), T::ZERO);
            let work: &mut Work<M, M::Turn, T> = &mut zeros(model);
            work.trajectory.start_after_delay(model);
            follow(setup, phase, from, &mut Envelope::new(model), Some(&mut writer), work);
            if M::Surroundings::len(model) > 0 {
                survey(setup, &work.trajectory, (T::ONE, None), &mut |sample| writer.sample(sample));
            }
        }
        self.rows.spoil();
        let distances = core::iter::successors(Some(T::ONE), |&distance| Some(distance * T::of(RELAXATION)));
        let solve = |distance: T| self.rows.qp.solve_within(model, &zeros(model), distance).outcome.ok();
        let optimum = distances.take(RELAXATIONS).find_map(solve)?;
        Some(tabulate(model, |k| v[k] + optimum.y[m + k] * scale::<M, T>(model, k)))
    }
}
