//! One function as instructions on registers.

use crate::graph::Func;
use crate::model::Side;
use crate::program::Inward;

/// A place in one of the three files of registers: for numbers, for columns and for ranges.
pub(super) type Register = u32;

/// The first register for numbers, and the first for columns, holds −0.
pub(super) const NOTHING: Register = 0;

/// An operation, and the register of its result.
pub(super) type Instruction<O> = (O, Register);

/// Results of the form a·b + c, each as `[result, a, b, c]`, and then some other operation. The factor b is a number.
#[derive(Clone, Debug)]
pub(super) struct Block<O> {
    pub terms: Vec<[Register; 4]>,
    pub last: Option<Instruction<O>>,
}

/// A function of numbers, and likewise of ranges.
#[derive(Clone, Copy, Debug)]
pub(super) enum Operation {
    Apply(Func, Register),
    /// The angle, the register of the cosine, and the quarter turns that the angle is mostly near.
    SinCos(Register, Register, Option<i8>),
    Atan2(Register, Register),
    Pow(Register, Register),
    /// The place of its four operands among the [`Code::selections`].
    Select(u32),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum OnRanges {
    Neg(Register),
    Add(Register, Register),
    Sub(Register, Register),
    Mul(Register, Register),
    Other(Operation),
    /// A number as a range.
    Of(Register),
    /// A range times a number.
    Times(Register, Register),
    Square(Register),
    Min(Register, Register),
    Max(Register, Register),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum OnColumns {
    /// A number in each column.
    Splat(Register),
    Abs(Register),
    Mul(Register, Register),
    /// By two numbers, as [`Operation::Select`].
    Select(u32),
    /// By the sign of each column of the second operand.
    WherePositive(u32),
}

/// An entry of an argument that a function reads.
#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    pub argument: u32,
    pub entry: u32,
}

/// The registers that hold one result.
#[derive(Clone, Debug, Default)]
pub(super) struct Stores {
    pub values: Vec<Register>,
    pub columns: Vec<Register>,
    /// For the bounds of U: their side, and how each is moved inwards.
    pub inward: Option<(Side, Vec<Inward<Register>>)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Code {
    /// The first registers for numbers, in both precisions.
    pub constants: (Vec<f32>, Vec<f64>),
    /// The registers of each file: a power of two, so that a mask can stand in for a check of bounds.
    pub sizes: [Register; 3],
    /// What goes into the registers of each file, in order, after its constants.
    pub loads: [Vec<Load>; 3],
    pub numbers: Vec<Block<Operation>>,
    pub columns: Vec<Block<OnColumns>>,
    pub ranges: Vec<Instruction<OnRanges>>,
    pub selections: Vec<[Register; 4]>,
    pub results: Vec<Stores>,
    pub is_on_ranges: bool,
    pub is_on_balls: bool,
}
