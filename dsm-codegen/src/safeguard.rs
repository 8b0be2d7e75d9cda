//! The safeguards that a test can switch off.

/// What keeps a limit from resting on the build's samples.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Safeguard {
    /// The unknowns' pushes are measured along each rollout, and not only at the design point.
    Exposure,
    /// The uncertain constants count beyond the first order.
    Remainder,
    /// A function that is narrow in a constant counts in full.
    Peaks,
    /// A limit holds for the worst value of each constant in it.
    WorstCase,
    /// The tube allows for the slowest declared plant, and an unstable one is refused.
    Slowest,
    /// A step is split at a narrow feature.
    Features,
    /// A plan keeps clear of where the backup flow tips.
    Tipping,
    /// The terminal set is proved.
    Proof,
}
