//! What a filter remembers between calls.

use super::ages::Age;
use super::monitor::Expectation;
use crate::certify::{Action, Findings, Margins, Pipeline, Setup, WorkingSet};
use crate::model::{Input, Model, Params, PerConstraint, PerSet, Reference, State};
use crate::numbers::{Element, Lengths, Real, Vector, element, entry, tabulate};
use crate::outcome::{Limit, Output, Status};
use crate::points::Points;
use crate::propose::{Rows, Trust, Unknowns};

/// A model, and the points of one of its filters.
pub type Site<'a, M, T> = (&'a M, &'a Points<M, T>);

/// What `step` and `solve` return.
pub type Filtered<M, T> = Output<T, Input<M, T>, Reference<M, T>>;

#[inline(always)]
pub(super) fn filtered<M: Model, T: Real>(
    Action { u, w }: Action<M, T>,
    status: Status,
    (margin, limit): (T, Option<Limit<T>>),
    iterations: u16,
) -> Filtered<M, T> {
    Output { u, w, margin, status, limit, iterations, uncertainty_used: T::ZERO }
}

/// An `Option` for which any bytes are valid, so that a C caller's damaged copy can be looked at,
/// and for which zeros are `None`, so that a `static` filter takes no flash.
#[derive(Clone)]
pub(super) struct Slot<V> {
    is_set: u32,
    value: V,
}

element!([V: Element] Slot<V> { is_set, value });

impl<V: Element> Slot<V> {
    #[inline(always)]
    pub fn get(&self) -> Option<&V> {
        (self.is_set != 0).then_some(&self.value)
    }

    #[inline(always)]
    pub fn set(&mut self, value: Option<&V>) {
        self.is_set = value.is_some().into();
        value.into_iter().for_each(|value| self.value.clone_from(value));
    }

    /// Its value, which is zeros if it was empty.
    #[inline(always)]
    pub fn fill(&mut self, lengths: &impl Lengths) -> &mut V {
        if self.is_set == 0 {
            (self.is_set, self.value) = (1, crate::numbers::zeros(lengths));
        }
        &mut self.value
    }
}

/// What a filter remembers of an imperfect plant. A model that declares nothing keeps none of it.
#[derive(Clone)]
pub(super) struct History<M: Model, T: Real> {
    pub sent: Slot<Pipeline<M, T>>,
    pub expectation: Slot<Expectation<M, T>>,
    /// For how many more seconds the last check vouches for the backup action.
    pub cover: T,
}

element!([M: Model, T: Real] History<M, T> { sent, expectation, cover });

/// A safety filter for a model of the type `M`, in the precision `T`. Its [`zeros`](Element::zeros) are a new one.
#[derive(Clone)]
pub struct Filter<M: Model, T: Real> {
    // An empty slot stands for the model's default: a generic `const fn` cannot convert it to `T`.
    pub(super) v: Slot<Reference<M, T>>,
    pub(super) params: Slot<Params<M, T>>,
    pub(super) tightening: Slot<PerConstraint<M, T>>,
    /// Where the last step should have taken the plant: the stand-in for a bad measurement.
    pub(super) expected: Slot<State<M, T>>,
    /// The margins that the backup action leaves from there.
    pub(super) outlook: Slot<Margins<M, T>>,
    /// The steps in a row that have kept an old outlook.
    pub(super) outlook_age: u32,
    /// Not zero while the last action that was applied only recovered, and did not pass the check.
    pub(super) is_recovering: u32,
    /// With a second law, the periods that π has yet to act, plus one. Zero where no check holds.
    pub(super) countdown: u32,
    pub(super) trust: Trust<T>,
    pub(super) history: Vector<M::Monitored, History<M, T>>,
    /// The last value of each input whose rate is limited. Empty stands for its value at rest.
    pub(super) slewed: Vector<M::Slewed, Slot<T>>,
    pub(super) ages: PerSet<M, Age<T>>,
    // The rest only ever proposes.
    /// With an outlook, what it keeps of the surroundings.
    pub(super) findings: Findings<M, T>,
    /// The rows that were active in the last proposal. Empty before the first of a run.
    pub(super) active: Slot<Unknowns<M, T>>,
    pub(super) working_set: WorkingSet<M>,
    /// With an outlook, these are its rows.
    pub(super) rows: Rows<M, T>,
}

element!([M: Model, T: Real] Filter<M, T> {
    v, params, tightening, expected, outlook, outlook_age, is_recovering, countdown, trust, history, slewed, ages, findings, active, working_set, rows
});

impl<M: Model, T: Real> Filter<M, T> {
    /// The current reference v.
    pub fn reference(&self, model: &M) -> Reference<M, T> {
        self.v.get().cloned().unwrap_or_else(|| tabulate(model, |j| entry(model.first_reference(), j)))
    }

    /// The params in force.
    #[inline]
    pub fn params(&self, model: &M) -> Params<M, T> {
        let default = |i: usize| model.params().get(i).map_or(T::NAN, |info| T::pick(info.default));
        self.params.get().cloned().unwrap_or_else(|| tabulate(model, default))
    }

    /// A checksum of all that the safety of later calls rests on. A new filter has zero.
    pub fn checksum(&self, (model, points): Site<'_, M, T>) -> u64 {
        const FNV_PRIME: u64 = 0x0100_0000_01b3;
        let mut sum = 0_u64;
        // It is one to one in each argument, so a change to a single word always shows.
        let add = &mut |word: u64| sum = (sum.rotate_left(29) ^ word).wrapping_mul(FNV_PRIME);
        self.v.save(add);
        self.params.save(add);
        self.tightening.save(add);
        self.expected.save(add);
        self.outlook.save(add);
        [self.is_recovering, self.countdown].save(add);
        self.trust.save(add);
        self.history.save(add);
        self.slewed.save(add);
        self.ages.save(add);
        points.save_used(model, add);
        sum
    }

    #[inline(always)]
    pub(super) fn setup<'a>(&self, model: &'a M) -> Setup<'a, M, T> {
        Setup::new(model, self.params(model), self.tightening.get(), self.working_set.clone())
    }

    /// `setup` among `points`, as old as they now are.
    #[inline(always)]
    pub(super) fn among<'a>(&self, setup: Setup<'a, M, T>, points: &'a Points<M, T>) -> Setup<'a, M, T> {
        let (model, period) = (setup.model, T::pick(setup.model.timing().period));
        setup.among(points, [Age::seconds, Age::due].map(|of| tabulate(model, |set| of(self.ages[set], period))))
    }
}
