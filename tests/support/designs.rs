//! Each model is designed once in a test program, and its filters are interpreted.

use dsm_sim::{Compiled, Interpreted, Scenario, Source};
use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock};

/// An empty scenario that follows each model's own, so that hostile runs need no second design.
pub const BLANK: &str = "blank";

/// Gives a new filter for a model's text.
pub type Precision = fn(&str) -> Interpreted;

pub const BOTH: [Precision; 2] = [single, double];

pub fn compile(text: &str) -> &'static Compiled {
    static KEPT: Mutex<BTreeMap<String, &OnceLock<Compiled>>> = Mutex::new(BTreeMap::new());
    let slot = *KEPT.lock().unwrap().entry(text.into()).or_insert_with(|| Box::leak(Box::default()));
    slot.get_or_init(|| Source::new("model.dsm", &format!("{text}\nscenario {BLANK} {{}}")).compile().unwrap())
}

/// Those that the model's text has, of which there must be one.
pub fn own_scenarios(model: &Compiled) -> Vec<Scenario> {
    let own: Vec<Scenario> = model.scenarios().into_iter().filter(|scenario| scenario.name != BLANK).collect();
    assert!(!own.is_empty());
    own
}

pub fn single(text: &str) -> Interpreted {
    Interpreted::single(compile(text))
}

pub fn double(text: &str) -> Interpreted {
    Interpreted::double(compile(text))
}
