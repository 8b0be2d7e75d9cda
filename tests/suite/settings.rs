//! Params, tightening and start-up.

use crate::support::*;
use dsm_runtime::{SettingError, Standing, Status};
use dsm_sim::{MonteCarlo, Simulation};

#[test]
fn params_are_validated_and_a_refusal_changes_nothing() {
    let (mut filter, x) = (single(&bundled_text("cruise_control")), [80.0, 20.0]);
    let before = filter.params();
    for lead_speed in [4.9, 30.1, f64::NAN] {
        let refused = filter.set_params(&[lead_speed, 1.0], &x);
        assert_eq!((refused, filter.params()), (Err(SettingError::OutOfRange("lead_speed")), before.clone()));
    }
    assert_eq!(filter.set_params(&[before[0], f64::INFINITY], &x), Err(SettingError::OutOfRange("time_gap")));
    assert!(filter.set_params(&[30.0, before[1]], &x).is_ok());
    assert_eq!(filter.dynamics(&x, &[0.0])[0], 10.0);
}

#[test]
fn a_change_tells_where_the_state_stands() {
    let (mut filter, x) = (double(&bundled_text("cart_pole")), [3.0, std::f64::consts::PI, 0.0, 0.0]);
    filter.reset(&x, &[3.0]).unwrap();
    assert!(matches!(filter.set_params(&[3.5], &x), Ok(Standing::Inside { margin }) if margin > 0.0));
    let outside = filter.set_params(&[2.9], &x).unwrap().margin().unwrap_err();
    assert_eq!((outside.limit.unwrap().name, filter.params()[0]), ("track.upper", 2.9));
    assert_eq!(filter.step(&x, &[0.0], &[3.0]).status, Status::Recovering);
    assert_eq!(filter.set_params(&[-1.0], &x), Err(SettingError::EmptyConstraint("track.upper")));
}

#[test]
fn params_cannot_empty_the_input_set() {
    let text = "filter Derated;
        param most = 1, total = 1.5;
        state x; input a in [0, most], b in [-1, 1]; reference v;
        dynamics { der(x) = a + b - 0.5; }
        equilibrium { x = v; a = 0.5; b = 0; }
        prestabilizer { a = 0.5; b = v - x; }
        constraints { wall: abs(x) <= 1; sum: a + b <= total; }
        settings { horizon = 4; period = 0.01; }";
    let mut filter = single(text);
    for (most, total) in [(-0.1, 1.5), (1.0, -1.5)] {
        assert_eq!(filter.set_params(&[most, total], &[0.0]), Err(SettingError::EmptyInputSet));
    }
    assert!(filter.set_params(&[0.7, 1.0], &[0.0]).is_ok());
    let [a, b]: [f32; 2] = array(&filter.step(&[0.0], &[9.0, 1.0], &[0.0]).u);
    assert!(a == 0.7 && (0.29..=0.3).contains(&b), "{a} {b}");
}

/// The nominal controller dives, so the filter comes to rest at the tightening of `z >= 0`.
#[test]
fn a_bound_of_zero_is_tightened_and_the_amount_is_settable() {
    let text =
        plain_model("planar_quadrotor") + "scenario dive { duration = 8; reference = [0, 1]; target = [0, -1]; }";
    let mut filter = single(&text);
    let own = filter.tightening();
    let with =
        |entry: usize, amount: f64| Vec::from_iter((0..own.len()).map(|i| if i == entry { amount } else { own[i] }));
    assert!(own[0] > 0.0);
    for amount in [own[0], 0.2] {
        filter.set_tightening(Some(&with(0, amount))).unwrap();
        let summary = first_run(&text, &mut filter).summary;
        let floor = summary.worst[0].margin;
        assert!(summary.holds(), "{summary}");
        assert!((0.5..=1.5).contains(&(floor / amount)), "{floor} for {amount}");
    }
    for (entry, amount, name) in [(0, -0.1, "floor"), (0, f64::NAN, "floor"), (1, 2.0, "tilt.upper")] {
        assert_eq!(filter.set_tightening(Some(&with(entry, amount))), Err(SettingError::BadTightening(name)));
    }
    assert_eq!(filter.tightening()[0], f64::from(0.2_f32));
    filter.set_tightening(None).unwrap();
    assert_eq!(filter.tightening(), own);
}

for_each_model!(start, |name| {
    let new = single(&bundled_text(name));
    let (base, mut found) = (Simulation::new(bundled(name), None).unwrap(), 0);
    for number in 0..200 {
        let x = MonteCarlo { seed: 5, hostile: false }.draw(&base, &mut new.clone(), number).unwrap().scenario.start;
        let mut filter = new.clone();
        if let Ok(v) = filter.start(&x) {
            assert!(filter.margin(&x, &v) >= 0.0 && filter.reference() == v);
            found += 1;
        }
    }
    println!("{name}: a reference for {found} of 200 safe states");
    assert!(found >= 196);
    let mut filter = new.clone();
    assert!(filter.start(&vec![50.0; base.scenario.start.len()]).is_err());
    assert_eq!(filter.reference(), new.reference());
});
