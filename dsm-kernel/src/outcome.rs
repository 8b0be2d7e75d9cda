//! What a call reports: outputs, statuses and errors.

use crate::model::{LimitId, Limits};
use crate::numbers::Real;
use core::fmt;

/// How a call chose its input. `docs/guarantees.md` says what to do on each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Status {
    /// The nominal action is safe, and passed through unchanged.
    Nominal = 0,
    /// A limit changed u, w or both.
    Modified = 1,
    /// The state is safe, but no better action could be confirmed: u is the prestabilizer's, and w = 0.
    Fallback = 2,
    /// The state is outside the safe set, and the action steers it back.
    Recovering = 3,
    /// An argument was NaN, infinite or absurd. u comes from the prestabilizer, and v is kept.
    BadInput = 4,
}

/// A constraint at one point of the horizon.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Limit<T> {
    /// The name, such as `tilt.upper` or `terminal.level`.
    pub name: &'static str,
    /// The name's place in `Model::LIMITS`, which starts with the entries of c(x, v).
    pub index: usize,
    /// The time ahead, in seconds.
    pub tau: T,
}

impl<T> Limit<T> {
    pub(crate) fn of(model: &impl Limits, id: Option<LimitId>, tau: T) -> Option<Self> {
        let index = usize::from(id?.0);
        Some(Self { name: model.limit_names().get(index)?, index, tau })
    }
}

/// The filtered action. `U` is `[T; m]` and `W` is `[T; l]`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Output<T, U, W> {
    /// The input to apply: always finite and in U.
    pub u: U,
    /// The rate of the reference.
    pub w: W,
    /// The margin Δ before the action, without tightening. −∞ if it cannot be computed.
    pub margin: T,
    /// How the action was chosen.
    pub status: Status,
    /// The constraint that limits the action most, or outside the safe set the worst one.
    pub limit: Option<Limit<T>>,
    /// The QP's iterations.
    pub iterations: u16,
    /// The share of the model's declared uncertainty that it takes to explain the latest measurements.
    /// Above 1 the plant is not one that was declared, and the guarantee is off. 0 if nothing is declared.
    pub uncertainty_used: T,
}

impl<T, U, W> Output<T, U, W> {
    /// The same, with its numbers, `u` and `w` in other types.
    #[doc(hidden)]
    #[inline(always)]
    pub fn convert<N, A, B>(
        self,
        number: impl Fn(T) -> N,
        u: impl FnOnce(U) -> A,
        w: impl FnOnce(W) -> B,
    ) -> Output<N, A, B> {
        let limit = self.limit.map(|Limit { name, index, tau }| Limit { name, index, tau: number(tau) });
        let (margin, uncertainty_used) = (number(self.margin), number(self.uncertainty_used));
        Output {
            u: u(self.u),
            w: w(self.w),
            margin,
            status: self.status,
            limit,
            iterations: self.iterations,
            uncertainty_used,
        }
    }
}

/// A pair (x, v) outside the safe set.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Unsafe<T> {
    /// Δ(x, v): negative, and −∞ if the pair is not finite, or beyond what the build covered.
    pub margin: T,
    /// The constraint with that margin, or with −∞ the nearest one. `None` if the pair or a limit is not finite.
    pub limit: Option<Limit<T>>,
}

impl<T: Real> fmt::Display for Unsafe<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.limit {
            Some(Limit { name, tau, .. }) if self.margin > -T::INFINITY => {
                write!(f, "outside the safe set: `{name}` has margin {} at τ = {tau} s", self.margin)
            }
            Some(Limit { name, .. }) => write!(
                f,
                "outside the safe set: `{name}` cannot be shown to hold, since the prediction is not finite, too near to tipping over, or beyond what the build covered",
            ),
            None => f.write_str("outside the safe set: the state, the reference or a limit is not finite there"),
        }
    }
}

impl<T: Real> core::error::Error for Unsafe<T> {}

/// Where the present state stands after a change of params or of points.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use = "the new params may have put the state outside the safe set"]
pub enum Standing<T> {
    /// Still safe.
    Inside {
        /// Δ(x, v) under the new params.
        margin: T,
    },
    /// No longer safe: unless only an error margin is missing, `step` will report [`Status::Recovering`].
    Outside(Unsafe<T>),
}

impl<T> Standing<T> {
    /// Δ(x, v) under the new params, as `Filter::check` gives it.
    ///
    /// # Errors
    /// If the state is outside the safe set.
    pub fn margin(self) -> Result<T, Unsafe<T>> {
        match self {
            Self::Inside { margin } => Ok(margin),
            Self::Outside(outside) => Err(outside),
        }
    }
}

/// What has come of new points.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use = "the new points may have put the state outside the safe set"]
#[non_exhaustive]
pub struct Placed<T> {
    /// Where they leave the present state.
    pub standing: Standing<T>,
    /// How many rows were left out, because a number in them is not finite.
    pub left_out: usize,
}

impl<T> Placed<T> {
    /// The same, with its standing in another type.
    #[doc(hidden)]
    pub fn convert<N>(self, standing: impl FnOnce(Standing<T>) -> Standing<N>) -> Placed<N> {
        Placed { standing: standing(self.standing), left_out: self.left_out }
    }
}

/// A refused setting. The filter keeps what it had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SettingError {
    /// This param is not finite, or outside its declared range.
    OutOfRange(&'static str),
    /// No input would be allowed.
    EmptyInputSet,
    /// This constraint's bounds would cross, or not be numbers.
    EmptyConstraint(&'static str),
    /// This constraint's tightening is negative, not finite, or leaves no room between its bounds.
    BadTightening(&'static str),
    /// This set of points has no room for so many rows.
    TooManyPoints(&'static str),
    /// The age that was given for this set is negative or not finite.
    BadAge(&'static str),
    /// The numbers that were given for this set do not fill their last row.
    BrokenRow(&'static str),
    /// The model has no such set.
    NoSuchSet,
    /// The input is not finite.
    BadInput,
}

impl fmt::Display for SettingError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfRange(name) => write!(f, "param `{name}` is not finite or is outside its range"),
            Self::EmptyInputSet => f.write_str("these params leave no allowed input"),
            Self::EmptyConstraint(name) => write!(f, "these params leave nothing that satisfies `{name}`"),
            Self::BadTightening(name) => {
                write!(f, "the tightening of `{name}` is negative, not finite or wider than its bounds")
            }
            Self::TooManyPoints(name) => write!(f, "there are more rows than `{name}` has room for"),
            Self::BadAge(name) => write!(f, "the age of `{name}` is negative or not finite"),
            Self::BrokenRow(name) => write!(f, "the numbers for `{name}` are no whole rows"),
            Self::NoSuchSet => f.write_str("the model has no such set of points"),
            Self::BadInput => f.write_str("the input is not finite"),
        }
    }
}

impl core::error::Error for SettingError {}
