//! The curved faces of U, such as a round limit on a voltage.

use crate::model::{Input, Limits, Params, StateJet};
use crate::numbers::{Entries, Jet, Plain, Real, Size, Vector, dot, entry, tabulate, zeros};

/// An input is surely inside with this many units of the last place of the face's terms to spare.
const ROUNDING: f64 = 32.0;
/// The search along a line ends within this share of the way.
const NEAR: f64 = 1e-4;
/// It shortens the line sixteenfold, which in 64 looks spans f32's squares, and then halves what is left.
const LOOKS: usize = 64 + 20;

/// Where a line leaves U through a curved face.
pub(crate) struct Exit<M: Limits, T: Real> {
    /// The last input that is surely inside, and its share of the way.
    pub u: Input<M, T>,
    pub share: T,
    pub curve: usize,
    /// That face's normal there.
    pub inward: Input<M, T>,
}

/// The margins that `u` surely has, with their gradients, and the first face that `u` may be outside.
#[inline(never)]
fn look<M: Limits, T: Real>(
    model: &M,
    p: &Params<M, T>,
    u: &Input<M, T>,
) -> (Jet<M::Curves, M::Inputs, T>, Option<usize>) {
    let (mut margins, mut bounds) =
        (zeros::<Jet<M::Curves, M::Inputs, T>>(model), zeros::<Vector<M::Curves, T>>(model));
    model.curves(p, &Jet::seeded(model, u, 0, T::ONE), &mut margins, &mut bounds);
    for k in 0..M::Curves::len(model) {
        let size =
            (0..u.count()).fold(bounds[k].abs(), |size, j| size + T::ZERO.at_least((margins.d[k][j] * u[j]).abs()));
        margins.value[k] -= T::of(ROUNDING) * T::EPSILON * size;
    }
    let is_inside = |k: usize| margins.value[k] >= T::ZERO;
    let outside = (0..bounds.count()).find(|&k| !is_inside(k));
    (margins, outside)
}

#[inline(always)]
pub(super) fn contains<M: Limits, T: Real>(model: &M, p: &Params<M, T>, u: &Input<M, T>) -> bool {
    M::Curves::len(model) == 0 || look(model, p, u).1.is_none()
}

/// `None` if `to` is inside. `from` should be.
#[inline(never)]
pub(super) fn exit<M: Limits, T: Real>(
    model: &M,
    p: &Params<M, T>,
    from: &Input<M, T>,
    to: &Input<M, T>,
) -> Option<Exit<M, T>> {
    let at = |share: T| -> Input<M, T> { tabulate(model, |j| from[j] + (share * to[j] - share * from[j])) };
    let (beyond, face) = look(model, p, to);
    let (mut curve, mut inside, mut outside) = (face?, T::ZERO, T::ONE);
    let mut probe = |share: T, [inside, outside]: [&mut T; 2]| match look(model, p, &at(share)).1 {
        Some(face) => (curve, *outside) = (face, share),
        None => *inside = share,
    };
    // A round face is a parabola along the line, so two looks beside its root are enough.
    let root = parabola_root(model, p, [from, to], face?, *beyond.value.as_ref().get(face?)?);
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
    Some(Exit { inward: look(model, p, &u).0.d.at(curve)?.clone(), u, share: inside, curve })
}

/// The share of the way at which a parabola leaves face `k`, which has the `last` margin at `to`. It may be NaN.
#[inline(always)]
fn parabola_root<M: Limits, T: Real>(
    model: &M,
    p: &Params<M, T>,
    [from, to]: [&Input<M, T>; 2],
    k: usize,
    last: T,
) -> T {
    let start = look(model, p, from).0;
    let Some((&first, gradient)) = start.value.as_ref().get(k).zip(start.d.as_ref().get(k)) else { return T::NAN };
    let fall = dot(gradient, &tabulate::<T, Input<M, T>>(model, |j| from[j] - to[j])) / first;
    let bend = T::ONE - fall - last / first;
    T::of(2.0) / (fall + (fall * fall + T::of(4.0) * bend).sqrt())
}

/// ū at the model's first reference, which is inside U at the default params.
pub(super) fn resting_input<M: Limits, T: Real>(model: &M, p: &Params<M, T>) -> Input<M, T> {
    let (mut x, mut u) = (zeros::<StateJet<M, Plain, T>>(model), zeros(model));
    model.equilibrium(
        p,
        &Jet::constant(model, &tabulate(model, |k| entry(model.first_reference(), k))),
        &mut x,
        &mut u,
    );
    u
}
