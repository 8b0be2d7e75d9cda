//! One call of a function: its arguments go into the registers, and its results come out in order.

use super::code::{Code, Load, NOTHING, Stores};
use super::run::{self, Lanes};
use crate::dynamic::LANES;
use crate::model::Side;
use crate::program::Inward;
use dsm_kernel::numbers::{Ball, Columns, Entries, Group, Interval, Jet, Real, Size, Vector};
use std::any::Any;
use std::cell::Cell;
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

type BothPrecisions = (Registers<f32>, Registers<f64>);

thread_local! {
    /// A thread runs one function at a time, so all its filters can share them.
    static REGISTERS: Cell<Option<Box<BothPrecisions>>> = const { Cell::new(None) };
}

/// The first `size` registers of a `file`.
#[inline(always)]
fn reserve<E: Clone>(file: &mut Vec<E>, size: usize, filler: E) -> &mut [E] {
    #[cold]
    fn grow<E: Clone>(file: &mut Vec<E>, size: usize, filler: E) {
        file.resize(size, filler);
    }
    if file.len() < size {
        grow(file, size, filler);
    }
    &mut file[..size]
}

/// The first lane of each of the groups of `W` in a register.
#[inline(always)]
fn lanes<W: Columns, T: Real>() -> impl Iterator<Item = usize> {
    let width = <W::Group<T>>::WIDTH;
    (0..LANES / width).map(move |k| k * width)
}

/// An argument's values, rows of columns, or ranges. What it does not have is empty.
pub(super) struct Argument<'a, W: Columns, T: Real>(&'a [T], &'a [Vector<W, T>], &'a [Interval<T>]);

impl<'a, W: Columns, T: Real> Argument<'a, W, T> {
    #[inline(always)]
    pub fn read(values: &'a impl AsRef<[T]>) -> Self {
        Self(values.as_ref(), &[], &[])
    }

    #[inline(always)]
    pub fn read_jet(jet: &'a Jet<impl Size, W, T>) -> Self {
        Self(jet.value.as_ref(), jet.d.as_ref(), &[])
    }

    #[inline(always)]
    pub fn read_ranges(ranges: &'a impl Entries<Interval<T>>) -> Self {
        Self(&[], &[], ranges.as_ref())
    }
}

/// A function that has run.
pub(super) struct Frame<'a, T: Real> {
    code: &'a Code,
    registers: &'a Registers<T>,
    /// The groups of columns.
    groups: usize,
    results: Iter<'a, Stores>,
}

impl Code {
    /// Runs it on `arguments`, whose jets have so many `columns`, and lets `store` take the results.
    #[inline(always)]
    pub fn call<W: Columns, T: Real, const N: usize>(
        &self,
        arguments: [Argument<'_, W, T>; N],
        columns: usize,
        store: impl FnOnce(&mut Frame<'_, T>),
    ) {
        let mut both = REGISTERS.take().unwrap_or_default();
        let (single, double): (&mut dyn Any, &mut dyn Any) = (&mut both.0, &mut both.1);
        if let Some(registers) = single.downcast_mut().or(double.downcast_mut()) {
            let (values, groups) = (arguments.each_ref().map(|argument| argument.0), columns.div_ceil(LANES));
            self.run::<W, T>(&values, &arguments.each_ref().map(|argument| argument.1), groups, registers);
            if self.is_on_ranges {
                self.on_ranges(&arguments.each_ref().map(|argument| argument.2), registers);
            }
            store(&mut Frame { code: self, registers, groups, results: self.results.iter() });
        }
        REGISTERS.set(Some(both));
    }

    #[inline(never)]
    fn run<W: Columns, T: Real>(
        &self,
        values: &[&[T]],
        rows: &[&[Vector<W, T>]],
        groups: usize,
        registers: &mut Registers<T>,
    ) {
        let (single, double): (&dyn Any, &dyn Any) = (&self.constants.0, &self.constants.1);
        let Some(constants) = single.downcast_ref::<Vec<T>>().or(double.downcast_ref()) else { return };
        let numbers = reserve(&mut registers.numbers, self.sizes[0] as usize, T::NAN);
        let (first, loaded) = numbers.split_at_mut(constants.len());
        first.copy_from_slice(constants);
        for (register, &Load { argument, entry }) in loaded.iter_mut().zip(&self.loads[0]) {
            *register = values[argument as usize][entry as usize];
        }
        run::numbers(self, numbers);
        for group in 0..groups {
            let size = self.sizes[1] as usize;
            let file = &mut reserve(&mut registers.columns, (group + 1) * size, [T::NAN; LANES])[group * size..];
            file[NOTHING as usize] = [-T::ZERO; LANES];
            for (register, &Load { argument, entry }) in file[1..].iter_mut().zip(&self.loads[1]) {
                let row = &rows[argument as usize][entry as usize];
                lanes::<W, T>().for_each(|lane| W::get(row, group * LANES + lane).store(register, lane));
            }
            run::columns(self, numbers, file);
        }
    }

    #[inline(never)]
    fn on_ranges<T: Real>(&self, arguments: &[&[Interval<T>]], registers: &mut Registers<T>) {
        let loaded = self.loads[2].iter().map(|&Load { argument, entry }| arguments[argument as usize][entry as usize]);
        if self.is_on_balls {
            let file = reserve(&mut registers.balls, self.sizes[2] as usize, Ball::of(T::NAN));
            file.iter_mut().zip(loaded).for_each(|(register, range)| *register = range.into());
            run::balls(self, &registers.numbers, file);
        } else {
            let file = reserve(&mut registers.intervals, self.sizes[2] as usize, Interval::UNKNOWN);
            file.iter_mut().zip(loaded).for_each(|(register, range)| *register = range);
            run::intervals(self, &registers.numbers, file);
        }
    }
}

impl<T: Real> Frame<'_, T> {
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
    pub fn write_jet<W: Columns>(&mut self, jet: &mut Jet<impl Size, W, T>) -> &mut Self {
        let Some(stores) = self.results.next() else { return self };
        self.store(stores, jet.value.as_mut().iter_mut());
        for group in 0..self.groups {
            let file = &self.registers.columns[group * self.code.sizes[1] as usize..];
            for (row, &register) in jet.d.as_mut().iter_mut().zip(&stores.columns) {
                let own = &file[register as usize];
                lanes::<W, T>().for_each(|lane| W::set(row, group * LANES + lane, Group::load(own, lane)));
            }
        }
        self
    }

    #[inline(always)]
    pub fn write_ranges(&mut self, ranges: &mut impl Entries<Interval<T>>) -> &mut Self {
        let (stores, Registers { intervals, balls, .. }) = (self.results.next(), self.registers);
        for (range, &register) in ranges.as_mut().iter_mut().zip(stores.into_iter().flat_map(|stores| &stores.values)) {
            *range = if self.code.is_on_balls { balls[register as usize].into() } else { intervals[register as usize] };
        }
        self
    }
}
