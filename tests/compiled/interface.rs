//! The macro, and the types and calls that it declares.

use crate::support::*;
use dsm_models::{CartPole, CartPoleParams, DoubleIntegrator};
use dsm_runtime::prelude::*;
use dsm_runtime::{SettingError, clarabel};
use dsm_sim::accuracy::{own_rows, row_error};

#[test]
fn the_fixed_interface() -> Result<(), Box<dyn std::error::Error>> {
    fn is_plain_data<F: Send + Sync + Clone + Default + 'static>(_: &F) {}
    static SHARED: CartPole<f32> = CartPole::new();
    is_plain_data(&SHARED);
    let (mut filter, x) = (SHARED.clone(), nalgebra::SVector::from([0.0, std::f32::consts::PI, 0.0, 0.0]));
    filter.reset(x.as_ref(), &[0.0])?;
    let out = filter.step(x.as_ref(), &[0.1], &[0.5]);
    assert_eq!((out.u, out.w, out.status, out.limit), ([0.1], [0.5], Status::Nominal, None));
    assert_eq!(filter.reference(), [0.0005]);
    assert_eq!(filter.step_with(x.as_ref(), &[0.1], &[0.0]).w, [0.0]);
    assert_eq!(filter.equilibrium(&[0.0]), (x.into(), [0.0]));
    Ok(())
}

#[cfg(feature = "defmt")]
#[test]
fn outputs_have_defmt_formats() {
    fn name_of<F: defmt::Format>(_: &F) -> &'static str {
        std::any::type_name::<F>()
    }
    let mut filter = DoubleIntegrator::<f32>::new();
    assert!(name_of(&filter.step(&[0.0; 2], &[0.0], &[0.0])).contains("Output"));
    assert!(name_of(&filter.reset(&[0.0; 2], &[0.0])).contains("Unsafe"));
    assert!(name_of(&filter.set_params([], &[0.0; 2])).contains("SettingError"));
}

/// A model whose names are Rust's keywords and the generated code's own.
#[test]
fn names_cannot_break_the_output() {
    #[allow(dead_code)]
    struct Option;
    dsm_filter! {
        /// Ends a comment */ and a "string\".
        filter T;
        param fn = 1 in [0.5, 2], Self = 1, self_ = 1, θ = 1, theta = 1;
        state state, j;
        input type in [-θ, theta];
        reference W;
        let t1 = 2 * j, d_state = W - state, sin_state = sin(state), T = t1, plus = T;
        dynamics { der(state) = j; der(j) = fn * type - 0.1 * sin_state * j; }
        equilibrium { state = W; j = 0; type = 0; }
        prestabilizer { type = d_state - plus; }
        constraints { match: -Self <= state <= self_; }
        settings { horizon = 8; period = 0.01; }
    }
    let filter = T::<f64>::new();
    assert_eq!(filter.prestabilizer(&[0.25, 1.0], &[1.0]), [-1.25]);
    assert_eq!(filter.params().fn_, 1.0);
    assert_eq!(filter.constraint_names()[0], "match.upper");
}

#[test]
fn the_macro_reads_mathematics() {
    dsm_filter! {
        filter Greek;
        settings { horizon = 0; period = 1e-2; }
        constraints { a: -θ^2 >= -100; b: 2^3^2 * 1/2 + θ >= 0; c: .5 * θ ** 2 + 2. * log(pi) >= 0; d: 2^-θ - 8 / 2 / θ0 >= -9; }
        const θ0 = 2;
        state θ,; input τ; reference r in [-1, 1,];
        terminal none;
        prestabilizer { τ = r - θ; }
        equilibrium { θ = r; τ = 0; }
        dynamics { der(θ) = τ; }
    }
    let expected = [91.0, 259.0, 4.5 + 2.0 * std::f64::consts::PI.ln(), 7.125];
    assert_close("c", &Greek::<f64>::new().constraints(&[3.0], &[0.0])[..4], &expected, 1e-14);
}

#[test]
fn clarabel_can_drive_the_filter() {
    let (mut filter, x) = (DoubleIntegrator::<f64>::new(), [0.6, 0.6]);
    let (ours, theirs) =
        (filter.solve(&x, &[0.8], &[1.0], &[1.0]), filter.solve_by(&x, &[0.8], &[1.0], &[1.0], clarabel::solve));
    assert_eq!((ours.status, theirs.status), (Status::Modified, Status::Modified));
    assert_close("(u, w)", &[ours.u[0], ours.w[0]], &[theirs.u[0], theirs.w[0]], 1e-6);
}

/// A solver that fails stands for any failure of the QP.
#[test]
fn a_failed_qp_falls_back_to_the_prestabilizer() {
    use dsm_runtime::qp::{Failure, Solution};
    let (mut filter, x) = (DoubleIntegrator::<f32>::new(), [0.2, 0.1]);
    let out =
        filter.solve_by(&x, &[0.0], &[0.9], &[1.0], |_, _| Solution { outcome: Err(Failure::Stalled), iterations: 9 });
    assert_eq!((out.status, out.u, out.w), (Status::Fallback, filter.prestabilizer(&x, &[0.0]), [0.0]));
}

#[test]
fn params_and_tightening_have_their_own_types() {
    let (mut filter, x) = (CartPole::<f32>::new(), [3.0, std::f32::consts::PI, 0.0, 0.0]);
    filter.reset(&x, &[3.0]).unwrap();
    let outside = filter.set_params(CartPoleParams { x_max: 2.9 }, &x).unwrap().margin().unwrap_err();
    assert_eq!((outside.limit.unwrap().name, filter.params().x_max), ("track.upper", 2.9));
    let own = filter.tightening();
    assert_eq!(filter.set_tightening(Some(own.map(|_| -1.0))), Err(SettingError::BadTightening("track.upper")));
    filter.set_tightening(Some(own.map(|amount| 2.0 * amount))).unwrap();
    assert_eq!(filter.tightening(), own.map(|amount| 2.0 * amount));
}

#[test]
fn an_array_of_params_is_one_field() {
    let (params, values) =
        (crate::cases::Forest::<f64>::new().params(), crate::cases::Forest::<f64>::new().param_values());
    assert_eq!([params.tree_x, params.tree_y].concat(), values);
    assert_close(
        "the last tree",
        &[params.tree_x[59], params.tree_y[59]],
        &[13.8, 3.0 * (2.4_f64 * 59.0).sin()],
        1e-12,
    );
}

#[test]
fn the_measure_of_row_error_notices_a_wrong_row() {
    let mut filter = DoubleIntegrator::<f64>::new();
    for Case { x, v, .. } in &reference("double_integrator").cases {
        let mut rows = own_rows(&mut filter, x, v);
        assert!(row_error(&filter, x, v, &rows) <= 1e-3);
        rows.iter_mut().for_each(|row| row.parts[0][0] *= 1.1);
        assert!(row_error(&filter, x, v, &rows) > 0.05);
    }
}
