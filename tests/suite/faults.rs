//! Always a defined answer: bad arguments, and states outside the safe set.

use crate::support::*;
use dsm_codegen::{Instant, Signal};
use dsm_runtime::Status;
use dsm_sim::Interpreted;

fn mass() -> Interpreted {
    double(&bundled_text("double_integrator"))
}

/// `huge` is the greatest number of the filter's precision.
fn check_bad_numbers(mut filter: Interpreted, name: &str, huge: f64) {
    let (task, mut plant) = (reference(name).task, bundled(name).plant());
    let bands = plant.bands.at(Instant { p: &filter.params(), ..Instant::default() }).to_vec();
    let in_u = |u: &[f64]| {
        let mut signals = plant.signals.iter().zip(bands.chunks(3));
        signals.all(
            |(signal, band)| if let Signal::Input(j) = signal { (band[1]..=band[2]).contains(&u[*j]) } else { true },
        )
    };
    let (rest, u_rest) = filter.equilibrium(&task.v0);
    let good = [rest.clone(), u_rest.clone(), task.v0.clone(), task.v0.clone()];
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, huge, -huge, 1e30, -1e12, 1e6] {
        for (argument, entry) in
            (0..4).flat_map(|argument| (0..good[argument].len()).map(move |entry| (argument, entry)))
        {
            let mut arguments = good.clone();
            arguments[argument][entry] = bad;
            let ([x, kappa, target, v], what) =
                (&arguments, format!("{bad:e} in entry {entry} of argument {argument}"));
            filter.reset(&rest, &task.v0).unwrap();
            let before = filter.reference();
            let solved = filter.solve(x, v, kappa, target);
            let stepped = filter.step(x, kappa, target);
            for (out, sees_it) in [(&solved, true), (&stepped, argument < 3)] {
                assert!(in_u(&out.u) && out.w.iter().all(|w| w.is_finite()), "{what}: {out:?}");
                assert!(!sees_it || out.status != Status::Nominal, "{what}: {out:?}");
                assert!(!sees_it || bad.is_finite() || out.status == Status::BadInput, "{what}: {out:?}");
            }
            assert!(stepped.status != Status::BadInput || filter.reference() == before);
            let next = filter.step(&rest, &u_rest, &task.v0);
            assert!(
                matches!(next.status, Status::Nominal | Status::Modified) && next.margin >= 0.0,
                "after {what}: {next:?}"
            );
            if argument == 0 || argument == 3 {
                assert!(bad.is_finite() || filter.reset(x, v).is_err(), "{what}");
            }
        }
    }
}

for_each_model!(bad_numbers, |name| {
    check_bad_numbers(single(&bundled_text(name)), name, f32::MAX.into());
    check_bad_numbers(double(&bundled_text(name)), name, f64::MAX);
});

#[test]
fn a_bad_nominal_input_gives_the_prestabilizer() {
    let (mut filter, x) = (mass(), [0.2, 0.1]);
    let out = filter.step(&x, &[f64::NAN], &[0.5]);
    assert_eq!((out.status, out.u, out.w), (Status::BadInput, filter.prestabilizer(&x, &[0.0]), vec![0.0]));
}

/// With the sensor out for 0.3 s at full speed, the filter steers on its own prediction.
#[test]
fn a_sensor_dropout_is_bridged() {
    let (mut filter, mut x) = (mass(), [0.0, 0.0]);
    for k in 0..600 {
        let blind = (90..120).contains(&k);
        let out = filter.step(&if blind { [f64::NAN; 2] } else { x }, &[1.0], &[2.0]);
        assert_eq!(out.status == Status::BadInput, blind);
        assert!(blind || out.margin >= 0.0, "{k}: {out:?}");
        x = [x[0] + 0.01 * x[1] + 5e-5 * out.u[0], x[1] + 0.01 * out.u[0]];
    }
    assert!((0.95..=1.0).contains(&x[0]), "{x:?}");
}

#[test]
fn the_output_names_the_limit_and_its_tau() {
    let mut filter = mass();
    // From x = v, the backup flow is v + ẋτe^(−τ), which peaks at τ = 1.
    filter.reset(&[0.9, 0.24], &[0.9]).unwrap();
    let out = filter.step(&[0.9, 0.24], &[1.0], &[0.9]);
    assert_eq!((out.status, out.limit.unwrap().name), (Status::Modified, "wall.upper"));
    let out = filter.solve(&[0.9, 0.24], &[0.9], &[1.0], &[0.0]);
    let row = filter.rows(&[0.9, 0.24], &[0.9]).into_iter().find(|row| Some(row.limit) == out.limit).unwrap();
    assert_close("the named row is active", &[row.a_u[0] * out.u[0] + row.a_w[0] * out.w[0]], &[row.bound], 1e-12);
    let outside = filter.check(&[0.9, 0.4], &[0.9]).unwrap_err();
    assert_close("Δ and τ", &[outside.margin, outside.limit.unwrap().tau], &[0.1 - 0.4 / 1_f64.exp(), 1.0], 2e-3);
    assert_eq!(filter.reset(&[0.9, 0.4], &[0.9]), Err(outside));
    assert!(outside.to_string().contains("wall.upper"));
}

#[test]
fn a_peak_inside_the_period_counts() {
    // Braking at 0.906, the mass turns after 3.3 ms, 4e-6 beyond the wall, and is back inside by the next sample.
    let mut filter = mass();
    filter.reset(&[0.1, 0.0], &[0.1]).unwrap();
    let out = filter.step(&[1.0 - 1e-6, 0.003], &[0.0], &[0.1]);
    assert_eq!((out.status, out.limit.unwrap().name), (Status::Recovering, "wall.upper"));
    assert_close("Δ and τ", &[1e6 * out.margin, 1e3 * out.limit.unwrap().tau], &[-4.0, 3.3], 0.05);
}

/// The filter rides its limit when the push comes, so the push takes it outside the safe set.
fn check_recovery(name: &str, push: &str) {
    let text = edited(&bundled_text(name), &[push]);
    let run = first_run(&text, &mut single(&text));
    let outside: Vec<_> = run.samples.iter().filter(|sample| sample.decision.margin < 0.0).collect();
    assert!(!outside.is_empty() && outside.iter().all(|sample| sample.decision.status == Status::Recovering));
    assert!(outside.iter().all(|sample| sample.decision.u != sample.kappa && sample.decision.limit.is_some()));
    let took = outside.last().unwrap().t - outside[0].t;
    println!("{push}: back after {took:.3} s");
    assert!(took < 1.0, "{}", run.summary);
}

#[test]
fn it_steers_back_after_a_push() {
    check_recovery("double_integrator", "duration = 10; => duration = 10; at 6 { speed += 0.15; }");
    check_recovery("cart_pole", "duration = 8; => duration = 8; at 0.6 { dtheta += -0.8; }");
    check_recovery("quadrotor", "duration = 6; => duration = 6; at 4 { dx += 0.3; }");
}
