//! Arrays, loops and functions.

use crate::support::*;
use dsm_codegen::Instant;
use dsm_runtime::Status;
use dsm_sim::Source;

pub const TRAIN: &str = "filter Train;
    const cars = 3;
    param stop[cars] = [for i in 0..cars { 9 - 2 * i }];
    state x[cars], dx[cars];
    input u[cars] in [-1, [1, 2, 3]];
    reference v[cars];
    fn gap(i) = x[i] - x[i + 1];
    fn pull(error, speed) = error - 2 * speed;
    dynamics { der(x) = dx; for i in 0..cars { der(dx[i]) = u[i]; } }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer { u = pull(v - x, dx); }
    constraints {
        end: x <= stop;
        for i in 0..cars - 1 { apart[i]: gap(i) >= 1; }
        energy: sum(dx^2) <= 4;
    }
    settings { horizon = 8; period = 0.02; }
    scenario go { duration = 30; start = concat([4, 2, 0], [0, 0, 0]); target = stop + 1; nominal = [1, 2, 3]; at 1 { stop[2] = 4; } }";

const WRITTEN_OUT: &str = "filter Train;
    param s0 = 9, s1 = 7, s2 = 5;
    state x0, x1, x2, d0, d1, d2;
    input u0 in [-1, 1], u1 in [-1, 2], u2 in [-1, 3];
    reference v0, v1, v2;
    dynamics { der(x0) = d0; der(x1) = d1; der(x2) = d2; der(d0) = u0; der(d1) = u1; der(d2) = u2; }
    equilibrium { x0 = v0; x1 = v1; x2 = v2; d0 = 0; d1 = 0; d2 = 0; u0 = 0; u1 = 0; u2 = 0; }
    prestabilizer { u0 = v0 - x0 - 2 * d0; u1 = v1 - x1 - 2 * d1; u2 = v2 - x2 - 2 * d2; }
    constraints { e0: x0 <= s0; e1: x1 <= s1; e2: x2 <= s2; a0: x0 - x1 >= 1; a1: x1 - x2 >= 1; e: d0^2 + d1^2 + d2^2 <= 4; }
    settings { horizon = 8; period = 0.02; }";

#[test]
fn arrays_mean_what_the_scalars_do() {
    let [short, long] = [TRAIN, WRITTEN_OUT].map(compile);
    let at = Instant {
        x: &[1.0, -2.0, 3.0, 0.4, 0.5, -0.6],
        u: &[0.1, 0.2, 0.3],
        p: &[9.0, 7.0, 5.0],
        ..Instant::default()
    };
    assert_eq!(short.plant().dynamics.at(at), long.plant().dynamics.at(at));
    assert_eq!(short.plant().margins.at(at), long.plant().margins.at(at));
    assert_eq!(short.report().p, long.report().p);
    assert_eq!(
        short.report().constraints[..7],
        ["end[0]", "end[1]", "end[2]", "apart[0]", "apart[1]", "energy", "u[0].upper"]
    );
    assert!(short.warnings().is_empty(), "{:?}", short.warnings());
}

#[test]
fn params_are_arrays_and_limits_have_indices() {
    let (mut filter, x) = (single(TRAIN), [4.0, 2.0, 0.0, 0.0, 0.0, 0.0]);
    assert_eq!(filter.params(), [9.0, 7.0, 5.0]);
    filter.start(&x).unwrap();
    let standing = filter.set_params(&[9.0, 1.0, 5.0], &x).unwrap();
    assert!(format!("{standing:?}").contains("end[1]"), "{standing:?}");
    let run = safe_run(TRAIN, single);
    assert_close("the stops", &run.samples.last().unwrap().x[..3], &[9.0, 7.0, 4.0], 0.03);
}

#[test]
fn values_of_loops_and_functions() {
    for (value, expected) in [
        ("[for i in 2..5 { i^2 }]", &[4.0, 9.0, 16.0][..]),
        ("[for i in 0..3 { for j in i + 1..3 { 10 * i + j } }]", &[1.0, 2.0, 12.0]),
        ("[for i in -1..1 { [i, 2 * i] }][0]", &[-1.0, -2.0]),
        ("[for i in 0..3 { sum([for j in 0..i { j + 1 }]) }]", &[0.0, 1.0, 3.0]),
        ("concat(1, [for i in 0..0 { i }], [2, 3]) - 1", &[0.0, 1.0, 2.0]),
        ("twice(twice([1, 2])) + none()", &[11.0, 15.0]),
        // A function sees neither its caller's counter nor a name that its parameter hides.
        ("[for seven in 0..1 { none() }]", &[7.0]),
        ("norm(2)", &[-2.0]),
    ] {
        let extra = "const seven = 7; fn none() = seven; fn twice(a) = 2 * a; fn norm(x) = -x;";
        let model = compile(&format!("{BASE} {extra} let a = {value};"));
        assert_eq!(model.quantity("a").unwrap().at(Instant::default()), expected, "{value}");
    }
}

#[test]
fn the_new_words_are_still_names() {
    let text = BASE.replace("dx", "for").replace(" u", " fn").replace("wall", "sum")
        + "const position = 1, urdf = [position];";
    assert_eq!(compile(&text).report().states, ["x", "for"]);
}

#[test]
fn sensors_unknowns_and_angles_take_arrays() {
    let imperfect = format!("{TRAIN} disturbance push[cars] in [-0.01, 0.01]; sensors {{ dx = 1e-3; x[1] = 2e-3; }}");
    let plant = compile(&imperfect.replace("= u[i]", "= u[i] + push[i]")).plant();
    assert_eq!(plant.sensors, [0.0, 2e-3, 0.0, 1e-3, 1e-3, 1e-3]);
    assert_eq!(plant.unknowns[2].name, "push[2]");
    let wheels = "filter Wheels; state a[2]; input u[2] in [-1, 1]; reference r[2]; angle a, r[0], r[1];
        dynamics { der(a) = u; } equilibrium { a = r; u = 0; } prestabilizer lqr { q = diag(1, 1); r = diag(1, 1); }
        constraints { c: cos(a) >= -0.5; } settings { period = 0.01; }";
    let plant = Source::new("wheels.dsm", wheels).compile().unwrap().plant();
    assert_eq!([plant.angle_states, plant.angle_references], [[0, 1], [0, 1]]);
}

#[test]
fn the_swarm_reaches_its_places() {
    let text = read("tests/cases/robots/swarm.dsm");
    let run = crate::plants::holds(&text, single);
    let last = run.samples.last().unwrap();
    assert!(peak(&last.kappa) < 1e-3 && run.summary.count(Status::Fallback) == 0, "{:?}", last.kappa);
}

/// No random draw of all their places keeps so many apart.
#[test]
fn a_dense_fleet_is_accepted_and_one_without_room_is_not() {
    let text = read("tests/cases/robots/swarm.dsm");
    assert_eq!(compile(&edited(&text, &["count = 12 => count = 24"])).report().inputs.len(), 48);
    let crammed = Source::new("crammed", &edited(&text, &["0.17^2 => 1.7^2"])).compile();
    assert!(crammed.unwrap_err().to_string().contains("`apart["));
}
