//! From a log to the bounds.

use crate::real::case;
use crate::support::*;
use dsm_sim::{Controller, Estimate, Findings, LogFormat, Simulation, identify};
use std::sync::LazyLock;

fn found_in(model: &str, log: impl AsRef<[u8]>, format: &LogFormat) -> Result<Findings, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, log).unwrap();
    identify(compile(model), file.path(), format).map_err(|error| error.to_string())
}

/// The table of a run of `model` in this `scenario`.
fn simulated(model: &str, scenario: &str, seed: u64) -> String {
    let mut simulation =
        Simulation::new(compile(&format!("{model} scenario log {{ {scenario} }}")), Some("log")).unwrap();
    simulation.seed = seed;
    let mut table = Vec::new();
    simulation.run(Controller::Filter(&mut single(model))).unwrap().write_csv(&mut table).unwrap();
    String::from_utf8(table).unwrap()
}

/// Each range contains the true one, and reaches at most twice as far from `centre`.
#[track_caller]
fn assert_fits(found: &[Estimate], truths: &[([f64; 2], f64)]) {
    assert_eq!(found.len(), truths.len(), "{found:?}");
    for (found, &([low, high], centre)) in found.iter().zip(truths) {
        let far = 2.0 * (low - centre).abs().max((high - centre).abs());
        assert!(found.range[0] <= low && high <= found.range[1], "{found:?} misses {low} to {high}");
        assert!(found.range.iter().all(|end| (end - centre).abs() <= far), "{found:?} is too wide");
    }
}

fn around_zero(bounds: &[f64]) -> Vec<([f64; 2], f64)> {
    bounds.iter().map(|&bound| ([-bound, bound], 0.0)).collect()
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn the_cart_poles_bounds_contain_the_true_ones() {
    let plants = [(1.08, 0.43, 0.02, "0.4 * sin(1.3 * t)"), (0.93, 0.58, 0.013, "0.4 * tanh(30 * sin(1.7 * t))")];
    for (seed, (m_cart, m_pole, delay, push)) in (0..8).zip(plants.into_iter().cycle()) {
        let scenario = format!(
            "duration = 30; reference = [0]; target = [tanh(20 * sin(t))];
            nominal = [-dot([-35, 150, -20, 50], [x - target, theta - PI, dx, dtheta])];
            plant {{ m_cart = {m_cart}; m_pole = {m_pole}; delay = {delay}; push = {push}; }}"
        );
        let log = simulated(&case("cart_pole"), &scenario, seed);
        let found = found_in(&case("cart_pole"), log, &LogFormat::default()).unwrap();
        println!("{found}");
        assert_fits(&found.constants, &[([m_cart; 2], 1.0), ([m_pole; 2], 0.5)]);
        assert_fits(&found.disturbances, &around_zero(&[0.4]));
        assert_fits(&found.sensors, &around_zero(&[1e-3, 1e-3, 5e-3, 5e-3]));
        assert_fits(found.delay.as_slice(), &[([delay; 2], 0.95 * delay)]);
        assert!(found.unexplained.is_empty() && found.notes.is_empty());
    }
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn the_quadrotors_bounds_contain_the_true_ones() {
    let scenario =
        "duration = 20; reference = [0, 0, 2]; target = [tanh(9 * sin(t)), tanh(9 * cos(t)), 2 + tanh(9 * sin(2 * t))];
        plant { mass = 1.07; wind_x = 0.25 * sin(t); wind_y = 0.25 * cos(2 * t); wind_z = 0.25 * sin(0.7 * t); }";
    let log = simulated(&case("quadrotor"), scenario, 0);
    let found = found_in(&case("quadrotor"), log, &LogFormat::default()).unwrap();
    println!("{found}");
    assert_fits(&found.constants, &[([1.07; 2], 1.0)]);
    assert_fits(&found.disturbances, &around_zero(&[0.25; 3]));
    assert_fits(&found.sensors, &around_zero(&compile(&case("quadrotor")).plant().sensors));
    assert_fits(found.delay.as_slice(), &[([0.02; 2], 0.018)]);
}

/// A mass that is 35 ms late and pushed by up to 0.2, at uneven times. The model declares none of that.
static LOG: LazyLock<Vec<[f64; 4]>> = LazyLock::new(|| {
    let (mut rng, mut rows, mut x) = (fastrand::Rng::with_seed(5), Vec::<[f64; 4]>::new(), [0.0; 2]);
    let mut next = 0;
    for tick in 0..200_000 {
        let t = f64::from(tick) / 1e4;
        if tick == next {
            let u = (-x[0] - x[1] + (7.0 * t).sin().signum()).clamp(-1.0, 1.0);
            let row = [t, x[0] + 2e-3 * uniform(&mut rng), x[1] + 1e-3 * uniform(&mut rng), u];
            rows.push(row.map(|value| (1e5 * value).round() / 1e5));
            next += rng.i32(70..130);
        }
        let u = rows.iter().rev().find(|row| row[0] <= t - 0.03499).map_or(0.0, |row| row[3]) + 0.2 * t.sin();
        x = [x[0] + 1e-4 * x[1] + 5e-9 * u, x[1] + 1e-4 * u];
    }
    rows
});

fn table(header: &str, row: impl Fn([f64; 4]) -> String) -> String {
    LOG.iter().fold(format!("{header}\n"), |text, &values| text + &row(values) + "\n")
}

fn plain() -> String {
    table("t,x,dx,u", |[t, x, dx, u]| format!("{t},{x},{dx},{u}"))
}

#[test]
fn what_no_declaration_explains_is_named() {
    let found = found_in(BASE, plain(), &LogFormat::default()).unwrap();
    println!("{found}");
    assert_fits(found.delay.as_slice(), &[([0.035; 2], 0.034)]);
    assert_fits(&found.sensors, &around_zero(&[2e-3, 1e-3]));
    assert_fits(&found.unexplained, &around_zero(&[0.2]));
    // What it prints is model text.
    let printed = found.to_string();
    let (declarations, settings) = printed.split_once("settings {").unwrap();
    let delay = format!("{declarations} settings {{ {}", settings.split_once('}').unwrap().0);
    let completed = compile(&edited(BASE, &["= u; => = u + dx_extra;", &format!("settings {{ => {delay}")]));
    assert_eq!(completed.report().delay, found.delay.unwrap().value);
}

#[test]
fn logs_are_read_as_people_save_them() {
    let figures = |log: &[u8]| {
        let found = found_in(BASE, log, &LogFormat::default()).unwrap();
        (found.rows, found.delay, found.sensors, found.unexplained)
    };
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let (text, expected) = (plain(), figures(plain().as_bytes()));
    let commas = |value: f64| value.to_string().replace('.', ",");
    let clock =
        |t: f64| format!("{:02}:{:02}:{:07.4}", 23 * u8::from(t < 10.0), 59 * u8::from(t < 10.0), (t + 50.0) % 60.0);
    let texts = [
        format!("\u{feff}{}", text.replace('\n', "\r\n")),
        text.replace('\n', "\r"),
        text.replace(',', "\t"),
        text.replace(',', "   "),
        text.replace(',', " , ").replace('-', "\u{2212}"),
        text.replace(',', ";").replace('.', ","),
        format!("sep=,\n\"Rig 3, Monday\"\n\n,,,\n{}", text.replace('\n', "\n\n,,,\n")),
        text.replacen('\n', "\ns,m,m/s,N\n# warm\n", 1),
        table("\"U\",note,DX (m/s),Time [s],X", |[t, x, dx, u]| {
            format!("\"{}\",\"a, b\",\"{}\",\"{}\",\"{}\"", commas(u), commas(dx), commas(t), commas(x))
        }),
        table("# time_ms,x,dx,u", |[t, x, dx, u]| {
            format!("\"{},{:05.1}\",{x:e},{dx:+},{u},", 1 + t as u8, 1e3 * t.fract())
        }),
        table("timestamp,x,dx,u", |[t, x, dx, u]| format!("2026-01-01T{}Z,{x},{dx},{u}", clock(t))),
    ];
    for text in texts {
        assert_eq!(figures(text.as_bytes()), expected, "{}", &text[..200]);
    }
    let latin = [&b"Pr\xfcfstand\n"[..], text.as_bytes()].concat();
    for bytes in [latin, utf16(&format!("\u{feff}{text}"), u16::to_le_bytes), utf16(&text, u16::to_be_bytes)] {
        assert_eq!(figures(&bytes), expected);
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_named() {
    let text = plain();
    let changed = |line: usize, new: &str| {
        text.lines().enumerate().map(|(k, old)| if k + 1 == line { new } else { old }).collect::<Vec<_>>().join("\n")
    };
    for (log, complaint) in [
        (String::new(), "it is empty"),
        (changed(1, "t,x,speed,u"), "no column is called `dx`; the headings are `t`, `x`, `speed`, `u`"),
        (
            table("t,x,dx,u,x", |[t, x, dx, u]| format!("{t},{x},{dx},{u},0")),
            "`x` could be any of the columns `x`, `x`",
        ),
        (changed(1, "when,x,dx,u"), "`--every SECONDS`"),
        (changed(1, "t (fortnights),x,dx,u"), "`fortnights` is not a unit of time"),
        (table("t,x,dx,u", |[t, x, dx, u]| format!("{},{x},{dx},{u}", 1e3 * t)), "as in `t (ms)`"),
        (changed(40, "0.39,0.1O,0,0"), "line 40: `0.1O` in the column `x` is not a number"),
        (changed(40, "0.01,0,0,0"), "line 40: the time goes from"),
        (text.replace('.', ","), "cells under 4 headings"),
        ("t;x;dx;u\n1;1,234;0;0\n2;2,345;0;0".into(), "the comma in `1,234` could mark decimals or thousands"),
        (text.lines().take(30).collect::<Vec<_>>().join("\n"), "too few rows"),
    ] {
        let error = found_in(BASE, log, &LogFormat::default()).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }

    let mut format = LogFormat::default();
    format.columns = vec![("dx".into(), "speed".into()), ("t".into(), "when".into())];
    assert_eq!(found_in(BASE, changed(1, "when,x,speed,u"), &format), found_in(BASE, &text, &LogFormat::default()));
    let with_a_hole = found_in(BASE, changed(900, "9,,NaN,0"), &LogFormat::default()).unwrap();
    assert!(with_a_hole.notes[0].starts_with("1 rows with a missing value"));
    assert_fits(&with_a_hole.sensors, &around_zero(&[2e-3, 1e-3]));
}

#[test]
fn a_log_at_rest_claims_no_delay_and_no_constant() {
    let model = edited(BASE, &["state => uncertain mass = 1 in [0.9, 1.1]; state", "= u; => = u / mass;"]);
    let mut format = LogFormat::default();
    format.every = Some(0.01);
    let found = found_in(&model, format!("x,dx,u\n{}", "0.5,0,0\n".repeat(1000)), &format).unwrap();
    assert!(found.delay.is_none() && found.constants[0].range == [0.9, 1.1] && found.notes.len() == 2, "{found}");
    assert!(found.sensors.is_empty() && found.unexplained.is_empty());
}
