//! What the tests share.
#![allow(dead_code, unused_imports, unused_macros, reason = "each test binary uses a part")]

use dsm_runtime::{Array, Real};
use dsm_sim::{Compiled, Controller, Run, SafetyFilter, Simulation, Source};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

mod campaigns;
#[path = "../build/plain.rs"]
mod plain;

pub use campaigns::*;

pub type Rows = Vec<Vec<f64>>;

/// A module with the test `$name` for each model that has reference values.
macro_rules! for_each_model {
    ($name:ident, $from:path, |$filter:ident, $file:ident| $body:expr) => {
        mod $name {
            use super::*;
            use $from as filters;
            for_each_model!(@ $filter, $file, $body, cart_pole CartPole, double_integrator DoubleIntegrator,
                planar_quadrotor PlanarQuadrotor, two_link_arm TwoLinkArm, quadrotor Quadrotor);
        }
    };
    (@ $filter:ident, $file:ident, $body:expr, $($model:ident $type:ident),*) => {$(
        #[test]
        fn $model() {
            type $filter<T> = filters::$type<T>;
            let $file = stringify!($model);
            $body
        }
    )*};
}

/// Declares a filter, and `$text` with the same model as text.
macro_rules! model {
    ($text:ident: $($model:tt)*) => {
        dsm_runtime::dsm_filter! { $($model)* }
        const $text: &str = stringify!($($model)*);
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

    /// The model `text` with this task as its scenario.
    pub fn simulation(&self, text: &str) -> Simulation {
        let Self { v0, target, seconds, x_target, u_target, gain, .. } = self;
        let states = compile(text).report().states.join(", ");
        let nominal = format!("{u_target:?} - {gain:?} * ([{states}] - {x_target:?})");
        let scenario = format!(
            "scenario task {{ duration = {seconds}; reference = {v0:?}; target = {target:?}; nominal = {nominal}; }}"
        );
        Simulation::new(&compile(&format!("{text}\n{scenario}")), Some("task")).unwrap()
    }
}

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(root().join(path)).unwrap()
}

/// A bundled model without its scenarios.
pub fn plain_model(name: &str) -> String {
    plain::without_scenarios(&read(&format!("models/{name}.dsm"))).into()
}

pub fn bundled(name: &str) -> Compiled {
    compile(&read(&format!("models/{name}.dsm")))
}

pub fn reference(name: &str) -> Reference {
    serde_json::from_str(&read(&format!("tests/reference/{name}.json"))).unwrap()
}

/// A design takes seconds, so each is kept.
pub fn compile(text: &str) -> Compiled {
    static KEPT: Mutex<BTreeMap<String, Compiled>> = Mutex::new(BTreeMap::new());
    let kept = KEPT.lock().unwrap().get(text).cloned();
    kept.unwrap_or_else(|| {
        let model = Source::new("model.dsm", text).compile().unwrap();
        KEPT.lock().unwrap().insert(text.into(), model.clone());
        model
    })
}

/// The first scenario of `text`, which must hold every limit.
pub fn safe_run(text: &str, filter: &mut dyn SafetyFilter) -> Run {
    let run = Simulation::new(&compile(text), None).unwrap().run(Controller::Filter(filter)).unwrap();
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
