//! The tuned numbers of the check and of the proposal. None has a unit.
//!
//! Those that depend on the model, the guards first of all, are measured at build time.

// The check.

/// An action must keep this share of the tightening, which is the user's room for errors.
pub(crate) const RESERVE: f64 = 0.5;
/// Where the backup action keeps less than that, an action must keep this share of what it does.
/// All of it would refuse actions for second-order losses that the next rows win back.
pub(crate) const KEPT_OF_BACKUP: f64 = 0.9;
/// A prediction's rounding, in units of the last place of the numbers that it is computed from.
pub(crate) const ROUNDING: f64 = 8.0;
/// A plant inside a guard must keep this share of its margin: two rollouts never agree exactly.
pub(crate) const KEPT_INSIDE_GUARD: f64 = 0.999;
/// It must also keep this many roundings.
pub(crate) const LEAST_ROUNDINGS: f64 = 4.0;
/// Nearer than that, it must stand still on the limit, or move by this many times as much. A smaller
/// move could hide a first swing the wrong way.
pub(crate) const DECISIVE: f64 = 64.0;
/// A guard is the error of a motion that spans the safe set. A motion that covers less of an
/// output's scale has less error, though not in proportion: other outputs may move more.
pub(crate) const SMALL_MOTION_CAUTION: f64 = 8.0;
/// However large the guard, an output that has risen by some amount may fall back to this share of it.
pub(crate) const DEEPEST_DIP: f64 = 0.25;
/// A state this many scales outside a limit is a bad measurement.
pub(crate) const ABSURD_CLEARANCE: f64 = 1e4;
/// So is a state this many times its reach. Its square still fits in f32.
pub(crate) const ABSURD_STATE: f64 = 1e12;

// Between nodes.

/// An extreme that passes both ends of its span by less than this share of the scale is rounding.
pub(crate) const LEAST_TURN: f64 = 1e-6;
/// A turn this many scales inside its limits is distant.
pub(crate) const DISTANT: f64 = 0.5;
/// A step needs no closer bound on a curved output that surely stays this many scales inside its tightening.
pub(crate) const AMPLE: f64 = 0.1;
/// A span is halved until its bound is within this share of its distance from the guard.
pub(crate) const BOUND_SLACK: f64 = 0.25;
/// The most halvings of a span. f32 still resolves a piece's ends to a part in 256.
pub(crate) const HALVINGS: u32 = 16;
/// The most for a member of a crowd that has no seat. One that is still in doubt is near, and will get a seat.
pub(crate) const CROWD_HALVINGS: u32 = 3;

// An imperfect plant.

/// Between nodes, the tube of a curved output is bounded to within this share of its width.
pub(crate) const TUBE_SLACK: f64 = 0.01;
/// The rows allow for this much more than the tube, which changes with the action and has that slack.
pub(crate) const TUBE_AIM: f64 = 0.02;
/// Up to this many unknowns, the monitor follows the plant at every corner of their ranges.
pub(crate) const MONITOR_CORNERS: usize = 5;
/// The monitor adds this share to what the declarations allow, for the products of two of them.
pub(crate) const MONITOR_SLACK: f64 = 0.05;
/// It allows this share of a period's motion for the error of its own integration.
pub(crate) const MONITOR_DRIFT: f64 = 1e-3;
/// A start must have this share of the warning that the rows want of a moving obstacle.
pub(crate) const WARNING_AT_START: f64 = 0.5;
/// It must have this share of the room that they want inside the terminal set.
pub(crate) const WANDER_AT_START: f64 = 0.8;

// The proposal. None of these can make a step unsafe.

/// The rows of the last forecast serve for a state within this share of a reach of the expected one.
pub(crate) const FORESEEN: f64 = 0.02;
/// Its margins are good enough for a fallback's status within this share.
pub(crate) const SURE: f64 = 1e-4;
/// After near misses, the outlook is kept for up to this many steps.
pub(crate) const OLDEST_OUTLOOK: u32 = 3;
/// An extreme within this share of its span from one of the last rollout is that one.
pub(crate) const SAME_EXTREME: f64 = 0.25;
/// One whose row asks for less than this share more than the nodes beside it gets none.
pub(crate) const SHALLOW: f64 = 0.02;
/// A governor moves v by this share of what a step may spend of the least margin, taking a reach for a scale.
pub(crate) const GOVERNOR_GAIN: f64 = 0.25;
/// For a move that takes the equilibrium no nearer, that margin counts as at least this share of a scale. Else it could
/// never leave a limit.
pub(crate) const CREEP: f64 = 2e-3;
/// A prediction this many scales outside a limit is too far for its rows to mean anything.
pub(crate) const FAR: f64 = 10.0;
/// A row inside its tightening asks for margin back this many times as fast as it may be spent, so
/// that a small loss in each step cannot add up to the guard.
pub(crate) const WINNING_BACK: f64 = 4.0;
/// The share of each unknown's reach that a row inside its tightening may demand. More turns
/// sensor noise into chatter. If the demands conflict, they are dropped.
pub(crate) const EFFORT_INSIDE: [f64; 2] = [0.02, 0.0];
/// The same outside the safe set, where getting back matters more than smoothness.
pub(crate) const EFFORT_OUTSIDE: [f64; 2] = [0.5, 0.02];
/// These are tried first where a margin can fall by itself: with a moving obstacle or an unknown.
pub(crate) const EFFORT_EVADING: [f64; 2] = [4.0, 1.0];
/// The most tangents of a curved U in one QP.
pub(crate) const CUTS: usize = 3;
/// A proposal that leaves U after this share of its way is just shortened.
pub(crate) const NEARLY_INSIDE: f64 = 0.998;
/// Beside a limit that the plant rests on, a change of this share of a reach is the QP's own error, and is dropped.
pub(crate) const NEGLIGIBLE_CHANGE: f64 = 2e-4;
/// The proposals that a step checks. Each costs a rollout.
pub(crate) const TRIES: u8 = 2;
/// Without a horizon a check is cheap.
pub(crate) const TRIES_WITHOUT_HORIZON: u8 = 4;
/// A refused proposal is shortened to this share of where its worst limit would be met.
pub(crate) const SHORTENING: f64 = 0.5;
/// It is shortened no more than this, which is also the share where no limit tells how much.
pub(crate) const SHORTEST: f64 = 0.02;
/// Once a shortened proposal has passed, the next goal may be this many times as long. With one try a step,
/// each refusal in the safe set is a fallback, so the second serves.
pub(crate) const LENGTHENING: [f64; 2] = [4.0, 1.3];
/// No proposal is shortened below this share of a reach.
pub(crate) const LEAST_TRUST: f64 = 1e-6;
/// The same where the plant is not quite where it was expected. It lets the rows ask for margin back at their usual pace.
pub(crate) const LEAST_TRUST_IN_NOISE: f64 = EFFORT_INSIDE[0];
/// A nominal action beyond this many reaches is shortened, since the QP's tolerance grows with
/// its target. In f32, and in f64.
pub(crate) const LONGEST_GOAL: (f32, f64) = (256.0, 1e6);
