//! The five models against values computed independently with CasADi and SciPy.

use crate::support::*;
use nalgebra::DMatrix;

/// The columns by x, and those by v, of a Jacobian by both.
fn split(rows: &Rows, states: usize) -> [Vec<f64>; 2] {
    let (by_x, by_v): (Vec<_>, Vec<_>) = rows.iter().map(|row| row.split_at(states)).unzip();
    [by_x.concat(), by_v.concat()]
}

for_each_model!(functions, |name| {
    let (filter, reference) = (double(&bundled_text(name)), reference(name));
    assert_eq!(bundled(name).report().constraints, reference.constraints);
    for case in &reference.cases {
        let (x, v) = (&case.x, &case.v);
        let jacobians = filter.jacobians(x, v);
        let [[dfpi_dx, dfpi_dv], [dc_dx, dc_dv]] =
            [&jacobians.closed_loop, &jacobians.constraints].map(|rows| split(rows, x.len()));
        case.assert_functions([
            jacobians.f,
            jacobians.g.concat(),
            filter.prestabilizer(x, v),
            jacobians.f_pi,
            filter.dynamics(x, &case.pi),
            filter.constraints(x, v),
            dfpi_dx,
            dfpi_dv,
            dc_dx,
            dc_dv,
        ]);
    }
});

for_each_model!(sensitivities, |name| {
    let filter = double(&bundled_text(name));
    for case in &reference(name).cases {
        let (x, v) = (&case.x, &case.v);
        for expected in &case.flow {
            let [phi, sx, sv] = filter.sensitivities(x, v, expected.tau);
            assert_close("phi", &phi, &expected.phi, 1e-6);
            assert_close("sx", &sx, &expected.sx.concat(), 1e-6);
            assert_close("sv", &sv, &expected.sv.concat(), 1e-6);
        }
        let terminal = filter.terminal_margins(&case.flow.last().unwrap().phi, v);
        if let Some(expected) = &case.terminal {
            assert_close("terminal", &terminal[..expected.len()], expected, 1e-8);
        }
        let least = case.min_delta.iter().chain(&terminal).fold(f64::INFINITY, |least, &margin| margin.min(least));
        assert_close("margin", &[filter.margin(x, v)], &[least], 2e-3);
    }
});

#[test]
fn gains_and_lyapunov_matrices() {
    for name in ["cart_pole", "double_integrator", "planar_quadrotor", "two_link_arm", "quadrotor"] {
        let (report, reference) = (bundled(name).report(), reference(name));
        assert_close("K", &report.gain.unwrap_or_default().concat(), &reference.k.unwrap_or_default().concat(), 1e-9);
        assert_close("P", &report.p.unwrap().concat(), &reference.p.concat(), 1e-9);
    }
    let gain = &bundled("cart_pole").report().gain.unwrap()[0];
    assert_close("the paper's gain", gain, &[-0.4472, 35.329, -1.442, 8.032], 5e-4);
}

for_each_model!(lemma_1, |name| {
    let filter = double(&bundled_text(name));
    for case in &reference(name).cases {
        let (x, v) = (&case.x, &case.v);
        for tau in [0.07, 0.6, 2.5] {
            let [phi, sx, _] = filter.sensitivities(x, v, tau);
            let carried = Vec::from_iter(sx.chunks(x.len()).map(|row| dot(row, &filter.jacobians(x, v).f_pi)));
            assert_close("Sx f_π", &carried, &filter.jacobians(&phi, v).f_pi, 1e-6);
        }
    }
});

for_each_model!(proposition_1, |name| {
    let filter = double(&bundled_text(name));
    for case in &reference(name).cases {
        let (n, v) = (case.x.len(), &case.v);
        let [_, sx, sv] = filter.sensitivities(&case.x, v, 60.0);
        let [by_x, by_v] = split(&filter.jacobians(&filter.equilibrium(v).0, v).closed_loop, n);
        let a = DMatrix::from_row_slice(n, n, &by_x);
        let limit = -a.try_inverse().unwrap() * DMatrix::from_row_slice(n, v.len(), &by_v);
        assert!(peak(&sx) < 1e-6);
        assert_close("Sv", &sv, limit.transpose().as_slice(), 1e-6);
    }
});

for_each_model!(terminal_gradients, |name| {
    let filter = double(&bundled_text(name));
    for case in &reference(name).cases {
        let point = [&case.x[..], &case.v].concat();
        let jacobians = filter.jacobians(&case.x, &case.v);
        for j in 0..point.len() {
            let [ahead, behind] = [1e-6, -1e-6].map(|step| {
                let mut moved = point.clone();
                moved[j] += step;
                filter.terminal_margins(&moved[..case.x.len()], &moved[case.x.len()..])
            });
            let numeric: Vec<f64> = ahead.iter().zip(behind).map(|(a, b)| (a - b) / 2e-6).collect();
            let exact: Vec<f64> = jacobians.terminal.iter().map(|row| row[j]).collect();
            assert_close("∂Δ_F", &exact, &numeric, 1e-5);
        }
    }
});
