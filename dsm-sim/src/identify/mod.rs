//! From a log to the declarations that explain it. Each pass streams, so its memory is fixed.

mod bounds;
mod fit;
mod replay;

use crate::log::{Log, LogError, LogFormat};
use dsm_codegen::{Compiled, brief};
use replay::Replay;
use std::fmt;
use std::path::Path;

/// The usual interval is the median of this many first ones.
const FIRST_INTERVALS: usize = 1001;
/// Rows that seem this many periods apart have their time in another unit.
const SUSPICIOUS: f64 = 100.0;
/// A fitted value lies within this many standard errors, and this share of its distance from the stated one.
/// The second is for the bias of a closed loop, which the first does not see.
const STANDARD_ERRORS: f64 = 4.0;
const BIAS: f64 = 0.1;
/// A sensor whose bound is below this share of its state's scale is exact.
const EXACT: f64 = 1e-6;

/// What a log shows of one quantity.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Its name in the model.
    pub name: String,
    /// The value that explains the log best.
    pub value: f64,
    /// The range that holds it.
    pub range: [f64; 2],
}

/// The declarations that explain a log. It prints as model text.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Findings {
    /// The rows that were read.
    pub rows: usize,
    /// In seconds. `None` if the inputs change too little to show it.
    pub delay: Option<Estimate>,
    /// Each `uncertain` constant. One that the log does not show keeps its declaration.
    pub constants: Vec<Estimate>,
    /// Each `disturbance`.
    pub disturbances: Vec<Estimate>,
    /// The error of each state that is not measured exactly.
    pub sensors: Vec<Estimate>,
    /// For a state that does what no declaration explains: what must be added to its rate.
    pub unexplained: Vec<Estimate>,
    /// What the reader should know.
    pub notes: Vec<String>,
}

impl Estimate {
    /// `range` is rounded outwards, to about two digits of its width.
    fn new(name: &str, value: f64, [low, high]: [f64; 2]) -> Self {
        let width = (high - low).max(f64::EPSILON.sqrt() * value.abs()).max(f64::MIN_POSITIVE.sqrt());
        let power = (0.25 * width).log10().floor() as i32 - 1;
        let rounded = |value: f64, power: i32, round: fn(f64) -> f64| {
            format!("{}e{power}", round(value / 10_f64.powi(power))).parse().unwrap_or(value) + 0.0
        };
        let range = [rounded(low, power, f64::floor), rounded(high, power, f64::ceil)];
        Self { name: name.into(), value: rounded(value, power + 1, f64::round).max(range[0]).min(range[1]), range }
    }

    fn between(name: &str, range: [f64; 2]) -> Self {
        Self::new(name, 0.5 * (range[0] + range[1]), range)
    }
}

/// The number of rows, their usual interval, and notes on how they were read.
fn overview(log: &Log, period: f64) -> Result<(usize, f64, Vec<String>), LogError> {
    let (mut rows, mut times) = (0, Vec::new());
    let holes = log.read(|row| {
        times.extend((rows < FIRST_INTERVALS).then_some(row.t));
        rows += 1;
    })?;
    let mut intervals: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    intervals.sort_by(f64::total_cmp);
    let interval =
        *intervals.get(intervals.len() / 2).ok_or_else(|| LogError("it has no two rows of numbers".into()))?;
    let apart = format!("its rows are {} s apart, and the model's period is {} s", brief(interval), brief(period));
    if log.guesses_seconds() && interval > SUSPICIOUS * period {
        return Err(LogError(format!(
            "{apart}; if its time is in another unit, say so in the heading, as in `t (ms)`"
        )));
    }
    let notes = [
        (holes > 0).then(|| format!("{holes} rows with a missing value were left out")),
        (interval > 1.5 * period).then(|| format!("{apart}: an input between two rows will look like a disturbance")),
        log.with_units()
            .first()
            .map(|first| format!("values are taken in the model's units, whatever a heading such as `{first}` says")),
    ];
    Ok((rows, interval, notes.into_iter().flatten().collect()))
}

/// Finds the delay and the bounds that explain the log at `path`, which has the measured states and the
/// inputs as they were sent. The params are taken to have their defaults.
///
/// # Errors
/// If the log cannot be read, is ambiguous or is too short.
pub fn identify(model: &Compiled, path: &Path, format: &LogFormat) -> Result<Findings, LogError> {
    let (report, plant) = (model.report(), model.plant());
    let log = Log::open(path, &[&report.states[..], &report.inputs].concat(), format)?;
    let (rows, interval, mut notes) = overview(&log, report.period)?;
    let replay = Replay {
        log: &log,
        plant: &plant,
        params: report.params.iter().map(|param| param.default).collect(),
        interval,
    };
    let fit::Fit { mut guess, errors, longest } = fit::fit(&replay)?;

    let mut constants = Vec::new();
    for ((unknown, value), error) in plant.unknowns.iter().zip(&mut guess.unknowns).zip(&errors[..errors.len() - 1]) {
        let mut range =
            [-1.0, 1.0].map(|side| *value + side * (STANDARD_ERRORS * error + BIAS * (*value - unknown.stated).abs()));
        if range[0] <= unknown.range[0] && unknown.range[1] <= range[1] {
            notes.push(format!("the log does not show `{}`, so it stays as declared", unknown.name));
            (*value, range) = (unknown.stated, unknown.range);
        } else if range[1] < unknown.range[0] || unknown.range[1] < range[0] {
            let caveat = "unless the inputs did little but answer a disturbance, which misleads the fit";
            notes.push(format!("`{}` lies outside its declared range, {caveat}", unknown.name));
        }
        constants.push(Estimate::new(&unknown.name, *value, range));
    }
    let doubt = STANDARD_ERRORS * errors[errors.len() - 1] + 0.1 * BIAS * interval;
    let range = [(guess.delay - doubt).max(0.0), guess.delay + doubt];
    let delay = (range[1] < longest).then(|| Estimate::new("delay", guess.delay, range));
    if delay.is_none() {
        notes.push(format!(
            "the log does not show the delay: its inputs change too little, or it is over {} s",
            brief(longest)
        ));
    }

    let halves: Vec<f64> = constants.iter().map(|constant| 0.5 * (constant.range[1] - constant.range[0])).collect();
    let bounds = bounds::bounds(&replay, &guess, &halves)?;
    let disturbances = plant.unknowns[constants.len()..].iter().zip(bounds.disturbances);
    let sensors = report.states.iter().zip(bounds.sensors).zip(&plant.state_reach);
    let sensors = sensors.filter(|&((_, bound), scale)| bound > EXACT * scale);
    let unexplained = report.states.iter().zip(bounds.unexplained);
    Ok(Findings {
        disturbances: disturbances.map(|(unknown, range)| Estimate::between(&unknown.name, range)).collect(),
        sensors: sensors.map(|((name, bound), _)| Estimate::between(name, [-bound, bound])).collect(),
        unexplained: unexplained.filter_map(|(name, range)| Some(Estimate::between(name, range?))).collect(),
        rows,
        delay,
        constants,
        notes,
    })
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "// These explain {} rows. Another day or another machine may need wider ones.", self.rows)?;
        self.notes.iter().try_for_each(|note| writeln!(f, "// Note: {note}."))?;
        for Estimate { name, value, range } in &self.constants {
            writeln!(f, "uncertain {name} = {value:?} in {range:?};")?;
        }
        for Estimate { name, range, .. } in &self.disturbances {
            writeln!(f, "disturbance {name} in {range:?};")?;
        }
        for Estimate { name, range, .. } in &self.unexplained {
            writeln!(
                f,
                "disturbance {name}_extra in {range:?}; // Nothing declared explains this: add it to der({name})."
            )?;
        }
        if !self.sensors.is_empty() {
            let entries = self.sensors.iter().map(|Estimate { name, range, .. }| format!("{name} = {:?}; ", range[1]));
            writeln!(f, "sensors {{ {}}}", entries.collect::<String>())?;
        }
        self.delay.iter().try_for_each(|Estimate { value, range: [low, high], .. }| {
            writeln!(f, "settings {{ delay = {value:?}; }} // Between {low:?} and {high:?} s.")
        })
    }
}
