//! The tuned numbers that safety rests on. None has a unit.
//!
//! The build samples, so each result is moved to the safe side for what the samples missed. Numbers
//! that only steer a search stand beside it.

/// The share of the sampled level of V that is used.
pub(crate) const LEVEL_CAUTION: f64 = 0.8;
/// The sampled drift of the held backup action is raised by this factor.
pub(crate) const DRIFT_CAUTION: f64 = 1.75;
/// The grid's sampled error counts twice, once in the check and once in a later step's forecast,
/// and is then raised by a quarter.
pub(crate) const GRID_CAUTION: f64 = 2.5;
/// The grid of `step` may err by this share of a limit's tightening, if the error margin then stays within the second.
/// Each has a value for most loops, and one for a stiff loop, whose fast modes take steps of their own.
pub(crate) const STEP_ERROR: [f64; 2] = [0.15, 0.3];
pub(crate) const STEP_ERROR_MARGIN: [f64; 2] = [0.45, 0.75];
/// It aims to err by this share of a terminal margin's tightening, and its error then joins that error margin.
pub(crate) const STEP_TERMINAL_ERROR: [f64; 2] = [0.22, 0.3];
/// The check refuses a Runge–Kutta step whose error estimate is this many times the largest sampled.
pub(crate) const DEFECT_CAUTION: f64 = 4.0;
/// It accepts this much of a scale in any case. The estimate is of third order, and six times the gap.
pub(crate) const LEAST_DEFECT: f64 = 0.05;
/// An estimate below this much of a scale may be rounding, and never widens an error margin.
pub(crate) const NEGLIGIBLE_DEFECT: f64 = 1e-4;
/// The least error margin, as a share of scale, for errors that no sample showed.
pub(crate) const LEAST_ERROR_MARGIN: f64 = 2e-4;
/// The least error margin of a terminal margin, as a share of its value at rest. The margin rises along
/// the flow, so this only has to cover rounding.
pub(crate) const LEAST_TERMINAL_ERROR_MARGIN: f64 = 2e-3;
/// An error margin above this share of a limit's room shows a prediction too poor to measure, and is an error.
pub(crate) const WIDEST_ERROR_MARGIN: f64 = 0.5;
/// `step` aims further inside than the error margin, by this share of it and by at least [`LEAST_ROOM`].
/// Without that room the check would refuse most proposals.
pub(crate) const ROOM_BESIDE_ERROR_MARGIN: f64 = 0.25;
/// As a share of scale.
pub(crate) const LEAST_ROOM: f64 = 1e-3;
/// Where the flow can tip, a plan's neighbours lie this share of each scale away, or this many times as far as the plant
/// can lie from its prediction. A tipping edge need not be square to a state, and errors come all along the way.
pub(crate) const NEIGHBOURS: [f64; 2] = [0.02, 1.5];
/// While some declared plant still tips, it is taken to lie these shares of each scale from its prediction, in turn.
pub(crate) const NEIGHBOURS_TRIED: [f64; 3] = [0.0, 0.04, 0.12];
/// The means of two neighbours may miss the plan's own by this share of the furthest one's distance, in scales.
pub(crate) const ALLOWED_BEND: f64 = 0.5;
/// A reference that nothing bounds is sampled up to 10 to this power of scales away.
pub(crate) const UNRANGED_DECADES: f64 = 3.0;
/// Where the safe set has no edge, it is sampled this many scales out.
pub(crate) const FARTHEST_START: f64 = 32.0;
/// A step spends a margin at no more than this many times the fastest pole, and never more than this
/// share of it. Faster, and noise in the margins becomes chatter in the input.
pub(crate) const FASTEST_SPENDING: f64 = 6.0;
pub(crate) const MOST_SPENT: f64 = 0.5;
/// The tube round a plant at rest is computed, not sampled, so this factor only covers its time steps.
pub(crate) const TUBE_CAUTION_AT_REST: f64 = 1.03;
/// What the sampled motions add to it is widened by this factor.
pub(crate) const TUBE_CAUTION: f64 = 1.25;
/// The tube is followed past the horizon for this many time constants of the slowest declared plant.
pub(crate) const TAIL: f64 = 5.0;
/// An unknown makes a plant slow or unstable by what it does over this share of the safe set, to either side of rest.
/// From a steeper but narrower slope the plant slides off, which the exposure and the trials show.
pub(crate) const CHORD: f64 = 0.25;
/// Disturbances that switch must leave this share of a plant's decay. Nearer to instability, the tube's time steps
/// would miss more than [`TUBE_CAUTION`] covers.
pub(crate) const LEAST_SWITCHED_DECAY: f64 = 0.1;
/// The monitor remembers for this many of the fastest time constants, and for at least this many periods.
pub(crate) const MONITOR_MEMORY: [f64; 2] = [1.0, 16.0];
