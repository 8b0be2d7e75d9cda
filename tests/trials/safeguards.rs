//! Models whose limits no sample at build time could keep. `cases/unsafe` has their text.

use crate::support::*;
use dsm_codegen::{Basis, Safeguard};
use dsm_runtime::Status;
use dsm_sim::{Compiled, Controller, Interpreted, Outcome, Search, Simulation, Source, Variant};

fn case(name: &str) -> String {
    read(&format!("tests/cases/unsafe/{name}.dsm"))
}

/// In its scenario and in hostile runs. Returns the scenario's least margin of `limit`.
fn holds(text: &str, limit: &str, precision: Precision) -> f64 {
    let summary = safe_run(text, precision).summary;
    assert!(50 * summary.count(Status::Fallback) <= summary.steps(), "{summary}");
    assert!(summary.count(Status::Recovering) == 0 && summary.uncertainty_used <= 1.0, "{summary}");
    let (seconds, runs) = (compile(text).scenarios()[0].duration, hostile_runs(share(EACH_KIND)));
    let campaign = withstands_runs(runs, text, seconds, precision);
    assert!(
        50 * campaign.count(Status::Fallback) <= campaign.steps() && campaign.uncertainty_used() <= 1.0,
        "{campaign}"
    );
    summary.worst.iter().find(|worst| worst.name == limit).unwrap().margin
}

macro_rules! come_near {
    ($($name:ident: $limit:literal within $most:literal;)*) => {$(
        mod $name {
            use super::*;

            fn check(precision: Precision) {
                let margin = holds(&case(stringify!($name)), $limit, precision);
                assert!(margin <= $most, "it is timid: {margin}");
            }

            #[test]
            fn in_f32() {
                check(single);
            }

            #[test]
            #[ignore = "slow; .ci/run runs it"]
            fn in_f64() {
                check(double);
            }
        }
    )*};
}

come_near! {
    shower: "scald.upper" within 4.5;
    spring: "force.upper" within 6.0;
    dose: "dose" within 0.25;
    vent: "room.lower" within 0.1;
    boat: "bank.upper" within 0.2;
    drive: "speed.upper" within 0.2;
    ice: "line" within 1.0;
    wet_rail: "line" within 10.0;
    stribeck: "travel.upper" within 0.1;
    long_pipe: "level.upper" within 0.05;
    rotor: "wall.upper" within 0.05;
}

/// The ledge balances the law at x = 0.7917 for v = 0.6, and the magnet does at x = 0.6325.
#[test]
fn a_plant_stops_short_of_where_its_backup_would_tip_over() {
    for (name, edge) in [("ledge", 0.7917), ("magnet", 0.6325)] {
        let text = case(name);
        let basis = compile(&text).claims().into_iter().find(|each| each.claim == "tipping").unwrap().basis;
        assert_eq!(basis, Basis::CheckedAtRunTime);
        let summary = safe_run(&text, single).summary;
        let reached = 1.0 - summary.worst[0].margin;
        assert!((edge - 0.1..edge).contains(&reached) && summary.count(Status::Recovering) == 0, "{summary}");
        withstands_runs(hostile_runs(share(EACH_KIND)), &text, 8.0, single);
    }
}

/// No safe prediction tips here, but a weak drive that lags behind one does.
#[test]
fn a_plant_that_only_its_tube_takes_to_a_tipping_edge_is_kept_clear_of_it() {
    let edits = [
        "state => uncertain g = 1 in [0.85, 1.15]; state",
        "u + 1.2 * (1 + tanh((x - 0.8) / 0.01)) => g * u + 6 * max(0, x - 0.83)",
        "[-0.6, 0.6] => [-0.2, 0.2]",
    ];
    let model = compile(&edited(&without_scenario("ledge"), &edits));
    let basis = model.claims().into_iter().find(|each| each.claim == "tipping").unwrap().basis;
    assert!(basis == Basis::CheckedAtRunTime && search(model, 8).broken.is_none());
}

/// The law's prediction misses what a strong valve does with the inputs on their way, and makes the loop ring.
#[test]
fn a_long_delay_and_a_wide_range_hold_under_bursts() {
    for (top, delay) in [("1.3", "0.3"), ("2", "0.2"), ("2.5", "0.3"), ("3.2", "0.3")] {
        let edits = [format!("1.6] => {top}]"), format!("delay = 0.3 => delay = {delay}")];
        let text = edited(&without_scenario("long_pipe"), &[&edits[0], &edits[1]])
            + &format!(
                "scenario go {{ duration = 30; start = [0]; target = [2]; nominal = [5 * tanh(50 * sin(5 * t))]; plant {{ g = {top}; }} }}"
            );
        assert_eq!(safe_run(&text, single).summary.count(Status::Recovering), 0);
    }
}

/// The damping is 4 − 7(v − 3300)/30 up to 3330, so it is negative from 3317.1 to 3342.9 at rest.
#[test]
fn an_unstable_band_is_named() {
    let error = Source::new("spindle.dsm", &case("spindle")).compile().unwrap_err().diagnostics[0].to_string();
    let band = error.split("band of `v` from ").nth(1).unwrap_or_else(|| panic!("{error}"));
    let ends: Vec<f64> =
        band.split(|c: char| !c.is_ascii_digit()).filter_map(|word| word.parse().ok()).take(2).collect();
    assert_close("band", &ends, &[3317.1, 3342.9], 1e-3);
}

/// The error for `text`, and the range that it offers.
fn refusal(text: &str) -> (String, String) {
    let error = Source::new("refused.dsm", text).compile().unwrap_err().diagnostics[0].to_string();
    (error[error.find('[').unwrap()..=error.find(']').unwrap()].into(), error)
}

/// With g = 0.6 the loop has s² + 1.8s − 0.16, whose root is 0.0849.
#[test]
fn an_uncertain_constant_that_makes_the_loop_unstable_is_named() {
    let (offered, error) = refusal(&case("weak_drive"));
    let pole = error.split("with g = 0.6 is not Hurwitz: it has the pole ").nth(1).unwrap_or_else(|| panic!("{error}"));
    assert_close("pole", &[pole.split(' ').next().unwrap().parse().unwrap()], &[0.0849], 0.02);
    let text = edited(&without_scenario("weak_drive"), &[&format!("[0.6, 1.4] => {offered}")]);
    assert!(compile(&text).plant().unknowns[0].range[0] > 0.625 && search(compile(&text), 24).broken.is_none());
}

/// A square wave of ±Δ in the stiffness takes Δ/(πω) from the decay of 0.175, so `heave` must stay within 0.275.
#[test]
fn a_disturbance_that_pumps_the_loop_is_named() {
    let (offered, error) = refusal(&case("swing"));
    let span = error.split("`heave` switches about every ").nth(1).unwrap_or_else(|| panic!("{error}"));
    assert_close("a quarter of its period", &[span.split(' ').next().unwrap().parse().unwrap()], &[0.785], 0.03);
    let text = edited(&without_scenario("swing"), &[&format!("[-0.3, 0.3] => {offered}")]);
    assert!((0.2..0.275).contains(&compile(&text).plant().unknowns[0].range[1]), "{error}");
}

/// A stable plant can take far longer than the stated one to reach its worst. A limit inside that is refused, and a wider one holds.
#[test]
#[ignore = "slow; .ci/run runs it"]
fn the_tube_holds_what_a_slow_or_a_pumped_plant_reaches_at_last() {
    // A steady push moves the weakest plant by 0.01/(6.4·0.65 − 4).
    let edits = ["[0.6, 1.4]; => [0.65, 1.4]; disturbance push in [-0.01, 0.01];", "g * u => g * u + push"];
    let slow = edited(&edited(&without_scenario("weak_drive"), &edits), &["abs(x) <= 1 => abs(x) <= LIMIT"])
        + "scenario go { duration = 90; plant { g = 0.65; push = 0.01; } }";
    // Wind in resonance gives the swing a speed of (4/π)·0.02/(2·decay), and the pump leaves a decay of 0.06.
    let edits = ["[-0.3, 0.3]; => [-0.18, 0.18]; disturbance wind in [-0.02, 0.02];", "* a + u => * a + u + wind"];
    let pumped = edited(&edited(&without_scenario("swing"), &edits), &["abs(a) <= 0.5 => abs(w) <= LIMIT"])
        + "scenario go { duration = 90; plant { heave = 0.18 * tanh(50 * sin(4 * t)); wind = -0.02 * tanh(50 * sin(2 * t)); } }";
    for (text, reach) in [(slow, 0.0625), (pumped, 0.212)] {
        let with = |share: f64| {
            edited(&text, &[&format!("LIMIT => {}", share * reach), "reference v in [-0.01, 0.01] => const v = 0"])
        };
        assert!(Source::new("tight.dsm", &with(0.95)).compile().is_err());
        assert!(safe_run(&with(4.0), single).summary.is_safe());
        let backup = Simulation::new(compile(&with(4.0)), None).unwrap().run(Controller::Nominal).unwrap();
        let reached = 4.0 - backup.summary.worst[0].margin / reach;
        assert!((0.95..1.05).contains(&reached), "{reached}");
    }
}

#[test]
fn a_band_in_a_param_or_in_which_the_plant_does_not_rest_is_found() {
    let bump = "exp(-((k - 7.3) / 0.002)^2)";
    let unstable = ["state => param k = 1 in [0, 10]; state".into(), format!("= u; => = u + 3 * dx * {bump};")];
    let restless = [unstable[0].clone(), format!("= u; => = u + 0.2 * {bump};")];
    for (edits, cause) in [(unstable, "not Hurwitz"), (restless, "equilibrium")] {
        let error = Source::new("mass.dsm", &edited(BASE, &[&edits[0], &edits[1]])).compile().unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("band of `k` from 7.2"), "{error}");
    }
}

#[test]
fn a_narrow_peak_inside_an_uncertain_range_counts() {
    let model = |term: &str, range: &str| {
        let edits = [
            format!("state => uncertain k = 1000 in {range}; state"),
            format!("= u; => = u + {term} * exp(-((k - 3171) / 2)^2);"),
        ];
        edited(BASE, &[&edits[0], &edits[1]])
            + "scenario go { duration = 20; target = [2]; nominal = [1]; plant { k = 3171; } }"
    };
    for (term, precision) in ["0.2", "dx"].into_iter().flat_map(|term| BOTH.map(|precision| (term, precision))) {
        assert!(holds(&model(term, "[500, 5000]"), "wall.upper", precision) < 0.1, "{term}");
    }
    // Here the loop is unstable, so the range that is offered must leave the peak out.
    let (offered, error) = refusal(&model("3 * dx", "[500, 5000]"));
    assert!(
        error.contains("not Hurwitz") && compile(&model("3 * dx", &offered)).plant().unknowns[0].range[1] < 3171.0,
        "{error}"
    );
}

/// The peak is shut off in most states, or its place moves with the state. The second term is too much for intervals.
#[test]
fn a_narrow_peak_counts_wherever_it_acts() {
    let peak = "2 * exp(-((a - 1.295) / 0.01)^2 - ((b - 1.605) / 0.01)^2)";
    for force in [
        "exp(-((a - 1.295) / 0.002)^2) * (1 + tanh(30 * (x - 0.9))) / 2",
        "0.8 * exp(-((a - 1.295) / 0.005)^2 - ((x - b + 0.62) / 0.1)^2)",
    ] {
        let summary = safe_run(&edited(&case("rotor"), &[&format!("{peak} => {force}")]), single).summary;
        assert!(summary.worst[0].margin < 0.2 && summary.count(Status::Recovering) == 0, "{force}: {summary}");
    }
}

/// A worst case under a root is infinite outside the root's domain, which must not spoil it inside.
#[test]
fn a_long_limit_may_read_an_uncertain_constant_twice() {
    let limit = "wall: segment_distance([0, 0], [cos(x), sin(x)], [c, 0.5], [c, 0.55]) >= 0.02";
    let edits = [
        "reference v => uncertain c = 0.7 in [0.69, 0.71]; reference v in [-1, 3]",
        &format!("wall: abs(x) <= 1 => {limit}"),
    ];
    let text = edited(BASE, &edits)
        + "scenario go { duration = 10; reference = [0]; target = [2]; nominal = [1]; plant { c = 0.71; } }";
    let margin = safe_run(&text, single).summary.worst[0].margin;
    assert!(margin < 0.05, "{margin}");
}

/// The build's own measure of its tube leaves room at rest, and the tube of each rollout leaves none.
#[test]
fn a_filter_that_accepts_no_start_is_warned_of() {
    let model = compile(
        "filter Narrow; state x; input u in [-2, 2]; disturbance d in [-0.1, 0.1];
        dynamics { der(x) = u + d * (1 + 5 * abs(x)); } equilibrium { x = 0; u = 0; } prestabilizer { u = -x; }
        constraints { wall: abs(x) <= 0.5; } settings { period = 0.02; }",
    );
    assert!(model.warnings().iter().any(|warning| warning.message.contains("refuses every start")));
    assert!(Search { seed: 0, runs: 8 }.run(model, || Interpreted::single(model), || ()).is_err());
}

#[test]
fn the_advice_for_a_bound_that_is_a_param_can_be_followed() {
    let text = |share: &str| {
        format!(
            "filter Gust; param most = 0 in [0, 1]; state s; input u in [-5, 5]; reference v in [-3, 3];
            disturbance g in [0, {share} * most]; dynamics {{ der(s) = u + g * (1 + s^2); }} equilibrium {{ s = v; u = 0; }}
            prestabilizer {{ u = 5 * (v - s); }} constraints {{ top: abs(s) <= 1; }} settings {{ period = 0.02; delay = 0.05; }}"
        )
    };
    let error = Source::new("gust.dsm", &text("2")).compile().unwrap_err().to_string();
    let share = error.split(" times its size would fit").next().and_then(|before| before.rsplit(' ').next()).unwrap();
    assert!(compile(&text(&format!("2 * {share}"))).report().level.is_some(), "{error}");
}

/// V grows only in a thin strip of positions. There, it does so from V = 0.0906 on.
#[test]
fn the_level_stays_inside_a_state_where_v_grows() {
    let text = edited(BASE, &["= u; => = u + 20 * dx * exp(-((x - 0.3) / 0.0001)^2);", "reference v; => const v = 0;"]);
    let report = compile(&text).report();
    assert_close("P", &report.p.unwrap().concat(), &[1.5, 0.5, 0.5, 0.5], 1e-9);
    assert!(report.is_proved && (0.03..0.0906).contains(&report.level.unwrap()), "{:?}", report.level);
}

#[test]
fn every_bundled_terminal_set_is_proved() {
    for file in std::fs::read_dir(root().join("models")).unwrap().map(|entry| entry.unwrap().path()) {
        if file.extension().is_some_and(|extension| extension == "dsm") {
            let model = compile(&std::fs::read_to_string(&file).unwrap());
            let basis = model.claims().into_iter().find(|each| each.claim == "terminal_set").unwrap().basis;
            assert_eq!(basis == Basis::Proved, model.report().level.is_some(), "{}", file.display());
        }
    }
}

fn search(model: &Compiled, runs: usize) -> Outcome {
    let filter = Interpreted::single(model);
    Search { seed: 0, runs }.run(model, || filter.clone(), || ()).unwrap()
}

fn without_scenario(name: &str) -> String {
    case(name).split("\nscenario ").next().unwrap().into()
}

const SAFEGUARDS: [(&str, Safeguard); 14] = [
    ("shower", Safeguard::Exposure),
    ("vent", Safeguard::Exposure),
    ("spring", Safeguard::WorstCase),
    ("dose", Safeguard::WorstCase),
    ("boat", Safeguard::Remainder),
    ("drive", Safeguard::Remainder),
    ("rotor", Safeguard::Peaks),
    ("ice", Safeguard::Features),
    ("wet_rail", Safeguard::Features),
    ("ledge", Safeguard::Tipping),
    ("magnet", Safeguard::Tipping),
    ("spindle", Safeguard::Proof),
    ("swing", Safeguard::Slowest),
    ("weak_drive", Safeguard::Slowest),
];

#[test]
#[ignore = "slow; .ci/run runs it"]
fn without_a_safeguard_the_search_breaks_its_case_and_the_saved_run_does_too() {
    // Without its safeguard the magnet is refused.
    let missed = SAFEGUARDS.into_iter().rev().filter(|&(name, _)| name != "magnet").filter(|&(name, safeguard)| {
        let (mut text, variant) = (without_scenario(name), Variant::Without(safeguard));
        if safeguard == Safeguard::Slowest {
            // The QP happens to hold these plants, which the prestabilizer alone cannot.
            text = edited(&text, &["settings { => settings { method = governor;"]);
        }
        let model = Source::new(name, &text).compile_as(&variant).unwrap();
        let Outcome { broken, lost, runs, .. } = search(&model, 400);
        let Some(found) = broken else {
            println!("{name} without {safeguard:?}: {:?}", lost.as_ref().map(|found| found.summary.verdict()));
            // The train only ever left its safe set.
            return name != "wet_rail" || lost.is_none();
        };
        let saved = Source::new(name, &(text + &model.text_of(&found.script, "found"))).compile_as(&variant).unwrap();
        let replay = Simulation::new(&saved, None).unwrap().run(Controller::Filter(&mut Interpreted::single(&saved)));
        let margins = [&found.summary, &replay.unwrap().summary].map(|summary| summary.worst[found.limit].margin);
        println!("{name} without {safeguard:?}: {} after {runs} runs, by {margins:?}", found.summary.verdict());
        margins[1] >= 0.0
    });
    assert_eq!(missed.collect::<Vec<_>>(), []);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn with_every_safeguard_the_search_breaks_no_case() {
    for (name, _) in SAFEGUARDS.into_iter().filter(|&(name, _)| !["spindle", "swing", "weak_drive"].contains(&name)) {
        let (model, runs) = (compile(&without_scenario(name)), hostile_runs(160));
        let Outcome { broken, lost, .. } = search(model, runs);
        assert_eq!(broken.or(lost).map(|found| model.text_of(&found.script, name)), None);
    }
}
