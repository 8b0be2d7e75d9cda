//! Params, tightening and start-up.

use crate::support::*;
use dsm_models::{CartPole, CartPoleParams, CruiseControl, CruiseControlParams, PlanarQuadrotor};
use dsm_runtime::{Filter, Model, SettingError, Standing, Status};
use dsm_sim::{MonteCarlo, Simulation};

#[test]
fn params_are_validated_and_a_refusal_changes_nothing() {
    let (mut filter, x) = (CruiseControl::<f32>::new(), [80.0, 20.0]);
    let before = filter.params();
    for lead_speed in [4.9, 30.1, f32::NAN] {
        let refused = filter.set_params(CruiseControlParams { lead_speed, time_gap: 1.0 }, &x);
        assert_eq!((refused, filter.params()), (Err(SettingError::OutOfRange("lead_speed")), before));
    }
    assert_eq!(
        filter.set_params(CruiseControlParams { time_gap: f32::INFINITY, ..before }, &x),
        Err(SettingError::OutOfRange("time_gap"))
    );
    assert!(filter.set_params(CruiseControlParams { lead_speed: 30.0, ..before }, &x).is_ok());
    assert_eq!(filter.dynamics(&x, &[0.0])[0], 10.0);
}

#[test]
fn a_change_tells_where_the_state_stands() {
    let (mut filter, x) = (CartPole::<f64>::new(), [3.0, std::f64::consts::PI, 0.0, 0.0]);
    filter.reset(&x, &[3.0]).unwrap();
    assert!(
        matches!(filter.set_params(CartPoleParams { x_max: 3.5 }, &x), Ok(Standing::Inside { margin }) if margin > 0.0)
    );
    let outside = filter.set_params(CartPoleParams { x_max: 2.9 }, &x).unwrap().margin().unwrap_err();
    assert_eq!((outside.limit.unwrap().name, filter.params().x_max), ("track.upper", 2.9));
    assert_eq!(filter.step(&x, &[0.0], &[3.0]).status, Status::Recovering);
    assert_eq!(
        filter.set_params(CartPoleParams { x_max: -1.0 }, &x),
        Err(SettingError::EmptyConstraint("track.upper"))
    );
}

#[test]
fn params_cannot_empty_the_input_set() {
    dsm_runtime::dsm_filter! {
        filter Derated;
        param most = 1, total = 1.5;
        state x; input a in [0, most], b in [-1, 1]; reference v;
        dynamics { der(x) = a + b - 0.5; }
        equilibrium { x = v; a = 0.5; b = 0; }
        prestabilizer { a = 0.5; b = v - x; }
        constraints { wall: abs(x) <= 1; sum: a + b <= total; }
        settings { horizon = 4; period = 0.01; }
    }
    let mut filter = Derated::<f32>::new();
    for (most, total) in [(-0.1, 1.5), (1.0, -1.5)] {
        assert_eq!(filter.set_params(DeratedParams { most, total }, &[0.0]), Err(SettingError::EmptyInputSet));
    }
    assert!(filter.set_params(DeratedParams { most: 0.7, total: 1.0 }, &[0.0]).is_ok());
    let [a, b] = filter.step(&[0.0], &[9.0, 1.0], &[0.0]).u;
    assert!(a == 0.7 && (0.29..=0.3).contains(&b), "{a} {b}");
}

/// The nominal controller dives, so the filter comes to rest at the tightening of `z >= 0`.
#[test]
fn a_bound_of_zero_is_tightened_and_the_amount_is_settable() {
    let text =
        plain_model("planar_quadrotor") + "scenario dive { duration = 8; reference = [0, 1]; target = [0, -1]; }";
    let mut filter = PlanarQuadrotor::<f32>::new();
    let own = filter.tightening();
    assert!(own[0] > 0.0);
    for amount in [own[0], 0.2] {
        filter.set_tightening(Some(std::array::from_fn(|i| if i == 0 { amount } else { own[i] }))).unwrap();
        let floor = safe_run(&text, &mut filter).summary.worst[0].margin;
        assert!((0.5..=1.5).contains(&(floor / f64::from(amount))), "{floor} for {amount}");
    }
    for (entry, amount, name) in [(0, -0.1, "floor"), (0, f32::NAN, "floor"), (1, 2.0, "tilt.upper")] {
        let amounts = std::array::from_fn(|i| if i == entry { amount } else { own[i] });
        assert_eq!(filter.set_tightening(Some(amounts)), Err(SettingError::BadTightening(name)));
    }
    assert_eq!(filter.tightening()[0], 0.2);
    filter.set_tightening(None).unwrap();
    assert_eq!(filter.tightening(), own);
}

fn check_start<M: Model>(new: Filter<M, f32>, name: &str) {
    let (base, mut found) = (Simulation::new(&bundled(name), None).unwrap(), 0);
    for number in 0..200 {
        let x = array(
            &MonteCarlo { seed: 5, hostile: false }.draw(&base, &mut new.clone(), number).unwrap().scenario.start,
        );
        let mut filter = new.clone();
        if let Ok(v) = filter.start(&x) {
            assert!(filter.margin(&x, &v) >= 0.0 && vector(filter.reference()) == vector(v));
            found += 1;
        }
    }
    println!("{name}: a reference for {found} of 200 safe states");
    assert!(found >= 196);
    let mut filter = new.clone();
    assert!(filter.start(&dsm_runtime::Array::from_fn(|_| 50.0)).is_err());
    assert_eq!(vector(filter.reference()), vector(new.reference()));
}

for_each_model!(start, dsm_models, |F, name| check_start(F::new(), name));
