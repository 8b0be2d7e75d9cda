//! The calls for analysis: the model's own functions, their derivatives, and the paper's Algorithm 1.

use super::{Filter, Filtered, filtered};
use crate::dim::{inward, outward};
use crate::model::{Input, PerConstraint, Reference, State};
use crate::qp::{Qp, Solution, solve_copy};
use crate::{Array, Dim, Limit, Matrix, Model, Real, Vector};
use dsm_kernel::model::Dynamics;
use dsm_kernel::numbers::{Columns, Entries, Jet, Size};

/// The backup flow and its sensitivities at one τ.
#[derive(Clone, Copy, Debug)]
pub struct Flow<M: Model, T: Real> {
    /// Φ(τ).
    pub phi: State<M, T>,
    /// Sx = ∂Φ/∂x.
    pub sx: Matrix<M::States, M::States, T>,
    /// Sv = ∂Φ/∂v.
    pub sv: Matrix<M::States, M::References, T>,
}

/// The model's first derivatives at one pair (x, v).
#[derive(Clone, Copy, Debug)]
pub struct Jacobians<M: Model, T: Real> {
    /// The drift f(x): ẋ at u = 0.
    pub f: State<M, T>,
    /// The input matrix g(x): ∂ẋ/∂u at u = 0.
    pub g: Matrix<M::States, M::Inputs, T>,
    /// f_π: ẋ under π.
    pub f_pi: State<M, T>,
    /// A = ∂f_π/∂x.
    pub dfpi_dx: Matrix<M::States, M::States, T>,
    /// B = ∂f_π/∂v.
    pub dfpi_dv: Matrix<M::States, M::References, T>,
    /// ∂c/∂x.
    pub dc_dx: Matrix<M::Constraints, M::States, T>,
    /// ∂c/∂v.
    pub dc_dv: Matrix<M::Constraints, M::References, T>,
    /// ∂Δ_F/∂x.
    pub dterminal_dx: Matrix<M::Terminals, M::States, T>,
    /// ∂Δ_F/∂v.
    pub dterminal_dv: Matrix<M::Terminals, M::References, T>,
}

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

/// The derivatives of `jet` in the directions from `first` on.
fn columns<R: Dim, C: Dim, T: Real>(jet: &Jet<impl Size, impl Columns, T>, first: usize) -> Matrix<R, C, T> {
    Array::from_fn(|i| Array::from_fn(|j| jet.d[i].at(first + j).copied().unwrap_or(T::NAN)))
}

/// The place of the first reference among the kernel's directions.
fn first_reference<M: Model>() -> usize {
    <M::Kernel as Dynamics>::States::len(M::KERNEL)
}

impl<M: Model, T: Real> Filter<M, T> {
    /// ẋ.
    pub fn dynamics(&self, x: &State<M, T>, u: &Input<M, T>) -> State<M, T> {
        outward(self.0.dynamics(M::KERNEL, &inward(x), &inward(u)))
    }

    /// π(x, v), not clipped to U.
    pub fn prestabilizer(&self, x: &State<M, T>, v: &Reference<M, T>) -> Input<M, T> {
        outward(self.0.prestabilizer(M::KERNEL, &inward(x), &inward(v)))
    }

    /// c(x, v): each entry is at least zero where its constraint holds.
    pub fn constraints(&self, x: &State<M, T>, v: &Reference<M, T>) -> PerConstraint<M, T> {
        outward(self.0.constraints((M::KERNEL, &self.1), &inward(x), &inward(v)))
    }

    /// (x̄(v), ū(v)).
    pub fn equilibrium(&self, v: &Reference<M, T>) -> (State<M, T>, Input<M, T>) {
        let (x, u) = self.0.equilibrium(M::KERNEL, &inward(v));
        (outward(x), outward(u))
    }

    /// The terminal margins Δ_F(x, v).
    pub fn terminal_margins(&self, x: &State<M, T>, v: &Reference<M, T>) -> Vector<M::Terminals, T> {
        outward(self.0.terminal_margins(M::KERNEL, &inward(x), &inward(v)))
    }

    /// f, g, f_π and the Jacobians of f_π, c and Δ_F, all analytic.
    pub fn jacobians(&self, x: &State<M, T>, v: &Reference<M, T>) -> Jacobians<M, T> {
        let (all, n) = (self.0.derivatives((M::KERNEL, &self.1), &inward(x), &inward(v)), first_reference::<M>());
        Jacobians {
            g: columns::<M::States, M::Inputs, T>(&all.plant, 0),
            dfpi_dx: columns::<M::States, M::States, T>(&all.closed_loop, 0),
            dfpi_dv: columns::<M::States, M::References, T>(&all.closed_loop, n),
            dc_dx: columns::<M::Constraints, M::States, T>(&all.constraints, 0),
            dc_dv: columns::<M::Constraints, M::References, T>(&all.constraints, n),
            dterminal_dx: columns::<M::Terminals, M::States, T>(&all.terminal, 0),
            dterminal_dv: columns::<M::Terminals, M::References, T>(&all.terminal, n),
            f: outward(all.plant.value),
            f_pi: outward(all.closed_loop.value),
        }
    }

    /// Φ, Sx and Sv at `tau`, by error-controlled steps on the full system.
    ///
    /// Every entry is NaN if `tau` is negative, the flow does not stay finite, or 100,000 steps
    /// do not reach `tau`. It is meant for analysis: the time it takes varies.
    pub fn sensitivities(&self, x: &State<M, T>, v: &Reference<M, T>, tau: T) -> Flow<M, T> {
        let end = self.0.sensitivities(M::KERNEL, &inward(x), &inward(v), tau);
        let (sx, sv) = (
            columns::<M::States, M::States, T>(&end, 0),
            columns::<M::States, M::References, T>(&end, first_reference::<M>()),
        );
        Flow { phi: outward(end.value), sx, sv }
    }

    /// The paper's Algorithm 1: the (u, w) nearest to the nominal pair with δ̇ ≥ −α(δ) on the grid
    /// and at each margin's minima. It applies no tightening, takes the plant for the model, and leaves the filter's v alone.
    ///
    /// Dynamics that are not affine in u are linearised about π, and a limit on state and input together is kept for π alone.
    /// Of a constraint family it sees the working set. A governor has no QP, and falls back.
    /// Its guarantee is for continuous time, and its answer is not checked. In a sampled loop, call [`step`](Self::step).
    pub fn solve(
        &mut self,
        x: &State<M, T>,
        v: &Reference<M, T>,
        u_nominal: &Input<M, T>,
        w_nominal: &Reference<M, T>,
    ) -> Filtered<M, T> {
        let (pair, nominal) = ((&inward(x), &inward(v)), (&inward(u_nominal), &inward(w_nominal)));
        filtered::<M, T>(self.0.solve((M::KERNEL, &self.1), pair, nominal, |qp, target| qp.solve(M::KERNEL, target)))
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
        let (pair, nominal) = ((&inward(x), &inward(v)), (&inward(u_nominal), &inward(w_nominal)));
        filtered::<M, T>(self.0.solve((M::KERNEL, &self.1), pair, nominal, |qp, target| {
            solve_copy(qp.rows(M::KERNEL), (qp.len(), target), solver)
        }))
    }

    /// The inequalities that [`solve`](Self::solve) uses at (`x`, `v`), one side at a time.
    pub fn rows(&mut self, x: &State<M, T>, v: &Reference<M, T>) -> impl Iterator<Item = Row<M, T>> + use<'_, M, T> {
        self.0.rows((M::KERNEL, &self.1), &inward(x), &inward(v)).map(|row| Row {
            limit: row.limit,
            is_input_bound: row.is_input_bound,
            a_u: outward(row.a_u),
            a_w: outward(row.a_w),
            bound: row.bound,
        })
    }

    /// The kernel's filter and its points, for this project's benchmark.
    #[cfg(feature = "bench")]
    #[doc(hidden)]
    #[allow(clippy::type_complexity, reason = "it is only the two fields")]
    pub fn kernel(
        &mut self,
    ) -> (&mut dsm_kernel::filter::Filter<M::Kernel, T>, &dsm_kernel::points::Points<M::Kernel, T>) {
        (&mut self.0, &self.1)
    }
}
