//! A remedy that a message offers must work when a user copies it from the text.

use crate::rates::case;
use crate::support::*;
use dsm_codegen::Diagnostic;
use dsm_sim::Source;

const PENDULUM: &str = "filter Pendulum; state x, dx; input u in [-15, 15]; reference v in [-0.5, 0.5];
    dynamics { der(x) = dx; der(dx) = u + 9.81 * sin(x); } equilibrium { x = v; }
    prestabilizer { u = 20 * (v - x) - 6 * dx - 9.81 * sin(v) + 2 * dx^3; }
    constraints { wall: abs(x) <= 0.8; } terminal lyapunov {} settings { horizon = 3; period = 0.01; }";
const TANK: &str = "filter Tank; state x; input u in [0, 4]; reference v in [0.5, 1.5];
    dynamics { der(x) = u - sqrt(x); } equilibrium { x = v; } prestabilizer { u = sqrt(v) + v - x; }
    constraints { wall: 0.2 <= x <= 2; } terminal lyapunov {} settings { horizon = 4; period = 0.02; }";

fn findings(text: &str) -> (bool, Vec<Diagnostic>) {
    Source::new("model.dsm", text)
        .check()
        .map_or_else(|rejection| (false, rejection.diagnostics), |model| (true, model.warnings().to_vec()))
}

/// `text` with `value` in place of what lies between `start` and the next `end`.
fn with(text: &str, start: &str, end: char, value: &str) -> String {
    let (before, rest) = text.split_once(start).unwrap_or_else(|| panic!("no `{start}` in {text}"));
    format!("{before}{start}{value}{}", &rest[rest.find(end).unwrap()..])
}

fn between<'t>(text: &'t str, start: &str, end: &str) -> Option<&'t str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

/// `text` as a user would change it after this `help`, if that offers a number.
fn remedied(text: &str, help: &str) -> Option<String> {
    let mut changed = text.to_owned();
    for key in ["period", "horizon", "level", "delay"].into_iter().filter(|_| help.contains("would do")) {
        if let Some(value) = between(help, &format!("`{key} = "), "`") {
            changed = with(&changed, &format!("{key} = "), ';', value);
        }
    }
    let sizes = [
        ("the range [", "] would fit", "/* at fault */ in [", ']'),
        ("an error of ", " would fit", "sensors { x = ", ';'),
        ("a delay of ", " s would fit", "delay = ", ';'),
    ];
    for (before, after, start, end) in sizes {
        if let Some(value) = between(help, before, after) {
            changed = with(&changed, start, end, value);
        }
    }
    (changed != text).then_some(changed)
}

/// One ordinary mistake, by about this `factor`.
fn damaged(text: &str, kind: usize, factor: f64) -> String {
    let scaled = |key: &str, factor: f64| {
        with(text, key, ';', &(between(text, key, ";").unwrap().parse::<f64>().unwrap() * factor).to_string())
    };
    let declared = |declaration: String, plant: &str| edited(text, &[&format!("state => {declaration} state"), plant]);
    match kind {
        0 => scaled("period = ", 20.0 * factor),
        1 => scaled("horizon = ", 0.1 / factor),
        2 => edited(text, &[&format!("lyapunov {{}} => lyapunov {{ level = {}; }}", 300.0 * factor)]),
        3 => edited(&scaled("horizon = ", 0.03 / factor), &["lyapunov {} => none;"]),
        4 => declared(format!("disturbance d /* at fault */ in [-{0}, {0}];", 20.0 * factor), "= u => = d + u"),
        5 => declared(format!("sensors {{ x = {factor}; }}"), "= u => = u"),
        _ => declared(
            format!("const far = {factor}; uncertain k = 1 /* at fault */ in [1 - far, 1 + far];"),
            "= u => = k * u",
        ),
    }
}

/// Whether `text` gets an offer. Each that it gets must cure its finding.
fn follows_advice(text: &str) -> bool {
    let offers = findings(text).1.into_iter().filter_map(|own| Some((remedied(text, own.help.as_ref()?)?, own)));
    let tried = offers.inspect(|(changed, own)| {
        let ((builds, left), cause) = (findings(changed), own.message.split(':').next().unwrap());
        assert!(builds && !left.iter().any(|other| other.message.starts_with(cause)), "{own}\n{changed}\n{left:?}");
    });
    tried.count() > 0
}

#[test]
fn each_remedy_for_a_damaged_model_builds() {
    let (mut rng, mut offers) = (fastrand::Rng::with_seed(22), [0; 7]);
    for round in 0..share(6) {
        for (kind, count) in offers.iter_mut().enumerate() {
            let text = [PENDULUM, BASE, TANK][if round == 0 { 0 } else { (round + kind) % 3 }];
            *count += usize::from(follows_advice(&damaged(text, kind, 1.0 + 2.0 * rng.f64())));
        }
    }
    println!("offers of each kind: {offers:?}");
    assert!(offers.iter().all(|&count| count > 0), "{offers:?}");
}

#[test]
fn a_period_is_offered_only_if_the_delay_allows_it() {
    assert!(follows_advice(&case("maglev")));
}
