//! Models that give only a part of their equilibrium, or only their dynamics and limits.

use crate::plants::holds;
use crate::rates::case;
use crate::support::*;
use dsm_sim::SafetyFilter;

const REACTOR: &str =
    "filter Reactor; param feed = 1 in [0.9, 1.1]; state c, T; input coolant in [250, 350]; reference v in [315, 335];
    let rate = 7.2e10 * exp(-8750 / T) * c;
    dynamics { der(c) = feed - c - rate; der(T) = 350 - T + 209 * rate + 2.09 * (coolant - T); }
    equilibrium { T = v; } constraints { hot: T <= 340; } settings { period = 0.01; }";
/// No operation of its rate can be inverted.
const DRAIN: &str =
    "filter Drain; param leak = 0.1 in [0.05, 0.2]; state h; input u in [0, 4]; reference flow in [0.3, 3];
    dynamics { der(h) = u - sqrt(h) - leak * h^3; }
    equilibrium { u = flow; } constraints { level: 0.02 <= h <= 3; } settings { period = 0.01; }
    scenario fill { duration = 10; reference = [0.5]; target = [3]; nominal = [4]; }";

/// At each of these references the plant rests, and the flow's end follows v as x̄ does.
fn assert_rests(text: &str, references: &[&[f64]]) {
    let filter = double(text);
    for &v in references {
        let (x, u) = filter.equilibrium(v);
        assert_close("rates", &filter.dynamics(&x, &u), &vec![0.0; x.len()], 1e-9);
        let [below, above] = [-1e-5, 1e-5].map(|h| filter.equilibrium(&[&[v[0] + h], &v[1..]].concat()).0);
        let [.., sv] = filter.sensitivities(&x, v, 8.0 * compile(text).report().horizon);
        let slopes = Vec::from_iter(above.iter().zip(below).map(|(above, below)| (above - below) / 2e-5));
        assert_close("Sv", &Vec::from_iter(sv.into_iter().step_by(v.len())), &slopes, 1e-6);
    }
}

#[test]
fn what_is_left_out_gives_the_filter_that_writing_it_does() {
    for entries in ["x = v; dx = 0; u = 0; => x = v;", "equilibrium { x = v; dx = 0; u = 0; } => "] {
        assert_eq!(compile(&edited(BASE, &[entries])).report().level, compile(BASE).report().level);
        assert_eq!(double(&edited(BASE, &[entries])).equilibrium(&[0.3]), (vec![0.3, 0.0], vec![0.0]));
    }
}

#[test]
fn entries_in_closed_form_need_no_further_limit() {
    assert_rests(REACTOR, &[&[316.0], &[325.0], &[334.0]]);
    let report = compile(REACTOR).report();
    assert!(report.is_proved && !report.constraints.iter().any(|name| name.starts_with("equilibrium")), "{report}");
}

#[test]
fn the_others_take_newtons_steps_across_the_ranges() {
    assert_rests(DRAIN, &[&[0.31], &[1.0], &[2.9]]);
    for leak in [0.05, 0.2] {
        let mut filter = double(DRAIN);
        filter.change_params(&[leak], &[1.0]).unwrap();
        let (x, u) = filter.equilibrium(&[2.9]);
        assert_close("rate", &filter.dynamics(&x, &u), &[0.0], 1e-9);
    }
    assert!(holds(DRAIN, single).samples.last().unwrap().x[0] > 2.4);
}

#[test]
fn a_reference_beyond_a_fold_is_refused() {
    let text = "filter Fold; state x; input u in [-3, 3]; reference v in [-2, 2];
        dynamics { der(x) = u - x * exp(-x^2 / 8) - 0.01 * x; }
        equilibrium { u = v; } prestabilizer { u = v; } constraints { room: abs(x) <= 1.5; } settings { period = 0.01; }";
    let (filter, names) = (double(text), compile(text).report().constraints);
    let solved = names.iter().position(|name| name == "equilibrium.solved").unwrap();
    assert!(filter.check(&[1.0], &[0.9]).is_ok());
    let mut missed = 0;
    for v in (0..=70).map(|k| 1.3 + 0.01 * f64::from(k)) {
        // Some steps jump to the branch on the far side, which is an equilibrium too.
        let ((x, u), is_solved) = (filter.equilibrium(&[v]), filter.constraints(&[1.0], &[v])[solved] >= 0.0);
        assert!(filter.check(&[1.0], &[v]).is_err() && (!is_solved || filter.dynamics(&x, &u)[0].abs() < 1e-7), "{v}");
        missed += usize::from(!is_solved);
    }
    assert!(missed > 0);
}

#[test]
fn inputs_that_stand_in_for_one_another_share_the_effort() {
    let text = "filter Pumps; state h; input small in [0, 1], large in [0, 3]; reference v in [0.5, 3.5];
        dynamics { der(h) = small + large - h; } equilibrium { h = v; } constraints { brim: h <= 3.8; } settings { period = 0.02; }";
    assert_rests(text, &[&[0.6], &[3.4]]);
    let [low, high] = [0.8, 3.2].map(|v| double(text).equilibrium(&[v]).1);
    assert!(
        low[0] > 0.0 && high[0] < 1.0 && low[1] > 0.0 && high[1] < 3.0 && high[0] > low[0] + 0.1,
        "{low:?} {high:?}"
    );
}

#[test]
fn dynamics_and_limits_are_enough_and_the_choice_builds_the_same_filter() {
    let text = case("only_limits");
    assert!(holds(&text, single).samples.last().unwrap().x[1] > 1.45);
    let (model, chosen) = (compile(&text), compile(&text).report().chosen);
    assert!(
        chosen.starts_with("reference h2_ref in [0.107, 1.493];") && model.report().to_string().ends_with(&chosen),
        "{chosen}"
    );
    assert_eq!(compile(&format!("{text}{chosen}")).hash(), model.hash());
}

#[test]
fn a_stripped_model_is_nearly_as_quick_as_the_written_one() {
    let tutorial = read("docs/tutorial.md").split("```dsm\n").nth(2).unwrap().split("```").next().unwrap().to_owned();
    for (name, written) in [
        ("cart_pole", bundled_text("cart_pole")),
        ("planar_quadrotor", bundled_text("planar_quadrotor")),
        ("crane", tutorial),
    ] {
        let stripped = read(&format!("tests/cases/stripped/{name}.dsm"));
        let [chosen, written] =
            [holds(&stripped, single), safe_run(&written, single)].map(|run| run.summary.rise_time.unwrap());
        println!("{name}: {chosen:.2} s, and as written {written:.2} s");
        assert!(chosen <= 1.3 * written);
    }
}

#[test]
fn the_choice_suits_each_kind_of_plant() {
    let plants = [
        ("state x, y, th, s; input a in [-1, 1], w in [-1, 1];
          dynamics { der(x) = s * cos(th); der(y) = s * sin(th); der(th) = w; der(s) = a; }
          constraints { room: x^2 + y^2 <= 25; speed: abs(s) <= 2; }", "equilibrium { x = x; y = y; th = th; }"),
        ("state x, dx, door; input u in [-2, 2]; dynamics { der(x) = dx; der(dx) = u; der(door) = 0.1; }
          constraints { clear: x <= door - 0.5; pace: abs(dx) <= 1; }", "equilibrium { x = x_ref; }"),
        ("state th, w; angle th; input u in [-12, 12]; dynamics { der(th) = w; der(w) = u - 9.81 * sin(th); }
          constraints { spin: abs(w) <= 3; }", "angle th_ref;"),
        ("state q[2], dq[2]; input u[2] in [-1, 1]; dynamics { der(q) = dq; der(dq) = u - 0.2 * sin(q); }
          constraints { stops: abs(q) <= [1, 2]; }", "reference q_1_ref in [-1.98, 1.98];"),
        ("state T, air; input heat in [0, 10]; dynamics { der(T) = heat + air - T; der(air) = 20 - air; }
          constraints { mild: T <= 28; }", "reference T_ref in [20.04, 27.96];"),
        ("state z, dz; input i in [0.1, 3]; dynamics { der(z) = 1e6 * dz; der(dz) = 1e-6 * (9.81 - 9.81e-2 * (i / z)^2); }
          constraints { gap: 0.05 <= z <= 0.16; }", "equilibrium { z = z_ref; }"),
    ];
    for (plant, expected) in plants {
        let text = format!("filter Plant; {plant} settings {{ period = 0.005; }}");
        assert!(compile(&text).report().chosen.contains(expected), "{}", compile(&text).report());
        let run = dsm_sim::Simulation::new(compile(&text), None)
            .unwrap()
            .run(dsm_sim::Controller::Filter(&mut single(&text)));
        assert!(run.unwrap().summary.holds(), "{plant}");
    }
}
