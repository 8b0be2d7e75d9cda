//! The forms for what lies round a robot: `or`, `segment_distance`, and tables of params.

use crate::support::*;
use dsm_runtime::Status;

/// Within 1 of x = 3, it must crawl. `UNIT` is the unit of its speed in the second side.
const ZONE: &str = "filter Zone;
state x, dx; input u in [-2, 2];
dynamics { der(x) = dx; der(dx) = u; }
equilibrium { x = x; dx = 0; u = 0; }
prestabilizer { u = -1.5 * tanh(2 * dx); }
constraints { top: abs(dx) <= 2; slow: abs(x - 3) >= 1 or abs(dx * UNIT) <= 0.2 * UNIT; }
settings { period = 0.02; }
scenario through { duration = 20; start = [-4, 0]; nominal = [2]; }";

#[test]
fn either_side_of_an_or_will_do_in_any_units() {
    for (unit, precision) in [("1", single as Precision), ("1", double), ("1e-3", single), ("1e4", single)] {
        let run = safe_run(&ZONE.replace("UNIT", unit), precision);
        let fastest = |from: f64, to: f64| {
            let within = run.samples.iter().filter(|sample| (from..to).contains(&sample.x[0]));
            within.map(|sample| sample.x[1]).fold(0.0, f64::max)
        };
        assert!((0.18..=0.2).contains(&fastest(2.0, 4.0)), "{unit}: {}", run.summary);
        assert!(fastest(-4.0, 0.0) > 1.9 && fastest(6.0, 20.0) > 1.9, "{unit}: {}", run.summary);
        assert!(50 * run.summary.count(Status::Fallback) <= run.summary.steps(), "{unit}: {}", run.summary);
    }
    withstands(&ZONE.replace("UNIT", "1"), 8.0, single);
}

#[test]
fn the_margin_of_an_or_is_its_best_sides_in_the_units_of_the_first() {
    let limit = "wall: => zone: x <= 0.5 or abs(dx) <= 0.1 or [x, x] >= [0.8, 0.9]; wall:";
    let filter = double(&edited(BASE, &[limit]));
    for (x, margins) in [([0.1, 0.3], [0.4; 2]), ([0.6, -0.05], [0.25; 2]), ([0.88, 1.0], [0.05, -0.02 / 1.8])] {
        assert_close("zone", &filter.constraints(&x, &[0.0])[..2], &margins, 1e-12);
    }
}

/// A search for its limit ends at the corner, where each side alone leads no deeper.
#[test]
fn an_or_has_a_scale_at_its_corner() {
    for sides in ["x <= 0.5 * k or abs(dx) <= 0.1", "x - 0.5 * k <= 0 or dx <= 0", "abs(dx) <= 0.1 * k or x <= -0.5"] {
        let edits = ["state => uncertain k = 1 in [0.9, 1.1]; state".into(), format!("wall: => slow: {sides}; wall:")];
        let tightening = compile(&edited(BASE, &[&edits[0], &edits[1]])).report().tightening[0];
        assert!((2e-4..2e-2).contains(&tightening), "{sides}: {tightening}");
    }
}

#[test]
fn the_new_words_are_still_names() {
    let names = "state => const or = 1, recovery = 1, passive = 1; fn segment_distance(a) = a; state";
    let text = edited(
        BASE,
        &[names, "abs(x) <= 1 => or: abs(x) <= or * recovery * segment_distance(passive)", "wall: or => or"],
    );
    assert_eq!(double(&text).constraints(&[0.25, 0.0], &[0.0])[0], 0.75);
}

/// The distance is convex in the share of each segment.
fn by_search(ends: &[Vec<f64>]) -> f64 {
    let least = |of: &dyn Fn(f64) -> f64| {
        let thirds = |[a, b]: [f64; 2], _| match [(2.0 * a + b) / 3.0, (a + 2.0 * b) / 3.0] {
            [left, right] if of(left) < of(right) => [a, right],
            [left, _] => [left, b],
        };
        of((0..60).fold([0.0, 1.0], thirds)[0])
    };
    let at = |first: usize, share: f64, i: usize| ends[first][i] + share * (ends[first + 1][i] - ends[first][i]);
    least(&|s| least(&|t| (0..ends[0].len()).map(|i| (at(0, s, i) - at(2, t, i)).powi(2)).sum::<f64>().sqrt()))
}

#[test]
fn the_distance_of_two_segments_is_their_least() {
    let mut rng = fastrand::Rng::with_seed(3);
    for n in [2, 3] {
        let params = format!("state => param a[{n}] = 0, b[{n}] = 1, c[{n}] = 2, d[{n}] = 3; state");
        let text = edited(BASE, &[&params, "wall: => gap: x <= 100 + segment_distance(a, b, c, d); wall:"]);
        for (precision, tolerance) in [(double as Precision, 1e-8), (single, 1e-4)] {
            let mut filter = precision(&text);
            for round in 0..120 {
                // Whole numbers give segments that are points, parallel, in line or crossing.
                let mut draw = || if round % 2 == 0 { uniform(&mut rng) } else { f64::from(rng.i8(-1..=1)) };
                let ends: Vec<Vec<f64>> = (0..4).map(|_| (0..n).map(|_| draw()).collect()).collect();
                let _ = filter.set_params(&ends.concat(), &[0.0, 0.0]).unwrap();
                let found = filter.constraints(&[100.0, 0.0], &[0.0])[0];
                assert_close(&format!("{ends:?}"), &[found], &[by_search(&ends)], tolerance);
            }
        }
    }
}

/// A bar that turns by `TILT`·x is pushed at a fixed one, which lies askew.
const BARS: &str = "filter Bars;
state x, dx; input u in [-1, 1]; reference v in [-2, 2];
let near = [x, x, 0], far = near + [1, -1, 1 + TILT * x];
dynamics { der(x) = dx; der(dx) = u; }
equilibrium { x = v; dx = 0; u = 0; }
prestabilizer { u = v - x - 2 * dx; }
constraints { clear: segment_distance(near, far, [1.3, 0.7, 0.3], [2.3, -0.3, 1.3]) >= 0.2; back: x >= -1.5; }
settings { period = 0.02; }
scenario pushed { duration = 15; target = [2]; nominal = [1]; }";

#[test]
fn a_bar_comes_close_to_another_even_if_they_are_parallel() {
    for tilt in ["0", "1e-4", "0.02", "-0.6"] {
        let summary = safe_run(&BARS.replace("TILT", tilt), single).summary;
        assert!(summary.worst[0].margin < 0.02, "{tilt}: {summary}");
        assert!(50 * summary.count(Status::Fallback) <= summary.steps(), "{tilt}: {summary}");
    }
}

/// The speed that a road's bends allow.
const ROAD: &str = "filter Road;
param bend[6] = 0 in [0, 1];
state s, speed; input u in [-2, 2];
dynamics { der(s) = speed; der(speed) = u; }
equilibrium { s = s; speed = 0; u = 0; }
prestabilizer { u = -1.5 * tanh(speed); }
constraints { top: abs(speed) <= 3; grip: interp([0, 5, 10, 12, 17, 20], bend, s) * speed^2 <= 1; }
settings { period = 0.02; }
scenario ahead { duration = 12; start = [0, 0]; nominal = [2]; at 0 { bend = [0, 0, 1, 0.25, 0, 0]; } }";

#[test]
fn a_table_of_params_is_the_table_of_their_values() {
    let (mut filter, fixed) = (double(ROAD), double(&ROAD.replace("bend, s)", "[0.1, 0, 1, 0.25, 0.25, 0.4], s)")));
    let _ = filter.set_params(&[0.1, 0.0, 1.0, 0.25, 0.25, 0.4], &[0.0, 0.0]).unwrap();
    for x in (-4..48).map(|k| [0.5 * f64::from(k), 1.0]) {
        assert_close("c", &filter.constraints(&x, &[]), &fixed.constraints(&x, &[]), 1e-12);
    }
    let run = safe_run(ROAD, single);
    let in_the_bend = run.samples.iter().find(|sample| sample.x[0] >= 10.0).unwrap();
    assert!((0.9..1.01).contains(&in_the_bend.x[1]) && run.samples.last().unwrap().x[1] > 2.7, "{}", run.summary);
}

/// With `terminal none`, no level set lies beyond the horizon. This arm's would have reached the hand.
#[test]
fn an_arm_starts_far_from_a_hand_that_may_move() {
    let text = "filter Arm;
    state q[2], dq[2], hand[2]; input cmd[2] in [-1.5, 1.5];
    disturbance walk[2] in [-1.6, 1.6];
    let tool = 0.5 * [cos(q[0]) + cos(q[0] + q[1]), sin(q[0]) + sin(q[0] + q[1])];
    dynamics { der(q) = dq; der(dq) = (cmd - dq) / 0.08; der(hand) = walk; }
    equilibrium { q = q; dq = 0; cmd = 0; }
    prestabilizer { cmd = 0; }
    constraints { joint: abs(q) <= 3.14; speed: abs(dq) <= 1.6; clear: norm(tool - hand) >= 0.2; }
    terminal none;
    settings { period = 0.008; horizon = 0.4; }
    scenario still { duration = 0.5; start = [-1.2, 2.4, 0, 0, 2.2, 0]; nominal = [0.3, 0]; }";
    assert_eq!(safe_run(text, single).summary.count(Status::Fallback), 0);
}
