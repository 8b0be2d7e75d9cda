//! The calls that an interpreted and a compiled filter both answer, with the same bits.

use dsm_sim::Decision;

/// How a step moves the reference.
#[derive(Clone, Copy)]
pub enum Pursuit<'a> {
    /// Only as the limits need.
    None,
    /// Towards this.
    Target(&'a [f64]),
    /// At this rate.
    Rate(&'a [f64]),
}

/// All that a step tells.
pub struct Answer {
    /// The input, and how it was chosen.
    pub decision: Decision,
    /// The rate of the reference.
    pub w: Vec<f64>,
    /// The QP's iterations.
    pub iterations: usize,
    /// The share of the declared uncertainty that the measurements have used.
    pub uncertainty_used: f64,
}

/// Where a state stands.
pub struct Standing {
    /// Δ, or NaN if the call computed none.
    pub margin: f64,
    /// The limit at fault, and its τ.
    pub limit: Option<(usize, f64)>,
    /// `None` if all is well.
    pub refusal: Option<Refusal>,
}

/// What is wrong, in the runtime's own words.
pub enum Refusal {
    /// The state is outside the safe set.
    Unsafe(String),
    /// A setting was not taken.
    Setting(String),
}

/// One filter with its own memory. An argument that is too short is filled up with NaN.
pub trait Backend: Send {
    /// `step` or `step_with`.
    fn step(&mut self, x: &[f64], u_nominal: &[f64], pursuit: Pursuit<'_>) -> Answer;
    /// `solve`.
    fn solve(&mut self, x: &[f64], v: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Answer;
    /// `reset`, or without `v`, `start`.
    fn reset(&mut self, x: &[f64], v: Option<&[f64]>) -> Standing;
    /// `recover`.
    fn recover(&mut self, x: &[f64]) -> Standing;
    /// `check`.
    fn check(&self, x: &[f64], v: &[f64]) -> Standing;
    /// `set_params`.
    fn set_params(&mut self, p: &[f64], x: &[f64]) -> Standing;
    /// `set_input`.
    fn set_input(&mut self, u: &[f64], x: &[f64]) -> Standing;
    /// `set_points`, for rows whose `numbers` follow one another. It also gives how many were left out.
    fn set_points(&mut self, set: usize, numbers: &[f64], x: &[f64], age: f64) -> (Standing, usize);
    /// `set_tightening`.
    fn set_tightening(&mut self, amounts: Option<&[f64]>) -> Standing;
    /// The current v.
    fn reference(&self) -> Vec<f64>;
    /// The params in force.
    fn params(&self) -> Vec<f64>;
    /// The numbers of a set of points, and their age.
    fn points(&self, set: usize) -> (Vec<f64>, f64);
    /// The tightening in force.
    fn tightening(&self) -> Vec<f64>;
    /// ẋ.
    fn dynamics(&self, x: &[f64], u: &[f64]) -> Vec<f64>;
    /// π(x, v).
    fn prestabilizer(&self, x: &[f64], v: &[f64]) -> Vec<f64>;
    /// c(x, v).
    fn constraints(&self, x: &[f64], v: &[f64]) -> Vec<f64>;
    /// x̄(v) and ū(v).
    fn equilibrium(&self, v: &[f64]) -> [Vec<f64>; 2];
    /// Φ, and Sx and Sv by rows.
    fn sensitivities(&self, x: &[f64], v: &[f64], tau: f64) -> [Vec<f64>; 3];
    /// All that it remembers.
    fn memory(&self) -> Vec<u8>;
    /// Takes the `memory` of a filter whose library has the same fingerprint. `false` if that is not whole.
    fn restore(&mut self, memory: &[u8]) -> bool;
    /// An independent filter in the same state.
    fn duplicate(&self) -> Box<dyn Backend>;
}
