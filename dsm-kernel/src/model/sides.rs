//! Which limits a quantity has.

/// An index into [`limit_names`](super::Limits::limit_names).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LimitId(pub u16);

/// The limits on the two sides of one quantity. Both sides share one row of the QP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sides {
    /// The limit from below, if there is one.
    pub lower: Option<LimitId>,
    /// The limit from above, if there is one.
    pub upper: Option<LimitId>,
}

impl Sides {
    /// Not limited.
    pub const NONE: Self = Self { lower: None, upper: None };

    /// Limited from below.
    pub const fn lower(id: u16) -> Self {
        Self { lower: Some(LimitId(id)), upper: None }
    }

    /// Limited from above.
    pub const fn upper(id: u16) -> Self {
        Self { lower: None, upper: Some(LimitId(id)) }
    }

    /// Limited from both sides.
    pub const fn both(lower: u16, upper: u16) -> Self {
        Self { lower: Some(LimitId(lower)), upper: Some(LimitId(upper)) }
    }
}
