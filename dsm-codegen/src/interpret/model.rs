//! The kernel's traits, on tapes.

use super::code::Code;
use super::exponential::{Products, product};
use super::frame::Argument;
use crate::dynamic::{Dyn, LANES};
use crate::graph::Id;
use crate::indices::interned;
use crate::model::Model as Written;
use crate::program::{Dimension, Dimensions, Function, Program, RestAngles, Tables};
use dsm_kernel::model::*;
use dsm_kernel::numbers::{Columns, Constant, Interval, Jet, Lengths, Matrix, Plain, Real, Vector};
use dsm_kernel::qp::Layout;
use std::collections::BTreeSet;

macro_rules! functions {
    ($($name:ident)*) => {
        /// A function that the model does not need has none.
        #[derive(Clone)]
        struct Functions {
            $($name: Option<Code>,)*
        }

        impl Functions {
            fn new(code: impl Fn(&str) -> Option<Code>) -> Self {
                Self { $($name: code(stringify!($name)),)* }
            }
        }
    };
}

functions! {
    slew_bounds plant fixed closed_loop equilibrium rest prestabilizer second_law outputs
    held_outputs enclose enclose_law held_enclose enclose_values enclose_families terminal output_bounds input_set curves
    corners coordinates enclose_coordinates constraints real_plant features held_features pushes law face_deviations insets declared
}

/// A designed model that the kernel can run at once. `dsm_sim::Interpreted` is its filter.
#[derive(Clone)]
pub struct Tapes {
    lengths: Dimensions,
    tables: Tables,
    kinds: Kinds,
    limit_names: Vec<&'static str>,
    params: Vec<ParamInfo>,
    functions: Functions,
    /// The value and the range of each term of the limits on the surroundings.
    terms: [Vec<Code>; 2],
    products: Products,
    /// Each distinct α, and which is that of each row.
    alphas: (Vec<Code>, Vec<usize>),
}

impl Tapes {
    pub(crate) fn new(model: &Written, program: &Program) -> Self {
        let (tables, mut lengths) = (program.tables.clone(), program.tables.dimensions);
        for columns in [Dimension::Lanes, Dimension::Turn] {
            lengths.0[columns as usize] = lengths.of(columns).next_multiple_of(LANES);
        }
        let distinct: Vec<Id> = program.alphas.iter().copied().collect::<BTreeSet<Id>>().into_iter().collect();
        let of_alpha = |&alpha: &Id| Code::new(model, &Function::alpha(alpha), &RestAngles::new());
        let rows = program.alphas.iter().map(|alpha| distinct.partition_point(|other| other < alpha));
        let params = tables.params.iter().map(|&(ref name, [default, lowest, highest])| ParamInfo {
            name: interned(name),
            default,
            lowest,
            highest,
        });
        let code = |name: &str| {
            Some(Code::new(model, program.functions.iter().find(|each| each.name == name)?, &program.rest_angles))
        };
        Self {
            lengths,
            kinds: Kinds::of(&tables.output_table),
            limit_names: tables.limit_names.iter().map(|name| interned(name)).collect(),
            params: params.collect(),
            functions: Functions::new(code),
            terms: ["term", "enclose_term"].map(|name| {
                let each = program.functions.iter().filter(|each| each.name == name);
                each.map(|each| Code::new(model, each, &program.rest_angles)).collect()
            }),
            products: Products::new(&tables.exponentials),
            alphas: (distinct.iter().map(of_alpha).collect(), rows.collect()),
            tables,
        }
    }

    /// With no limit on the surroundings in force, as the design has it.
    pub(crate) fn without_surroundings(mut self) -> Self {
        self.lengths.0[Dimension::Surroundings as usize] = 0;
        self.tables.surroundings.surroundings.clear();
        self
    }
}

impl Lengths for Tapes {
    #[inline(always)]
    fn length(&self, tag: usize) -> usize {
        self.lengths.0[tag]
    }
}

/// A step makes hundreds of vectors, so each dimension has a length up to which they need no allocation.
macro_rules! sizes {
    ($($most:literal: $($name:ident)*;)*) => {$($(type $name = Dyn<{ Dimension::$name as usize }, $most>;)*)*};
}

macro_rules! getters {
    (in $part:ident; $($name:ident: $type:ty),*) => {$(
        #[inline(always)]
        fn $name(&self) -> &$type {
            &self.tables.$part.$name
        }
    )*};
    ($($name:ident: $type:ty),*) => {$(
        #[inline(always)]
        fn $name(&self) -> &$type {
            &self.tables.$name
        }
    )*};
}

/// A method that runs its tape. Each argument is followed by the method of a frame that takes it. If there is no tape,
/// the first result becomes what is `missing`.
macro_rules! taped {
    ($(
        fn $name:ident<$($columns:ident)?>($($argument:ident: $type:ty => $read:ident),*)
            -> ($first:ident: $first_type:ty => $first_write:ident $(, $result:ident: $result_type:ty => $write:ident)*);
    )*) => {$(
        fn $name<$($columns: Columns,)? T: Real>(&self, $($argument: &$type,)* $first: &mut $first_type $(, $result: &mut $result_type)*) {
            let Some(code) = &self.functions.$name else { return missing!($first_write $first) };
            let arguments = [$(Argument::$read($argument)),*];
            code.call::<columns!($($columns)?), T, _>(arguments, 0 $(+ $columns::len(self))?, |frame| {
                frame.$first_write($first)$(.$write($result))*;
            });
        }
    )*};
}

macro_rules! columns {
    () => {
        Plain
    };
    ($columns:ident) => {
        $columns
    };
}

macro_rules! missing {
    (write_jet $jet:ident) => {
        $jet.value.as_mut().fill(T::NAN)
    };
    (write_ranges $ranges:ident) => {
        $ranges.as_mut().fill(Interval::UNKNOWN)
    };
    ($write:ident $values:ident) => {
        $values.as_mut().fill(T::NAN)
    };
}

impl Dynamics for Tapes {
    sizes!(0: Uncertain Pipeline Slewed; 4: Inputs References Features; 8: States Params Fixed;);
    type Matrix = Vec<f32>;

    getters!(timing: Timing, state_scales: [Constant], first_reference: [Constant], slews: [Slew]);

    #[inline(always)]
    fn grid(&self, grid: Grid) -> &[GridNode] {
        &self.tables.grids[usize::from(grid == Grid::Step)]
    }

    fn exponentials(&self) -> &[[Vec<f32>; 4]] {
        &self.tables.exponentials.tables
    }

    fn product<W: Columns, T: Real>(
        &self,
        matrix: &Vec<f32>,
        base: &StateJet<Self, W, T>,
        rate: &StateJet<Self, W, T>,
        sum: &mut StateJet<Self, W, T>,
    ) {
        product((matrix, &self.products.whole), [base, rate], sum);
    }

    fn correction<W: Columns, T: Real>(
        &self,
        matrix: &Vec<f32>,
        base: &StateJet<Self, W, T>,
        missed: &StateJet<Self, W, T>,
        sum: &mut StateJet<Self, W, T>,
    ) {
        product((matrix, &self.products.of_remainder), [base, missed], sum);
    }

    fn is_linear(&self) -> bool {
        self.products.is_linear()
    }

    fn remainder<W: Columns, T: Real>(
        &self,
        from: &StatePoint<Self, W, T>,
        stage: &StateJet<Self, W, T>,
        rate: &StateJet<Self, W, T>,
        missed: &mut StateJet<Self, W, T>,
    ) {
        self.products.remainder(from, [stage, rate], missed);
    }

    taped! {
        fn plant<W>(
            p: Params<Self, T> => read, x: StateJet<Self, W, T> => read_jet,
            u: InputJet<Self, W, T> => read_jet, uncertain: Jet<Self::Uncertain, W, T> => read_jet
        ) -> (rate: StateJet<Self, W, T> => write_jet);
        fn slew_bounds<>(p: Params<Self, T> => read)
            -> (lower: Vector<Self::Slewed, T> => write, upper: Vector<Self::Slewed, T> => write);
        fn fixed<>(p: Params<Self, T> => read, v: Reference<Self, T> => read) -> (fixed: Fixed<Self, T> => write);
        fn closed_loop<W>(
            fixed: Fixed<Self, T> => read, p: Params<Self, T> => read, x: StateJet<Self, W, T> => read_jet,
            v: ReferenceJet<Self, W, T> => read_jet, uncertain: Jet<Self::Uncertain, W, T> => read_jet
        ) -> (rate: StateJet<Self, W, T> => write_jet);
        fn features<>(p: Params<Self, T> => read, x: StateBox<Self, T> => read_ranges, v: Reference<Self, T> => read) -> (
            phase: PerFeature<Self, T> => write_ranges, value: PerFeature<Self, T> => write_ranges,
            influence: PerFeature<Self, T> => write_ranges
        );
        fn held_features<>(p: Params<Self, T> => read, x: StateBox<Self, T> => read_ranges, u: Input<Self, T> => read) -> (
            phase: PerFeature<Self, T> => write_ranges, value: PerFeature<Self, T> => write_ranges,
            influence: PerFeature<Self, T> => write_ranges
        );
        fn equilibrium<W>(p: Params<Self, T> => read, v: ReferenceJet<Self, W, T> => read_jet)
            -> (x: StateJet<Self, W, T> => write_jet, u: Input<Self, T> => write);
        fn rest<>(p: Params<Self, T> => read, x: State<Self, T> => read, v: Reference<Self, T> => read)
            -> (rest: State<Self, T> => write);
        fn prestabilizer<>(p: Params<Self, T> => read, x: State<Self, T> => read, v: Reference<Self, T> => read)
            -> (u: Input<Self, T> => write);
        fn second_law<>(p: Params<Self, T> => read, x: State<Self, T> => read, v: Reference<Self, T> => read)
            -> (u: Input<Self, T> => write);
    }
}

impl Outputs for Tapes {
    sizes!(0: WorkingNumbers Tubed Tracked BoxedInputs Channels; 8: Outputs;);

    getters!(output_table: [Output], unknowns: [[Constant; 3]], tube: [[Response; 2]], responses: [[Response; 4]]);

    #[inline(always)]
    fn kinds(&self) -> Kinds {
        self.kinds
    }

    taped! {
        fn outputs<W>(
            fixed: Fixed<Self, T> => read, p: Params<Self, T> => read, working: WorkingValues<Self, T> => read,
            x: StateJet<Self, W, T> => read_jet, rate: StateJet<Self, W, T> => read_jet, v: ReferenceJet<Self, W, T> => read_jet
        ) -> (y: OutputJet<Self, W, T> => write_jet, slope: OutputJet<Self, W, T> => write_jet);
        fn pushes<>(
            p: Params<Self, T> => read, x: State<Self, T> => read, near: StateBox<Self, T> => read_ranges, u: Input<Self, T> => read
        ) -> (low: PerChannel<Self, Interval<T>> => write_ranges, high: PerChannel<Self, Interval<T>> => write_ranges);
        fn law<W>(p: Params<Self, T> => read, x: StateJet<Self, W, T> => read_jet, v: Reference<Self, T> => read)
            -> (u: Jet<Self::BoxedInputs, W, T> => write_jet);
        fn face_deviations<>(
            p: Params<Self, T> => read, x: StateBox<Self, T> => read_ranges, by: InputBox<Self, T> => read_ranges, v: Reference<Self, T> => read
        ) -> (y: Ranges<Self, T> => write_ranges);
        fn held_outputs<W>(
            p: Params<Self, T> => read, working: WorkingValues<Self, T> => read, x: StateJet<Self, W, T> => read_jet,
            rate: StateJet<Self, W, T> => read_jet, u: InputJet<Self, W, T> => read_jet, v: ReferenceJet<Self, W, T> => read_jet
        ) -> (y: OutputJet<Self, W, T> => write_jet, slope: OutputJet<Self, W, T> => write_jet);
        fn enclose<>(
            fixed: Fixed<Self, T> => read, p: Params<Self, T> => read, working: WorkingValues<Self, T> => read,
            x: StateBox<Self, T> => read_ranges, rate: StateBox<Self, T> => read_ranges, v: Reference<Self, T> => read
        ) -> (y: Ranges<Self, T> => write_ranges, slope: Ranges<Self, T> => write_ranges);
        fn enclose_law<>(
            fixed: Fixed<Self, T> => read, p: Params<Self, T> => read, working: WorkingValues<Self, T> => read,
            x: StateBox<Self, T> => read_ranges, rate: StateBox<Self, T> => read_ranges, v: Reference<Self, T> => read
        ) -> (y: Ranges<Self, T> => write_ranges, slope: Ranges<Self, T> => write_ranges);
        fn held_enclose<>(
            p: Params<Self, T> => read, x: StateBox<Self, T> => read_ranges, rate: StateBox<Self, T> => read_ranges,
            u: Input<Self, T> => read, v: Reference<Self, T> => read
        ) -> (y: Ranges<Self, T> => write_ranges, slope: Ranges<Self, T> => write_ranges);
        fn enclose_values<>(
            fixed: Fixed<Self, T> => read, p: Params<Self, T> => read, working: WorkingValues<Self, T> => read,
            x: StateBox<Self, T> => read_ranges, v: Reference<Self, T> => read
        ) -> (y: Ranges<Self, T> => write_ranges);
    }
}

impl Surroundings for Tapes {
    sizes!(0: Rows Groups Corners Waypoints; 2: Sets; 4: Surroundings Width Near; 8: Coordinates;);

    getters!(in surroundings; surroundings: [Surrounding], point_sets: [PointSet], distances: [Distance]);
    getters!(in surroundings; steepness: [Constant], state_errors: [Constant]);

    taped! {
        fn corners<>(p: Params<Self, T> => read) -> (corners: Vector<Self::Corners, T> => write);
        fn coordinates<W>(p: Params<Self, T> => read, x: StateJet<Self, W, T> => read_jet, rate: State<Self, T> => read)
            -> (z: CoordinateJet<Self, W, T> => write_jet, slope: Coordinates<Self, T> => write);
        fn enclose_coordinates<>(p: Params<Self, T> => read, x: StateBox<Self, T> => read_ranges)
            -> (z: Coordinates<Self, Interval<T>> => write_ranges);
    }

    fn term<T: Real>(
        &self,
        index: usize,
        p: &Params<Self, T>,
        z: &Coordinates<Self, T>,
        row: &PointRow<Self, T>,
        margin: &mut [T; 1],
        gradient: &mut Coordinates<Self, T>,
    ) {
        let arguments = [Argument::read(p), Argument::read(z), Argument::read(row)];
        self.terms[0][index].call::<Plain, T, _>(arguments, 0, |frame| _ = frame.write(margin).write(gradient));
    }

    fn enclose_term<T: Real>(
        &self,
        index: usize,
        p: &Params<Self, T>,
        z: &Coordinates<Self, Interval<T>>,
        row: &PointRow<Self, Interval<T>>,
        margin: &mut [Interval<T>; 1],
    ) {
        let arguments = [Argument::read(p), Argument::read_ranges(z), Argument::read_ranges(row)];
        self.terms[1][index].call::<Plain, T, _>(arguments, 0, |frame| _ = frame.write_ranges(margin));
    }
}

impl Limits for Tapes {
    sizes!(0: Members Working Widths Faces Curves; 1: InputBlocks; 8: Terminals Bounded; 16: Constraints Limits;);

    getters!(calibration: Calibration, covered: [[Constant; 2]], lyapunov_matrix: [Constant], axes: [Constant]);
    getters!(neighbours: [[Constant; 3]], moving: [LimitId], resting: [LimitId], input_scales: [Constant]);

    getters!(covered_states: [[Constant; 2]]);

    fn limit_names(&self) -> &[&'static str] {
        &self.limit_names
    }

    #[inline(always)]
    fn families(&self) -> usize {
        self.tables.families.len()
    }

    #[inline(always)]
    fn family(&self, index: usize) -> Option<Family<'_>> {
        self.tables.families.get(index).map(|(members, leaves)| Family { members, leaves })
    }

    taped! {
        fn enclose_families<>(p: Params<Self, T> => read, x: StateBox<Self, T> => read_ranges, v: Reference<Self, T> => read)
            -> (margin: PerMember<Self, Interval<T>> => write_ranges);
        fn terminal<W>(
            p: Params<Self, T> => read, tightening: PerConstraint<Self, T> => read, share: [T; 1] => read,
            width: Widths<Self, T> => read, x: StateJet<Self, W, T> => read_jet, rate: State<Self, T> => read,
            v: ReferenceJet<Self, W, T> => read_jet
        ) -> (margin: Jet<Self::Terminals, W, T> => write_jet, slope: PerTerminal<Self, T> => write);
        fn output_bounds<>(p: Params<Self, T> => read) -> (
            lower: Vector<Self::Bounded, T> => write, upper: Vector<Self::Bounded, T> => write,
            scale: Vector<Self::Bounded, T> => write, tightening: PerConstraint<Self, T> => write
        );
        fn input_set<>(p: Params<Self, T> => read) -> (
            lower: Input<Self, T> => write_bounds, upper: Input<Self, T> => write_bounds,
            normals: Matrix<Self::Faces, Self::Inputs, T> => write_matrix, errors: Matrix<Self::Faces, Self::Inputs, T> => write_matrix,
            face_lower: Vector<Self::Faces, T> => write_bounds, face_upper: Vector<Self::Faces, T> => write_bounds
        );
        fn curves<W>(p: Params<Self, T> => read, u: InputJet<Self, W, T> => read_jet)
            -> (margin: Jet<Self::Curves, W, T> => write_jet, bound: Vector<Self::Curves, T> => write);
    }
}

impl Layout for Tapes {
    sizes!(0: Blocks Dense Sparse Terms;);
}

impl Tuning for Tapes {
    sizes!(0: LooseRows; 4: Variables;);
    type Lanes = Dyn<{ Dimension::Lanes as usize }, 8, LANES>;
    type Turn = Dyn<{ Dimension::Turn as usize }, 8, LANES>;
    type Layout = Self;

    getters!(gains: Gains, action_scales: [Constant], action_units: [Constant], input_sides: [Sides]);

    fn insets<T: Real>(&self, p: &Params<Self, T>, jitter: &mut PerOutput<Self, T>, back_off: &mut [T; 1]) {
        if let Some(code) = &self.functions.insets {
            code.call::<Plain, T, _>([Argument::read(p)], 0, |frame| {
                frame.write(jitter).write(back_off);
            });
        }
    }

    fn alpha<T: Real>(&self, row: usize, c: T) -> T {
        let ((codes, rows), mut alpha) = (&self.alphas, [T::NAN]);
        if let Some(&own) = rows.get(row) {
            codes[own].call::<Plain, T, _>([Argument::read(&[c])], 0, |frame| {
                frame.write(&mut alpha);
            });
        }
        alpha[0]
    }
}

impl Model for Tapes {
    sizes!(0: Unknowns Monitored FullColumns;);

    getters!(angles: [usize], angle_references: [usize], undeclared: [Constant], inner_plants: [Constant], monitoring: Monitoring);

    fn params(&self) -> &[ParamInfo] {
        &self.params
    }

    taped! {
        fn constraints<W>(p: Params<Self, T> => read, x: StateJet<Self, W, T> => read_jet, v: ReferenceJet<Self, W, T> => read_jet)
            -> (c: Jet<Self::Constraints, W, T> => write_jet);
        fn declared<>(p: Params<Self, T> => read)
            -> (sensors: State<Self, T> => write, low: UnknownValues<Self, T> => write, high: UnknownValues<Self, T> => write);
        fn real_plant<>(
            p: Params<Self, T> => read, x: State<Self, T> => read, u: Input<Self, T> => read, unknown: UnknownValues<Self, T> => read
        ) -> (rate: State<Self, T> => write);
    }
}
