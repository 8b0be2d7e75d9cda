//! The interpreted back end.

use super::{Answer, Backend, Pursuit, Refusal, Standing};
use dsm_runtime::{SettingError, Unsafe};
use dsm_sim::{Decision, Interpreted, SafetyFilter};

fn answer(out: dsm_sim::Answer) -> Answer {
    let limit = out.limit.map(|limit| (limit.index, limit.tau));
    Answer {
        decision: Decision { u: out.u, margin: out.margin, status: out.status, limit },
        w: out.w,
        iterations: out.iterations.into(),
        uncertainty_used: out.uncertainty_used,
    }
}

fn standing(margin: Result<f64, Unsafe<f64>>) -> Standing {
    match margin {
        Ok(margin) => Standing { margin, limit: None, refusal: None },
        Err(outside) => Standing {
            margin: outside.margin,
            limit: outside.limit.map(|limit| (limit.index, limit.tau)),
            refusal: Some(Refusal::Unsafe(outside.to_string())),
        },
    }
}

fn refused(error: SettingError) -> Standing {
    Standing { margin: f64::NAN, limit: None, refusal: Some(Refusal::Setting(error.to_string())) }
}

impl Backend for Interpreted {
    fn step(&mut self, x: &[f64], u_nominal: &[f64], pursuit: Pursuit<'_>) -> Answer {
        answer(match pursuit {
            Pursuit::None => self.step_with(x, u_nominal, &vec![0.0; self.dimensions()[2]]),
            Pursuit::Target(target) => self.step(x, u_nominal, target),
            Pursuit::Rate(rate) => self.step_with(x, u_nominal, rate),
        })
    }

    fn solve(&mut self, x: &[f64], v: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Answer {
        answer(self.solve(x, v, u_nominal, w_nominal))
    }

    fn reset(&mut self, x: &[f64], v: Option<&[f64]>) -> Standing {
        let begun = if let Some(v) = v { self.reset(x, v) } else { self.start(x).map(drop) };
        standing(begun.map(|()| f64::NAN))
    }

    fn recover(&mut self, x: &[f64]) -> Standing {
        standing(self.recover(x).map(|_| f64::NAN))
    }

    fn check(&self, x: &[f64], v: &[f64]) -> Standing {
        standing(self.check(x, v))
    }

    fn set_params(&mut self, p: &[f64], x: &[f64]) -> Standing {
        self.set_params(p, x).map_or_else(refused, |now| standing(now.margin()))
    }

    fn set_input(&mut self, u: &[f64], x: &[f64]) -> Standing {
        self.set_input(u, x).map_or_else(refused, |now| standing(now.margin()))
    }

    fn set_points(&mut self, set: usize, numbers: &[f64], x: &[f64], age: f64) -> (Standing, usize) {
        let placed = self.set_points(set, numbers, x, age);
        placed.map_or_else(|error| (refused(error), 0), |placed| (standing(placed.standing.margin()), placed.left_out))
    }

    fn points(&self, set: usize) -> (Vec<f64>, f64) {
        self.points(set)
    }

    fn set_tightening(&mut self, amounts: Option<&[f64]>) -> Standing {
        self.set_tightening(amounts).map_or_else(refused, |()| standing(Ok(f64::NAN)))
    }

    fn reference(&self) -> Vec<f64> {
        self.reference()
    }

    fn params(&self) -> Vec<f64> {
        self.params()
    }

    fn tightening(&self) -> Vec<f64> {
        self.tightening()
    }

    fn dynamics(&self, x: &[f64], u: &[f64]) -> Vec<f64> {
        self.dynamics(x, u)
    }

    fn prestabilizer(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.prestabilizer(x, v)
    }

    fn constraints(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.constraints(x, v)
    }

    fn equilibrium(&self, v: &[f64]) -> [Vec<f64>; 2] {
        self.equilibrium(v).into()
    }

    fn sensitivities(&self, x: &[f64], v: &[f64], tau: f64) -> [Vec<f64>; 3] {
        self.sensitivities(x, v, tau)
    }

    fn memory(&self) -> Vec<u8> {
        self.memory().into_iter().flat_map(u64::to_le_bytes).collect()
    }

    fn restore(&mut self, memory: &[u8]) -> bool {
        let (words, rest) = memory.as_chunks();
        rest.is_empty() && self.restore(&words.iter().copied().map(u64::from_le_bytes).collect::<Vec<_>>())
    }

    fn duplicate(&self) -> Box<dyn Backend> {
        Box::new(self.clone())
    }
}
