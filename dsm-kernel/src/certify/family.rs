//! Which members of the constraint families a rollout follows as outputs. It only bounds the others, by intervals.
//!
//! Any working set is safe. A poor one makes the check refuse more.

use crate::model::{Family, Leaf, LimitId, Limits, Params, Sides, WorkingValues, output};
use crate::numbers::{Entries, Real, Size, Vector, element, zeros};
use core::ops::Range;

/// For each place, how far its member is from the place's own in the family. So any bytes are valid.
#[derive(Clone)]
pub(crate) struct WorkingSet<M: Limits>(Vector<M::Working, u16>);

element!([M: Limits] WorkingSet<M> { 0 });

/// The places of one family.
#[inline(always)]
fn each<M: Limits>(model: &M) -> usize {
    M::Working::len(model).checked_div(model.families()).unwrap_or(0)
}

/// Each family with its places in the working set, and the place of its first member among those of all.
#[inline(always)]
pub(crate) fn families<M: Limits>(model: &M) -> impl Iterator<Item = (Family<'_>, Range<usize>, usize)> {
    (0..model.families()).scan(0, move |before, k| {
        let family = model.family(k)?;
        Some((
            family,
            k * each(model)..(k + 1) * each(model),
            core::mem::replace(before, *before + family.members.len()),
        ))
    })
}

/// The one limit of each member.
#[inline(always)]
pub(crate) fn member_limits<M: Limits>(model: &M) -> impl Iterator<Item = Option<LimitId>> {
    families(model).flat_map(|(family, ..)| family.members).map(|&place| {
        let Sides { lower, upper } = output(model, place.into()).sides;
        lower.or(upper)
    })
}

impl<M: Limits> WorkingSet<M> {
    /// The output of the first place.
    #[inline(always)]
    pub fn first(model: &M) -> usize {
        M::Outputs::len(model).saturating_sub(M::Working::len(model))
    }

    /// Which member of `family` has `place`.
    #[inline(always)]
    pub fn member(&self, model: &M, family: Family<'_>, place: usize) -> usize {
        let shift = self.0.at(place).map_or(0, |&shift| usize::from(shift));
        (place.checked_rem(each(model)).unwrap_or(0) + shift).checked_rem(family.members.len()).unwrap_or(0)
    }

    /// Gives `place` to that `member` of `family`.
    pub fn assign(&mut self, model: &M, family: Family<'_>, place: usize, member: usize) {
        if let Some(shift) = self.0.at_mut(place) {
            *shift = (member + family.members.len()).wrapping_sub(place.checked_rem(each(model)).unwrap_or(0)) as u16;
        }
    }

    /// The entry of the output table that `output` stands for.
    #[inline(always)]
    pub fn source(&self, model: &M, output: usize) -> usize {
        let of_place = |place: usize| {
            let family = model.family(place.checked_div(each(model))?)?;
            family.members.get(self.member(model, family, place)).map(|&entry| usize::from(entry))
        };
        output.checked_sub(Self::first(model)).and_then(of_place).unwrap_or(output)
    }

    /// Its members' places among those of all families.
    pub(super) fn members(&self, model: &M) -> impl Iterator<Item = usize> {
        families(model)
            .flat_map(move |(family, places, first)| places.map(move |place| first + self.member(model, family, place)))
    }

    #[inline(always)]
    pub(super) fn values<T: Real>(&self, model: &M, p: &Params<M, T>) -> WorkingValues<M, T> {
        let mut leaves = families(model).flat_map(|(family, places, _)| {
            let count = family.leaves.len().checked_div(family.members.len()).unwrap_or(0);
            places
                .flat_map(move |place| family.leaves.iter().skip(count * self.member(model, family, place)).take(count))
        });
        let mut values: WorkingValues<M, T> = zeros(model);
        for value in values.as_mut() {
            *value = match leaves.next() {
                Some(&Leaf::Param(index)) => p.at(index.into()).copied().unwrap_or(T::NAN),
                Some(&Leaf::Number(number)) => T::pick(number),
                None => T::NAN,
            };
        }
        values
    }
}
