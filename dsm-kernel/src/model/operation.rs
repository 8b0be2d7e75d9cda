//! What a filter needs from step to step: its params, its angles and its monitor.

use super::dynamics::{Input, Params, ReferenceJet, State, StateJet, missing};
use super::tuning::Tuning;
use crate::numbers::{Columns, Constant, Jet, Real, Size, Vector};

/// The values of the uncertain constants, then of the disturbances.
pub type UnknownValues<M, T> = Vector<<M as Model>::Unknowns, T>;

/// A param's name and the values it may take.
#[derive(Clone, Copy, Debug)]
pub struct ParamInfo {
    /// The name in the model.
    pub name: &'static str,
    /// The value until one is set.
    pub default: Constant,
    /// The least value, or −∞.
    pub lowest: Constant,
    /// The greatest value, or +∞.
    pub highest: Constant,
}

/// How a filter remembers an imperfect plant.
#[derive(Clone, Copy, Debug)]
pub struct Monitoring {
    /// How long a check vouches for the backup action, in seconds.
    pub patience: Constant,
    /// The share of its past that the monitor keeps in each step.
    pub memory: Constant,
}

/// A whole model.
pub trait Model: Tuning {
    /// The number of uncertain constants and disturbances.
    type Unknowns: Size;
    /// 1 if the model declares any imperfection, and else 0.
    type Monitored: Size;
    /// n + l: the columns of Sx and Sv.
    type FullColumns: Columns;

    /// The params, in declaration order.
    fn params(&self) -> &[ParamInfo];
    /// The states that are the same after a whole turn.
    fn angles(&self) -> &[usize];
    /// The references that are.
    fn angle_references(&self) -> &[usize];
    /// The error that the monitor allows each state which no declaration reaches. Zero for the others.
    fn undeclared(&self) -> &[Constant];
    /// The extreme plants that are no corner of the ranges, each as the share of every unknown's range.
    fn inner_plants(&self) -> &[Constant];
    /// The monitor's times.
    fn monitoring(&self) -> &Monitoring;

    /// c(x, v).
    fn constraints<W: Columns, T: Real>(
        &self,
        p: &Params<Self, T>,
        x: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        c: &mut Jet<Self::Constraints, W, T>,
    );

    /// The bound on the error of each measured state, and the ends of each unknown's range.
    fn declared<T: Real>(
        &self,
        _p: &Params<Self, T>,
        sensors: &mut State<Self, T>,
        _low: &mut UnknownValues<Self, T>,
        _high: &mut UnknownValues<Self, T>,
    ) {
        missing(sensors, T::NAN);
    }

    /// ẋ for other values of what is `unknown`.
    fn real_plant<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &State<Self, T>,
        _u: &Input<Self, T>,
        _unknown: &UnknownValues<Self, T>,
        rate: &mut State<Self, T>,
    ) {
        missing(rate, T::NAN);
    }
}
