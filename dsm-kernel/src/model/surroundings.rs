//! Limits that read points which arrive at run time, their age, or a polygon.
//!
//! Such a limit holds where any of its *terms* is at least zero. A term reads one row of a set, and the *coordinates*:
//! the functions of the state that the limits need, then the age of each set, then each signed distance.

use super::dynamics::{Dynamics, Params, State, StateBox, StateJet, missing};
use crate::numbers::{Columns, Constant, Interval, Jet, Real, Size, Vector};

/// An `E` for each coordinate.
pub type Coordinates<M, E> = Vector<<M as Surroundings>::Coordinates, E>;
/// The coordinates with derivatives in `W` directions.
pub type CoordinateJet<M, W, T> = Jet<<M as Surroundings>::Coordinates, W, T>;
/// One row of a set of points. A narrow set's are filled up with zeros.
pub type PointRow<M, E> = Vector<<M as Surroundings>::Width, E>;
/// An `E` for each limit on the surroundings.
pub type PerSurrounding<M, E> = Vector<<M as Surroundings>::Surroundings, E>;
/// An `E` for each set of points.
pub type PerSet<M, E> = Vector<<M as Surroundings>::Sets, E>;

/// The age of points that have never been given, and of any after the horizon: 30 years. Unlike ∞, it can be multiplied by zero.
pub const OLDEST_AGE: f64 = 1e9;

/// A set of points.
#[derive(Clone, Copy, Debug)]
pub struct PointSet {
    /// Its name in the model.
    pub name: &'static str,
    /// The most rows.
    pub capacity: u16,
    /// The numbers in a row.
    pub width: u8,
    /// The place of its first row among those of all sets. It is even.
    #[doc(hidden)]
    pub first: u16,
}

/// Where a polygon has its corners.
#[derive(Clone, Copy, Debug)]
pub enum Corners {
    /// In the rows of this set.
    Set(u8),
    /// In the results of [`corners`](Surroundings::corners), from the first of these places to the second.
    Given([u16; 2]),
}

/// One call of `signed_distance`.
#[derive(Clone, Copy, Debug)]
pub struct Distance {
    /// The polygon.
    pub corners: Corners,
    /// The two coordinates that are the point.
    pub point: [u16; 2],
}

/// A limit on the surroundings. They are the last entries of c(x, v).
#[derive(Clone, Copy, Debug)]
pub struct Surrounding {
    /// The set for each of whose rows it holds, and the place among the limits' names of its first row.
    pub rows: Option<(u8, u16)>,
    /// Its first term, and the one after its last.
    pub terms: [u16; 2],
    /// Whether it reads a signed distance.
    pub has_polygon: bool,
    /// Whether it reads an age.
    pub has_age: bool,
    /// The size of a large change of its margin.
    pub scale: Constant,
    /// The least tightening that `step` works with.
    pub least_tightening: Constant,
}

/// What the check knows of the surroundings.
pub trait Surroundings: Dynamics {
    /// The number of limits on them.
    type Surroundings: Size;
    /// The number of sets of points.
    type Sets: Size;
    /// The capacities of all sets, each rounded up to an even number.
    type Rows: Size;
    /// Half of that.
    type Groups: Size;
    /// The numbers in a row of the widest set.
    type Width: Size;
    /// The number of coordinates.
    type Coordinates: Size;
    /// The results of [`corners`](Self::corners).
    type Corners: Size;
    /// The most waypoints of a plan.
    type Waypoints: Size;
    /// How many rows of a set get rows in the QP, for each limit.
    type Near: Size;

    /// The limits.
    fn surroundings(&self) -> &[Surrounding] {
        &[]
    }
    /// The sets.
    fn point_sets(&self) -> &[PointSet] {
        &[]
    }
    /// The signed distances, which are the last coordinates.
    fn distances(&self) -> &[Distance] {
        &[]
    }
    /// For each limit, about how fast its margin changes with each coordinate, and then with each number of a row.
    /// It only steers the searches.
    fn steepness(&self) -> &[Constant] {
        &[]
    }
    /// What a prediction of each state may be off by.
    fn state_errors(&self) -> &[Constant] {
        &[]
    }

    /// The x and the y of each corner of the polygons that the model gives.
    fn corners<T: Real>(&self, _p: &Params<Self, T>, corners: &mut Vector<Self::Corners, T>) {
        missing(corners, T::NAN);
    }

    /// The coordinates that are functions of the state, and their slopes along `rate`. The others are zero.
    fn coordinates<W: Columns, T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateJet<Self, W, T>,
        _rate: &State<Self, T>,
        z: &mut CoordinateJet<Self, W, T>,
        _slope: &mut Coordinates<Self, T>,
    ) {
        missing(&mut z.value, T::NAN);
    }

    /// Their ranges, over ranges of x.
    fn enclose_coordinates<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateBox<Self, T>,
        z: &mut Coordinates<Self, Interval<T>>,
    ) {
        missing(z, Interval::UNKNOWN);
    }

    /// The term at `index`, and its gradient by the coordinates.
    fn term<T: Real>(
        &self,
        _index: usize,
        _p: &Params<Self, T>,
        _z: &Coordinates<Self, T>,
        _row: &PointRow<Self, T>,
        margin: &mut [T; 1],
        _gradient: &mut Coordinates<Self, T>,
    ) {
        missing(margin, T::NAN);
    }

    /// Its range, over ranges of the coordinates and of the row.
    fn enclose_term<T: Real>(
        &self,
        _index: usize,
        _p: &Params<Self, T>,
        _z: &Coordinates<Self, Interval<T>>,
        _row: &PointRow<Self, Interval<T>>,
        margin: &mut [Interval<T>; 1],
    ) {
        missing(margin, Interval::UNKNOWN);
    }
}

/// The [`steepness`](Surroundings::steepness) of limit `k`: by the coordinates, and by the numbers of a row.
#[inline(always)]
pub(crate) fn steepness<M: Surroundings>(model: &M, k: usize) -> (&[Constant], &[Constant]) {
    let (coordinates, width) = (M::Coordinates::len(model), M::Width::len(model));
    let own = model.steepness().get(k * (coordinates + width)..).unwrap_or_default();
    own.split_at_checked(coordinates).unwrap_or_default()
}
