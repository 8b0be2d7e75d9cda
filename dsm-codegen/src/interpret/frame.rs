//! One call of a function: its arguments go into the registers in order, and its results come out in order.

use super::code::{Code, Loads, Register, Stores};
use super::run::{self, Lanes};
use crate::dynamic::LANES;
use crate::model::Side;
use crate::program::Inward;
use dsm_kernel::numbers::{Ball, Columns, Entries, Interval, Jet, Real, Size};
use std::any::Any;
use std::cell::RefCell;
use std::slice::Iter;

/// They only ever grow, and every function writes a register before it reads it.
#[derive(Default)]
struct Registers<T> {
    numbers: Vec<T>,
    /// A whole file for each group of columns.
    columns: Vec<Lanes<T>>,
    intervals: Vec<Interval<T>>,
    balls: Vec<Ball<T>>,
}

thread_local! {
    /// A thread runs one function at a time, so all its filters can share them.
    static REGISTERS: (RefCell<Registers<f32>>, RefCell<Registers<f64>>) = Default::default();
}

/// The one of two values that has the type `V`.
#[inline(always)]
fn in_precision<'a, V: 'static>(single: &'a impl Any, double: &'a impl Any) -> Option<&'a V> {
    (single as &dyn Any).downcast_ref().or((double as &dyn Any).downcast_ref())
}

#[inline(always)]
fn reserve<E: Clone>(file: &mut Vec<E>, size: usize, filler: E) {
    if file.len() < size {
        file.resize(size, filler);
    }
}

pub(super) struct Frame<'a, T: Real> {
    code: &'a Code,
    registers: &'a mut Registers<T>,
    /// The groups of columns.
    groups: usize,
    arguments: Iter<'a, Loads>,
    results: Iter<'a, Stores>,
}

impl Code {
    /// Gives `call` a frame for jets with so many `columns`.
    #[inline(always)]
    pub fn call<T: Real>(&self, columns: usize, call: impl FnOnce(&mut Frame<'_, T>)) {
        REGISTERS.with(|(single, double)| {
            let registers = in_precision::<RefCell<Registers<T>>>(single, double);
            let Some((registers, constants)) =
                registers.zip(in_precision::<Vec<T>>(&self.constants.0, &self.constants.1))
            else {
                return;
            };
            let (registers, groups) = (&mut *registers.borrow_mut(), columns.div_ceil(LANES));
            let [numbers, of_columns, ranges] = self.sizes.map(|size| size as usize);
            reserve(&mut registers.numbers, numbers, T::NAN);
            reserve(&mut registers.columns, groups * of_columns, [T::NAN; LANES]);
            if ranges > 0 {
                reserve(&mut registers.intervals, ranges, Interval::UNKNOWN);
                reserve(&mut registers.balls, ranges, Ball::of(T::NAN));
            }
            registers.numbers[..constants.len()].copy_from_slice(constants);
            call(&mut Frame {
                code: self,
                registers,
                groups,
                arguments: self.arguments.iter(),
                results: self.results.iter(),
            });
        });
    }
}

impl<T: Real> Frame<'_, T> {
    /// The registers of each group of columns, with its first column.
    #[inline(always)]
    fn groups(&mut self) -> impl Iterator<Item = (usize, &mut [Lanes<T>])> {
        let files = self.registers.columns.chunks_mut((self.code.sizes[1] as usize).max(1));
        (0..self.groups).map(|group| group * LANES).zip(files)
    }

    #[inline(always)]
    fn load(&mut self, loads: &[[Register; 2]], values: &[T]) {
        let numbers = &mut self.registers.numbers[..];
        loads.iter().for_each(|&[entry, register]| numbers[register as usize] = values[entry as usize]);
    }

    #[inline(always)]
    pub fn read(&mut self, values: &impl AsRef<[T]>) -> &mut Self {
        self.arguments.next().into_iter().for_each(|loads| self.load(&loads.values, values.as_ref()));
        self
    }

    #[inline(always)]
    pub fn read_jet(&mut self, jet: &Jet<impl Size, impl Columns, T>) -> &mut Self {
        let Some(loads) = self.arguments.next() else { return self };
        self.load(&loads.values, jet.value.as_ref());
        for (first, file) in self.groups() {
            for &[entry, register] in &loads.columns {
                let row = &jet.d[entry as usize].as_ref()[first..];
                let short = || std::array::from_fn(|j| row.get(j).copied().unwrap_or(T::ZERO));
                file[register as usize] = row.first_chunk().copied().unwrap_or_else(short);
            }
        }
        self
    }

    #[inline(always)]
    pub fn read_ranges(&mut self, ranges: &impl Entries<Interval<T>>) -> &mut Self {
        for &[entry, register] in self.arguments.next().into_iter().flat_map(|loads| &loads.values) {
            match (ranges[entry as usize], self.code.is_on_balls) {
                (range, true) => self.registers.balls[register as usize] = range.into(),
                (range, false) => self.registers.intervals[register as usize] = range,
            }
        }
        self
    }

    #[inline(always)]
    pub fn run(&mut self) -> &mut Self {
        let (code, Registers { numbers, columns, intervals, balls }) = (self.code, &mut *self.registers);
        run::numbers(code, numbers);
        for file in columns.chunks_mut((code.sizes[1] as usize).max(1)).take(self.groups) {
            run::columns(code, numbers, file);
        }
        match (code.ranges.is_empty(), code.is_on_balls) {
            (true, _) => {}
            (_, true) => run::balls(code, numbers, balls),
            (_, false) => run::intervals(code, numbers, intervals),
        }
        self
    }

    #[inline(always)]
    fn store<'v>(&self, stores: &Stores, values: impl Iterator<Item = &'v mut T>) {
        let numbers = &self.registers.numbers[..];
        values.zip(&stores.values).for_each(|(value, &register)| *value = numbers[register as usize]);
    }

    #[inline(always)]
    pub fn write(&mut self, values: &mut impl AsMut<[T]>) -> &mut Self {
        self.results.next().into_iter().for_each(|stores| self.store(stores, values.as_mut().iter_mut()));
        self
    }

    pub fn write_matrix<R: Entries<T>>(&mut self, rows: &mut impl Entries<R>) -> &mut Self {
        let entries = rows.as_mut().iter_mut().flat_map(AsMut::as_mut);
        if let Some(stores) = self.results.next() {
            self.store(stores, entries);
        }
        self
    }

    /// Bounds of U, which rounding cannot have widened.
    pub fn write_bounds(&mut self, bounds: &mut impl Entries<T>) -> &mut Self {
        let Some(stores @ Stores { inward: Some((side, inward)), .. }) = self.results.next() else { return self };
        self.store(stores, bounds.as_mut().iter_mut());
        for (bound, &inward) in bounds.as_mut().iter_mut().zip(inward) {
            *bound = match inward {
                Inward::By(error) if *side == Side::Lower => {
                    bound.plus(self.registers.numbers[error as usize], T::EPSILON)
                }
                Inward::By(error) => bound.minus(self.registers.numbers[error as usize], T::EPSILON),
                Inward::Replaced { default, single } if *bound == T::of(default) => T::by_precision(single, default),
                Inward::Replaced { .. } | Inward::Exact => *bound,
            };
        }
        self
    }

    #[inline(always)]
    pub fn write_jet(&mut self, jet: &mut Jet<impl Size, impl Columns, T>) -> &mut Self {
        let Some(stores) = self.results.next() else { return self };
        self.store(stores, jet.value.as_mut().iter_mut());
        for (first, file) in self.groups() {
            for (row, &register) in jet.d.as_mut().iter_mut().zip(&stores.columns) {
                let (row, lanes) = (&mut row.as_mut()[first..], file[register as usize]);
                match row.first_chunk_mut() {
                    Some(whole) => *whole = lanes,
                    None => row.iter_mut().zip(lanes).for_each(|(entry, lane)| *entry = lane),
                }
            }
        }
        self
    }

    #[inline(always)]
    pub fn write_ranges(&mut self, ranges: &mut impl Entries<Interval<T>>) -> &mut Self {
        let (stores, Registers { intervals, balls, .. }) = (self.results.next(), &*self.registers);
        for (range, &register) in ranges.as_mut().iter_mut().zip(stores.into_iter().flat_map(|stores| &stores.values)) {
            *range = if self.code.is_on_balls { balls[register as usize].into() } else { intervals[register as usize] };
        }
        self
    }
}
