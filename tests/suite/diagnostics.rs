//! Each error and warning, as the terminal shows it.

use crate::support::*;
use dsm_codegen::{Severity, Source};

const LQR: &str = "prestabilizer { u = v - x - 2 * dx; } => prestabilizer lqr { q = diag(1, 1); r = 1; }";

fn shown(edits: &[&str], expected: Severity) -> String {
    let source = Source::new("mass.dsm", &edited(BASE, edits));
    let diagnostics = source.check().map_or_else(|rejection| rejection.diagnostics, |model| model.warnings().to_vec());
    assert_eq!(
        diagnostics.iter().any(|each| each.severity == Severity::Error),
        expected == Severity::Error,
        "{diagnostics:?}"
    );
    assert!(diagnostics.iter().any(|each| each.severity == expected), "{diagnostics:?}");
    source.render(&diagnostics, false)
}

macro_rules! cases {
    ($($severity:ident { $($name:ident: $($edit:expr),+;)* })*) => {$($(
        #[test]
        fn $name() {
            insta::with_settings!({ omit_expression => true, snapshot_path => "snapshots/diagnostics", prepend_module_to_snapshot => false }, {
                insta::assert_snapshot!(shown(&[$($edit),+], Severity::$severity));
            });
        }
    )*)*};
}

cases! {
    Error {
        unknown_names: "der(x) = dx => der(x) = dxx", "abs(x) => abs(sine(x))", "period => periode";
        duplicates: "state x, dx; => state x, dx; const x = 1;", "wall: => wall: x <= 3; wall:", "dx = 0; => dx = 0; dx = 0;";
        missing_entries: " der(dx) = u; => ", "u = v - x - 2 * dx; => ";
        an_undetermined_state: "x = v; dx = 0; u = 0; => u = 0;", "{ u = v - x - 2 * dx; } => lqr {}";
        entries_without_an_equilibrium: "dx = 0; u = 0; => dx = 1;";
        a_plant_that_cannot_rest: "reference v; => ", "equilibrium { x = v; dx = 0; u = 0; } => ", "prestabilizer { u = v - x - 2 * dx; } => ", "der(x) = dx => der(x) = 2 + sin(dx)";
        a_plant_that_may_not_rest: "reference v; => ", "equilibrium { x = v; dx = 0; u = 0; } => ", "prestabilizer { u = v - x - 2 * dx; } => ", "wall: => stall: dx >= 0.5; wall:";
        a_target_for_chosen_references: "reference v; => scenario go { target = [1, 2]; }", "equilibrium { x = v; dx = 0; u = 0; } => ", "prestabilizer { u = v - x - 2 * dx; } => ";
        bad_slews: "wall: => a: der(u) >= 0; b: der(u) <= dx; c: der(u)^2 <= 1; d: der(u * x) <= 1; wall:";
        a_slew_in_a_law: "u = v - x => u = der(u) + v - x";
        a_slew_with_its_own_p: "wall: => slew: abs(der(u)) <= 1; wall:", "lyapunov {} => lyapunov { p = diag(1, 1); }";
        missing_blocks: "dynamics { der(x) = dx; der(dx) = u; } => ", "settings { horizon = 8; period = 0.01; } => ";
        shapes: "der(x) = dx => der(x) = [x, dx] * [1, 2]", "abs(x) => [x, dx]", "u = v - x => u = [x, dx][2] + dot([1, 2], [1, 2, 3]) - x";
        not_convex: "wall: => ring: u^2 >= 0.01; wave: sin(u) <= 0.5; wall:";
        bad_tables: "wall: => a: interp([0, 0], [1, 2], x) <= 9; b: interp([0, 1], [1], x) <= 9; c: interp([0, 1], [1, dx], x) <= 9; wall:";
        bad_alternatives: "wall: => a: x <= 1 or u <= 0; b: [x, dx] <= 1 or [x, x, x] >= 2; wall:";
        bracketed_alternative: "abs(x) <= 1; => (x <= 1) or (dx <= 0);";
        unranged_array: "state => param h[3] = 1; state", "= u; => = u * sum(h);";
        unfinished_alternative: "<= 1; => <= 1 or dx;";
        bad_segments: "wall: => a: segment_distance(x, x, 1, 2) >= 0; b: segment_distance([x, 0], [x, 1], [1, 1, 1], [2, 2, 2]) >= 0; wall:";
        bad_sets: "state => points none[0, 2], wide[4, 99], many[100000, 2]; state";
        misused_points: "state => points p[4, 2]; state", "wall: => a: x <= p; b: x <= age(x); for r in x { c: x <= r; } for r in p { d: u <= r[0]; } wall:";
        points_in_the_dynamics: "state => points p[4, 2]; state", "= u; => = u * age(p);";
        nested_rows: "state => points p[4, 1]; state", "wall: => for a in p { for b in p { c: x <= a + b; } } wall:";
        an_age_without_rest: "state => points p[4, 1]; state", "wall: => for a in p { c: abs(x - a) >= age(p); } wall:";
        bad_polygons: "state => points p[4, 3]; state", "wall: => a: signed_distance(p, [x, 0]) >= 0; b: signed_distance([[x, 0], [1, 0], [0, 1]], [x, 0]) >= 0; c: signed_distance([[0, 0], [1, 0], [0, 1]], x) >= 0; wall:";
        bad_rows_in_a_scenario: "state => points p[1, 2]; state", "wall: => for a in p { c: x <= a[0]; } wall:", "settings => scenario s { at 0 { p = [1, 2]; } at 1 { p = [[1, 2], [3, 4]]; } } settings";
        a_rate_in_the_dynamics: "state => let speed = der(x); state", "der(x) = dx => der(x) = speed";
        a_rate_in_a_range: "reference v; => let speed = der(x); reference v in [0, speed];";
        bad_rates: "wall: => a: der(v) <= 1; b: det([x, dx]) <= 1; c: jacobian(x, 2 * dx) <= 1; wall:";
        next_beside_der: "der(x) = dx => next(x) = x + 0.01 * dx";
        next_that_is_not_affine: "der(x) = dx; der(dx) = u => next(x) = x + 0.01 * dx; next(dx) = sin(dx) + u";
        next_with_a_dead_time: "der(x) = dx; der(dx) = u => next(x) = x + 0.01 * dx; next(dx) = u";
        next_that_alternates: "der(x) = dx; der(dx) = u => next(x) = x + 0.01 * dx; next(dx) = u - 0.5 * dx";
        bad_recovery: "settings { => settings { recovery = gentle;";
        bad_angles: "reference v; => reference v in [-1, 1]; angle v, xx;";
        an_angle_that_does_not_repeat: "reference v; => reference v; angle x, v;";
        invariant_without_a_state: "equilibrium => invariant 1 = 1; equilibrium";
        an_invariant_that_changes: "reference v; => reference v; invariant dx * (1 + x^2) = 0;", "u = v - x => u = 0.01 * (v - x)", "der(x) = dx => der(x) = dx + u";
        never_comes_to_a_stop: "reference v; => ", "x = v; => x = x;", "v - x - 2 * dx => -2 * dx", "der(x) = dx => der(x) = dx + 0.1";
        manoeuvre_without_a_horizon: "reference v; => ", "equilibrium { x = v; dx = 0; u = 0; } => ", "v - x - 2 * dx => 0.5", "lyapunov {} => none;", "horizon = 8; => ";
        crosses_where_it_rests: "reference v; => ", "x = v; => x = 0;", "v - x => -x", "abs(x) <= 1 => 0 <= x <= 1";
        nothing_to_weigh_by: " in [-1, 1] => ", "prestabilizer { u = v - x - 2 * dx; } => prestabilizer lqr {}";
        nothing_to_saturate_at: " in [-1, 1] => ", "prestabilizer => prestabilizer saturated";
        all_design_errors_at_once: "der(x) = dx => der(x) = dx + 1", "der(dx) = u => der(dx) = u - 3", "u = v - x - 2 * dx => u = 0.1 + v - x + 2 * dx";
        empty_ranges: "[-1, 1] => [1, -1]", "abs(x) <= 1 => 2 <= x <= 1", "reference v; => reference v in [0, 0];";
        param_without_range: "state => param mass = 1; state", "= u; => = u / mass;";
        cycle: "state => let a = b + 1, b = 2 * a; state", "= u; => = u + a;";
        singular_solve: "= u; => = solve([[1, 2], [2, 4]], [u, 0])[0];";
        solve_singular_at_rest: "= u; => = solve([[1, 0], [0, dx]], [0, u])[1];";
        unstabilisable: LQR, "der(x) = dx => der(x) = 0 * dx";
        bad_weights: LQR, "diag(1, 1) => [[1, 2], [0, 1]]", "r = 1 => r = 0";
        weight_of_wrong_size: LQR, "diag(1, 1) => diag(1, 0,5)";
        weight_that_ignores_a_mode: LQR, "diag(1, 1) => diag(0, 1)";
        no_admissible_reference: "wall: => moving: dx >= 1; wall:";
        nonsense_settings: "horizon = 8; period = 0.01; => horizon = -1; period = 0; alpha(c) = c - 1; eta = 0; steps = 2.5;";
        too_few_steps: "horizon = 8; => horizon = 8; steps = 2;";
        norm_at_zero: "wall: => speed: norm([dx, 2 * dx]) <= 1; wall:";
        not_an_equilibrium: "der(dx) = u => der(dx) = u - 0.2 * x";
        prestabilizer_off_the_equilibrium: "u = v - x => u = 0.1 + v - x";
        not_hurwitz: "- 2 * dx => + 2 * dx";
        not_hurwitz_for_a_param: "state => param drag = 0 in [-3, 1]; state", "= u; => = u - drag * dx;";
        level_too_large: "= u; => = u + dx^3;", "lyapunov {} => lyapunov { level = 50; }";
        period_too_long: "period = 0.01 => period = 1.5";
        period_too_long_far_from_rest: "= u; => = u - 60 * x^5;", "u = 0; => u = 60 * v^5;", "u = v - x => u = 60 * x^5 + v - x", "[-1, 1] => [-90, 90]", "0.01 => 0.3";
        manoeuvre_without_a_terminal: "reference v; => const v = 0;", "equilibrium { x = v; dx = 0; u = 0; } => ", "terminal lyapunov {} => ";
        bad_arrays: "state x, dx; => state x, dx, none[0];";
        bad_left_sides: "state x, dx; => state x, dx, q[2];", "der(dx) = u; => der(dx) = u; der(q[2]) = 0;", "dx = 0; => dx[0] = 0;";
        wrong_length: "state x, dx; => state x, dx, q[2];", "der(dx) = u; => der(dx) = u; der(q) = [1, 2, 3];", "dx = 0; => dx = 0; q = 0;", "abs(x) <= 1 => q <= [1, 2, 3]";
        error_in_a_loop: "wall: => for i in 0..9 { for j in 0..2 { far[i, j]: x <= at(i + j); } } for i in 0..2 { same: x <= 2; } wall:", "state => fn at(k) = [1, 2, 3][k]; state";
        bad_functions: "state => fn a(k) = b(k); fn b(k) = a(k); fn c(k) = k; state", "abs(x) => c(x, 1) + c";
        bad_loops: "wall: => for i in 0..=2 { a[i]: x <= 2; } wall:", "state => for i in 0..2 { } const k[2] = 1; state";
        loop_over_a_state: "wall: => for i in 0..x { a[i]: x <= 2; } wall:";
        implied_product: "2 * dx => 2dx", "abs(x) => 2(x + 1)";
        decimal_comma: "<= 1; => <= 0,5;", "0.01 => 0,01";
        call_of_a_variable: "der(x) = dx => der(x) = dx(1)";
        prime: "der(x) = dx => x' = dx";
        matlab_habits: "state x, dx; => state x, dx; % position and speed", "<= 1; => <= 20°;";
        missing_semicolon: "state x, dx; => state x, dx";
        unclosed_bracket: "abs(x) => abs(x";
        bad_unknowns: "state => uncertain mass = 2 in [0.9, 1.1]; disturbance push in [1, -1]; state", "= u; => = u / mass + push;";
        bad_sensors_and_delay: "settings { => sensors { xx = 1; x = -1; dx = 1; dx = 2; } settings { delay = -1;";
        unknown_in_the_wrong_place: "state => uncertain most = 1 in [0.9, 1.1]; state", "[-1, 1] => [-most, most]";
        bad_true_plant: "state => disturbance push in [-0.1, 0.1]; state", "= u; => = u + push;", "settings => scenario s { plant { pusch = 1; } } settings";
        push_leaves_nothing: "state => disturbance push in [-2, 2]; state", "= u; => = u + push;", "settings { => sensors { x = 1e-3; } settings {";
        sensor_in_another_unit: "settings { => sensors { x = 1e-3; dx = 50; } settings { delay = 0.02;";
        bad_scenario: "settings => scenario s { duration = 1; target = [1, 2]; at 2 { x = 1; } } settings";
    }
    Warning {
        unused_names: "state => const spare = 1, _quiet = 2; param idle = 0; state";
        kinks: "= u; => = u - dx * abs(dx);", "wall: abs(x) => wall: max(x, -2 * x)";
        no_tightening: "period = 0.01 => period = 0.01; tightening = 0";
        invalid_terminal_set: "lyapunov {} => { loose: (x - v)^2 + dx^2 <= 4; }";
    }
    Advice {
        short_horizon: "horizon = 8 => horizon = 0.5";
        coarse_period: "period = 0.01 => period = 0.5";
    }
}

#[test]
fn each_remedy_for_a_coarse_period_ends_its_advice() {
    for settings in ["period = 0.04", "period = 0.5; tightening = 0.4"] {
        assert!(compile(&edited(BASE, &[&format!("period = 0.01 => {settings}")])).warnings().is_empty());
    }
}

/// The period and the level that a message offers must themselves be accepted.
#[test]
fn offered_values_compile() {
    for (edits, key) in [
        (&["period = 0.01 => period = 1.5"][..], "period = 1.5"),
        (&["= u; => = u + dx^3;", "lyapunov {} => lyapunov { level = 50; }"], "level = 50"),
    ] {
        let text = edited(BASE, edits);
        let help = Source::new("mass.dsm", &text).compile().unwrap_err().diagnostics[0].help.clone().unwrap();
        assert!(
            Source::new("mass.dsm", &text.replace(key, help.split('`').nth(1).unwrap())).compile().is_ok(),
            "{help}"
        );
    }
}
