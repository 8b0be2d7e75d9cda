//! Finds a safe reference for a given state, for start-up.

use super::Filter;
use super::delay::{Arrival, resting};
use crate::model::{Reference, State};
use crate::numbers::{all_finite, dot, entry};
use crate::prediction::{Envelope, Grid, rollout};
use crate::proposal::{RowWriter, Rule};
use crate::{Array, Dim, Jet, Model, Real, Unsafe, Zeroed};

/// Sweeps of coordinate descent towards the nearest equilibrium.
const SWEEPS: usize = 12;
/// Newton steps from each starting point.
const NEWTON_STEPS: usize = 12;
/// The further starting points lie this many reaches from the nearest equilibrium.
const SPREAD: f64 = 0.5;
/// Where a Newton step's demands conflict, they are cut to this share, up to [`RELAXATIONS`] times.
const RELAXATION: f64 = 0.25;
const RELAXATIONS: usize = 6;

/// The size of a large change of the reference whose rate is unknown `j`.
fn reach<M: Model, T: Real>(j: usize) -> T {
    entry::<T>(M::ACTION_REACH, j) / T::pick(M::BANDWIDTH)
}

impl<M: Model, T: Real> Filter<M, T> {
    /// A reference that makes `x` safe. The filter's own v is left alone.
    ///
    /// It tries the equilibrium nearest to `x`, the current v and 2l points around the first, and
    /// improves each by Newton steps on the margin. That takes up to 12·(2l + 2)·(m + l + 2) rollouts, so it
    /// belongs in start-up code.
    ///
    /// # Errors
    /// If it finds none, with the best margin seen. The search is local, so one may still exist.
    pub fn safe_reference(&mut self, x: &State<M, T>) -> Result<Reference<M, T>, Unsafe<T>> {
        let nearest = self.nearest_reference(x);
        let mut best = Unsafe { margin: -T::INFINITY, limit: None };
        for attempt in 0..2 + 2 * M::References::LEN {
            let away = |k: usize| {
                reach::<M, T>(M::Inputs::LEN + k) * if attempt % 2 == 0 { T::of(SPREAD) } else { T::of(-SPREAD) }
            };
            let mut v = match attempt {
                1 => self.reference(),
                _ => Array::from_fn(|k| nearest[k] + if attempt / 2 == k + 1 { away(k) } else { T::ZERO }),
            };
            for _ in 0..NEWTON_STEPS {
                match self.check(x, &v) {
                    Ok(_) => return Ok(v),
                    Err(outside) if outside.margin > best.margin => best = outside,
                    Err(_) => {}
                }
                let Some(better) = self.newton_step(&self.near_rest(x, &v), &v) else { break };
                v = better;
            }
        }
        Err(best)
    }

    /// Resets the filter to a [`safe_reference`](Self::safe_reference) for `x`, and returns it.
    ///
    /// # Errors
    /// If none is found. The filter is then unchanged.
    pub fn start(&mut self, x: &State<M, T>) -> Result<Reference<M, T>, Unsafe<T>> {
        let v = self.safe_reference(x)?;
        self.reset(x, &v).map(|()| v)
    }

    /// Minimises V(x, v) over v, one entry at a time.
    fn nearest_reference(&self, x: &State<M, T>) -> Reference<M, T> {
        let (p, n) = (self.param_values(), M::States::LEN);
        let mut v = self.reference();
        for k in (0..SWEEPS).flat_map(|_| 0..M::References::LEN) {
            let (mut rest, mut u) = (Jet::<_, M::References, T>::ZERO, Zeroed::ZERO);
            M::equilibrium(&p, &Jet::seeded(&v, 0, T::ONE), &mut rest, &mut u);
            let along: State<M, T> = Array::from_fn(|i| rest.d[i].as_ref().get(k).copied().unwrap_or(T::ZERO));
            let weighted: State<M, T> =
                Array::from_fn(|i| (0..n).fold(T::ZERO, |sum, j| sum + entry::<T>(M::P, i * n + j) * along[j]));
            let error: State<M, T> = Array::from_fn(|i| x[i] - rest.value[i]);
            let step = dot(&weighted, &error) / dot(&weighted, &along);
            let moved: Reference<M, T> = Array::from_fn(|j| if j == k { v[j] + step } else { v[j] });
            if all_finite(&moved) && all_finite(&self.equilibrium(&moved).0) {
                v = moved;
            }
        }
        v
    }

    /// The least change of `v` that meets the linearised margins, or as much of them as can be met.
    fn newton_step(&mut self, x: &State<M, T>, v: &Reference<M, T>) -> Option<Reference<M, T>> {
        if M::IS_GOVERNOR {
            return None;
        }
        let setup = &self.setup_for(x, v);
        let arrival = Arrival::new(setup, x, v, &resting(setup, x, v));
        let (start, rows) = (Arrival::state(arrival.as_ref(), x).jet::<M::Turn>(), self.borrow_rows());
        for _ in 0..rows.missing() {
            let (mut writer, mut envelope) = (RowWriter::<M, T, false>::new(setup, Rule::Newton), Envelope::new());
            writer.write_to(rows);
            let seeds = writer.seeds(v, M::Inputs::LEN, reach::<M, T>);
            let end = rollout(setup, &start, &seeds, (Grid::Step, T::ZERO), &mut envelope, &mut writer);
            writer.finish(&end, &envelope.beyond, &seeds);
        }
        rows.spoil();
        let mut distance = T::ONE;
        for _ in 0..RELAXATIONS {
            if let Ok(optimum) = self.rows.qp.solve_within(&Zeroed::ZERO, distance).outcome {
                return Some(Array::from_fn(|k| {
                    v[k] + optimum.y[M::Inputs::LEN + k] * reach::<M, T>(M::Inputs::LEN + k)
                }));
            }
            distance = distance * T::of(RELAXATION);
        }
        None
    }
}
