//! The C interface of the filter. `include/PREFIX.h` documents each function.
//!
//! `unsafe` is here only because C passes raw pointers. Each must be null, or valid for the type
//! that the header gives it, and no two calls may use one filter at the same time.
// A workspace may build this with its own profile, and only `std` can unwind.
#![cfg_attr(all(not(feature = "std"), panic = "abort"), no_std)]

mod filter;
mod names;

use core::ffi::c_char;
use dsm_runtime::model::{Input, ParamValues, PerConstraint, Reference, State};
use dsm_runtime::{Array, Dim, Limit, Model, SettingError, Status, Unsafe};
use names::{LIMIT_NAMES, M, Real, STORAGE_WORDS};

type Filter = dsm_runtime::Filter<M, Real>;

/// The mark of storage that `init`, `reset`, `start` or `recover` has prepared for `step`.
const READY: u64 = 0x6473_6d20_7265_6479;
/// That of a `static` before them. Zeros are a new filter, but they may also be a wiped one.
const BLANK: u64 = 0;
/// That of storage in which damage was found. Only `init` takes it away.
const DAMAGED: u64 = !READY;
const NONE: i32 = -1;
/// C has no empty arrays.
const RATES: usize = if <M as Model>::References::LEN == 0 { 1 } else { <M as Model>::References::LEN };

/// Any bytes are a valid value of this type.
#[repr(C)]
struct Storage {
    mark: u64,
    checksum: u64,
    filter: Filter,
}

impl Storage {
    /// Runs `call` if the filter is as the last call left it, and has one of these `marks`.
    fn with<R>(&mut self, marks: &[u64], call: impl FnOnce(&mut Filter) -> R) -> Option<R> {
        if !(marks.contains(&self.mark) && self.checksum == self.filter.checksum()) {
            self.mark = DAMAGED;
            return None;
        }
        let result = call(&mut self.filter);
        self.checksum = self.filter.checksum();
        Some(result)
    }
}

const _: () = assert!(size_of::<Storage>() <= 8 * STORAGE_WORDS && align_of::<Storage>() <= align_of::<u64>());

#[repr(C)]
struct Output {
    u: Input<M, Real>,
    w: [Real; RATES],
    margin: Real,
    limit_tau: Real,
    limit: i32,
    status: i32,
    iterations: i32,
    uncertainty_used: Real,
}

#[repr(C)]
struct Standing {
    margin: Real,
    limit_tau: Real,
    limit: i32,
    param: i32,
}

#[repr(i32)]
enum Outcome {
    Ok,
    Unsafe,
    NullFilter,
    OutOfRange,
    EmptyInputSet,
    EmptyConstraint,
    BadTightening,
    Damaged,
    TooManyPoints,
    BadAge,
    NoSuchSet,
}

#[cfg(all(not(feature = "std"), panic = "abort"))]
#[panic_handler]
fn unreachable_panic(_: &core::panic::PanicInfo<'_>) -> ! {
    // The filter has no path to here, but a library without `std` must name a handler.
    loop {
        core::hint::spin_loop();
    }
}

unsafe fn open<'a>(storage: *mut Storage) -> Option<&'a mut Storage> {
    // SAFETY: the header's type is large and aligned enough.
    unsafe { storage.as_mut() }
}

fn unknown<A: Array<Real>>() -> A {
    A::from_fn(|_| Real::NAN)
}

/// A null array reads as NaN, which the filter treats as bad input.
unsafe fn read<A: Array<Real>>(values: *const A) -> A {
    // SAFETY: the caller's array has the length that the header gives.
    unsafe { values.as_ref() }.copied().unwrap_or_else(unknown)
}

unsafe fn write<V>(place: *mut V, value: V) {
    if !place.is_null() {
        // SAFETY: the caller's place has the type that the header gives.
        unsafe { place.write(value) }
    }
}

fn spell(limit: Option<Limit<Real>>) -> (i32, Real) {
    limit.map_or((NONE, 0.0), |limit| (limit.index as i32, limit.tau))
}

/// Runs one of the calls that filter an action.
unsafe fn act(
    storage: *mut Storage,
    marks: &[u64],
    out: *mut Output,
    call: impl FnOnce(&mut Filter) -> dsm_runtime::Output<Real, U, V>,
) -> i32 {
    let Some(storage) = (unsafe { open(storage) }).filter(|_| !out.is_null()) else { return Status::BadInput as i32 };
    let answer = storage.with(marks, call).unwrap_or_else(|| {
        // Nothing that it held can be trusted. With no arguments, a new filter gives the input at rest.
        storage.filter = const { Filter::new() };
        storage.filter.step_with(&unknown(), &unknown(), &unknown())
    });
    let (w, (limit, limit_tau)) = (Array::from_fn(|k| answer.w.get(k).copied().unwrap_or(0.0)), spell(answer.limit));
    let (status, iterations) = (answer.status as i32, answer.iterations.into());
    let dsm_runtime::Output { u, margin, uncertainty_used, .. } = answer;
    unsafe { write(out, Output { u, w, margin, limit_tau, limit, status, iterations, uncertainty_used }) };
    status
}

/// Runs one of the calls that say where a state stands.
unsafe fn judge(
    storage: *mut Storage,
    standing: *mut Standing,
    call: impl FnOnce(&mut Filter) -> Result<Result<Real, Unsafe<Real>>, SettingError>,
) -> Outcome {
    let place = |name: &str| M::LIMITS.iter().position(|&limit| limit == name).map_or(NONE, |i| i as i32);
    let set = |name: &str| Filter::point_sets().iter().position(|set| set.name == name).map_or(NONE, |i| i as i32);
    let blank = Standing { margin: Real::NAN, limit_tau: 0.0, limit: NONE, param: NONE };
    let (outcome, answer) = match unsafe { open(storage) }.and_then(|storage| storage.with(&[READY, BLANK], call)) {
        None if storage.is_null() => (Outcome::NullFilter, blank),
        None => (Outcome::Damaged, blank),
        Some(Ok(Ok(margin))) => (Outcome::Ok, Standing { margin, ..blank }),
        Some(Ok(Err(Unsafe { margin, limit }))) => {
            let (limit, limit_tau) = spell(limit);
            (Outcome::Unsafe, Standing { margin, limit_tau, limit, ..blank })
        }
        Some(Err(SettingError::OutOfRange(name))) => {
            let param = M::PARAMS.iter().position(|param| param.name == name).map_or(NONE, |i| i as i32);
            (Outcome::OutOfRange, Standing { param, ..blank })
        }
        Some(Err(SettingError::EmptyConstraint(name))) => {
            (Outcome::EmptyConstraint, Standing { limit: place(name), ..blank })
        }
        Some(Err(SettingError::BadTightening(name))) => {
            (Outcome::BadTightening, Standing { limit: place(name), ..blank })
        }
        Some(Err(SettingError::TooManyPoints(name))) => {
            (Outcome::TooManyPoints, Standing { param: set(name), ..blank })
        }
        Some(Err(SettingError::BadAge(name))) => (Outcome::BadAge, Standing { param: set(name), ..blank }),
        Some(Err(SettingError::NoSuchSet | SettingError::BrokenRow(_))) => (Outcome::NoSuchSet, blank),
        Some(Err(SettingError::BadInput)) => (Outcome::OutOfRange, blank),
        Some(Err(_)) => (Outcome::EmptyInputSet, blank),
    };
    unsafe { write(standing, answer) };
    outcome
}

/// Runs one of the calls that begin a run, and finds its reference.
unsafe fn begin(
    storage: *mut Storage,
    x: &X,
    standing: *mut Standing,
    call: impl FnOnce(&mut Filter) -> Result<V, Unsafe<Real>>,
) -> Outcome {
    let outcome = unsafe { judge(storage, standing, |filter| Ok(call(filter).map(|v| filter.margin(x, &v)))) };
    if let (Outcome::Ok, Some(storage)) = (&outcome, unsafe { open(storage) }) {
        storage.mark = READY;
    }
    outcome
}

/// Runs one of the calls that only read the filter. A damaged one tells NaN.
unsafe fn tell<A: Array<Real>>(storage: *mut Storage, place: *mut A, call: impl FnOnce(&Filter) -> A) {
    if let Some(storage) = unsafe { open(storage) } {
        unsafe { write(place, storage.with(&[READY, BLANK], |filter| call(filter)).unwrap_or_else(unknown)) }
    }
}

/// Exports each function under its own name. Its body relies on the contract at the top.
macro_rules! export {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            unsafe { $body }
        }
    )*};
}

type X = State<M, Real>;
type U = Input<M, Real>;
type V = Reference<M, Real>;

export! {
    fn PREFIX_init(storage: *mut Storage) {
        write(storage, Storage { mark: READY, checksum: 0, filter: Filter::new() });
    }

    fn PREFIX_reset(storage: *mut Storage, x: *const X, v: *const V, standing: *mut Standing) -> Outcome {
        let (x, v) = (read(x), read(v));
        begin(storage, &x, standing, |filter| filter.reset(&x, &v).map(|()| v))
    }

    fn PREFIX_start(storage: *mut Storage, x: *const X, standing: *mut Standing) -> Outcome {
        let x = read(x);
        begin(storage, &x, standing, |filter| filter.start(&x))
    }

    fn PREFIX_recover(storage: *mut Storage, x: *const X, standing: *mut Standing) -> Outcome {
        let x = read(x);
        begin(storage, &x, standing, |filter| filter.recover(&x))
    }

    fn PREFIX_check(storage: *mut Storage, x: *const X, v: *const V, standing: *mut Standing) -> Outcome {
        judge(storage, standing, |filter| Ok(filter.check(&read(x), &read(v))))
    }

    fn PREFIX_step(storage: *mut Storage, x: *const X, u: *const U, target: *const V, out: *mut Output) -> i32 {
        act(storage, &[READY], out, |filter| filter.step(&read(x), &read(u), &read(target)))
    }

    fn PREFIX_step_with(storage: *mut Storage, x: *const X, u: *const U, w: *const V, out: *mut Output) -> i32 {
        act(storage, &[READY], out, |filter| filter.step_with(&read(x), &read(u), &read(w)))
    }

    fn PREFIX_solve(storage: *mut Storage, x: *const X, v: *const V, u: *const U, w: *const V, out: *mut Output) -> i32 {
        act(storage, &[READY, BLANK], out, |filter| filter.solve(&read(x), &read(v), &read(u), &read(w)))
    }

    fn PREFIX_reference(storage: *mut Storage, v: *mut V) {
        tell(storage, v, Filter::reference);
    }

    fn PREFIX_get_params(storage: *mut Storage, params: *mut ParamValues<M, Real>) {
        tell(storage, params, Filter::param_values);
    }

    fn PREFIX_set_params(storage: *mut Storage, params: *const ParamValues<M, Real>, x: *const X, standing: *mut Standing) -> Outcome {
        judge(storage, standing, |filter| filter.set_params(From::from(read(params)), &read(x)).map(|now| now.margin()))
    }

    fn PREFIX_set_input(storage: *mut Storage, u: *const U, x: *const X, standing: *mut Standing) -> Outcome {
        judge(storage, standing, |filter| filter.set_input(&read(u), &read(x)).map(|now| now.margin()))
    }

    fn PREFIX_set_points(
        storage: *mut Storage, set: i32, rows: *const Real, count: usize, x: *const X, age: Real, standing: *mut Standing, left_out: *mut usize
    ) -> Outcome {
        write(left_out, 0);
        judge(storage, standing, |filter| {
            let own = Filter::point_sets().get(set as usize).filter(|_| count == 0 || !rows.is_null()).ok_or(SettingError::NoSuchSet)?;
            if count > own.capacity.into() {
                return Err(SettingError::TooManyPoints(own.name));
            }
            let numbers = if count == 0 { &[] } else { core::slice::from_raw_parts(rows, count * usize::from(own.width)) };
            let placed = filter.set_points_at(set as usize, numbers, &read(x), age)?;
            write(left_out, placed.left_out);
            Ok(placed.standing.margin())
        })
    }

    fn PREFIX_get_points(storage: *mut Storage, set: i32, rows: *mut Real, age: *mut Real) -> usize {
        let told = open(storage).and_then(|storage| storage.with(&[READY, BLANK], |filter| {
            let (own, old) = filter.points_at(set as usize);
            let count = own.len();
            own.flatten().enumerate().filter(|_| !rows.is_null()).for_each(|(k, &number)| write(rows.add(k), number));
            (count, old)
        }));
        write(age, told.map_or(Real::NAN, |(_, old)| old));
        told.map_or(0, |(count, _)| count)
    }

    fn PREFIX_get_tightening(storage: *mut Storage, amounts: *mut PerConstraint<M, Real>) {
        tell(storage, amounts, Filter::tightening);
    }

    fn PREFIX_set_tightening(storage: *mut Storage, amounts: *const PerConstraint<M, Real>, standing: *mut Standing) -> Outcome {
        judge(storage, standing, |filter| filter.set_tightening(amounts.as_ref().copied()).map(|()| Ok(Real::NAN)))
    }

    fn PREFIX_dynamics(storage: *mut Storage, x: *const X, u: *const U, rate: *mut X) {
        tell(storage, rate, |filter| filter.dynamics(&read(x), &read(u)));
    }

    fn PREFIX_prestabilizer(storage: *mut Storage, x: *const X, v: *const V, u: *mut U) {
        tell(storage, u, |filter| filter.prestabilizer(&read(x), &read(v)));
    }

    fn PREFIX_constraints(storage: *mut Storage, x: *const X, v: *const V, c: *mut PerConstraint<M, Real>) {
        tell(storage, c, |filter| filter.constraints(&read(x), &read(v)));
    }

    fn PREFIX_equilibrium(storage: *mut Storage, v: *const V, x: *mut X, u: *mut U) {
        let v = read(v);
        tell(storage, x, |filter| filter.equilibrium(&v).0);
        tell(storage, u, |filter| filter.equilibrium(&v).1);
    }
}

/// Φ, Sx and Sv, as `Filter::sensitivities` gives them.
#[cfg(feature = "analysis")]
#[unsafe(no_mangle)]
unsafe extern "C" fn PREFIX_sensitivities(
    storage: *mut Storage,
    x: *const X,
    v: *const V,
    tau: *const [Real; 1],
    phi: *mut X,
    sx: *mut dsm_runtime::Vector<<M as Model>::States, X>,
    sv: *mut dsm_runtime::Vector<<M as Model>::States, V>,
) {
    // SAFETY: the contract at the top holds here too.
    unsafe {
        let flow = |filter: &mut Filter| filter.sensitivities(&read(x), &read(v), read(tau)[0]);
        if let Some(flow) = open(storage).and_then(|storage| storage.with(&[READY, BLANK], flow)) {
            write(phi, flow.phi);
            write(sx, flow.sx);
            write(sv, flow.sv);
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn PREFIX_limit_name(limit: i32) -> *const c_char {
    usize::try_from(limit).ok().and_then(|index| LIMIT_NAMES.get(index).copied()).unwrap_or(c"none").as_ptr()
}
