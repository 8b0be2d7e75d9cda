//! The rows of `solve` lie at the filter's own τ. So they are held to a tight integration, which is in turn held to
//! the reference values at their τ.

use crate::support::*;
use dsm_codegen::Tapes;
use dsm_runtime::kernel::model::{LimitId, Outputs, Tuning};
use dsm_sim::Interpreted;

/// δ, and the terms of δ̇ = `drift` + `a_u`·u + `a_w`·w.
struct Exact {
    delta: f64,
    drift: f64,
    a_u: Vec<f64>,
    a_w: Vec<f64>,
}

/// One for each entry of c.
fn exact_rows(tight: &Interpreted, Case { x, v, .. }: &Case, tau: f64) -> Vec<Exact> {
    let ([phi, sx, sv], start, n) = (tight.sensitivities(x, v, tau), tight.jacobians(x, v), x.len());
    let times = |row: &[f64], matrix: &[f64]| {
        let width = matrix.len() / n;
        Vec::from_iter((0..width).map(|j| (0..n).map(|k| row[k] * matrix[k * width + j]).sum::<f64>()))
    };
    let each = tight.constraints(&phi, v).into_iter().zip(tight.jacobians(&phi, v).constraints).map(|(delta, row)| {
        let by_start = times(&row, &sx);
        let a_w = times(&row, &sv).iter().zip(&row[n..]).map(|(through_x, direct)| through_x + direct).collect();
        Exact { delta, drift: dot(&by_start, &start.f), a_u: times(&by_start, &start.g.concat()), a_w }
    });
    each.collect()
}

/// α of entry `i` of c, as an odd function. A reference's range has that of the terminal margin of its name.
fn alpha(tapes: &Tapes, report: &dsm_codegen::Report, i: usize, delta: f64) -> f64 {
    let (outputs, id) = (tapes.output_table(), Some(LimitId(i as u16)));
    let row = outputs.iter().position(|output| [output.sides.lower, output.sides.upper].contains(&id));
    let terminal = || report.terminal_margins.iter().position(|name| *name == report.constraints[i]).unwrap();
    tapes.alpha(row.unwrap_or_else(|| outputs.len() + terminal()), delta.abs()).copysign(delta)
}

/// Each constraint's `a_u`, `a_w` and bound is measured against its own largest size along the horizon.
fn worst_error(name: &str, tight: &Interpreted, filter: &mut Interpreted, case: &Case) -> f64 {
    let (tapes, report) = (bundled(name).tapes(), bundled(name).report());
    let (mut errors, mut sizes) = (vec![None; case.min_delta.len()], vec![[1e-9_f64; 3]; case.min_delta.len()]);
    for at_tau in filter.rows(&case.x, &case.v).chunk_by(|a, b| a.limit.tau == b.limit.tau) {
        let exact = exact_rows(tight, case, at_tau[0].limit.tau);
        for row in at_tau.iter().filter(|row| !row.is_input_bound) {
            let Some(i) = report.constraints.iter().position(|name| name == row.limit.name) else { continue };
            let bound = -alpha(&tapes, &report, i, exact[i].delta) - exact[i].drift;
            let parts = [(&row.a_u[..], &exact[i].a_u[..]), (&row.a_w, &exact[i].a_w), (&[row.bound], &[bound])];
            let errors = errors[i].get_or_insert([0.0_f64; 3]);
            for (k, (actual, exact)) in parts.into_iter().enumerate() {
                let gaps = Vec::from_iter(actual.iter().zip(exact).map(|(a, b)| a - b));
                assert!(gaps.iter().all(|gap| gap.is_finite()), "{row:?}");
                (errors[k], sizes[i][k]) = (errors[k].max(peak(&gaps)), sizes[i][k].max(peak(exact)));
            }
        }
    }
    let each = errors.into_iter().zip(sizes).flat_map(|(errors, sizes)| {
        // A constraint that u or w does not move at all is judged by the other.
        let (errors, least) = (errors.expect("each constraint has a row"), 1e-3 * sizes[0].max(sizes[1]));
        [0, 1, 2].map(|k| errors[k] / sizes[k].max(least))
    });
    each.fold(0.0, f64::max)
}

for_each_model!(tight_integration, |name| {
    let tight = double(&bundled_text(name));
    for case in &reference(name).cases {
        for flow in &case.flow {
            for (i, row) in exact_rows(&tight, case, flow.tau).into_iter().enumerate() {
                let expected = [&[flow.delta[i], flow.drift[i]][..], &flow.a_u[i], &flow.a_w[i]].concat();
                assert_close("exact row", &[vec![row.delta, row.drift], row.a_u, row.a_w].concat(), &expected, 1e-6);
            }
        }
    }
});

for_each_model!(own_rows, |name| {
    let (text, cases) = (bundled_text(name), reference(name).cases);
    let tight = double(&text);
    for mut filter in BOTH.map(|precision| precision(&text)) {
        let worst = cases.iter().map(|case| worst_error(name, &tight, &mut filter, case)).fold(0.0, f64::max);
        println!("{name}: worst row error {worst:.1e} of scale");
        assert!(worst <= 1e-3);
    }
});
