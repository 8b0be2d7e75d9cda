//! The reference tasks in closed loop, against a plant that is checked between samples.

use crate::support::*;
use dsm_runtime::Status;
use dsm_sim::{Controller, Run, SafetyFilter, Simulation};

/// The paper's rows spend the backup flow's own rise, which holds the quadrotor's sideways reference
/// back. Without that, an independent prototype in f64 rose in this time, 30% before the reference.
const QUADROTOR_WITH_PLAIN_ROWS: f64 = 1.364;

fn check_task(text: &str, name: &str) -> [Run; 2] {
    let task = reference(name).task;
    let text = task.added_to(text);
    let mut simulation = Simulation::new(compile(&text), None).unwrap();
    assert!(!simulation.run(Controller::Nominal).unwrap().summary.is_safe(), "the nominal controller must be unsafe");
    BOTH.map(|precision| {
        let mut filter = precision(&text);
        let run = simulation.run(Controller::Filter(&mut filter)).unwrap();
        let (summary, rise) = (&run.summary, run.rise_time(&task.goal).unwrap_or(f64::INFINITY));
        println!(
            "{name} at {:.3} s: rise {rise:.3} s ({:+.1}%), variation {:.0?}",
            filter.sample_period(),
            100.0 * (rise / task.rise_time - 1.0),
            summary.variation
        );
        assert!(summary.holds(), "{summary}");
        let expected = if name == "quadrotor" { QUADROTOR_WITH_PLAIN_ROWS } else { task.rise_time };
        assert!(rise <= 1.1 * task.rise_time && (rise / expected - 1.0).abs() <= 0.1, "{summary}");
        assert_eq!(summary.count(Status::Nominal) + summary.count(Status::Modified), summary.steps(), "{summary}");
        assert_close("the end", &run.samples.last().unwrap().x[..task.goal.len()], &task.goal, 0.05);
        run
    })
}

for_each_model!(task, |name| drop(check_task(&plain_model(name), name)));

macro_rules! at_period {
    ($($test:ident: $milliseconds:expr, $most:expr;)*) => {$(
        #[test]
        fn $test() {
            for run in check_task(&at_period("cart_pole", $milliseconds), "cart_pole") {
                assert!(run.summary.variation[0] <= $most, "{}", run.summary);
            }
        }
    )*};
}

at_period! {
    // A burst of chatter while the pole rides its limit would add about 90 N.
    cart_pole_at_1_ms: 1, 160.0;
    cart_pole_at_5_ms: 5, 250.0;
    cart_pole_at_10_ms: 10, 250.0;
    cart_pole_at_20_ms: 20, 250.0;
    // Held this long, the task's nominal controller is itself unstable.
    cart_pole_at_50_ms: 50, f64::INFINITY;
}

/// The paper's own loop: Algorithm 1 at 1 kHz, with v integrated by the caller.
#[test]
fn cart_pole_through_solve() {
    let (task, mut filter) = (reference("cart_pole").task, double(&bundled_text("cart_pole")));
    let (mut x, mut v, mut rise, mut worst) = (filter.equilibrium(&[0.0]).0, [0.0], None, f64::INFINITY);
    for k in 0..8000 {
        let out = filter.solve(&x, &v, &task.nominal(&x), &[4.0 - v[0]]);
        for _ in 0..20 {
            let rate = filter.dynamics(&x, &out.u);
            let middle = filter.dynamics(&[0, 1, 2, 3].map(|i| x[i] + 2.5e-5 * rate[i]), &out.u);
            x = (0..4).map(|i| x[i] + 5e-5 * middle[i]).collect();
            worst = worst
                .min(4.5 - x[0].abs())
                .min(20_f64.to_radians() - (x[1] - std::f64::consts::PI).abs())
                .min(20.0 - out.u[0].abs());
        }
        v[0] += 1e-3 * out.w[0];
        rise = rise.or((x[0] >= 3.6).then_some(f64::from(k + 1) * 1e-3));
    }
    println!("through solve: passes 3.6 m at {rise:?} s, worst margin {worst:.1e}");
    assert!((rise.unwrap() / 1.61 - 1.0).abs() <= 0.03 && worst >= -1e-3);
    assert_eq!(filter.reference(), [0.0], "`solve` leaves v alone");
}

for_each_model!(gentle_move, |name| {
    let (task, text) = (reference(name).task, plain_model(name));
    let (from, to) = (&task.v0, &task.target);
    let scenario = format!(
        "scenario gentle {{ duration = 10; reference = {from:?}; target = {from:?} + 0.1 * tanh(t / 2) * ({to:?} - {from:?}); }}"
    );
    for (precision, round) in BOTH.into_iter().zip([|u| f64::from(u as f32), |u: f64| u]) {
        let run = safe_run(&format!("{text}\n{scenario}"), precision);
        assert_eq!(run.summary.count(Status::Nominal), run.summary.steps(), "{}", run.summary);
        assert!(
            run.samples.iter().all(|sample| sample.decision.u.iter().copied().eq(sample
                .kappa
                .iter()
                .copied()
                .map(round)))
        );
        assert!((run.samples.last().unwrap().x[0] - from[0]).abs() > 0.08 * (to[0] - from[0]).abs());
    }
});

fn check_scenarios(name: &str) {
    for scenario in own_scenarios(bundled(name)) {
        let mut simulation = Simulation::new(bundled(name), Some(&scenario.name)).unwrap();
        assert!(!simulation.run(Controller::Nominal).unwrap().summary.is_safe());
        let summary = simulation.run(Controller::Filter(&mut single(&bundled_text(name)))).unwrap().summary;
        assert!(summary.holds(), "{}: {summary}", scenario.name);
    }
}

for_each_model!(bundled_scenarios, check_scenarios,
    cart_pole cruise_control double_integrator planar_quadrotor quadrotor teleoperated_drone two_link_arm);
