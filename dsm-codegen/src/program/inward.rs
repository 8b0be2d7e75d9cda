//! How a bound of U is kept from widening by rounding.

use crate::graph::{Id, Kind, Tape};
use crate::model::{Model, Side};

/// `E` stands for an expression.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Inward<E> {
    /// It is moved in by this many ε.
    By(E),
    /// A number or a param is exact, unless it is this `default` and the nearest f32 lies outside. Then it is `single`.
    Replaced {
        default: f64,
        single: f32,
    },
    Exact,
}

impl Inward<Id> {
    /// For a `bound` with this `error` in units of ε.
    pub fn new(model: &Model, side: Side, [bound, error]: [Id; 2]) -> Self {
        let default = Tape::new(&model.graph, &[bound]).set(Kind::Param, &model.defaults).run()[0];
        match (side, default as f32) {
            _ if error != Id::ZERO => Self::By(error),
            (Side::Lower, nearest) if f64::from(nearest) < default => {
                Self::Replaced { default, single: nearest.next_up() }
            }
            (Side::Upper, nearest) if f64::from(nearest) > default => {
                Self::Replaced { default, single: nearest.next_down() }
            }
            _ => Self::Exact,
        }
    }

    pub fn map<E>(self, convert: impl FnOnce(Id) -> E) -> Inward<E> {
        match self {
            Self::By(error) => Inward::By(convert(error)),
            Self::Replaced { default, single } => Inward::Replaced { default, single },
            Self::Exact => Inward::Exact,
        }
    }
}
