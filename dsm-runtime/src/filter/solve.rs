//! The paper's Algorithm 1, at one point and in continuous time.

use super::check::assess;
use super::{Filter, Filtered, Seeds};
use crate::limits::{InputSet, Setup};
use crate::model::{Input, Reference, State};
use crate::numbers::{all_finite, dot};
use crate::prediction::{Envelope, Field, Grid, Held, horizon, rollout};
use crate::proposal::{Action, Goal, Program, RowWriter, Rule, Units};
use crate::qp::{Layout, Qp, Side, Solution};
use crate::{Array, Dim, Jet, Limit, Model, Real, Status, Vector, Zeroed};

/// One inequality of Algorithm 1's QP: `a_u`·u + `a_w`·w ≥ `bound`.
#[derive(Clone, Copy, Debug)]
pub struct Row<M: Model, T: Real> {
    /// The constraint and its τ.
    pub limit: Limit<T>,
    /// Whether this is a face of U, and not a barrier condition.
    pub is_input_bound: bool,
    /// c_x Sx g.
    pub a_u: Input<M, T>,
    /// c_x Sv + c_v.
    pub a_w: Reference<M, T>,
    /// −α(δ) − c_x Sx f.
    pub bound: T,
}

impl<M: Model, T: Real> Filter<M, T> {
    /// The paper's Algorithm 1: the (u, w) nearest to the nominal pair with δ̇ ≥ −α(δ) on the grid
    /// and at each margin's minima. It applies no tightening, takes the plant for the model, and leaves the filter's v alone.
    ///
    /// Dynamics that are not affine in u are linearised about π, and a limit on state and input together is kept for π alone.
    /// Of a crowd of limits it sees those with seats. A governor has no QP, and falls back.
    /// Its guarantee is for continuous time, and its answer is not checked. In a sampled loop, call [`step`](Self::step).
    pub fn solve(
        &mut self,
        x: &State<M, T>,
        v: &Reference<M, T>,
        u_nominal: &Input<M, T>,
        w_nominal: &Reference<M, T>,
    ) -> Filtered<M, T> {
        self.solve_with(x, v, u_nominal, w_nominal, Qp::solve)
    }

    /// [`solve`](Self::solve) with another QP solver, such as `dsm_runtime::clarabel::solve`.
    pub fn solve_by(
        &mut self,
        x: &State<M, T>,
        v: &Reference<M, T>,
        u_nominal: &Input<M, T>,
        w_nominal: &Reference<M, T>,
        solver: impl FnOnce(&mut Qp<M::Variables, M::Blocks, T>, &Vector<M::Variables, T>) -> Solution<M::Variables, T>,
    ) -> Filtered<M, T> {
        self.solve_with(x, v, u_nominal, w_nominal, |qp, target| M::Layout::as_dense(qp, |qp| solver(qp, target)))
    }

    fn solve_with(
        &mut self,
        x: &State<M, T>,
        v: &Reference<M, T>,
        u_nominal: &Input<M, T>,
        w_nominal: &Reference<M, T>,
        solver: impl FnOnce(&mut Program<M, T>, &Vector<M::Variables, T>) -> Solution<M::Variables, T>,
    ) -> Filtered<M, T> {
        let x = &self.near_rest(x, v);
        let setup = self.setup_for(x, v);
        let inputs = InputSet::<M, T>::new(&setup.p);
        let pi = self.prestabilizer(x, v);
        let backup = |this: &Self| Action::<M, T>::resting(inputs.admit_first(&[pi, this.equilibrium(v).1]));
        if !(all_finite(x) && all_finite(v) && all_finite(u_nominal) && all_finite(w_nominal)) {
            return backup(self).output(Status::BadInput, assess(&setup, x, v, None).0, None, 0);
        }
        let (margin, worst) = self.build_rows(&setup, &inputs, x, v, &pi);
        let safe = margin >= T::ZERO;
        let goal = Goal::new(Action { u: *u_nominal, w: *w_nominal }, &pi, Units::Paper);
        let Solution { outcome, iterations } = solver(&mut self.rows.qp, &goal.y);
        let answer = outcome.ok().filter(|_| margin > -T::INFINITY).and_then(|optimum| {
            let action: Action<M, T> = goal.action(&optimum.y);
            Some((Action { u: inputs.admit(&action.u)?, w: action.w }, optimum.binding))
        });
        match answer {
            Some((action, _)) if !safe => action.output(Status::Recovering, margin, worst, iterations),
            Some((action, _)) if goal.is_met_by(&action) => action.output(Status::Nominal, margin, None, iterations),
            Some((action, binding)) => {
                action.output(Status::Modified, margin, binding.and_then(|row| self.rows.limit(row)), iterations)
            }
            None => {
                backup(self).output(if safe { Status::Fallback } else { Status::Recovering }, margin, worst, iterations)
            }
        }
    }

    /// The inequalities that [`solve`](Self::solve) uses at (`x`, `v`), one side at a time.
    pub fn rows(&mut self, x: &State<M, T>, v: &Reference<M, T>) -> impl Iterator<Item = Row<M, T>> + use<'_, M, T> {
        let (pi, x) = (self.prestabilizer(x, v), &self.near_rest(x, v));
        let setup = self.setup_for(x, v);
        self.build_rows(&setup, &InputSet::new(&setup.p), x, v, &pi);
        let rows = &self.rows;
        rows.qp.rows().enumerate().flat_map(move |(index, row)| {
            [(Side::Lower, T::ONE, row.lower), (Side::Upper, -T::ONE, row.upper)].into_iter().filter_map(
                move |(side, sign, bound)| {
                    let a_u: Input<M, T> = Array::from_fn(|i| sign * row.a[i]);
                    Some(Row {
                        limit: rows.limit((index, side))?,
                        is_input_bound: rows.is_input(index),
                        a_u,
                        a_w: Array::from_fn(|k| sign * row.a[M::Inputs::LEN + k] * T::pick(M::SQRT_ETA)),
                        bound: sign * bound + dot(&a_u, &pi),
                    })
                },
            )
        })
    }

    /// The rollout of [`solve`](Self::solve) without its rows, so that the benchmark can time it.
    #[cfg(feature = "bench")]
    #[doc(hidden)]
    pub fn rollout_only(&self, x: &State<M, T>, v: &Reference<M, T>) -> Jet<M::States, M::Lanes, T> {
        let setup = self.setup();
        let (start, seeds) = reduced_seeds::<M, T>(&setup, x, v, &self.prestabilizer(x, v));
        let field = crate::prediction::ClosedLoop::<M, _, T>::new(&setup.p, &seeds);
        let (mut rk4, mut room) = (crate::prediction::Rk4::new(&field, start), crate::prediction::Room::new());
        M::GRID.windows(2).for_each(|span| rk4.step(&field, T::pick(span[1]) - T::pick(span[0]), &mut room));
        rk4.point
    }

    /// By Lemma 1, Sx (f + gu) = f_π(Φ) + Sx g (u − π), so m + l columns carry every row.
    /// Returns Δ and the constraint that sets it.
    #[inline]
    fn build_rows(
        &mut self,
        setup: &Setup<M, T>,
        inputs: &InputSet<M, T>,
        x: &State<M, T>,
        v: &Reference<M, T>,
        pi: &Input<M, T>,
    ) -> (T, Option<Limit<T>>) {
        let (start, seeds) = reduced_seeds::<M, T>(setup, x, v, pi);
        let mut envelope = Envelope::new();
        let mut writer = RowWriter::<M, T, true>::new(setup, Rule::Continuous);
        writer.write_to(self.borrow_rows());
        let end = rollout(setup, &start, &seeds, (Grid::Fine, T::ZERO), &mut envelope, &mut writer);
        let terminal = writer.finish(&end, &Zeroed::ZERO, &seeds);
        self.rows.push_inputs(inputs, pi, Units::Paper);
        envelope.margins(setup, &terminal, horizon::<M, T>()).worst()
    }
}

/// The columns g(x) for u − π, and those for √η·w.
#[inline(always)]
fn reduced_seeds<M: Model, T: Real>(
    setup: &Setup<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
    pi: &Input<M, T>,
) -> Seeds<M, M::Lanes, T> {
    let mut start = Jet::ZERO;
    Held::<M, M::Lanes, T>::new(&setup.p, &Jet::seeded(pi, 0, T::ONE)).rate(&Jet::constant(x), &mut start);
    start.value = *x;
    (start, Jet::seeded(v, M::Inputs::LEN, T::pick(M::SQRT_ETA).recip()))
}
