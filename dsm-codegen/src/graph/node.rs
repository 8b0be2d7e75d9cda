//! The graph's operations, and their values on numbers.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Id(pub(super) u32);

impl Id {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A family of variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    State,
    Input,
    Reference,
    Param,
    /// ẋ, given from outside.
    Rate,
    /// The rate of an input: its change from one step to the next, over the period.
    Change,
    /// A second state: one point where `State` is a range, or the law's view of it.
    Point,
    Tightening,
    /// The share of the tightening that is applied, or of the way between two states.
    Share,
    /// The argument of α.
    Margin,
    /// A scenario's time.
    Time,
    /// An uncertain constant or a disturbance.
    Unknown,
    /// What a tube takes from an entry of c, or an end of a declared range.
    Width,
    /// A number of a member of a constraint family that is in the working set.
    Working,
    /// A number of a row of points, the age of a set, and a signed distance.
    Row,
    Age,
    Distance,
    /// What a limit on the surroundings reads beside a row, once it is designed.
    Coordinate,
    /// How far an input lies from π.
    Deviation,
    /// It marks a `Select` between two forms of one value.
    Either,
    /// The derivatives of the first kinds in one direction.
    DState,
    DInput,
    DReference,
    DUnknown,
    DRate,
}

impl Kind {
    pub const COUNT: usize = Self::DRate as usize + 1;
    /// Those that only a constraint may read.
    pub const SURROUNDINGS: [Self; 3] = [Self::Row, Self::Age, Self::Distance];
    /// Those that are ranges in a function on ranges.
    pub const RANGED: [Self; 5] = [Self::State, Self::Rate, Self::Coordinate, Self::Row, Self::Deviation];
    pub const TANGENTS: [Self; 5] = [Self::DState, Self::DInput, Self::DReference, Self::DUnknown, Self::DRate];

    pub fn tangent(self) -> Option<Self> {
        match self {
            Self::State => Some(Self::DState),
            Self::Input => Some(Self::DInput),
            Self::Reference => Some(Self::DReference),
            Self::Unknown => Some(Self::DUnknown),
            Self::Rate => Some(Self::DRate),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Kinds(u32);

impl Kinds {
    pub const NONE: Self = Self(0);

    pub fn of(kind: Kind) -> Self {
        Self(1 << kind as u32)
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn has(self, kind: Kind) -> bool {
        self.0 & Self::of(kind).0 != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Var {
    pub kind: Kind,
    pub index: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Func {
    Recip,
    Sin,
    Cos,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Ln,
    Sqrt,
    Abs,
}

impl Func {
    /// Those that the model language calls by [`name`](Self::name).
    pub const NAMED: [Self; 12] = [
        Self::Sin,
        Self::Cos,
        Self::Asin,
        Self::Acos,
        Self::Atan,
        Self::Sinh,
        Self::Cosh,
        Self::Tanh,
        Self::Exp,
        Self::Ln,
        Self::Sqrt,
        Self::Abs,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Recip => "recip",
            Self::Sin => "sin",
            Self::Cos => "cos",
            Self::Asin => "asin",
            Self::Acos => "acos",
            Self::Atan => "atan",
            Self::Sinh => "sinh",
            Self::Cosh => "cosh",
            Self::Tanh => "tanh",
            Self::Exp => "exp",
            Self::Ln => "ln",
            Self::Sqrt => "sqrt",
            Self::Abs => "abs",
        }
    }

    /// libm gives the same bits on every host, which keeps generated code reproducible.
    pub fn of(self, a: f64) -> f64 {
        match self {
            Self::Recip => 1.0 / a,
            Self::Sin => libm::sin(a),
            Self::Cos => libm::cos(a),
            Self::Asin => libm::asin(a),
            Self::Acos => libm::acos(a),
            Self::Atan => libm::atan(a),
            Self::Sinh => libm::sinh(a),
            Self::Cosh => libm::cosh(a),
            Self::Tanh => libm::tanh(a),
            Self::Exp => libm::exp(a),
            Self::Ln => libm::log(a),
            Self::Sqrt => a.sqrt(),
            Self::Abs => a.abs(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    /// The bits of an f64.
    Const(u64),
    Var(Var),
    Neg(Id),
    Add(Id, Id),
    Sub(Id, Id),
    Mul(Id, Id),
    Apply(Func, Id),
    Atan2(Id, Id),
    Pow(Id, Id),
    /// `[a, b, then, otherwise]`: `then` where a ≥ b or b is NaN.
    Select([Id; 4]),
}

impl Node {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let none = Id::ZERO;
        let (ids, count) = match self {
            Self::Const(_) | Self::Var(_) => ([none; 4], 0),
            Self::Neg(a) | Self::Apply(_, a) => ([a, none, none, none], 1),
            Self::Add(a, b) | Self::Sub(a, b) | Self::Mul(a, b) | Self::Atan2(a, b) | Self::Pow(a, b) => {
                ([a, b, none, none], 2)
            }
            Self::Select(ids) => (ids, 4),
        };
        ids.into_iter().take(count)
    }

    pub fn map(self, new: impl Fn(Id) -> Id) -> Self {
        match self {
            Self::Const(_) | Self::Var(_) => self,
            Self::Neg(a) => Self::Neg(new(a)),
            Self::Add(a, b) => Self::Add(new(a), new(b)),
            Self::Sub(a, b) => Self::Sub(new(a), new(b)),
            Self::Mul(a, b) => Self::Mul(new(a), new(b)),
            Self::Apply(func, a) => Self::Apply(func, new(a)),
            Self::Atan2(a, b) => Self::Atan2(new(a), new(b)),
            Self::Pow(a, b) => Self::Pow(new(a), new(b)),
            Self::Select(ids) => Self::Select(ids.map(new)),
        }
    }
}

pub(super) fn selects_first(a: f64, b: f64) -> bool {
    a >= b || b.is_nan()
}
