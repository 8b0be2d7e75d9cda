//! What the tests share.
#![allow(dead_code, unused_imports, unused_macros, reason = "each test binary uses a part")]

use dsm_runtime::{Array, Real};
use dsm_sim::{Compiled, Controller, Run, SafetyFilter, Simulation};
use serde::Deserialize;
use std::path::{Path, PathBuf};

mod campaigns;
mod designs;
mod stepped;

pub use campaigns::*;
pub use designs::*;
pub use stepped::Stepped;

pub type Rows = Vec<Vec<f64>>;

/// A module `$name` with a test for each model that has reference values, or for each that is listed.
macro_rules! for_each_model {
    ($name:ident, $test:expr) => {
        for_each_model!($name, $test, cart_pole double_integrator planar_quadrotor two_link_arm quadrotor);
    };
    ($name:ident, $test:expr, $($model:ident)*) => {
        mod $name {
            use super::*;
            $(#[test]
            fn $model() {
                let test: fn(&str) = $test;
                test(stringify!($model));
            })*
        }
    };
}

#[derive(Deserialize)]
pub struct Reference {
    pub constraints: Vec<String>,
    #[serde(rename = "K")]
    pub k: Option<Rows>,
    #[serde(rename = "P")]
    pub p: Rows,
    pub cases: Vec<Case>,
    pub task: Task,
}

#[derive(Deserialize)]
pub struct Case {
    pub x: Vec<f64>,
    pub v: Vec<f64>,
    pub f: Vec<f64>,
    pub g: Rows,
    pub pi: Vec<f64>,
    pub f_pi: Vec<f64>,
    pub dfpi_dx: Rows,
    pub dfpi_dv: Rows,
    pub dc_dx: Rows,
    pub dc_dv: Rows,
    pub min_delta: Vec<f64>,
    pub terminal: Option<Vec<f64>>,
    pub flow: Vec<Flow>,
}

impl Case {
    /// The `actual` values come in the order of this list, and each matrix by rows.
    pub fn assert_functions(&self, actual: [Vec<f64>; 10]) {
        let expected = [
            ("f", self.f.clone()),
            ("g", self.g.concat()),
            ("pi", self.pi.clone()),
            ("f_pi", self.f_pi.clone()),
            ("dynamics", self.f_pi.clone()),
            ("c", self.flow[0].delta.clone()),
            ("dfpi_dx", self.dfpi_dx.concat()),
            ("dfpi_dv", self.dfpi_dv.concat()),
            ("dc_dx", self.dc_dx.concat()),
            ("dc_dv", self.dc_dv.concat()),
        ];
        for (actual, (what, expected)) in actual.iter().zip(expected) {
            assert_close(what, actual, &expected, 1e-9);
        }
    }
}

#[derive(Deserialize)]
pub struct Flow {
    pub tau: f64,
    pub phi: Vec<f64>,
    pub sx: Rows,
    pub sv: Rows,
    pub delta: Vec<f64>,
    pub drift: Vec<f64>,
    pub a_u: Rows,
    pub a_w: Rows,
}

#[derive(Deserialize)]
pub struct Task {
    pub v0: Vec<f64>,
    pub target: Vec<f64>,
    pub seconds: f64,
    pub x_target: Vec<f64>,
    pub u_target: Vec<f64>,
    pub gain: Rows,
    pub goal: Vec<f64>,
    pub rise_time: f64,
}

impl Task {
    pub fn nominal(&self, x: &[f64]) -> Vec<f64> {
        let error: Vec<f64> = x.iter().zip(&self.x_target).map(|(x, target)| x - target).collect();
        self.gain.iter().zip(&self.u_target).map(|(row, u)| u - dot(row, &error)).collect()
    }

    /// The model `text` with this task as its first scenario.
    pub fn added_to(&self, text: &str) -> String {
        let Self { v0, target, seconds, x_target, u_target, gain, .. } = self;
        let states = compile(text).report().states.join(", ");
        let nominal = format!("{u_target:?} - {gain:?} * ([{states}] - {x_target:?})");
        format!(
            "{text}\nscenario task {{ duration = {seconds}; reference = {v0:?}; target = {target:?}; nominal = {nominal}; }}"
        )
    }
}

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().find(|folder| folder.join("Cargo.lock").exists()).unwrap().into()
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(root().join(path)).unwrap()
}

pub fn bundled_text(name: &str) -> String {
    read(&format!("models/{name}.dsm"))
}

/// A bundled model up to the end of its settings, which leaves out its scenarios.
pub fn plain_model(name: &str) -> String {
    let text = bundled_text(name);
    let settings = text.find("\nsettings {").unwrap();
    text[..settings + text[settings..].find("}\n").unwrap() + 2].into()
}

/// The same at another period.
pub fn at_period(name: &str, milliseconds: u32) -> String {
    let text = plain_model(name);
    let (before, rest) = text.split_once("period = ").unwrap();
    format!("{before}period = {milliseconds} / 1000{}", rest.trim_start_matches(|c| c != ';'))
}

pub fn bundled(name: &str) -> &'static Compiled {
    compile(&bundled_text(name))
}

pub fn reference(name: &str) -> Reference {
    serde_json::from_str(&read(&format!("tests/reference/{name}.json"))).unwrap()
}

/// The first scenario of `text`.
pub fn first_run(text: &str, filter: &mut dyn SafetyFilter) -> Run {
    Simulation::new(compile(text), None).unwrap().run(Controller::Filter(filter)).unwrap()
}

/// The same, which must hold every limit.
pub fn safe_run(text: &str, precision: Precision) -> Run {
    let run = first_run(text, &mut precision(text));
    assert!(run.summary.holds(), "{}", run.summary);
    run
}

pub fn array<T: Real, A: Array<T>>(values: &[f64]) -> A {
    assert_eq!(A::ZERO.as_ref().len(), values.len());
    A::from_fn(|i| T::of(values[i]))
}

pub fn vector<T: Real>(values: impl AsRef<[T]>) -> Vec<f64> {
    values.as_ref().iter().map(|&value| value.into()).collect()
}

pub fn matrix<T: Real, R: AsRef<[T]>>(rows: impl AsRef<[R]>) -> Rows {
    rows.as_ref().iter().map(vector).collect()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| value.abs().max(peak))
}

/// Each entry within `tolerance`·max(1, |expected|).
#[track_caller]
pub fn assert_close(what: &str, actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (i, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance * e.abs().max(1.0), "{what}[{i}]: {a} is not {e}");
    }
}

/// A small sound model, for tests to change.
pub const BASE: &str = "filter Mass;
state x, dx;
input u in [-1, 1];
reference v;
dynamics { der(x) = dx; der(dx) = u; }
equilibrium { x = v; dx = 0; u = 0; }
prestabilizer { u = v - x - 2 * dx; }
constraints { wall: abs(x) <= 1; }
terminal lyapunov {}
settings { horizon = 8; period = 0.01; }
";

/// `text` with each `old => new`, which must occur.
#[track_caller]
pub fn edited(text: &str, edits: &[&str]) -> String {
    edits.iter().fold(text.into(), |text, edit| {
        let (old, new) = edit.split_once(" => ").unwrap();
        assert!(text.contains(old), "no `{old}` in {text}");
        text.replacen(old, new, 1)
    })
}

pub fn uniform(rng: &mut fastrand::Rng) -> f64 {
    2.0 * rng.f64() - 1.0
}
