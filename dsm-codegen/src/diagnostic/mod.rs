//! Errors and warnings, the same for the macro and the command.

mod offer;

pub(crate) use offer::{Change, Offer};

use crate::limits::DIAGNOSTICS;
use std::fmt;

/// A stretch of a model: bytes of a file, or tokens of a macro's input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Loc {
    /// The first byte or token.
    pub start: usize,
    /// One past the last.
    pub end: usize,
}

impl Loc {
    pub(crate) fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end.max(self.start) }
    }
}

/// How much a diagnostic matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// No filter is generated.
    Error,
    /// The filter is generated, but the model may not mean what it says.
    Warning,
    /// About performance alone. `dsm check` shows it and the macro does not.
    Advice,
}

/// One finding, with its cause and remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// How much it matters.
    pub severity: Severity,
    /// The cause.
    pub message: String,
    /// The remedy.
    pub help: Option<String>,
    /// Where it is.
    pub loc: Loc,
    /// Changes that may cure it, best first. The help quotes one only once a build has tried it.
    pub(crate) offers: Vec<Offer>,
}

impl Diagnostic {
    pub(crate) fn error(loc: Loc, message: impl Into<String>) -> Self {
        Self { severity: Severity::Error, message: message.into(), help: None, loc, offers: Vec::new() }
    }

    pub(crate) fn warning(loc: Loc, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(loc, message) }
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Adds `more` to the end of its help.
    pub(crate) fn extend_help(&mut self, more: &str) {
        self.help = Some(self.help.take().map_or(more.into(), |help| format!("{help}; {more}")));
    }

    pub(crate) fn offering(self, offers: Vec<Offer>) -> Self {
        Self { offers, ..self }
    }

    /// Adds the candidate nearest to `name`, or else `otherwise`.
    pub(crate) fn suggest<'a>(
        self,
        name: &str,
        candidates: impl IntoIterator<Item = &'a str>,
        otherwise: &str,
    ) -> Self {
        let distance = |other: &str| strsim::osa_distance(&name.to_lowercase(), &other.to_lowercase());
        let nearest = candidates
            .into_iter()
            .filter(|other| other.len().abs_diff(name.len()) <= 4)
            .map(|other| (distance(other), other))
            .min();
        match nearest.filter(|&(distance, _)| distance <= (name.chars().count() + 1) / 3) {
            Some((_, other)) => self.help(format!("did you mean `{other}`?")),
            None => self.help(otherwise),
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

/// A loop can repeat a finding for each index. This many are shown.
const ALIKE: usize = 4;

/// The findings of the stages so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Findings(Vec<Diagnostic>);

impl Findings {
    pub fn push(&mut self, diagnostic: Diagnostic) {
        let is_alike = |other: &&Diagnostic| other.loc == diagnostic.loc && other.help == diagnostic.help;
        let is_new = !self.0.contains(&diagnostic) && self.0.iter().filter(is_alike).count() < ALIKE;
        if is_new && self.count(diagnostic.severity) < DIAGNOSTICS {
            self.0.push(diagnostic);
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Says in which `context` those after the first `known` arose. A place keeps only its first context.
    pub fn place_in(&mut self, known: usize, context: &str) {
        for mut diagnostic in self.0.split_off(known.min(self.0.len())) {
            if self.0.iter().all(|other| other.loc != diagnostic.loc) {
                diagnostic.message += &format!(", {context}");
                self.0.push(diagnostic);
            }
        }
    }

    /// Records the error of `result`, if it has one.
    pub fn keep<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|error| self.push(error)).ok()
    }

    /// Whether no more errors would be shown.
    pub fn is_full(&self) -> bool {
        self.count(Severity::Error) >= DIAGNOSTICS
    }

    fn count(&self, severity: Severity) -> usize {
        self.0.iter().filter(|diagnostic| diagnostic.severity == severity).count()
    }

    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }

    /// The findings in the order of the text. Errors hide warnings, which they often cause.
    pub fn into_sorted(mut self) -> Vec<Diagnostic> {
        if self.has_errors() {
            self.0.retain(|diagnostic| diagnostic.severity == Severity::Error);
        }
        self.0.sort_by_key(|diagnostic| diagnostic.loc.start);
        self.0
    }
}

/// Rounds down to this many significant digits, so that a message can quote the number.
pub(crate) fn round_down(value: f64, digits: u8) -> f64 {
    let decimals = digits.saturating_sub(1);
    let unit = libm::exp10(libm::log10(value).floor() - f64::from(decimals));
    format!("{:.*e}", usize::from(decimals), (value / unit).floor() * unit).parse().unwrap_or(value)
}

/// A number with four significant digits, for messages.
pub fn brief(value: f64) -> String {
    brief_beside(value, f64::INFINITY)
}

/// The same, with a further digit for each factor of ten by which `value` exceeds the `size` of its changes.
pub fn brief_beside(value: f64, size: f64) -> String {
    let digits = 3 + (libm::log10(value.abs() / size) as usize).min(12);
    let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}
