//! Keeps the nearest members of each constraint family in the working set.

use crate::certify::{WorkingSet, families};
use crate::model::{Limits, PerMember};
use crate::numbers::Real;

/// In each family, the nearest member outside `set` takes the place of the farthest inside, if its margin is less.
#[inline(never)]
pub(crate) fn exchange<M: Limits, T: Real>(model: &M, set: &mut WorkingSet<M>, margins: &PerMember<M, T>) {
    for (family, places, first) in families(model) {
        let own = margins.as_ref().get(first..).unwrap_or_default();
        let margin = |place: usize| own.get(set.member(model, family, place)).copied().unwrap_or(T::INFINITY);
        let farthest =
            places.clone().fold(places.start, |far, place| if margin(place) > margin(far) { place } else { far });
        let (mut least, mut nearest) = (margin(farthest), None);
        for (member, &margin) in own.iter().enumerate().take(family.members.len()) {
            if margin < least && places.clone().all(|place| set.member(model, family, place) != member) {
                (least, nearest) = (margin, Some(member));
            }
        }
        nearest.into_iter().for_each(|member| set.assign(model, family, farthest, member));
    }
}
