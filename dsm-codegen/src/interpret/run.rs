//! Runs the instructions of each file of registers.

use super::code::{Block, Code, Instruction, OnColumns, OnRanges, Operation, Register};
use crate::dynamic::LANES;
use crate::graph::Func;
use dsm_kernel::numbers::{Ball, Interval, Real};
use std::array::from_fn;

/// The columns that one instruction computes.
pub(super) type Lanes<T> = [T; LANES];

/// Does an operation on the registers `$r`. Numbers, intervals and balls have these methods under the same names.
macro_rules! operate {
    ($code:expr, $r:ident, $operation:expr, |$angle:ident, $near:pat_param| $sin_cos:expr) => {{
        let at = |register: Register| $r[register as usize];
        match $operation {
            Operation::SinCos(angle, other, $near) => {
                let $angle = at(angle);
                let (sin, cos) = $sin_cos;
                $r[other as usize] = cos;
                sin
            }
            Operation::Apply(func, a) => match func {
                Func::Recip => at(a).recip(),
                Func::Sin => at(a).sin_cos().0,
                Func::Cos => at(a).sin_cos().1,
                Func::Asin => at(a).asin(),
                Func::Acos => at(a).acos(),
                Func::Atan => at(a).atan(),
                Func::Sinh => at(a).sinh(),
                Func::Cosh => at(a).cosh(),
                Func::Tanh => at(a).tanh(),
                Func::Exp => at(a).exp(),
                Func::Ln => at(a).ln(),
                Func::Sqrt => at(a).sqrt(),
                Func::Abs => at(a).abs(),
            },
            Operation::Atan2(y, x) => at(y).atan2(at(x)),
            Operation::Pow(base, exponent) => at(base).powf(at(exponent)),
            Operation::Select(place) => {
                let [a, b, then, otherwise] = $code.selections[place as usize].map(at);
                a.select_ge(b, then, otherwise)
            }
        }
    }};
}

/// The place of a register in a `file`, whose length is a power of two.
#[inline(always)]
fn place<E>(file: &[E]) -> impl Fn(Register) -> usize + use<E> {
    let last = file.len().checked_sub(1).unwrap_or_else(|| unreachable!("a file has a register"));
    move |register| register as usize & last
}

#[inline(always)]
pub(super) fn numbers<T: Real>(code: &Code, r: &mut [T]) {
    let place = place(r);
    for Block { terms, last } in &code.numbers {
        for &[result, a, b, c] in terms {
            r[place(result)] = r[place(a)] * r[place(b)] + r[place(c)];
        }
        last.iter().for_each(|instruction| on_numbers(code, instruction, r));
    }
}

#[inline(never)]
fn on_numbers<T: Real>(code: &Code, &(operation, result): &Instruction<Operation>, r: &mut [T]) {
    r[result as usize] = operate!(code, r, operation, |angle, near| near
        .map_or_else(|| angle.sin_cos(), |near| angle.sin_cos_near(near)));
}

macro_rules! ranges {
    ($($name:ident: $range:ident),*) => {$(
        pub(super) fn $name<T: Real>(code: &Code, numbers: &[T], r: &mut [$range<T>]) {
            for &(operation, result) in &code.ranges {
                r[result as usize] = match operation {
                    OnRanges::Neg(a) => -r[a as usize],
                    OnRanges::Add(a, b) => r[a as usize] + r[b as usize],
                    OnRanges::Sub(a, b) => r[a as usize] - r[b as usize],
                    OnRanges::Mul(a, b) => r[a as usize] * r[b as usize],
                    OnRanges::Other(operation) => operate!(code, r, operation, |angle, _| angle.sin_cos()),
                    OnRanges::Of(number) => $range::of(numbers[number as usize]),
                    OnRanges::Times(a, number) => r[a as usize].times(numbers[number as usize]),
                    OnRanges::Square(a) => r[a as usize].square(),
                    OnRanges::Min(a, b) => r[a as usize].min(r[b as usize]),
                    OnRanges::Max(a, b) => r[a as usize].max(r[b as usize]),
                };
            }
        }
    )*};
}

ranges!(intervals: Interval, balls: Ball);

#[inline(always)]
pub(super) fn columns<T: Real>(code: &Code, numbers: &[T], r: &mut [Lanes<T>]) {
    let (number, place) = (place(numbers), place(r));
    for Block { terms, last } in &code.columns {
        for &[result, a, b, c] in terms {
            let (a, b, c) = (r[place(a)], numbers[number(b)], r[place(c)]);
            r[place(result)] = from_fn(|j| a[j] * b + c[j]);
        }
        last.iter().for_each(|instruction| on_columns(code, instruction, numbers, r));
    }
}

#[inline(never)]
fn on_columns<T: Real>(code: &Code, &(operation, result): &Instruction<OnColumns>, numbers: &[T], r: &mut [Lanes<T>]) {
    let (at, number) = (|register: Register| r[register as usize], |register: Register| numbers[register as usize]);
    r[result as usize] = match operation {
        OnColumns::Mul(a, b) => from_fn(|j| at(a)[j] * at(b)[j]),
        OnColumns::Abs(a) => at(a).map(T::abs),
        OnColumns::Splat(a) => [number(a); LANES],
        OnColumns::Select(place) => {
            let [a, b, then, otherwise] = code.selections[place as usize];
            at(if number(a) >= number(b) || number(b).is_nan() { then } else { otherwise })
        }
        OnColumns::WherePositive(place) => {
            let [_, size, otherwise, then] = code.selections[place as usize].map(at);
            from_fn(|j| if size[j] > T::ZERO { then[j] } else { otherwise[j] })
        }
    };
}
