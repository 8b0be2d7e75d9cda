//! One filter of a compiled library. An argument that is too short is filled up with NaN.
#![expect(unsafe_code, reason = "the C boundary")]

use super::library::{Judge, Law, Library, Place};
use super::record::Record;
use crate::export::{Precision, storage_words};
use dsm_codegen::Report;
use dsm_runtime::{Limit, SettingError, Status, Unsafe};
use dsm_sim::{Decision, SafetyFilter};
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

/// The header's enums, in order.
const STATUSES: [Status; 5] =
    [Status::Nominal, Status::Modified, Status::Fallback, Status::Recovering, Status::BadInput];
const OK: i32 = 0;
const UNSAFE: i32 = 1;
const OUT_OF_RANGE: i32 = 3;
const EMPTY_CONSTRAINT: i32 = 5;
const BAD_TIGHTENING: i32 = 6;
const DAMAGED: i32 = 7;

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

/// A filter with its own memory.
#[derive(Clone)]
pub struct Loaded {
    library: Arc<Library>,
    storage: RefCell<Vec<u64>>,
}

impl Library {
    /// A new filter.
    pub fn filter(self: &Arc<Self>) -> Loaded {
        let mut storage = vec![0; storage_words(self.report(), self.precision())];
        // SAFETY: the storage has the header's size.
        unsafe { (self.call.init)(storage.as_mut_ptr()) };
        Loaded { library: Arc::clone(self), storage: RefCell::new(storage) }
    }
}

/// The runtime's errors hold static names. Each is leaked once.
fn lasting(name: &str) -> &'static str {
    static KNOWN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let name = known.get(name).copied().unwrap_or_else(|| name.to_owned().leak());
    known.insert(name);
    name
}

impl Loaded {
    /// Its code.
    pub fn library(&self) -> &Arc<Library> {
        &self.library
    }

    fn record(&self, reals: usize, values: &[f64]) -> Record {
        Record::new(self.library.precision(), reals, values)
    }

    fn storage(&self) -> Place {
        self.storage.borrow_mut().as_mut_ptr()
    }

    fn pair(&self, x: &[f64], v: &[f64]) -> [Record; 2] {
        let [n, _, l, _] = self.dimensions();
        [self.record(n, x), self.record(l, v)]
    }

    /// The result of a `call` that writes a standing.
    fn standing(&self, call: impl FnOnce(Place) -> i32) -> Standing {
        let mut record = self.record(2, &[]);
        let (code, library) = (call(record.place()), &self.library);
        let (reals, index) = (record.reals(), record.index(0));
        let (margin, tau, name) = (reals[0], reals[1], || index.map_or("", |index| lasting(library.limit_name(index))));
        let param = || {
            record
                .index(1)
                .and_then(|index| library.report().params.get(index))
                .map_or("", |param| lasting(&param.name))
        };
        let setting = |error: SettingError| Some(Refusal::Setting(error.to_string()));
        let refusal = match code {
            OK => None,
            UNSAFE => Some(Refusal::Unsafe(
                Unsafe { margin, limit: index.map(|index| Limit { name: name(), index, tau }) }.to_string(),
            )),
            OUT_OF_RANGE => setting(SettingError::OutOfRange(param())),
            EMPTY_CONSTRAINT => setting(SettingError::EmptyConstraint(name())),
            BAD_TIGHTENING => setting(SettingError::BadTightening(name())),
            DAMAGED => Some(Refusal::Setting("the filter's memory is damaged".into())),
            _ => setting(SettingError::EmptyInputSet),
        };
        Standing { margin, limit: index.map(|index| (index, tau)), refusal }
    }

    fn judge(&self, function: Judge, [mut a, mut b]: [Record; 2]) -> Standing {
        // SAFETY: each caller sizes the arrays for `function`.
        self.standing(|standing| unsafe { function(self.storage(), a.place(), b.place(), standing) })
    }

    fn evaluate(&self, function: Law, [mut a, mut b]: [Record; 2], length: usize) -> Vec<f64> {
        let mut result = self.record(length, &[]);
        // SAFETY: each caller sizes the arrays for `function`.
        unsafe { function(self.storage(), a.place(), b.place(), result.place()) };
        result.reals()
    }

    fn read(&self, function: unsafe extern "C" fn(Place, Place), length: usize) -> Vec<f64> {
        let mut result = self.record(length, &[]);
        // SAFETY: each caller gives the length that `function` writes.
        unsafe { function(self.storage(), result.place()) };
        result.reals()
    }

    /// The result of a `call` that writes an output.
    fn answer(&self, call: impl FnOnce(Place) -> i32) -> Answer {
        let [_, m, l, _] = self.dimensions();
        let margin = m + l.max(1);
        let mut out = self.record(margin + 2, &[]);
        call(out.place());
        let reals = out.reals();
        let decision = Decision {
            u: reals[..m].to_vec(),
            margin: reals[margin],
            status: out.index(1).and_then(|status| STATUSES.get(status).copied()).unwrap_or(Status::BadInput),
            limit: out.index(0).map(|index| (index, reals[margin + 1])),
        };
        Answer {
            decision,
            w: reals[m..m + l].to_vec(),
            iterations: out.index(2).unwrap_or(0),
            uncertainty_used: out.last_real(),
        }
    }

    /// `step` or `step_with`.
    pub fn step(&mut self, x: &[f64], u_nominal: &[f64], pursuit: Pursuit<'_>) -> Answer {
        let ([n, m, l, _], call) = (self.dimensions(), &self.library.call);
        let (function, mut aim) = match pursuit {
            Pursuit::None => (call.step_with, self.record(l, &vec![0.0; l])),
            Pursuit::Target(target) => (call.step, self.record(l, target)),
            Pursuit::Rate(rate) => (call.step_with, self.record(l, rate)),
        };
        let [mut x, mut u] = [self.record(n, x), self.record(m, u_nominal)];
        // SAFETY: the records have the header's sizes.
        self.answer(|out| unsafe { function(self.storage(), x.place(), u.place(), aim.place(), out) })
    }

    /// `solve`.
    pub fn solve(&mut self, x: &[f64], v: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Answer {
        let ([_, m, l, _], [mut x, mut v]) = (self.dimensions(), self.pair(x, v));
        let [mut u, mut w] = [self.record(m, u_nominal), self.record(l, w_nominal)];
        // SAFETY: the records have the header's sizes.
        self.answer(|out| unsafe {
            (self.library.call.solve)(self.storage(), x.place(), v.place(), u.place(), w.place(), out)
        })
    }

    /// `reset`, or without `v`, `start`.
    pub fn reset(&mut self, x: &[f64], v: Option<&[f64]>) -> Standing {
        let Some(v) = v else {
            let [mut x, _] = self.pair(x, &[]);
            // SAFETY: the record has the header's size.
            return self.standing(|standing| unsafe { (self.library.call.start)(self.storage(), x.place(), standing) });
        };
        self.judge(self.library.call.reset, self.pair(x, v))
    }

    /// `check`.
    pub fn check(&self, x: &[f64], v: &[f64]) -> Standing {
        self.judge(self.library.call.check, self.pair(x, v))
    }

    /// `set_params`.
    pub fn set_params(&mut self, p: &[f64], x: &[f64]) -> Standing {
        let [n, _, _, params] = self.dimensions();
        self.judge(self.library.call.set_params, [self.record(params, p), self.record(n, x)])
    }

    /// `set_tightening`.
    pub fn set_tightening(&mut self, amounts: Option<&[f64]>) -> Standing {
        let mut amounts = amounts.map(|amounts| self.record(self.library.report().constraints.len(), amounts));
        let place = amounts.as_mut().map_or(std::ptr::null_mut(), Record::place);
        // SAFETY: the record has the header's size, which allows a null one.
        self.standing(|standing| unsafe { (self.library.call.set_tightening)(self.storage(), place, standing) })
    }

    /// The params in force.
    pub fn params(&self) -> Vec<f64> {
        self.read(self.library.call.get_params, self.dimensions()[3])
    }

    /// The tightening in force.
    pub fn tightening(&self) -> Vec<f64> {
        self.read(self.library.call.get_tightening, self.library.report().constraints.len())
    }

    /// ẋ.
    pub fn dynamics(&self, x: &[f64], u: &[f64]) -> Vec<f64> {
        let [n, m, ..] = self.dimensions();
        self.evaluate(self.library.call.dynamics, [self.record(n, x), self.record(m, u)], n)
    }

    /// c(x, v).
    pub fn constraints(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.evaluate(self.library.call.constraints, self.pair(x, v), self.library.report().constraints.len())
    }

    /// x̄(v) and ū(v).
    pub fn equilibrium(&self, v: &[f64]) -> [Vec<f64>; 2] {
        let ([mut x, mut v], mut u) = (self.pair(&[], v), self.record(self.dimensions()[1], &[]));
        // SAFETY: the records have the header's sizes.
        unsafe { (self.library.call.equilibrium)(self.storage(), v.place(), x.place(), u.place()) };
        [x.reals(), u.reals()]
    }

    /// Φ, and Sx and Sv by rows.
    pub fn sensitivities(&self, x: &[f64], v: &[f64], tau: f64) -> [Vec<f64>; 3] {
        let ([n, _, l, _], [mut x, mut v], mut tau) = (self.dimensions(), self.pair(x, v), self.record(1, &[tau]));
        let mut flow = [n, n * n, n * l].map(|length| self.record(length, &[]));
        let [phi, sx, sv] = flow.each_mut().map(Record::place);
        // SAFETY: the records have the template's sizes.
        unsafe { (self.library.call.sensitivities)(self.storage(), x.place(), v.place(), tau.place(), phi, sx, sv) };
        flow.map(|record| record.reals())
    }

    /// All that it remembers.
    pub fn memory(&self) -> Vec<u8> {
        bytemuck::cast_slice(&self.storage.borrow()).to_vec()
    }

    /// Takes the `memory` of a filter of the same library. `false` if that is not whole.
    pub fn restore(&mut self, memory: &[u8]) -> bool {
        let own: &mut [u8] = bytemuck::cast_slice_mut(self.storage.get_mut());
        let fits = own.len() == memory.len();
        if fits {
            // Any bytes are valid storage, and the next call compares their checksum.
            own.copy_from_slice(memory);
        }
        fits && !matches!(self.check(&[], &[]).refusal, Some(Refusal::Setting(_)))
    }
}

impl SafetyFilter for Loaded {
    fn dimensions(&self) -> [usize; 4] {
        let Report { states, inputs, references, params, .. } = self.library.report();
        [states.len(), inputs.len(), references.len(), params.len()]
    }

    fn sample_period(&self) -> f64 {
        self.library.report().period
    }

    fn begin(&mut self, x: &[f64], v: Option<&[f64]>) -> Result<(), String> {
        self.reset(x, v).refusal.map_or(Ok(()), |(Refusal::Unsafe(reason) | Refusal::Setting(reason))| Err(reason))
    }

    fn change_params(&mut self, p: &[f64], x: &[f64]) -> Result<(), String> {
        if let Some(Refusal::Setting(reason)) = self.set_params(p, x).refusal { Err(reason) } else { Ok(()) }
    }

    fn decide(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Decision {
        self.decide_and_watch(x, u_nominal, w_nominal).0
    }

    fn decide_and_watch(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> (Decision, f64) {
        let Answer { decision, uncertainty_used, .. } = self.step(x, u_nominal, Pursuit::Rate(w_nominal));
        (decision, uncertainty_used)
    }

    fn current_reference(&self) -> Vec<f64> {
        self.read(self.library.call.reference, self.dimensions()[2])
    }

    fn margin_at(&self, x: &[f64], v: &[f64]) -> f64 {
        self.check(x, v).margin
    }

    fn prestabilizer_at(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.evaluate(self.library.call.prestabilizer, self.pair(x, v), self.dimensions()[1])
    }

    fn rounded(&self, value: f64) -> f64 {
        if self.library.precision() == Precision::F32 { f64::from(value as f32) } else { value }
    }
}
