//! The rest of the paper's generality, each in closed loop and under a hostile controller.

use crate::support::*;

/// A test that runs the model's scenario in both precisions, checks the run, and then attacks the filter.
macro_rules! case {
    ($test:ident, |$run:ident| $check:expr, $($model:tt)*) => {
        #[test]
        fn $test() {
            const TEXT: &str = stringify!(filter F; $($model)*);
            for $run in BOTH.map(|precision| safe_run(TEXT, precision)) {
                assert!($check, "{}{:?}", $run.summary, $run.samples.last());
            }
            withstands(TEXT, 8.0, single);
        }
    };
}

fn ends_within(run: &dsm_sim::Run, low: f64, high: f64) -> bool {
    (low..=high).contains(&run.samples.last().unwrap().x[0])
}

case!(a_polyhedral_input_set, |run| ends_within(&run, 0.95, 1.0) && run.summary.worst[2].margin < 1e-4,
    state x, y, dx, dy; input a, b; reference p, q;
    dynamics { der(x) = dx; der(y) = dy; der(dx) = a; der(dy) = b; }
    equilibrium { x = p; y = q; dx = 0; dy = 0; a = 0; b = 0; }
    prestabilizer lqr { q = diag(1, 1, 1, 1); r = diag(1, 1); }
    constraints { wall: abs(x) <= 1; first: a + b <= 1; second: b - 2 * a <= 1; third: a - 2 * b <= 1; }
    settings { horizon = 6; period = 0.01; }
    scenario push { duration = 12; target = [3, 1]; nominal = 9 * [3 - x, 1 - y] - 6 * [dx, dy]; }
);

case!(the_users_own_terminal_margin, |run| ends_within(&run, 0.85, 1.0),
    state x, dx; input u in [-1, 1]; reference v in [-0.95, 0.95];
    let energy = (x - v)^2 + dx^2;
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer { u = v - x - 2 * dx; }
    constraints { wall: abs(x) <= 1; }
    terminal { near: energy <= 0.15 * (1 - v^2)^2; }
    settings { horizon = 5; period = 0.01; }
    scenario push { duration = 12; target = [3]; }
);

case!(nonlinear_class_k_and_a_gain_for_each_constraint, |run| ends_within(&run, 0.9, 1.0) && run.summary.worst[2].margin < 0.05,
    state x, dx; input u in [-1, 1]; reference v;
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer { u = v - x - 2 * dx; }
    constraints { wall: abs(x) <= 1 with alpha(c) = 3 * sqrt(c); speed: dx <= 0.3 with alpha = 20; }
    settings { horizon = 8; alpha(c) = 5 * c + c^3; period = 0.01; }
    scenario push { duration = 12; target = [3]; }
);

case!(a_horizon_of_zero, |run| ends_within(&run, 0.8, 1.0),
    state x, dx; input u in [-1, 1]; reference v;
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer { u = v - x - 2 * dx; }
    constraints { wall: abs(x) <= 1; }
    settings { horizon = 0; period = 0.01; }
    scenario push { duration = 30; target = [3]; }
);

case!(no_reference_and_a_fixed_policy, |run| ends_within(&run, 0.95, 1.0),
    state x, dx; input u in [-1, 1];
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = 0; dx = 0; u = 0; }
    prestabilizer { u = -0.9 * tanh(3 * dx); }
    constraints { wall: abs(x) <= 1; }
    terminal none;
    settings { horizon = 5; period = 0.01; }
    scenario push { duration = 10; nominal = [1]; }
);

case!(a_param_that_changes_the_plant, |run| ends_within(&run, 0.95, 1.0),
    param mass = 1 in [0.6, 2];
    state x, dx; input u in [-1, 1]; reference v;
    dynamics { der(x) = dx; der(dx) = u / mass; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer lqr { q = diag(1, 2); r = 1; }
    constraints { wall: abs(x) <= 1; }
    settings { horizon = 10; period = 0.01; }
    scenario push { duration = 15; target = [3]; at 0 { mass = 2; } }
);

case!(a_tank_with_a_root_and_an_inadmissible_design_reference, |run| ends_within(&run, 0.2, 0.25),
    state upper, lower; input pump in [0, 2]; reference level;
    dynamics { der(upper) = pump - sqrt(upper); der(lower) = sqrt(upper) - sqrt(lower); }
    equilibrium { upper = level; lower = level; pump = sqrt(level); }
    prestabilizer lqr { q = diag(1, 1); r = 1; }
    constraints { first: 0.2 <= upper <= 3; second: 0.2 <= lower <= 2; }
    settings { horizon = 15; period = 0.02; }
    scenario drain { duration = 30; reference = [1]; target = [0.05]; nominal = [0]; }
);

case!(a_long_period_and_a_bound_that_moves_with_the_state, |run| ends_within(&run, 0.9, 1.0),
    state x, dx; input u in [-1, 1]; reference v;
    dynamics { der(x) = dx; der(dx) = u - 0.3 * sin(x); }
    equilibrium { x = v; dx = 0; u = 0.3 * sin(v); }
    prestabilizer { u = 0.3 * sin(x) + v - x - 2 * dx; }
    constraints { wall: abs(x) <= 1; funnel: abs(dx) <= 0.2 + ln(2 - x); }
    settings { horizon = 8; period = 0.25; }
    scenario push { duration = 20; target = [3]; }
);

/// The input moves this limit's quantity across its whole range in six periods, so half a period's lag matters.
#[test]
fn a_limit_that_the_input_moves_fast() {
    const TEXT: &str = "filter F; state y, psi, delta; input rate in [-0.5, 0.5]; reference v;
        dynamics { der(y) = 20 * sin(psi); der(psi) = 20 / 2.7 * tan(delta); der(delta) = rate; }
        equilibrium { y = v; psi = 0; delta = 0; rate = 0; }
        prestabilizer lqr { q = diag(0.1, 1, 1); r = 5; }
        constraints { lane: abs(y + 2 * sin(psi)) <= 1.8; grip: abs(20^2 / 2.7 * tan(delta)) <= 4; }
        settings { horizon = 4; period = 0.02; }";
    withstands(TEXT, 8.0, single);
}

#[test]
fn each_row_has_its_own_class_k_function() {
    const TEXT: &str = "filter F; state x; input u; reference v;
        dynamics { der(x) = u; }
        equilibrium { x = v; u = 0; }
        prestabilizer { u = v - x; }
        constraints { high: x <= 4 with alpha(c) = c^3; low: x >= -1 with alpha = 7; }
        terminal none;
        settings { horizon = 0; period = 0.01; }";
    assert!(compile(TEXT).warnings().is_empty());
    let mut filter = double(TEXT);
    assert_eq!([100.0, -100.0].map(|kappa| filter.solve(&[2.0], &[2.0], &[kappa], &[0.0]).u), [[8.0], [-21.0]]);
}
