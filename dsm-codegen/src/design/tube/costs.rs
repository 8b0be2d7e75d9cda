//! What each declaration costs each limit, and which is at fault when nothing is left.

use super::nominal::Nominal;
use super::table::{Table, Trials};
use crate::diagnostic::{Diagnostic, Loc, brief, round_down};
use crate::graph::{Kind, Tape};
use crate::model::{Interval, Model, Sizes};

/// A size that fits leaves this share of each limit's scale, and is found by this many halvings.
const USEFUL_ROOM: f64 = 0.05;
const HALVINGS: i32 = 7;

/// What one declaration takes from the limits.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Cost {
    /// Such as `uncertain mass`, `sensors x` or `delay`. The last is `all`.
    pub declaration: String,
    /// For each entry of c, in its own units: how much narrower the tube's widest place is without it.
    pub margins: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Declaration {
    Unknown(usize),
    Sensor(usize),
    Delay,
}

impl Declaration {
    fn all(model: &Model) -> Vec<Self> {
        let Sizes { ranges, sensors, delay, .. } = &model.imperfections.sizes;
        let sensors = (0..sensors.len()).filter(|&i| sensors[i] > 0.0).map(Self::Sensor);
        (0..ranges.len()).map(Self::Unknown).chain(sensors).chain((*delay > 0.0).then_some(Self::Delay)).collect()
    }

    fn name(self, model: &Model) -> (String, Loc) {
        let real = &model.imperfections;
        match self {
            Self::Unknown(j) => {
                let (symbol, is_constant) = (&real.unknowns[j].symbol, real.unknowns[j].is_constant);
                (format!("{} {}", if is_constant { "uncertain" } else { "disturbance" }, symbol.name), symbol.loc)
            }
            Self::Sensor(i) => (format!("sensors {}", model.states[i].name), real.sensor_locs[i]),
            Self::Delay => ("delay".into(), real.delay_loc),
        }
    }

    /// `sizes` with this `share` of it.
    fn scaled(self, sizes: &Sizes, share: f64) -> Sizes {
        let mut sizes = sizes.clone();
        match self {
            Self::Unknown(j) => {
                let (stated, Interval { low, high }) = (sizes.stated[j], sizes.ranges[j]);
                let [low, high] = [low, high].map(|end| stated + share * (end - stated));
                sizes.ranges[j] = Interval { low, high };
            }
            Self::Sensor(i) => sizes.sensors[i] *= share,
            Self::Delay => sizes.delay *= share,
        }
        sizes
    }

    fn size(self, sizes: &Sizes) -> String {
        match self {
            Self::Unknown(j) => format!("the range [{}, {}]", brief(sizes.ranges[j].low), brief(sizes.ranges[j].high)),
            Self::Sensor(i) => format!("an error of {}", brief(sizes.sensors[i])),
            Self::Delay => format!("a delay of {} s", brief(sizes.delay)),
        }
    }
}

/// One for each declaration, and one for all together.
pub(crate) fn costs(model: &Model, design: &Nominal<'_>, table: &Table) -> Vec<Cost> {
    let real = &model.imperfections;
    let Some(mut trials) = real.has_tube().then(|| Trials::new(model, design).ok()).flatten() else {
        return Vec::new();
    };
    let whole = &table.widest;
    let each = Declaration::all(model).into_iter().map(|declaration| {
        let without = trials.measure(&declaration.scaled(&real.sizes, 0.0)).widest;
        let margins = whole.iter().zip(without).map(|(whole, without)| (whole - without).max(0.0)).collect();
        Cost { declaration: declaration.name(model).0, margins }
    });
    each.chain([Cost { declaration: "all".into(), margins: whole.clone() }]).collect()
}

/// For each operating point: the least that the tube leaves of any limit at rest, as a share of scale, and that limit.
pub(super) fn rooms<'a>(model: &Model, design: &Nominal<'a>, table: &Table) -> Vec<(f64, &'a str)> {
    let lasting = || design.system.entries.iter().enumerate().filter(|(_, entry)| entry.is_lasting());
    let level_sets = &design.terminal[..design.level.map_or(0, |_| lasting().count() + 1)];
    let mut tape = Tape::new(&model.graph, &level_sets.iter().map(|margin| margin.value).collect::<Vec<_>>());
    let each = design.points.iter().map(|point| {
        let own = lasting()
            .map(|(e, entry)| ((point.c[e] - table.at_rest[e]) / design.scales.values[entry.constraint], &*entry.name));
        let own = own.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, ""));
        if own.0 <= 0.0 {
            // That is worse than any terminal set's lack of room.
            return (own.0 - 1.0, own.1);
        }
        // At rest a terminal margin is the square of its set's radius.
        let [whole, left] = [0.0, table.back_off].map(|back_off| {
            point.load(&mut tape).set(Kind::Width, &[&table.at_rest[..], &[back_off]].concat()).run().to_vec()
        });
        let shares = whole.iter().zip(left).map(|(whole, left)| (left / whole).abs().sqrt().copysign(left));
        let sets = shares.zip(level_sets).map(|(share, margin)| (share.max(-1.0) * own.0.min(1.0), &*margin.name));
        sets.fold(own, |least, set| if set.0 < least.0 { set } else { least })
    });
    each.collect()
}

/// That of the operating point that has most.
fn most_room<'a>(model: &Model, design: &Nominal<'a>, table: &Table) -> (f64, &'a str) {
    rooms(model, design, table).into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

/// The error for a `table` that leaves no equilibrium any room.
pub(super) fn nothing_left(model: &Model, design: &Nominal<'_>, trials: &mut Trials<'_>, table: &Table) -> Diagnostic {
    let (sizes, all) = (&model.imperfections.sizes, Declaration::all(model));
    let mut room = |sizes: &Sizes| most_room(model, design, &trials.measure(sizes)).0;
    let without = all.iter().map(|&declaration| (room(&declaration.scaled(sizes, 0.0)), declaration));
    let (left, culprit) = without.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, Declaration::Delay));
    let is_alone = left > 2.0 * USEFUL_ROOM;
    let shrunk = |share: f64| match is_alone {
        true => culprit.scaled(sizes, share),
        false => all.iter().fold(sizes.clone(), |sizes, declaration| declaration.scaled(&sizes, share)),
    };
    // The size may be off by decades, as with a wrong unit.
    let mut fits = |share: f64| room(&shrunk(share)) >= USEFUL_ROOM;
    let first = (1..=HALVINGS).map(|k| libm::exp10(-f64::from(k))).find(|&share| fits(share));
    let share = first.map(|first| {
        let factors = (1..HALVINGS - 2).map(|k| libm::exp10(libm::ldexp(1.0, -k)));
        round_down(factors.fold(first, |share, factor| if fits(factor * share) { factor * share } else { share }), 2)
    });
    let ((name, loc), limit) = (culprit.name(model), most_room(model, design, table).1);
    let fitting = match share {
        Some(share) if is_alone => format!("{} would fit", culprit.size(&shrunk(share))),
        Some(share) => format!("the others are too large as well: {} times each declaration would fit", brief(share)),
        None => "no size would fit".into(),
    };
    let or = if limit.starts_with("terminal.") { "a longer horizon" } else { "wider limits" };
    Diagnostic::error(loc, format!("`{name}` leaves no room inside `{limit}`, even at rest"))
        .help(format!("{fitting}; a stiffer prestabilizer or {or} would allow more"))
}
