//! The design's errors, with a kind by which one fault is recognised at another operating point.

use crate::diagnostic::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// This state does not rest at the equilibrium.
    Restless(usize),
    /// The prestabilizer does not give this input its equilibrium value.
    Unheld(usize),
    NotFinite,
    NotDifferentiable,
    Singular,
    NotStabilisable,
    NoPoles,
    NotHurwitz,
    UnstableWhenHeld,
    /// Only an identical error is the same fault.
    Other,
}

#[derive(Debug)]
pub(crate) struct Fault {
    cause: Cause,
    pub error: Diagnostic,
}

impl Cause {
    pub fn of(self, error: Diagnostic) -> Fault {
        Fault { cause: self, error }
    }
}

impl Fault {
    /// Whether it shows that the backup does not bring the plant to rest, whatever P is.
    pub fn is_of_the_loop(&self) -> bool {
        self.cause != Cause::Other && self.cause != Cause::NotDifferentiable
    }

    pub fn is_same(&self, other: &Self) -> bool {
        let is_alike = self.cause == other.cause && self.error.loc == other.error.loc;
        is_alike && (self.cause != Cause::Other || self.error == other.error)
    }
}

impl From<Diagnostic> for Fault {
    fn from(error: Diagnostic) -> Self {
        Cause::Other.of(error)
    }
}
