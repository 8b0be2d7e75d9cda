//! The curved faces of U, such as a round limit on a voltage.

use crate::model::{Input, ParamValues};
use crate::numbers::{Plain, dot, entry};
use crate::{Array, Dim, Jet, Model, Real, Vector, Zeroed};

/// An input is surely inside with this many units of the last place of the face's terms to spare.
const ROUNDING: f64 = 32.0;
/// The search along a line ends within this share of the way.
const NEAR: f64 = 1e-4;
/// It shortens the line sixteenfold, which in 64 looks spans f32's squares, and then halves what is left.
const LOOKS: usize = 64 + 20;

/// Where a line leaves U through a curved face.
pub(crate) struct Exit<M: Model, T: Real> {
    /// The last input that is surely inside, and its share of the way.
    pub u: Input<M, T>,
    pub share: T,
    pub curve: usize,
    /// That face's normal there.
    pub inward: Input<M, T>,
}

/// The margins that `u` surely has, with their gradients, and the first face that `u` may be outside.
#[inline(never)]
fn look<M: Model, T: Real>(p: &ParamValues<M, T>, u: &Input<M, T>) -> (Jet<M::Curves, M::Inputs, T>, Option<usize>) {
    let (mut margins, mut bounds) = (Jet::ZERO, Vector::<M::Curves, T>::ZERO);
    M::curves(p, &Jet::<_, M::Inputs, T>::seeded(u, 0, T::ONE), &mut margins, &mut bounds);
    for k in 0..M::Curves::LEN {
        let size = (0..M::Inputs::LEN)
            .fold(bounds[k].abs(), |size, j| size + T::ZERO.at_least((margins.d[k][j] * u[j]).abs()));
        margins.value[k] -= T::of(ROUNDING) * T::EPSILON * size;
    }
    let is_inside = |k: usize| margins.value[k] >= T::ZERO;
    (margins, (0..M::Curves::LEN).find(|&k| !is_inside(k)))
}

#[inline(always)]
pub(super) fn contains<M: Model, T: Real>(p: &ParamValues<M, T>, u: &Input<M, T>) -> bool {
    M::Curves::LEN == 0 || look::<M, T>(p, u).1.is_none()
}

/// `None` if `to` is inside. `from` should be.
#[inline(never)]
pub(super) fn exit<M: Model, T: Real>(
    p: &ParamValues<M, T>,
    from: &Input<M, T>,
    to: &Input<M, T>,
) -> Option<Exit<M, T>> {
    let at = |share: T| Input::<M, T>::from_fn(|j| from[j] + (share * to[j] - share * from[j]));
    let (beyond, face) = look::<M, T>(p, to);
    let (mut curve, mut inside, mut outside) = (face?, T::ZERO, T::ONE);
    let mut probe = |share: T, [inside, outside]: [&mut T; 2]| match look::<M, T>(p, &at(share)).1 {
        Some(face) => (curve, *outside) = (face, share),
        None => *inside = share,
    };
    // A round face is a parabola along the line, so two looks beside its root are enough.
    let root = parabola_root::<M, T>(p, [from, to], face?, *beyond.value.as_ref().get(face?)?);
    for share in [T::ONE - T::of(0.5 * NEAR), T::ONE + T::of(0.25 * NEAR)].map(|factor| factor * root) {
        if inside < share && share < outside {
            probe(share, [&mut inside, &mut outside]);
        }
    }
    for _ in 0..LOOKS {
        if outside - inside <= T::of(NEAR) * outside {
            break;
        }
        let share = if inside == T::ZERO { T::of(0.0625) * outside } else { T::of(0.5) * (inside + outside) };
        probe(share, [&mut inside, &mut outside]);
    }
    let u = at(inside);
    Some(Exit { u, share: inside, curve, inward: *look::<M, T>(p, &u).0.d.as_ref().get(curve)? })
}

/// The share of the way at which a parabola leaves face `k`, which has the `last` margin at `to`. It may be NaN.
#[inline(always)]
fn parabola_root<M: Model, T: Real>(p: &ParamValues<M, T>, [from, to]: [&Input<M, T>; 2], k: usize, last: T) -> T {
    let start = look::<M, T>(p, from).0;
    let Some((&first, gradient)) = start.value.as_ref().get(k).zip(start.d.as_ref().get(k)) else { return T::NAN };
    let fall = dot(gradient, &Input::<M, T>::from_fn(|j| from[j] - to[j])) / first;
    let bend = T::ONE - fall - last / first;
    T::of(2.0) / (fall + (fall * fall + T::of(4.0) * bend).sqrt())
}

/// ū at the model's first reference, which is inside U at the default params.
pub(super) fn resting_input<M: Model, T: Real>(p: &ParamValues<M, T>) -> Input<M, T> {
    let (mut x, mut u) = (Jet::<_, Plain, T>::ZERO, Zeroed::ZERO);
    M::equilibrium(p, &Jet::constant(&Array::from_fn(|k| entry(M::START, k))), &mut x, &mut u);
    u
}
