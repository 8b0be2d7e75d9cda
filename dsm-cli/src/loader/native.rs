//! The compiled back end: one filter behind the C interface.
#![expect(unsafe_code, reason = "the C boundary")]

use super::functions::{Judge, Law, Place, Setter, SharedObject};
use super::record::Record;
use super::{Answer, Backend, Pursuit, Refusal, Standing, dimensions};
use crate::export::{Precision, storage_words};
use dsm_codegen::interned;
use dsm_runtime::{Limit, SettingError, Status, Unsafe};
use dsm_sim::Decision;
use std::cell::RefCell;
use std::sync::Arc;

/// The header's enums, in order.
const STATUSES: [Status; 5] =
    [Status::Nominal, Status::Modified, Status::Fallback, Status::Recovering, Status::BadInput];
const OK: i32 = 0;
const UNSAFE: i32 = 1;
const OUT_OF_RANGE: i32 = 3;
const EMPTY_CONSTRAINT: i32 = 5;
const BAD_TIGHTENING: i32 = 6;
const DAMAGED: i32 = 7;
const TOO_MANY_POINTS: i32 = 8;
const BAD_AGE: i32 = 9;
const NO_SUCH_SET: i32 = 10;

#[derive(Clone)]
pub(super) struct Native {
    code: Arc<SharedObject>,
    storage: RefCell<Vec<u64>>,
}

impl Native {
    pub fn new(code: &Arc<SharedObject>) -> Self {
        let mut storage = vec![0; storage_words(&code.report, code.precision)];
        // SAFETY: the storage has the header's size.
        unsafe { (code.call.init)(storage.as_mut_ptr()) };
        Self { code: Arc::clone(code), storage: RefCell::new(storage) }
    }

    fn dimensions(&self) -> [usize; 4] {
        dimensions(&self.code.report)
    }

    fn record(&self, reals: usize, values: &[f64]) -> Record {
        Record::new(self.code.precision, reals, values)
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
        let (code, report) = (call(record.place()), &self.code.report);
        let (reals, index) = (record.reals(), record.index(0));
        let (margin, tau, name) = (reals[0], reals[1], || index.map_or("", |index| interned(report.limit_name(index))));
        let param =
            || record.index(1).and_then(|index| report.params.get(index)).map_or("", |param| interned(&param.name));
        let set = || record.index(1).and_then(|index| report.points.get(index)).map_or("", |set| interned(&set.name));
        let setting = |error: SettingError| Some(Refusal::Setting(error.to_string()));
        let refusal = match code {
            OK => None,
            UNSAFE => Some(Refusal::Unsafe(
                Unsafe { margin, limit: index.map(|index| Limit { name: name(), index, tau }) }.to_string(),
            )),
            OUT_OF_RANGE if record.index(1).is_none() => setting(SettingError::BadInput),
            OUT_OF_RANGE => setting(SettingError::OutOfRange(param())),
            EMPTY_CONSTRAINT => setting(SettingError::EmptyConstraint(name())),
            BAD_TIGHTENING => setting(SettingError::BadTightening(name())),
            TOO_MANY_POINTS => setting(SettingError::TooManyPoints(set())),
            BAD_AGE => setting(SettingError::BadAge(set())),
            NO_SUCH_SET => setting(SettingError::NoSuchSet),
            DAMAGED => Some(Refusal::Setting("the filter's memory is damaged".into())),
            _ => setting(SettingError::EmptyInputSet),
        };
        Standing { margin, limit: index.map(|index| (index, tau)), refusal }
    }

    fn judge(&self, function: Judge, [mut a, mut b]: [Record; 2]) -> Standing {
        // SAFETY: each caller sizes the arrays for `function`.
        self.standing(|standing| unsafe { function(self.storage(), a.place(), b.place(), standing) })
    }

    /// `function` takes a state.
    fn begin(&self, function: Setter, x: &[f64]) -> Standing {
        let [mut x, _] = self.pair(x, &[]);
        // SAFETY: the record has the header's size.
        self.standing(|standing| unsafe { function(self.storage(), x.place(), standing) })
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
}

impl Backend for Native {
    fn step(&mut self, x: &[f64], u_nominal: &[f64], pursuit: Pursuit<'_>) -> Answer {
        let ([n, m, l, _], call) = (self.dimensions(), &self.code.call);
        let (function, mut aim) = match pursuit {
            Pursuit::None => (call.step_with, self.record(l, &vec![0.0; l])),
            Pursuit::Target(target) => (call.step, self.record(l, target)),
            Pursuit::Rate(rate) => (call.step_with, self.record(l, rate)),
        };
        let [mut x, mut u] = [self.record(n, x), self.record(m, u_nominal)];
        // SAFETY: the records have the header's sizes.
        self.answer(|out| unsafe { function(self.storage(), x.place(), u.place(), aim.place(), out) })
    }

    fn solve(&mut self, x: &[f64], v: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Answer {
        let ([_, m, l, _], [mut x, mut v]) = (self.dimensions(), self.pair(x, v));
        let [mut u, mut w] = [self.record(m, u_nominal), self.record(l, w_nominal)];
        // SAFETY: the records have the header's sizes.
        self.answer(|out| unsafe {
            (self.code.call.solve)(self.storage(), x.place(), v.place(), u.place(), w.place(), out)
        })
    }

    fn reset(&mut self, x: &[f64], v: Option<&[f64]>) -> Standing {
        v.map_or_else(|| self.begin(self.code.call.start, x), |v| self.judge(self.code.call.reset, self.pair(x, v)))
    }

    fn recover(&mut self, x: &[f64]) -> Standing {
        self.begin(self.code.call.recover, x)
    }

    fn check(&self, x: &[f64], v: &[f64]) -> Standing {
        self.judge(self.code.call.check, self.pair(x, v))
    }

    fn set_params(&mut self, p: &[f64], x: &[f64]) -> Standing {
        let [n, _, _, params] = self.dimensions();
        self.judge(self.code.call.set_params, [self.record(params, p), self.record(n, x)])
    }

    fn set_input(&mut self, u: &[f64], x: &[f64]) -> Standing {
        let [n, m, ..] = self.dimensions();
        self.judge(self.code.call.set_input, [self.record(m, u), self.record(n, x)])
    }

    fn set_points(&mut self, set: usize, numbers: &[f64], x: &[f64], age: f64) -> (Standing, usize) {
        let (own, (single, double), mut left_out) = (self.code.report.points.get(set), self.code.call.set_points, 0);
        let (width, set) = own.map_or((1, -1), |own| (own.width, set as i32));
        if let Some(own) = own.filter(|_| !numbers.len().is_multiple_of(width)) {
            let refusal = Some(Refusal::Setting(SettingError::BrokenRow(interned(&own.name)).to_string()));
            return (Standing { margin: f64::NAN, limit: None, refusal }, 0);
        }
        let ([mut x, _], mut rows, count) =
            (self.pair(x, &[]), self.record(numbers.len(), numbers), numbers.len() / width);
        let (storage, rows, x) = (self.storage(), rows.place(), x.place());
        // SAFETY: the record has `count` rows of the set's width, and the function is that of the library's precision.
        let standing = self.standing(|standing| unsafe {
            match self.code.precision {
                Precision::F32 => single(storage, set, rows, count, x, age as f32, standing, &raw mut left_out),
                Precision::F64 => double(storage, set, rows, count, x, age, standing, &raw mut left_out),
            }
        });
        (standing, left_out)
    }

    fn points(&self, set: usize) -> (Vec<f64>, f64) {
        let Some(own) = self.code.report.points.get(set) else { return (Vec::new(), f64::NAN) };
        let [mut rows, mut age] = [own.capacity * own.width, 1].map(|length| self.record(length, &[]));
        // SAFETY: the record has room for the set's capacity.
        let count = unsafe { (self.code.call.get_points)(self.storage(), set as i32, rows.place(), age.place()) };
        (rows.reals().into_iter().take(count * own.width).collect(), age.reals()[0])
    }

    fn set_tightening(&mut self, amounts: Option<&[f64]>) -> Standing {
        let mut amounts = amounts.map(|amounts| self.record(self.code.report.constraints.len(), amounts));
        let place = amounts.as_mut().map_or(std::ptr::null_mut(), Record::place);
        // SAFETY: the record has the header's size, which allows a null one.
        self.standing(|standing| unsafe { (self.code.call.set_tightening)(self.storage(), place, standing) })
    }

    fn reference(&self) -> Vec<f64> {
        self.read(self.code.call.reference, self.dimensions()[2])
    }

    fn params(&self) -> Vec<f64> {
        self.read(self.code.call.get_params, self.dimensions()[3])
    }

    fn tightening(&self) -> Vec<f64> {
        self.read(self.code.call.get_tightening, self.code.report.constraints.len())
    }

    fn dynamics(&self, x: &[f64], u: &[f64]) -> Vec<f64> {
        let [n, m, ..] = self.dimensions();
        self.evaluate(self.code.call.dynamics, [self.record(n, x), self.record(m, u)], n)
    }

    fn prestabilizer(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.evaluate(self.code.call.prestabilizer, self.pair(x, v), self.dimensions()[1])
    }

    fn constraints(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.evaluate(self.code.call.constraints, self.pair(x, v), self.code.report.constraints.len())
    }

    fn equilibrium(&self, v: &[f64]) -> [Vec<f64>; 2] {
        let ([mut x, mut v], mut u) = (self.pair(&[], v), self.record(self.dimensions()[1], &[]));
        // SAFETY: the records have the header's sizes.
        unsafe { (self.code.call.equilibrium)(self.storage(), v.place(), x.place(), u.place()) };
        [x.reals(), u.reals()]
    }

    fn sensitivities(&self, x: &[f64], v: &[f64], tau: f64) -> [Vec<f64>; 3] {
        let ([n, _, l, _], [mut x, mut v], mut tau) = (self.dimensions(), self.pair(x, v), self.record(1, &[tau]));
        let mut flow = [n, n * n, n * l].map(|length| self.record(length, &[]));
        let [phi, sx, sv] = flow.each_mut().map(Record::place);
        // SAFETY: the records have the template's sizes.
        unsafe { (self.code.call.sensitivities)(self.storage(), x.place(), v.place(), tau.place(), phi, sx, sv) };
        flow.map(|record| record.reals())
    }

    fn memory(&self) -> Vec<u8> {
        bytemuck::cast_slice(&self.storage.borrow()).to_vec()
    }

    fn restore(&mut self, memory: &[u8]) -> bool {
        let own: &mut [u8] = bytemuck::cast_slice_mut(self.storage.get_mut());
        let fits = own.len() == memory.len();
        if fits {
            // Any bytes are valid storage, and the next call compares their checksum.
            own.copy_from_slice(memory);
        }
        fits && !matches!(self.check(&[], &[]).refusal, Some(Refusal::Setting(_)))
    }

    fn duplicate(&self) -> Box<dyn Backend> {
        Box::new(self.clone())
    }
}
