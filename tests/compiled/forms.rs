//! Generated code that keeps a large model small: cancelled terms, loops and sparse rows.

use crate::cases::{Elbow, Swarm};
use crate::support::*;
use dsm_codegen::{Compiled, Instant, Source};
use dsm_runtime::Status;

fn elbow() -> Compiled {
    Source::read(root().join("tests/cases/robots/elbow.dsm")).unwrap().compile().unwrap()
}

#[test]
fn computed_torque_leaves_no_mass_matrix_in_the_closed_loop() {
    let operations = elbow().report().operations.into_iter().filter(|each| each.function.starts_with("closed_loop"));
    assert!((1..=8).contains(&operations.map(|each| each.once).sum::<usize>()));
    let (filter, x, v) = (Elbow::<f64>::new(), [0.3, -1.1, 0.7, 2.0], [0.1, 0.2]);
    let at = Instant { x: &x, u: &filter.prestabilizer(&x, &v), ..Instant::default() };
    assert_close("f_π", &filter.jacobians(&x, &v).f_pi, elbow().plant().dynamics.at(at), 1e-12);
}

#[test]
fn a_loop_stays_a_loop_with_the_same_values() {
    let (model, filter) = (elbow(), Elbow::<f64>::new());
    assert_eq!(model.rust().matches("for k in 0..12").count(), 7);
    let (x, v, p) = ([0.3, -1.1, 0.7, 2.0], [0.1, 0.2], filter.param_values());
    let margins = |x: &[f64; 4]| {
        let at = Instant { x, u: &filter.prestabilizer(x, &v), v: &v, p: &p, t: 0.0 };
        model.plant().margins.at(at).to_vec()
    };
    assert_close("c", &filter.constraints(&x, &v), &margins(&x), 1e-12);
    let [ahead, behind] = [1e-6, -1e-6].map(|h| margins(&[x[0], x[1] + h, x[2], x[3]]));
    let slopes = Vec::from_iter(ahead.iter().zip(behind).map(|(a, b)| (a - b) / 2e-6));
    assert_close("∂c/∂x", &filter.jacobians(&x, &v).dc_dx.map(|row| row[1]), &slopes, 1e-6);
}

#[test]
fn the_swarms_rows_are_sparse_and_mean_the_same() {
    let report = compile(&read("tests/cases/robots/swarm.dsm")).report();
    assert_eq!([size_of::<Swarm<f32>>(), size_of::<Swarm<f64>>()], [report.ram_f32, report.ram_f64]);
    assert!(2 * report.ram_f32 < 4 * report.rows * report.inputs.len());
    let x: [f64; 24] = std::array::from_fn(|i| if i < 12 { 0.18 * i as f64 - 1.0 } else { 0.01 * (i % 3) as f64 });
    let (mut filter, towards) = (Swarm::<f64>::new(), x.map(|place| -place));
    let (own, dense) =
        (filter.solve(&x, &[], &towards, &[]), filter.solve_by(&x, &[], &towards, &[], dsm_runtime::clarabel::solve));
    assert!(own.iterations > 10 && own.status == Status::Modified);
    assert_close("u", &own.u, &dense.u, 1e-6);
}
