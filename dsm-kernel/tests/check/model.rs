//! A model written by hand, with one output of each shape: a mass under a critically damped PD law.

use crate::model::*;
use crate::numbers::{Columns, Constant, Interval, Jet, Len, Lengths, Real};
use std::vec;
use std::vec::Vec;

/// The outputs: x; x² + ẋ²; the squared distance from a point of the plane (x, ẋ); a ripple with a kink; and π.
pub const OUTPUTS: usize = 5;
/// Both sides of each, but for the two squares.
const LIMITS: usize = 8;
/// The two affine outputs, and the states.
const TRACKED: usize = 4;

#[derive(Clone)]
pub struct Mass<const TUBED: usize> {
    pub point: [f64; 2],
    pub wave_number: f64,
    pub bounds: [[f64; 2]; OUTPUTS],
    pub timing: Timing,
    pub grid: Vec<GridNode>,
    pub state_scales: Vec<Constant>,
    pub output_table: Vec<Output>,
    pub tube: Vec<[Response; 2]>,
    pub calibration: Calibration,
    pub covered: Vec<[Constant; 2]>,
    pub lyapunov_matrix: Vec<Constant>,
    pub axes: Vec<Constant>,
}

impl<const TUBED: usize> Mass<TUBED> {
    /// With limits that a start near rest keeps, and so many `steps` over eight seconds.
    pub fn new(steps: u8) -> Self {
        let (number, period) = (Constant::new, Constant::new(0.01));
        let output = |sides, subject, shape| Output {
            sides,
            subject,
            shape,
            is_sampled: false,
            is_quadratic: false,
            error_margin: number(1e-3),
            least_tightening: number(1e-2),
            magnitude: number(1.0),
        };
        Self {
            point: [5.0, 5.0],
            wave_number: 1.0,
            bounds: [[-2.0, 2.0], [f64::NEG_INFINITY, 4.0], [0.01, f64::INFINITY], [-9.0, 9.0], [-5.0, 5.0]],
            timing: Timing {
                period,
                oldest: period,
                hold_steps: 1,
                halvings: 0,
                mean_terms: 2,
                exponential_error: number(1.0),
                second_law: None,
            },
            grid: (0..=steps).map(|k| GridNode::at(8.0 * f64::from(k) / f64::from(steps))).collect(),
            state_scales: vec![number(1.0); 2],
            output_table: vec![
                output(Sides::both(0, 1), Subject::Plant, Shape::Affine),
                output(Sides::upper(2), Subject::Plant, Shape::Convex),
                output(Sides::lower(3), Subject::Plant, Shape::General),
                output(Sides::both(4, 5), Subject::Plant, Shape::General),
                output(Sides::both(6, 7), Subject::Law, Shape::Affine),
            ],
            tube: vec![[Response::above(1e-3); 2]; TUBED * (usize::from(steps) + 2) * TRACKED],
            calibration: Calibration {
                terminal_error_margin: number(0.01),
                level_sets: 1,
                sampled_error: number(1.0),
                greatest_error: number(1.0),
                halvings: 1000,
            },
            covered: vec![[number(-1.0), number(1.0)]],
            lyapunov_matrix: [1.0, 0.0, 0.0, 1.0].map(number).to_vec(),
            axes: [1.0, 0.0, 0.0, 1.0].map(number).to_vec(),
        }
    }

    pub fn values<T: Real>(&self, [x, speed]: [T; 2], v: T) -> [T; OUTPUTS] {
        let (along, across) = (x - T::of(self.point[0]), speed - T::of(self.point[1]));
        let ripple = (T::of(self.wave_number) * x).sin_cos().0 + across.abs();
        [x, x * x + speed * speed, along * along + across * across, ripple, v - x - speed - speed]
    }
}

impl<const TUBED: usize> Lengths for Mass<TUBED> {}

macro_rules! sizes {
    ($($name:ident $length:expr),*) => {$(type $name = Len<{ $length }>;)*};
}

macro_rules! getters {
    ($($name:ident: $type:ty = |$this:pat_param| $value:expr;)*) => {$(
        fn $name(&self) -> &$type {
            let $this = self;
            $value
        }
    )*};
}

impl<const TUBED: usize> Dynamics for Mass<TUBED> {
    sizes!(States 2, Slewed 0, Inputs 1, References 1, Params 0, Uncertain 0, Pipeline 0, Fixed 0, Features 0);
    type Matrix = [f32; 0];

    getters! {
        timing: Timing = |this| &this.timing;
        exponentials: [[[f32; 0]; 4]] = |_| &[[[]; 4]];
        state_scales: [Constant] = |this| &this.state_scales;
        first_reference: [Constant] = |_| &[];
    }

    fn grid(&self, _: Grid) -> &[GridNode] {
        &self.grid
    }

    fn prestabilizer<T: Real>(&self, _: &[T; 0], x: &[T; 2], v: &[T; 1], u: &mut [T; 1]) {
        *u = [self.values(*x, v[0])[4]];
    }

    fn rest<T: Real>(&self, _: &[T; 0], _: &[T; 2], v: &[T; 1], rest: &mut [T; 2]) {
        *rest = [v[0], T::ZERO];
    }

    fn equilibrium<W: Columns, T: Real>(
        &self,
        _: &[T; 0],
        v: &ReferenceJet<Self, W, T>,
        x: &mut StateJet<Self, W, T>,
        u: &mut [T; 1],
    ) {
        (x.value, *u) = ([v.value[0], T::ZERO], [T::ZERO]);
    }

    fn fixed<T: Real>(&self, _: &[T; 0], _: &[T; 1], _: &mut [T; 0]) {}

    // The check needs no columns.
    fn plant<W: Columns, T: Real>(
        &self,
        _: &[T; 0],
        x: &StateJet<Self, W, T>,
        u: &InputJet<Self, W, T>,
        _: &Jet<Len<0>, W, T>,
        rate: &mut StateJet<Self, W, T>,
    ) {
        rate.value = [x.value[1], u.value[0]];
    }

    fn closed_loop<W: Columns, T: Real>(
        &self,
        _: &[T; 0],
        _: &[T; 0],
        x: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        _: &Jet<Len<0>, W, T>,
        rate: &mut StateJet<Self, W, T>,
    ) {
        rate.value = [x.value[1], self.values(x.value, v.value[0])[4]];
    }
}

impl<const TUBED: usize> Outputs for Mass<TUBED> {
    sizes!(Outputs OUTPUTS, WorkingNumbers 0, Tracked TRACKED, Channels 0, BoxedInputs 0);
    type Tubed = Len<TUBED>;

    getters! {
        output_table: [Output] = |this| &this.output_table;
        unknowns: [[Constant; 3]] = |_| &[];
        tube: [[Response; 2]] = |this| &this.tube;
        responses: [[Response; 4]] = |_| &[];
    }

    fn kinds(&self) -> Kinds {
        Kinds::of(&self.output_table)
    }

    fn outputs<W: Columns, T: Real>(
        &self,
        _: &[T; 0],
        _: &[T; 0],
        _: &[T; 0],
        state: &StateJet<Self, W, T>,
        rate: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        y: &mut OutputJet<Self, W, T>,
        slope: &mut OutputJet<Self, W, T>,
    ) {
        let ([x, speed], [dx, dspeed], k, two) = (state.value, rate.value, T::of(self.wave_number), T::of(2.0));
        let (along, across) = (x - T::of(self.point[0]), speed - T::of(self.point[1]));
        let ripple = k * (k * x).sin_cos().1 * dx + across.select_ge(T::ZERO, dspeed, -dspeed);
        y.value = self.values(state.value, v.value[0]);
        slope.value =
            [dx, two * (x * dx + speed * dspeed), two * (along * dx + across * dspeed), ripple, -dx - two * dspeed];
    }

    fn enclose<T: Real>(
        &self,
        _: &[T; 0],
        _: &[T; 0],
        _: &[T; 0],
        &[x, speed]: &[Interval<T>; 2],
        &[dx, dspeed]: &[Interval<T>; 2],
        _: &[T; 1],
        y: &mut Ranges<Self, T>,
        slope: &mut Ranges<Self, T>,
    ) {
        let ([along, across], k) = (self.point.map(|each| Interval::of(T::of(each))), T::of(self.wave_number));
        let (along, across, (sin, cos)) = (x - along, speed - across, x.times(k).sin_cos());
        y[1..4].copy_from_slice(&[x.square() + speed.square(), along.square() + across.square(), sin + across.abs()]);
        slope[1] = (x * dx + speed * dspeed).times(T::of(2.0));
        slope[2] = (along * dx + across * dspeed).times(T::of(2.0));
        slope[3] = (cos * dx).times(k) + across.select_ge(Interval::of(T::ZERO), dspeed, -dspeed);
    }

    fn enclose_values<T: Real>(
        &self,
        none: &[T; 0],
        _: &[T; 0],
        _: &[T; 0],
        x: &[Interval<T>; 2],
        v: &[T; 1],
        y: &mut Ranges<Self, T>,
    ) {
        self.enclose(none, none, none, x, x, v, y, &mut y.clone());
    }
}

impl<const TUBED: usize> Surroundings for Mass<TUBED> {
    type Surroundings = Len<0>;
    type Sets = Len<0>;
    type Rows = Len<0>;
    type Groups = Len<0>;
    type Width = Len<0>;
    type Coordinates = Len<0>;
    type Corners = Len<0>;
    type Waypoints = Len<0>;
    type Near = Len<0>;
}

impl<const TUBED: usize> Limits for Mass<TUBED> {
    sizes!(Constraints LIMITS, Terminals 1, Limits LIMITS + 1, Bounded OUTPUTS, Members 0, Working 0);
    sizes!(Widths LIMITS + 1, Faces 0, Curves 0, InputBlocks crate::qp::blocks(1));

    getters! {
        limit_names: [&'static str] = |_| &["a limit"; LIMITS + 1];
        calibration: Calibration = |this| &this.calibration;
        covered: [[Constant; 2]] = |this| &this.covered;
        neighbours: [[Constant; 3]] = |_this| &[];
        lyapunov_matrix: [Constant] = |this| &this.lyapunov_matrix;
        axes: [Constant] = |this| &this.axes;
        moving: [LimitId] = |_| &[];
        resting: [LimitId] = |_| &[];
        input_scales: [Constant] = |this| &this.axes;
    }

    fn families(&self) -> usize {
        0
    }

    fn family(&self, _: usize) -> Option<Family<'_>> {
        None
    }

    fn terminal<W: Columns, T: Real>(
        &self,
        _: &[T; 0],
        _: &[T; LIMITS],
        _: &[T; 1],
        _: &[T; LIMITS + 1],
        x: &StateJet<Self, W, T>,
        _: &[T; 2],
        v: &ReferenceJet<Self, W, T>,
        margin: &mut Jet<Len<1>, W, T>,
        _: &mut [T; 1],
    ) {
        margin.value = [T::of(0.25) - self.values([x.value[0] - v.value[0], x.value[1]], T::ZERO)[1]];
    }

    fn output_bounds<T: Real>(
        &self,
        _: &[T; 0],
        lower: &mut [T; OUTPUTS],
        upper: &mut [T; OUTPUTS],
        scale: &mut [T; OUTPUTS],
        _: &mut [T; LIMITS],
    ) {
        [*lower, *upper] = [0, 1].map(|side| self.bounds.map(|both| T::of(both[side])));
        *scale = [T::ONE; OUTPUTS];
    }

    fn input_set<T: Real>(
        &self,
        _: &[T; 0],
        lower: &mut [T; 1],
        upper: &mut [T; 1],
        _: &mut [[T; 1]; 0],
        _: &mut [[T; 1]; 0],
        _: &mut [T; 0],
        _: &mut [T; 0],
    ) {
        [*lower, *upper] = self.bounds[4].map(|bound| [T::of(bound)]);
    }
}
