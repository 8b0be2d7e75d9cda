//! The products of an exponential step, in the order of their generated code.

use crate::design::Exponentials;
use dsm_kernel::numbers::{Accumulate, Columns, Entries, Jet, Real, Size};
use dsm_kernel::ode::Point;

/// For each row, the columns that it reads, each with its factor or that factor's place.
type Rows<F> = Vec<Vec<(usize, F)>>;

#[derive(Clone)]
pub(super) struct Products {
    /// The entries of a matrix that a rate meets, and those that a remainder does.
    pub whole: Rows<usize>,
    pub of_remainder: Rows<usize>,
    /// The rows of A in which the field is not linear, each with its place.
    nonlinear: Vec<(usize, Vec<(usize, f64)>)>,
}

impl Products {
    pub fn new(Exponentials { jacobian, pattern, is_nonlinear, .. }: &Exponentials) -> Self {
        let rows = |is_read: &dyn Fn(usize) -> bool| {
            let mut rows = vec![Vec::new(); is_nonlinear.len()];
            let read = pattern.iter().enumerate().filter(|&(_, &[_, column])| is_read(column));
            read.for_each(|(place, &[row, column])| rows[row].push((column, place)));
            rows
        };
        let of_row = |row: usize| {
            (row, jacobian.iter().filter(|(at, _)| at[0] == row).map(|&([_, column], slope)| (column, slope)).collect())
        };
        let nonlinear = (0..is_nonlinear.len()).filter(|&row| is_nonlinear[row]).map(of_row).collect();
        Self { whole: rows(&|_| true), of_remainder: rows(&|column| is_nonlinear[column]), nonlinear }
    }

    #[inline(always)]
    pub fn is_linear(&self) -> bool {
        self.nonlinear.is_empty()
    }

    pub fn remainder<D: Size, W: Columns, T: Real>(
        &self,
        from: &Point<D, W, T>,
        [stage, rate]: [&Jet<D, W, T>; 2],
        missed: &mut Jet<D, W, T>,
    ) {
        for &(row, ref terms) in &self.nonlinear {
            let change = rate.value[row] - from.rate.value[row];
            let add =
                |sum: T, &(k, slope): &(usize, f64)| sum.minus(stage.value[k] - from.state.value[k], T::of(slope));
            missed.value[row] = terms.iter().fold(change, add);
            for j in W::groups_of::<T>(&stage.d[row]) {
                let change = rate.column(row, j) - from.rate.column(row, j);
                let add = |sum: W::Group<T>, &(k, slope): &(usize, f64)| {
                    sum.minus(stage.column(k, j) - from.state.column(k, j), T::of(slope))
                };
                missed.set_column(row, j, terms.iter().fold(change, add));
            }
        }
    }
}

/// `sum` = `base` + `matrix`·`rate`, over the entries of these `rows`.
pub(super) fn product<D: Size, W: Columns, T: Real>(
    (matrix, rows): (&[f32], &Rows<usize>),
    [base, rate]: [&Jet<D, W, T>; 2],
    sum: &mut Jet<D, W, T>,
) {
    let (values, columns) = (rate.value.as_ref(), &rate.d.as_ref()[..rate.value.count()]);
    let each = sum.value.as_mut().iter_mut().zip(sum.d.as_mut()).zip(base.value.as_ref().iter().zip(base.d.as_ref()));
    for (((value, row), (&base_value, base_row)), terms) in each.zip(rows) {
        // The first group shares its pass with the values, and most jets have no other.
        let add = |(value, group): (T, W::Group<T>), &(k, place): &(usize, usize), j: usize| {
            let weight = T::from(matrix[place]);
            (value.plus(values[k], weight), group.plus(W::get(&columns[k], j), weight))
        };
        let sums = |j: usize| terms.iter().fold((base_value, W::get(base_row, j)), |sums, term| add(sums, term, j));
        let first = sums(0);
        *value = first.0;
        W::set(row, 0, first.1);
        W::groups_of::<T>(base_row).skip(1).for_each(|j| W::set(row, j, sums(j).1));
    }
}
