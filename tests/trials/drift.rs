//! Terminal sets for plants that stop wherever their brakes bring them to rest.

use crate::plants::holds;
use crate::support::*;

const BRAKE: &str = "filter Brake;
    state position, speed; input force in [-1, 1];
    dynamics { der(position) = speed; der(speed) = force; }
    equilibrium { position = position; speed = 0; force = 0; }
    prestabilizer { force = -0.4 * speed; }
    constraints { wall: position <= 5; limit: abs(speed) <= 2; }
    settings { horizon = 0; period = 0.01; }
    scenario flat_out { duration = 30; start = [0, 0]; nominal = [1]; }";

const HILLS: &str = "filter Hills;
    state position, speed, door; input force in [-1, 1];
    dynamics { der(position) = speed; der(speed) = force - 0.3 * sin(position); der(door) = 0.1; }
    equilibrium { position = position; speed = 0; force = 0.3 * sin(position); }
    prestabilizer lqr {}
    constraints { wall: abs(position) <= 5; limit: abs(speed) <= 2; clear: position <= door; }
    settings { period = 0.01; }
    scenario flat_out { duration = 40; start = [0, 0, 2]; nominal = [1]; }";

/// From the speed s it rolls s / 0.4 further. With no horizon, only the terminal set knows that.
#[test]
fn the_terminal_set_holds_the_whole_stop() {
    let (filter, mut accepted, mut stoppable) = (double(BRAKE), 0, 0);
    for x in (0..2500).map(|k| [f64::from(k % 50) / 10.0, f64::from(k / 50) / 25.0]) {
        let (is_accepted, stops) = (filter.margin(&x, &[]) >= 0.0, x[0] + x[1] / 0.4 <= 5.0);
        assert!(stops || !is_accepted, "{x:?}");
        (accepted, stoppable) = (accepted + usize::from(is_accepted), stoppable + usize::from(stops));
    }
    println!("the terminal set has {accepted} of the {stoppable} states from which it stops");
    assert!(2 * accepted > stoppable);
    assert!(holds(BRAKE, single).samples.last().unwrap().x[0] > 4.8);
}

#[test]
fn a_drift_may_change_the_rest_and_meet_a_moving_limit() {
    assert!(holds(HILLS, single).samples.last().unwrap().x[0] > 4.8);
}

/// The limit has no size of its own, and no terminal set keeps it.
#[test]
fn a_moving_limit_through_zero_leaves_the_terminal_set_alone() {
    let moving = [
        "state x, dx => state x, dx, door",
        "der(dx) = u; => der(dx) = u; der(door) = 0.1;",
        "wall: => clear: x <= door; wall:",
    ];
    let [without, with] = [BASE.into(), edited(BASE, &moving)].map(|text: String| compile(&text).report());
    let width = |report: &dsm_codegen::Report| (report.level.unwrap() / report.p.as_ref().unwrap()[0][0]).sqrt();
    assert!(width(&with) > 0.5 * width(&without) && with.tightening[0] > 1e-4, "{with}");
}
