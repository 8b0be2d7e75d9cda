//! Which members of the crowds a rollout follows as outputs. It only bounds the others, by intervals.
//!
//! Any seating is safe. A poor one makes the check refuse more.

use crate::model::{Crowd, Leaf, LimitId, ParamValues, SeatValues, Sides};
use crate::{Dim, Model, Real, Vector, Zeroed};
use core::ops::Range;

/// A number for each member of the crowds.
pub(crate) type PerMember<M, T> = Vector<<M as Model>::Members, T>;

/// For each seat, how far its member is from the seat's own place in the crowd. So any bytes are valid.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seating<M: Model>(Vector<M::Seats, u16>);

impl<M: Model> Zeroed for Seating<M> {
    const ZERO: Self = Self(Zeroed::ZERO);
}

/// Each crowd with its seats, and the place of its first member among those of all.
fn crowds<M: Model>() -> impl Iterator<Item = (&'static Crowd, Range<usize>, usize)> {
    let each = Seating::<M>::each();
    M::CROWDS.iter().enumerate().scan(0, move |before, (k, crowd)| {
        Some((crowd, k * each..(k + 1) * each, core::mem::replace(before, *before + crowd.members.len())))
    })
}

/// The one limit of each member.
#[inline(always)]
pub(crate) fn member_limits<M: Model>() -> impl Iterator<Item = usize> {
    M::CROWDS.iter().flat_map(|crowd| crowd.members).map(|&place| {
        let Sides { lower, upper } = super::output_sides::<M>(place.into());
        lower.or(upper).map_or(usize::MAX, |LimitId(id)| id.into())
    })
}

impl<M: Model> Seating<M> {
    /// The output of the first seat.
    pub const FIRST: usize = M::Outputs::LEN - M::Seats::LEN;

    /// The seats of one crowd.
    #[inline(always)]
    pub fn each() -> usize {
        M::Seats::LEN.checked_div(M::CROWDS.len()).unwrap_or(0)
    }

    /// Which member of `crowd` has `seat`.
    #[inline(always)]
    fn member(&self, crowd: &Crowd, seat: usize) -> usize {
        let shift = self.0.as_ref().get(seat).map_or(0, |&shift| usize::from(shift));
        (seat.checked_rem(Self::each()).unwrap_or(0) + shift).checked_rem(crowd.members.len()).unwrap_or(0)
    }

    /// The bounded quantity that `output` stands for.
    #[inline(always)]
    pub fn source(&self, output: usize) -> usize {
        let of_seat = |seat: usize| {
            let crowd = M::CROWDS.get(seat.checked_div(Self::each())?)?;
            crowd.members.get(self.member(crowd, seat)).map(|&place| usize::from(place))
        };
        output.checked_sub(Self::FIRST).and_then(of_seat).unwrap_or(output)
    }

    /// The places of those that have seats, among the members of all crowds.
    pub fn seated(&self) -> impl Iterator<Item = usize> {
        crowds::<M>().flat_map(move |(crowd, seats, first)| seats.map(move |seat| first + self.member(crowd, seat)))
    }

    #[inline(always)]
    pub fn values<T: Real>(&self, p: &ParamValues<M, T>) -> SeatValues<M, T> {
        let leaves = crowds::<M>().flat_map(|(crowd, seats, _)| {
            let count = crowd.leaves.len().checked_div(crowd.members.len()).unwrap_or(0);
            seats.flat_map(move |seat| crowd.leaves.iter().skip(count * self.member(crowd, seat)).take(count))
        });
        let mut values = SeatValues::<M, T>::ZERO;
        for (value, leaf) in values.as_mut().iter_mut().zip(leaves) {
            *value = match *leaf {
                Leaf::Param(index) => p.as_ref().get(usize::from(index)).copied().unwrap_or(T::NAN),
                Leaf::Number(number) => T::pick(number),
            };
        }
        values
    }

    /// In each crowd, the nearest member without a seat takes that of the farthest with one, if its margin is less.
    #[inline(never)]
    pub fn exchange<T: Real>(&mut self, margins: &PerMember<M, T>) {
        for (crowd, seats, first) in crowds::<M>() {
            let (count, own) = (crowd.members.len(), margins.as_ref().get(first..).unwrap_or_default());
            let margin = |seat: usize| own.get(self.member(crowd, seat)).copied().unwrap_or(T::INFINITY);
            let farthest =
                seats.clone().fold(seats.start, |far, seat| if margin(seat) > margin(far) { seat } else { far });
            let (mut least, mut nearest) = (margin(farthest), None);
            for (member, &margin) in own.iter().enumerate().take(count) {
                if margin < least && seats.clone().all(|seat| self.member(crowd, seat) != member) {
                    (least, nearest) = (margin, Some(member));
                }
            }
            if let Some((member, shift)) = nearest.zip(self.0.as_mut().get_mut(farthest)) {
                *shift = (member + count).wrapping_sub(farthest - seats.start) as u16;
            }
        }
    }
}
