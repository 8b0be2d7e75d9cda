//! The terminal set is valid, on samples that the generator never saw: inside it every constraint
//! holds, and the backup flow does not leave it.

use crate::support::*;

fn check(text: &str, references: [f64; 2]) {
    let (mut filter, mut rng, mut on_edge) = (double(text), fastrand::Rng::with_seed(11), 0);
    let (model, least) = (compile(text), |values: Vec<f64>| {
        values.into_iter().fold(f64::INFINITY, |a, b| if b < a || b.is_nan() { b } else { a })
    });
    let (report, reach) = (model.report(), model.plant().state_reach);
    for _ in 0..4000 {
        let p = report
            .params
            .iter()
            .map(|param| param.range.map_or(param.default, |[low, high]| low + rng.f64() * (high - low)));
        let p: Vec<f64> = p.collect();
        let v = Vec::from_iter(
            report.references.iter().map(|_| references[0] + rng.f64() * (references[1] - references[0])),
        );
        assert!(filter.set_params(&p, &vec![0.0; reach.len()]).is_ok());
        let (rest, direction) =
            (filter.equilibrium(&v).0, reach.iter().map(|reach| reach * uniform(&mut rng)).collect::<Vec<_>>());
        let at = |t: f64| Vec::from_iter(rest.iter().zip(&direction).map(|(rest, direction)| rest + t * direction));
        let inside = |t: f64| least(filter.terminal_margins(&at(t), &v)) >= 0.0;
        if !inside(1e-4) {
            continue;
        }
        let edge = (0..30).fold(0.0, |t, k| Some(t + 64.0 * 0.5_f64.powi(k)).filter(|&t| inside(t)).unwrap_or(t));
        for x in [at(edge), at(edge * rng.f64().max(0.01))] {
            assert!(least(filter.constraints(&x, &v)) >= -1e-9, "a constraint fails at {x:?}, {v:?}, {p:?}");
            let (jacobians, margins) = (filter.jacobians(&x, &v), filter.terminal_margins(&x, &v));
            for (i, margin) in margins.iter().enumerate() {
                let rise = dot(&jacobians.terminal[i][..x.len()], &jacobians.f_pi);
                assert!(rise >= 0.0, "margin {i} = {margin} falls at {x:?}, {v:?}, {p:?}");
            }
        }
        on_edge += 1;
    }
    assert!(on_edge > 1000, "{on_edge}");
}

for_each_model!(bundled_sets, |name| check(&bundled_text(name), [-2.4, 2.9]));

#[test]
fn sets_with_ranged_params_and_a_speed_norm() {
    check(&bundled_text("cruise_control"), [5.0, 150.0]);
    check(&bundled_text("teleoperated_drone"), [-3.0, 3.0]);
}

#[test]
fn a_constraint_that_is_neither_convex_nor_concave() {
    const TEXT: &str = "filter F; state x, dx; input u in [-3, 3]; reference v in [-2, 2];
        dynamics { der(x) = dx; der(dx) = u + sin(x); }
        equilibrium { x = v; dx = 0; u = -sin(v); }
        prestabilizer { u = -sin(v) + 3 * (v - x) - 2 * dx; }
        constraints { wavy: dx + 0.4 * sin(3 * x) + x * dx <= 1; flat: dx^2 <= 1; }
        settings { horizon = 6; period = 0.01; }";
    check(TEXT, [-2.0, 2.0]);
}

/// No constraint is near, so only the level keeps the set inside the region of attraction.
#[test]
fn the_level_alone_bounds_the_set() {
    const TEXT: &str = "filter F; state x; input u; reference v;
        dynamics { der(x) = u; }
        equilibrium { x = v; u = 0; }
        prestabilizer { u = v - x + (x - v)^3; }
        constraints { far: abs(x) <= 100; }
        settings { horizon = 5; period = 0.01; }";
    check(TEXT, [-50.0, 50.0]);
    // V = e²/2 falls for |e| < 1.
    assert!((0.3..0.5).contains(&compile(TEXT).report().level.unwrap()));
}

#[test]
fn a_logarithm_and_a_reference_without_a_range() {
    const TEXT: &str = "filter F; state x; input u in [-5, 5]; reference v;
        dynamics { der(x) = u - ln(x); }
        equilibrium { x = v; u = ln(v); }
        prestabilizer { u = ln(v) + v - x; }
        constraints { band: 0.1 <= x <= 8; }
        settings { horizon = 5; period = 0.01; }";
    check(TEXT, [-1.0, 9.0]);
    let filter = single(TEXT);
    assert!(filter.margin(&filter.reference(), &filter.reference()) > 0.0, "a new filter's reference is admissible");
}

const FAR_AND_NEAR: &str = "filter FarAndNear;
    state far, near; input a in [-1, 1], b in [-1, 1]; reference va in [9999, 10001], vb;
    dynamics { der(far) = a; der(near) = b; }
    equilibrium { far = va; near = vb; a = 0; b = 0; }
    prestabilizer { a = va - far; b = vb - near; }
    constraints { floor: near >= 0; }
    settings { horizon = 0; period = 0.01; }";

/// With its rest on the floor, the set is one point.
#[test]
fn a_large_states_rounding_does_not_excuse_a_small_one() {
    let margin = |near| single(FAR_AND_NEAR).margin(&[1e4, near], &[1e4, 0.0]);
    assert!(margin(0.0) >= 0.0 && margin(1e-3) < 0.0);
}

#[test]
fn a_start_exactly_on_a_limit_moves_off_it() {
    let (mut filter, x) = (single(&bundled_text("quadrotor")), [0.0; 12]);
    filter.reset(&x, &[0.0; 3]).unwrap();
    let out = filter.step(&x, &[-50.0, 5.0, 5.0, 0.0], &[9.0, 9.0, -9.0]);
    assert!(out.status == dsm_runtime::Status::Modified && out.u[0] > 9.811, "{out:?}");
}
