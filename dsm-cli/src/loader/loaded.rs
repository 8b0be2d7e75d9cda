//! A compiled filter, called through the same C interface that `dsm export` gives to firmware.
#![expect(unsafe_code, reason = "the C boundary")]

use crate::export::{Precision, storage_words};
use anyhow::{Context, Result};
use dsm_codegen::Report;
use dsm_runtime::{Limit, SettingError, Status, Unsafe};
use dsm_sim::{Decision, SafetyFilter};
use std::cell::RefCell;
use std::path::Path;

type Place = *mut u64;
type Reader = unsafe extern "C" fn(Place, Place);
type Starter = unsafe extern "C" fn(Place, Place, Place) -> i32;
type Judge = unsafe extern "C" fn(Place, Place, Place, Place) -> i32;
type Law = unsafe extern "C" fn(Place, Place, Place, Place);
type Stepper = unsafe extern "C" fn(Place, Place, Place, Place, Place) -> i32;

/// The header's enums, in order.
const STATUSES: [Status; 5] =
    [Status::Nominal, Status::Modified, Status::Fallback, Status::Recovering, Status::BadInput];
const OK: i32 = 0;
const UNSAFE: i32 = 1;
const OUT_OF_RANGE: i32 = 3;
const EMPTY_CONSTRAINT: i32 = 5;
const BAD_TIGHTENING: i32 = 6;

pub struct Library {
    report: Report,
    precision: Precision,
    reset: Judge,
    start: Starter,
    check: Judge,
    set_params: Judge,
    step_with: Stepper,
    reference: Reader,
    prestabilizer: Law,
    _code: libloading::Library,
}

impl Library {
    /// `file` must have been built from the model of `report`, with this prefix and precision.
    pub fn open(file: &Path, prefix: &str, report: Report, precision: Precision) -> Result<Self> {
        // SAFETY: the library was just built from our own template, whose signatures these are.
        unsafe {
            let code = libloading::Library::new(file).with_context(|| format!("cannot load `{}`", file.display()))?;
            let name = |function: &str| format!("{prefix}_{function}");
            Ok(Self {
                report,
                precision,
                reset: *code.get(name("reset").as_bytes())?,
                start: *code.get(name("start").as_bytes())?,
                check: *code.get(name("check").as_bytes())?,
                set_params: *code.get(name("set_params").as_bytes())?,
                step_with: *code.get(name("step_with").as_bytes())?,
                reference: *code.get(name("reference").as_bytes())?,
                prestabilizer: *code.get(name("prestabilizer").as_bytes())?,
                _code: code,
            })
        }
    }

    /// A new filter: zeroed storage is one, and can step once it is reset.
    pub fn filter(&self) -> Loaded<'_> {
        Loaded { library: self, storage: RefCell::new(vec![0; storage_words(&self.report, self.precision)]) }
    }
}

/// A C array or struct: reals, then up to three `int32_t`, then perhaps one more real.
struct Record {
    words: Vec<u64>,
    reals: usize,
    precision: Precision,
}

impl Record {
    fn place(&mut self) -> Place {
        self.words.as_mut_ptr()
    }

    fn reals(&self) -> Vec<f64> {
        match self.precision {
            Precision::F32 => {
                bytemuck::cast_slice::<_, f32>(&self.words)[..self.reals].iter().map(|&x| x.into()).collect()
            }
            Precision::F64 => bytemuck::cast_slice(&self.words)[..self.reals].to_vec(),
        }
    }

    fn integer(&self, index: usize) -> i32 {
        let first = self.reals * if self.precision == Precision::F32 { 1 } else { 2 };
        bytemuck::cast_slice(&self.words)[first + index]
    }

    fn last_real(&self) -> f64 {
        match self.precision {
            Precision::F32 => f32::from_bits(self.integer(3).cast_unsigned()).into(),
            Precision::F64 => f64::from_bits(self.words[self.reals + 2]),
        }
    }

    fn index(&self, index: usize) -> Option<usize> {
        self.integer(index).try_into().ok()
    }
}

pub struct Loaded<'a> {
    library: &'a Library,
    storage: RefCell<Vec<u64>>,
}

impl Loaded<'_> {
    /// Always `reals` long, whatever the length of `values`: the calls below rely on that.
    fn record(&self, reals: usize, values: &[f64]) -> Record {
        let mut record = Record { words: vec![0; reals + 3], reals, precision: self.library.precision };
        for i in 0..reals {
            let value = values.get(i).copied().unwrap_or(f64::NAN);
            match record.precision {
                Precision::F32 => bytemuck::cast_slice_mut(&mut record.words)[i] = value as f32,
                Precision::F64 => record.words[i] = value.to_bits(),
            }
        }
        record
    }

    fn storage(&self) -> Place {
        self.storage.borrow_mut().as_mut_ptr()
    }

    /// The result code and the standing, from a function of two arrays.
    fn judge(&self, function: Judge, mut arrays: [Record; 2]) -> (i32, Record) {
        let mut standing = self.record(2, &[]);
        // SAFETY: each caller sizes the arrays for `function`.
        (unsafe { function(self.storage(), arrays[0].place(), arrays[1].place(), standing.place()) }, standing)
    }

    fn pair(&self, x: &[f64], v: &[f64]) -> [Record; 2] {
        let [n, _, l, _] = self.dimensions();
        [self.record(n, x), self.record(l, v)]
    }

    /// A result code in the runtime's own words.
    fn explain(&self, (code, standing): (i32, Record)) -> Result<(), String> {
        let report = &self.library.report;
        // The runtime's errors hold static names, and an error ends the command.
        let keep = |name: Option<&String>| -> &'static str { name.cloned().unwrap_or_default().leak() };
        let limit = |index: usize| keep(report.constraints.iter().chain(&report.terminal_margins).nth(index));
        let (index, reals) = (standing.index(0), standing.reals());
        Err(match code {
            OK => return Ok(()),
            UNSAFE => {
                let limit = index.map(|index| Limit { name: limit(index), index, tau: reals[1] });
                Unsafe { margin: reals[0], limit }.to_string()
            }
            OUT_OF_RANGE => {
                let param = standing.index(1).and_then(|index| report.params.get(index));
                SettingError::OutOfRange(keep(param.map(|param| &param.name))).to_string()
            }
            EMPTY_CONSTRAINT => SettingError::EmptyConstraint(index.map_or("", limit)).to_string(),
            BAD_TIGHTENING => SettingError::BadTightening(index.map_or("", limit)).to_string(),
            _ => SettingError::EmptyInputSet.to_string(),
        })
    }
}

impl SafetyFilter for Loaded<'_> {
    fn dimensions(&self) -> [usize; 4] {
        let Report { states, inputs, references, params, .. } = &self.library.report;
        [states.len(), inputs.len(), references.len(), params.len()]
    }

    fn sample_period(&self) -> f64 {
        self.library.report.period
    }

    fn begin(&mut self, x: &[f64], v: Option<&[f64]>) -> Result<(), String> {
        let Some(v) = v else {
            let ([mut x, _], mut standing) = (self.pair(x, &[]), self.record(2, &[]));
            // SAFETY: the records have the header's sizes.
            let code = unsafe { (self.library.start)(self.storage(), x.place(), standing.place()) };
            return self.explain((code, standing));
        };
        self.explain(self.judge(self.library.reset, self.pair(x, v)))
    }

    fn change_params(&mut self, p: &[f64], x: &[f64]) -> Result<(), String> {
        let [n, _, _, params] = self.dimensions();
        match self.judge(self.library.set_params, [self.record(params, p), self.record(n, x)]) {
            (UNSAFE, _) => Ok(()),
            answer => self.explain(answer),
        }
    }

    fn decide(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Decision {
        self.decide_and_watch(x, u_nominal, w_nominal).0
    }

    fn decide_and_watch(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> (Decision, f64) {
        let [_, m, l, _] = self.dimensions();
        let ([mut x, mut w], mut u, margin) = (self.pair(x, w_nominal), self.record(m, u_nominal), m + l.max(1));
        let mut out = self.record(margin + 2, &[]);
        // SAFETY: the records have the header's sizes.
        unsafe { (self.library.step_with)(self.storage(), x.place(), u.place(), w.place(), out.place()) };
        let reals = out.reals();
        let decision = Decision {
            u: reals[..m].to_vec(),
            margin: reals[margin],
            status: out.index(1).and_then(|status| STATUSES.get(status).copied()).unwrap_or(Status::BadInput),
            limit: out.index(0).map(|index| (index, reals[margin + 1])),
        };
        (decision, out.last_real())
    }

    fn current_reference(&self) -> Vec<f64> {
        let mut v = self.record(self.dimensions()[2], &[]);
        // SAFETY: the record has the header's size.
        unsafe { (self.library.reference)(self.storage(), v.place()) };
        v.reals()
    }

    fn margin_at(&self, x: &[f64], v: &[f64]) -> f64 {
        self.judge(self.library.check, self.pair(x, v)).1.reals()[0]
    }

    fn prestabilizer_at(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let ([mut x, mut v], mut u) = (self.pair(x, v), self.record(self.dimensions()[1], &[]));
        // SAFETY: the records have the header's sizes.
        unsafe { (self.library.prestabilizer)(self.storage(), x.place(), v.place(), u.place()) };
        u.reals()
    }

    fn rounded(&self, value: f64) -> f64 {
        if self.library.precision == Precision::F32 { f64::from(value as f32) } else { value }
    }
}
