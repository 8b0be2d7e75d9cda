//! The five models against values computed independently with CasADi and SciPy.

use crate::support::*;
use dsm_runtime::{Filter, Model, Real};
use nalgebra::DMatrix;

mod inline {
    include!(concat!(env!("OUT_DIR"), "/inline.rs"));
}

mod included {
    use dsm_runtime::prelude::*;
    dsm_filter!(include "models/cart_pole.dsm");
    dsm_filter!(include "models/double_integrator.dsm");
    dsm_filter!(include "models/planar_quadrotor.dsm");
    dsm_filter!(include "models/quadrotor.dsm");
    dsm_filter!(include "models/two_link_arm.dsm");
}

fn check_functions<M: Model>(filter: &Filter<M, f64>, name: &str) {
    let reference = reference(name);
    assert_eq!(filter.constraint_names(), reference.constraints);
    for case in &reference.cases {
        let (x, v) = (array(&case.x), array(&case.v));
        let jacobians = filter.jacobians(&x, &v);
        for (what, actual, expected) in [
            ("f", vector(jacobians.f), case.f.clone()),
            ("g", matrix(jacobians.g).concat(), case.g.concat()),
            ("pi", vector(filter.prestabilizer(&x, &v)), case.pi.clone()),
            ("f_pi", vector(jacobians.f_pi), case.f_pi.clone()),
            ("dynamics", vector(filter.dynamics(&x, &array(&case.pi))), case.f_pi.clone()),
            ("c", vector(filter.constraints(&x, &v)), case.flow[0].delta.clone()),
            ("dfpi_dx", matrix(jacobians.dfpi_dx).concat(), case.dfpi_dx.concat()),
            ("dfpi_dv", matrix(jacobians.dfpi_dv).concat(), case.dfpi_dv.concat()),
            ("dc_dx", matrix(jacobians.dc_dx).concat(), case.dc_dx.concat()),
            ("dc_dv", matrix(jacobians.dc_dv).concat(), case.dc_dv.concat()),
        ] {
            assert_close(what, &actual, &expected, 1e-9);
        }
    }
}

for_each_model!(functions_inline, super::inline, |F, name| check_functions(&F::new(), name));
for_each_model!(functions_included, super::included, |F, name| check_functions(&F::new(), name));

for_each_model!(sensitivities, dsm_models, |F, name| {
    let filter = F::<f64>::new();
    for case in &reference(name).cases {
        let (x, v) = (array(&case.x), array(&case.v));
        for expected in &case.flow {
            let flow = filter.sensitivities(&x, &v, expected.tau);
            assert_close("phi", &flow.phi, &expected.phi, 1e-6);
            assert_close("sx", flow.sx.as_flattened(), &expected.sx.concat(), 1e-6);
            assert_close("sv", flow.sv.as_flattened(), &expected.sv.concat(), 1e-6);
        }
        let terminal = filter.terminal_margins(&array(&case.flow.last().unwrap().phi), &v);
        if let Some(expected) = &case.terminal {
            assert_close("terminal", &terminal[..expected.len()], expected, 1e-8);
        }
        let least = case.min_delta.iter().chain(&terminal).fold(f64::INFINITY, |least, &margin| margin.min(least));
        assert_close("margin", &[filter.margin(&x, &v)], &[least], 2e-3);
    }
});

#[test]
fn gains_and_lyapunov_matrices() {
    for name in ["cart_pole", "double_integrator", "planar_quadrotor", "two_link_arm", "quadrotor"] {
        let (report, reference) = (compile(&plain_model(name)).report(), reference(name));
        assert_close("K", &report.gain.unwrap_or_default().concat(), &reference.k.unwrap_or_default().concat(), 1e-9);
        assert_close("P", &report.p.unwrap().concat(), &reference.p.concat(), 1e-9);
    }
    let gain = &bundled("cart_pole").report().gain.unwrap()[0];
    assert_close("the paper's gain", gain, &[-0.4472, 35.329, -1.442, 8.032], 5e-4);
}

/// δ, drift, a_u and a_w of every constraint at `tau`, from the full error-controlled system.
fn tight_rows<M: Model>(filter: &Filter<M, f64>, case: &Case, tau: f64) -> [Rows; 4] {
    let dense = |rows: Rows| DMatrix::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j]);
    let v = array(&case.v);
    let flow = filter.sensitivities(&array(&case.x), &v, tau);
    let at_end = filter.jacobians(&flow.phi, &v);
    let (c_x, sx) = (dense(matrix(at_end.dc_dx)), dense(matrix(flow.sx)));
    let column = |values: Vec<f64>| DMatrix::from_vec(values.len(), 1, values);
    let a_w = &c_x * dense(matrix(flow.sv)) + dense(matrix(at_end.dc_dv));
    let parts = [column(vector(filter.constraints(&flow.phi, &v))), &c_x * &sx * column(case.f.clone()), &c_x * &sx * dense(case.g.clone()), a_w];
    parts.map(|part| part.row_iter().map(|row| row.iter().copied().collect()).collect())
}

/// The filter's rows lie at its own τ, so they are held to a tight integration, which is in turn
/// held to the reference at the reference's τ. A scale is the largest value along the horizon.
fn check_rows<M: Model, T: Real>(mut filter: Filter<M, T>, name: &str) {
    let (tight, gain) = (Filter::<M, f64>::new(), M::alpha(0, 1.0_f64));
    let mut worst: f64 = 0.0;
    for case in &reference(name).cases {
        for flow in &case.flow {
            let [delta, drift, a_u, a_w] = tight_rows(&tight, case, flow.tau).map(|part| part.concat());
            let expected = [&flow.delta[..], &flow.drift, &flow.a_u.concat(), &flow.a_w.concat()].concat();
            assert_close("tight rows", &[delta, drift, a_u, a_w].concat(), &expected, 1e-6);
        }
        let rows: Vec<_> = filter.rows(&array(&case.x), &array(&case.v)).filter(|row| !row.is_input_bound).collect();
        for (i, constraint) in tight.constraint_names().iter().enumerate() {
            let (mut errors, mut scales) = ([0.0_f64; 3], [1e-9_f64; 3]);
            for row in rows.iter().filter(|row| row.limit.name == *constraint) {
                let [delta, drift, a_u, a_w] = tight_rows(&tight, case, row.limit.tau.into()).map(|part| part[i].clone());
                let pairs = [(vector(row.a_u), a_u), (vector(row.a_w), a_w), (vec![row.bound.into()], vec![-gain * delta[0] - drift[0]])];
                for (k, (actual, expected)) in pairs.iter().enumerate() {
                    scales[k] = scales[k].max(peak(expected));
                    errors[k] = actual.iter().zip(expected).fold(errors[k], |error, (a, e)| error.max((a - e).abs()));
                }
            }
            assert!(scales[2] > 1e-9, "`{constraint}` has no row");
            // A constraint that u or w does not move at all is judged by the other.
            let floor = 1e-3 * scales[0].max(scales[1]);
            worst = (0..3).fold(worst, |worst, k| worst.max(errors[k] / scales[k].max(floor)));
            assert!(worst <= 1e-3, "`{constraint}`: errors {errors:?} on scales {scales:?}");
        }
    }
    println!("{name}: worst row error {worst:.1e} of scale");
}

for_each_model!(rows, dsm_models, |F, name| {
    check_rows(F::<f64>::new(), name);
    check_rows(F::<f32>::new(), name);
});

for_each_model!(lemma_1, dsm_models, |F, name| {
    let filter = F::<f64>::new();
    for case in &reference(name).cases {
        let (x, v) = (array(&case.x), array(&case.v));
        for tau in [0.07, 0.6, 2.5] {
            let flow = filter.sensitivities(&x, &v, tau);
            let carried = flow.sx.map(|row| dot(&row, &filter.jacobians(&x, &v).f_pi));
            assert_close("Sx f_π", &carried, &filter.jacobians(&flow.phi, &v).f_pi, 1e-6);
        }
    }
});

for_each_model!(proposition_1, dsm_models, |F, name| {
    let filter = F::<f64>::new();
    for case in &reference(name).cases {
        let (n, v) = (case.x.len(), array(&case.v));
        let flow = filter.sensitivities(&array(&case.x), &v, 60.0);
        let at_rest = filter.jacobians(&filter.equilibrium(&v).0, &v);
        let a = DMatrix::from_row_slice(n, n, at_rest.dfpi_dx.as_flattened());
        let limit = -a.try_inverse().unwrap() * DMatrix::from_row_slice(n, v.len(), at_rest.dfpi_dv.as_flattened());
        assert!(peak(flow.sx.as_flattened()) < 1e-6);
        assert_close("Sv", flow.sv.as_flattened(), limit.transpose().as_slice(), 1e-6);
    }
});

for_each_model!(terminal_gradients, dsm_models, |F, name| {
    let filter = F::<f64>::new();
    for case in &reference(name).cases {
        let point = [&case.x[..], &case.v].concat();
        let jacobians = filter.jacobians(&array(&case.x), &array(&case.v));
        for j in 0..point.len() {
            let [ahead, behind] = [1e-6, -1e-6].map(|step| {
                let mut moved = point.clone();
                moved[j] += step;
                filter.terminal_margins(&array(&moved[..case.x.len()]), &array(&moved[case.x.len()..]))
            });
            let numeric: Vec<f64> = ahead.iter().zip(behind).map(|(a, b)| (a - b) / 2e-6).collect();
            let exact: Vec<f64> = jacobians.dterminal_dx.iter().zip(&jacobians.dterminal_dv).map(|(by_x, by_v)| [&by_x[..], by_v].concat()[j]).collect();
            assert_close("∂Δ_F", &exact, &numeric, 1e-5);
        }
    }
});
