//! The limits, as the params and the tightening make them.

mod curves;
mod input_set;
mod seats;
mod setup;

pub(crate) use curves::Exit;
pub(crate) use input_set::InputSet;
pub(crate) use seats::{PerMember, Seating, member_limits};
pub(crate) use setup::{
    PerOutput, Setup, Widths, is_curved, is_irregular, is_plant, output_sides, resting_sides, rests, terminal_id,
    widened,
};
