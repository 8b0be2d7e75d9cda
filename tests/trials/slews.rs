//! Limits on an input's rate.

use crate::plants::holds;
use crate::rates::case;
use crate::support::*;
use dsm_runtime::{SettingError, Standing, Status};
use dsm_sim::{Controller, Run, Simulation};

const SLEW: &str = "wall: => slew: -1.5 <= der(u) <= 1; wall:";
const PUSH: &str = "scenario push { duration = 12; start = [0, 0]; target = [0]; nominal = [tanh(50 * sin(t / 2))]; }";

/// The least and the greatest rate of an input.
fn rates(run: &Run, input: usize) -> [f64; 2] {
    let each = run
        .samples
        .windows(2)
        .map(|pair| (pair[1].decision.u[input] - pair[0].decision.u[input]) / (pair[1].t - pair[0].t));
    each.fold([0.0; 2], |[least, most], rate| [least.min(rate), most.max(rate)])
}

#[test]
fn a_valve_moves_at_its_limit_and_no_faster() {
    for precision in BOTH {
        let run = holds(&case("valve"), precision);
        let ([_, fastest], first) = (rates(&run, 0), &run.samples[0].decision);
        assert!((0.0499..=0.05).contains(&fastest) && run.samples.last().unwrap().x[0] > 1.95, "{fastest}");
        assert_eq!(compile(&case("valve")).report().limit_name(first.limit.unwrap().0), "slew.upper");
        assert!(run.samples.iter().any(|sample| sample.decision.u == [1.0]), "it must open fully");
    }
}

#[test]
fn the_simulator_judges_a_rate() {
    let text = edited(BASE, &[SLEW]) + PUSH;
    let alone = Simulation::new(compile(&text), None).unwrap().run(Controller::Nominal).unwrap();
    assert!(alone.summary.worst[1].margin < -10.0, "{}", alone.summary);
}

#[test]
fn it_goes_with_the_other_features() {
    let others: [&[&str]; 7] = [
        &[],
        &["prestabilizer { => prestabilizer saturated {"],
        &["prestabilizer { u = v - x - 2 * dx; } => prestabilizer lqr {}", "horizon = 8; => "],
        &["period = 0.01; => period = 0.01; delay = 0.035;"],
        &[
            "state => uncertain gain = 1 in [0.9, 1.1]; disturbance d in [-0.02, 0.02]; sensors { x = 1e-3; } state",
            "= u; => = gain * u + d;",
            "period = 0.01; => period = 0.01; delay = 0.02;",
        ],
        &["state => param most = 1 in [0.5, 2]; state", "der(u) <= 1; => der(u) <= most;"],
        &["slew: => power: u * dx <= 0.2; slew:"],
    ];
    for edits in others {
        let text = edited(&edited(BASE, &[SLEW]), edits) + PUSH;
        let run = safe_run(&text, single);
        let [least, most] = rates(&run, 0);
        assert!((-1.5..-0.9).contains(&least) && (0.99..=1.0).contains(&most), "{edits:?}: {least} {most}");
        assert!(run.samples.iter().any(|sample| sample.x[0] > 0.75), "{edits:?}");
        withstands_runs(hostile_runs(share(EACH_KIND)), &text, 8.0, single);
    }
}

#[test]
fn a_vehicle_that_brakes_keeps_its_jerk() {
    let text = "filter Tram; state x, speed; input a in [-1, 1];
        dynamics { der(x) = speed; der(speed) = a; }
        equilibrium { x = x; } prestabilizer { a = -0.8 * tanh(speed); }
        constraints { buffer: x <= 10; pace: abs(speed) <= 2; jerk: abs(der(der(speed))) <= 1; }
        settings { period = 0.02; horizon = 12; }
        scenario go { duration = 25; start = [0, 0]; nominal = [1]; }";
    assert!(holds(text, single).samples.last().unwrap().x[0] > 9.0);
}

#[test]
fn no_argument_makes_an_input_jump() {
    let (mut filter, mut last, mut rng) = (single(&edited(BASE, &[SLEW])), 0.0, fastrand::Rng::with_seed(1));
    filter.reset(&[0.0; 2], &[0.0]).unwrap();
    let mut any = || [f64::NAN, f64::INFINITY, 1e30, 5.0, -0.9, 0.1, 0.0][rng.usize(..7)];
    for _ in 0..3000 {
        let u = filter.step(&[any(), any()], &[any()], &[any()]).u[0];
        assert!((-0.015..=0.01).contains(&(u - last)) && u.abs() <= 1.0, "{last} {u}");
        last = u;
    }
}

#[test]
fn a_caller_sees_only_its_own_states_and_can_tell_the_input() {
    let (mut filter, x) = (double(&edited(BASE, &[SLEW])), [0.5, 0.0]);
    filter.reset(&x, &[0.5]).unwrap();
    assert_eq!((filter.equilibrium(&[0.5]).0, filter.dynamics(&x, &[0.3])), (x.to_vec(), vec![0.0, 0.3]));
    assert_eq!(filter.sensitivities(&x, &[0.5], 1.0).map(|part| part.len()), [2, 4, 2]);
    let out = filter.step(&x, &[-0.01], &[0.5]);
    assert_eq!((out.status, out.u), (Status::Nominal, vec![-0.01]));
    assert!(matches!(filter.set_input(&[-0.3], &x), Ok(Standing::Inside { .. })));
    assert_close("u", &filter.step(&x, &[1.0], &[0.5]).u, &[-0.29], 1e-9);
    assert!(matches!(filter.set_input(&[1.0], &[0.9, 0.0]), Ok(Standing::Outside(_))));
    assert_eq!(filter.set_input(&[f64::NAN], &x), Err(SettingError::BadInput));
}
