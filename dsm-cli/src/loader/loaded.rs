//! One filter of a library, whichever back end runs it.

use super::{Answer, Backend, Library, Pursuit, Refusal, Standing, dimensions};
use crate::export::Precision;
use dsm_codegen::interned;
use dsm_runtime::{Limit, Unsafe};
use dsm_sim::{Decision, SafetyFilter};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

/// A filter with its own memory. It has the calls of [`Backend`].
pub struct Loaded {
    pub(super) library: Arc<Library>,
    pub(super) backend: Box<dyn Backend>,
}

impl Loaded {
    /// Its code.
    pub fn library(&self) -> &Arc<Library> {
        &self.library
    }
}

impl Clone for Loaded {
    fn clone(&self) -> Self {
        Self { library: Arc::clone(&self.library), backend: self.duplicate() }
    }
}

impl Deref for Loaded {
    type Target = dyn Backend;

    fn deref(&self) -> &Self::Target {
        &*self.backend
    }
}

impl DerefMut for Loaded {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut *self.backend
    }
}

/// The reason for a refusal, with no more digits than a summary has.
fn begun(library: &Library, Standing { margin, limit, refusal }: Standing) -> Result<(), String> {
    let limit = limit.map(|(index, tau)| Limit { name: interned(library.limit_name(index)), index, tau });
    match refusal {
        None => Ok(()),
        Some(Refusal::Unsafe(_)) => Err(dsm_sim::briefly(Unsafe { margin, limit })),
        Some(Refusal::Setting(reason)) => Err(reason),
    }
}

fn taken(standing: Standing) -> Result<(), String> {
    if let Some(Refusal::Setting(reason)) = standing.refusal { Err(reason) } else { Ok(()) }
}

impl SafetyFilter for Loaded {
    fn dimensions(&self) -> [usize; 4] {
        dimensions(self.library.report())
    }

    fn sample_period(&self) -> f64 {
        self.library.report().period
    }

    fn begin(&mut self, x: &[f64], v: Option<&[f64]>) -> Result<(), String> {
        begun(&self.library, self.backend.reset(x, v))
    }

    fn begin_anywhere(&mut self, x: &[f64]) -> Result<(), String> {
        begun(&self.library, self.backend.recover(x))
    }

    fn change_params(&mut self, p: &[f64], x: &[f64]) -> Result<(), String> {
        taken(self.set_params(p, x))
    }

    fn change_points(&mut self, set: usize, numbers: &[f64], x: &[f64], age: f64) -> Result<(), String> {
        taken(self.set_points(set, numbers, x, age).0)
    }

    fn decide(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Decision {
        self.decide_and_watch(x, u_nominal, w_nominal).0
    }

    fn decide_and_watch(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> (Decision, f64) {
        let Answer { decision, uncertainty_used, .. } = self.step(x, u_nominal, Pursuit::Rate(w_nominal));
        (decision, uncertainty_used)
    }

    fn current_reference(&self) -> Vec<f64> {
        self.reference()
    }

    fn margin_at(&self, x: &[f64], v: &[f64]) -> f64 {
        self.check(x, v).margin
    }

    fn prestabilizer_at(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.prestabilizer(x, v)
    }

    fn rounded(&self, value: f64) -> f64 {
        if self.library.precision() == Precision::F32 { f64::from(value as f32) } else { value }
    }
}
