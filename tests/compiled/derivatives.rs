//! Generated derivatives against the reference values, and against finite differences of independent Rust.

use crate::support::*;
use dsm_runtime::prelude::*;
use dsm_runtime::{Filter, Model};

mod inline {
    include!(concat!(env!("OUT_DIR"), "/inline.rs"));
}

fn check_functions<M: Model>(filter: &Filter<M, f64>, name: &str) {
    let reference = reference(name);
    assert_eq!(filter.constraint_names(), reference.constraints);
    for case in &reference.cases {
        let (x, v) = (array(&case.x), array(&case.v));
        let jacobians = filter.jacobians(&x, &v);
        case.assert_functions([
            vector(jacobians.f),
            matrix(jacobians.g).concat(),
            vector(filter.prestabilizer(&x, &v)),
            vector(jacobians.f_pi),
            vector(filter.dynamics(&x, &array(&case.pi))),
            vector(filter.constraints(&x, &v)),
            matrix(jacobians.dfpi_dx).concat(),
            matrix(jacobians.dfpi_dv).concat(),
            matrix(jacobians.dc_dx).concat(),
            matrix(jacobians.dc_dv).concat(),
        ]);
    }
}

macro_rules! inline_and_included {
    ($($name:ident $filter:ident),*) => {$(
        #[test]
        fn $name() {
            check_functions(&inline::$filter::new(), stringify!($name));
            check_functions(&dsm_models::$filter::new(), stringify!($name));
        }
    )*};
}

inline_and_included!(cart_pole CartPole, double_integrator DoubleIntegrator, planar_quadrotor PlanarQuadrotor,
    quadrotor Quadrotor, two_link_arm TwoLinkArm);

#[allow(deprecated, unused_parens, clippy::all)]
mod random {
    include!(concat!(env!("OUT_DIR"), "/expressions.rs"));
    pub fn filter() -> dsm_runtime::Filter<impl dsm_runtime::Model, f64> {
        Random::new()
    }
}

#[test]
fn every_operator_on_random_expressions() {
    check(random::filter());
}

fn check<M: Model>(mut filter: Filter<M, f64>) {
    let (mut rng, mut checked) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..100 {
        let point = [(); 4].map(|()| uniform(&mut rng));
        let (x, v, values) = (array(&point[..3]), array(&point[3..]), random::plain(point));
        let c: Vec<f64> = vector(filter.constraints(&x, &v)).iter().map(|c| c - 1000.0).collect();
        assert_close("value", &c[..values.len()], &values, 1e-11);
        // The Jacobians come from the scalar columns, and the rows from the vector ones.
        let (jacobians, rows) = (filter.jacobians(&x, &v), filter.rows(&x, &v).collect::<Vec<_>>());
        for j in 0..4 {
            let [ahead, behind] =
                [1e-6, -1e-6].map(|h| random::plain(std::array::from_fn(|k| point[k] + if k == j { h } else { 0.0 })));
            for i in 0..values.len() {
                let is_kink = (ahead[i] + behind[i] - 2.0 * values[i]).abs() > 1e-9;
                if !is_kink {
                    let row = rows.iter().find(|row| row.limit.index == i).unwrap();
                    let exact =
                        if j < 3 { [jacobians.dc_dx[i][j], row.a_u[j]] } else { [jacobians.dc_dv[i][0], row.a_w[0]] };
                    assert_close(&format!("∂e{i}/∂{j}"), &exact, &[(ahead[i] - behind[i]) / 2e-6; 2], 1e-6);
                    checked += 1;
                }
            }
        }
    }
    assert!(checked > 47_000, "{checked}");
}

#[allow(deprecated)]
mod kinked {
    dsm_runtime::dsm_filter! {
        pub filter Kinked;
        state x; input u; reference v in [-2, 2];
        dynamics { der(x) = u; }
        equilibrium { x = v; u = 0; }
        prestabilizer { u = v - x; }
        constraints {
            flat: sqrt(max(x - 3, 0)) <= 1;
            untaken: max(ln(x - 3), 0.5 * x) <= 9;
            corner: 2 * abs(x) <= 9;
        }
        terminal none;
        settings { horizon = 0; period = 0.01; }
    }
}

#[test]
fn an_untaken_branch_leaks_no_nan() {
    let mut filter = kinked::Kinked::<f64>::new();
    assert_eq!(filter.jacobians(&[0.0], &[0.0]).dc_dx[..3], [[0.0], [-0.5], [-2.0]]);
    assert_eq!(filter.jacobians(&[7.0], &[0.0]).dc_dx[..3], [[-0.25], [-0.5], [-2.0]]);
    assert_eq!(filter.jacobians(&[-1.0], &[0.0]).dc_dx[2], [2.0]);
    assert_eq!(filter.step(&[0.0], &[0.1], &[0.0]).status, Status::Nominal);
}

/// Elimination with pivots chosen at run time: the first column is zero on the diagonal at x = 0.
#[test]
fn a_large_solve_pivots() {
    dsm_filter! {
        filter Pivots;
        state x; input u; reference v in [-1, 1];
        let m = [[x, 1, 2, 0], [3, x, 0, 1], [1, 0, 4, sin(x)], [0, 2, x, 5]];
        dynamics { der(x) = u; }
        equilibrium { x = v; u = 0; }
        prestabilizer { u = v - x; }
        constraints { entry: solve(m, [1, 2, 3, 4])[1] >= -100; }
        terminal none;
        settings { horizon = 0; period = 0.01; }
    }
    let exact = |x: f64| {
        let m = nalgebra::Matrix4::new(x, 1.0, 2.0, 0.0, 3.0, x, 0.0, 1.0, 1.0, 0.0, 4.0, x.sin(), 0.0, 2.0, x, 5.0);
        m.lu().solve(&nalgebra::Vector4::new(1.0, 2.0, 3.0, 4.0)).unwrap()[1]
    };
    for x in [-0.7, 0.0, 0.4, 4.0] {
        let filter = Pivots::<f64>::new();
        assert_close("value", &[filter.constraints(&[x], &[0.0])[0] - 100.0], &[exact(x)], 1e-12);
        assert_close(
            "slope",
            &filter.jacobians(&[x], &[0.0]).dc_dx[0],
            &[(exact(x + 1e-6) - exact(x - 1e-6)) / 2e-6],
            1e-7,
        );
    }
}
