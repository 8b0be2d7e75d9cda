//! The range of a limit on the surroundings, over ranges of the state, the time and the row.

use crate::certify::setup::Setup;
use crate::model::{
    Coordinates, Corners, Distance, LimitId, Limits, OLDEST_AGE, PointRow, State, StateBox, Surrounding, steepness,
    surrounding_id,
};
use crate::numbers::{Constant, Entries, Interval, Real, Size, Vector, all_finite, entry, tabulate, zeros};
use crate::points::{Group, Points, Polygon};

/// A range for each coordinate.
pub(super) type CoordinateBox<M, T> = Coordinates<M, Interval<T>>;

/// All that the limits read, beside the state and the time.
pub(super) struct Scene<'a, M: Limits, T: Real> {
    pub setup: &'a Setup<'a, M, T>,
    pub points: &'a Points<M, T>,
    corners: Vector<M::Corners, T>,
    /// What the prediction of each state may be off by.
    errors: State<M, T>,
}

impl<'a, M: Limits, T: Real> Scene<'a, M, T> {
    /// Nothing if a table is missing, or a corner that the model gives is no number.
    #[inline(always)]
    pub fn new(setup: &'a Setup<'a, M, T>, liveliness: T) -> Option<Self> {
        let (model, mut corners) = (setup.model, zeros(setup.model));
        model.corners(&setup.p, &mut corners);
        let error = |k: usize| liveliness * entry::<T>(model.state_errors(), k);
        let is_whole = model.surroundings().len() == M::Surroundings::len(model) && all_finite(&corners);
        Some(Self { setup, points: setup.points.filter(|_| is_whole)?, corners, errors: tabulate(model, error) })
    }

    #[inline(always)]
    pub fn limits(&self) -> impl Iterator<Item = Clearance<'_, M, T>> {
        self.setup.model.surroundings().iter().enumerate().map(|(index, own)| {
            let (by_coordinate, by_number) = steepness(self.setup.model, index);
            Clearance { scene: self, index, own, by_coordinate, by_number }
        })
    }

    /// `x`, with all that its prediction may be off by.
    #[inline(always)]
    pub fn with_errors(&self, x: &StateBox<M, T>) -> StateBox<M, T> {
        tabulate(self.setup.model, |k| x[k] + Interval::around(T::ZERO, self.errors[k]))
    }

    /// The place among the coordinates of each set's age, and that age at `clock`.
    #[inline(always)]
    pub fn ages(&self, clock: T) -> impl Iterator<Item = (usize, T)> {
        let (model, ages) = (self.setup.model, self.setup.ages.as_ref());
        let first = M::Coordinates::len(model).saturating_sub(model.distances().len() + ages.len());
        (first..).zip(ages.iter().map(move |&age| (age + clock).at_most(T::of(OLDEST_AGE))))
    }

    /// The place of each signed distance, and what it is of.
    #[inline(always)]
    pub fn distances(&self) -> impl Iterator<Item = (usize, &Distance)> {
        let all = self.setup.model.distances();
        (M::Coordinates::len(self.setup.model).saturating_sub(all.len())..).zip(all)
    }

    #[inline(always)]
    pub fn with_polygon<R>(&self, corners: Corners, work: impl FnOnce(&Polygon<'_, T>) -> R) -> R {
        let (rows, given) = match corners {
            Corners::Set(set) => (self.points.given(self.setup.model, set.into()), &[][..]),
            Corners::Given([from, to]) => {
                (&[][..], self.corners.as_ref().get(from.into()..to.into()).unwrap_or_default())
            }
        };
        let corner = |k: usize| {
            let numbers = rows.get(k).map_or(given.get(2 * k..).unwrap_or_default(), AsRef::as_ref);
            numbers.first_chunk().copied().unwrap_or([T::NAN; 2])
        };
        work(&Polygon { count: rows.len() + given.len() / 2, corner: &corner })
    }

    /// The coordinates of a plant that lies in `x` between two `clocks`.
    #[inline(never)]
    pub fn enclose(&self, x: &StateBox<M, T>, [from, to]: [T; 2]) -> CoordinateBox<M, T> {
        let (model, mut z): (_, CoordinateBox<M, T>) = (self.setup.model, zeros(self.setup.model));
        model.enclose_coordinates(&self.setup.p, x, &mut z);
        for ((j, low), (_, high)) in self.ages(from).zip(self.ages(to)) {
            z.at_mut(j).into_iter().for_each(|age| *age = Interval { low, high });
        }
        for (j, &Distance { corners, point }) in self.distances() {
            let point = point.map(|j| z.at(j.into()).copied().unwrap_or(Interval::UNKNOWN));
            let range = self.with_polygon(corners, |polygon| polygon.enclose(point));
            z.at_mut(j).into_iter().for_each(|distance| *distance = range);
        }
        z
    }
}

/// One limit in a scene.
pub(super) struct Clearance<'a, M: Limits, T: Real> {
    pub scene: &'a Scene<'a, M, T>,
    pub index: usize,
    pub own: &'a Surrounding,
    by_coordinate: &'a [Constant],
    by_number: &'a [Constant],
}

impl<M: Limits, T: Real> Clearance<'_, M, T> {
    #[inline(always)]
    pub fn model(&self) -> &M {
        self.scene.setup.model
    }

    /// All its rows.
    #[inline(always)]
    pub fn root(&self) -> Group {
        self.own.rows.map_or(Group::ONE, |(set, _)| self.scene.points.root(self.model(), set.into()))
    }

    #[inline(always)]
    fn id(&self) -> LimitId {
        LimitId(surrounding_id(self.model(), self.index) as u16)
    }

    #[inline(always)]
    pub fn tightening(&self) -> T {
        self.scene.setup.tightening_of(Some(self.id()))
    }

    /// Its name for the row at `place`.
    #[inline(always)]
    pub fn name(&self, place: u16) -> LimitId {
        let of_row = |(set, first): (u8, u16)| {
            Some(LimitId(
                first.checked_add(place.checked_sub(self.model().point_sets().get(usize::from(set))?.first)?)?,
            ))
        };
        self.own.rows.and_then(of_row).unwrap_or(self.id())
    }

    /// What it surely keeps over these ranges, and the term that does. It is −∞ where nothing is known.
    #[inline(always)]
    pub fn least(&self, z: &CoordinateBox<M, T>, row: &PointRow<M, Interval<T>>) -> (T, usize) {
        let [first, end] = self.own.terms.map(usize::from);
        (first..end).fold((-T::INFINITY, first), |best, term| {
            let mut range = [Interval::UNKNOWN];
            self.model().enclose_term(term, &self.scene.setup.p, z, row, &mut range);
            if range[0].is_known() && range[0].low > best.0 { (range[0].low, term) } else { best }
        })
    }

    /// About how much its margin changes between two values of the coordinates.
    #[inline(always)]
    pub fn change(&self, [a, b]: [&CoordinateBox<M, T>; 2]) -> T {
        let apart = |j: usize| (a[j].low - b[j].low).abs().at_least((a[j].high - b[j].high).abs());
        (0..a.count()).fold(T::ZERO, |sum, j| sum + entry::<T>(self.by_coordinate, j) * apart(j))
    }

    /// The same where each number `j` of a row changes `by(j)`.
    #[inline(always)]
    pub fn change_of_row(&self, by: impl Fn(usize) -> T) -> T {
        (0..M::Width::len(self.model())).fold(T::ZERO, |most, j| most.at_least(entry::<T>(self.by_number, j) * by(j)))
    }
}
