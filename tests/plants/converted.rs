//! A filter for a model in other units, which a plant in the old ones can call.

use crate::units::Units;
use dsm_sim::{Decision, Interpreted, SafetyFilter};

pub struct Converted<'a>(pub Interpreted, pub &'a Units);

fn to_new(values: &[f64], factors: &[f64]) -> Vec<f64> {
    values.iter().zip(factors).map(|(value, factor)| value * factor).collect()
}

fn to_old(values: &[f64], factors: &[f64]) -> Vec<f64> {
    values.iter().zip(factors).map(|(value, factor)| value / factor).collect()
}

impl SafetyFilter for Converted<'_> {
    fn dimensions(&self) -> [usize; 4] {
        self.0.dimensions()
    }

    fn sample_period(&self) -> f64 {
        self.0.sample_period() / self.1.time
    }

    fn begin(&mut self, x: &[f64], v: Option<&[f64]>) -> Result<(), String> {
        self.0.begin(&to_new(x, &self.1.states), v.map(|v| to_new(v, &self.1.references)).as_deref())
    }

    fn change_params(&mut self, p: &[f64], x: &[f64]) -> Result<(), String> {
        self.0.change_params(p, &to_new(x, &self.1.states))
    }

    fn decide(&mut self, x: &[f64], u: &[f64], w: &[f64]) -> Decision {
        self.decide_and_watch(x, u, w).0
    }

    fn decide_and_watch(&mut self, x: &[f64], u: &[f64], w: &[f64]) -> (Decision, f64) {
        let Units { states, inputs, references, time } = self.1;
        let w = to_old(&to_new(w, references), &[*time]);
        let (decision, used) = self.0.decide_and_watch(&to_new(x, states), &to_new(u, inputs), &w);
        (Decision { u: to_old(&decision.u, inputs), ..decision }, used)
    }

    fn current_reference(&self) -> Vec<f64> {
        to_old(&self.0.current_reference(), &self.1.references)
    }

    fn margin_at(&self, x: &[f64], v: &[f64]) -> f64 {
        self.0.margin_at(&to_new(x, &self.1.states), &to_new(v, &self.1.references))
    }

    fn prestabilizer_at(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        to_old(&self.0.prestabilizer_at(&to_new(x, &self.1.states), &to_new(v, &self.1.references)), &self.1.inputs)
    }

    fn rounded(&self, value: f64) -> f64 {
        self.0.rounded(value)
    }
}
