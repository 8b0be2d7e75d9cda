//! What each declaration costs each limit, and which is at fault when nothing is left.

use super::actual::Signals;
use super::channels::Channels;
use super::nominal::Nominal;
use super::slowest::Slowest;
use super::table::Table;
use super::trial::{Resize, Trials};
use crate::design::numerics::parallel;
use crate::design::numerics::sampling::largest;
use crate::design::rest::region::listing;
use crate::design::rest::stability::describe_pole;
use crate::diagnostic::{Change, Diagnostic, Loc, Offer, brief, brief_beside, round_down};
use crate::graph::{Id, Kind, RangeTape, Tape, Var};
use crate::model::{Interval, Model, Sizes, Subject};
use dsm_kernel::numbers::Interval as Range;

/// A size that fits leaves this share of each limit's scale, and is found by this many halvings.
const USEFUL_ROOM: f64 = 0.05;
const HALVINGS: i32 = 7;
/// The search for it takes this many times fewer trials than a table. The size is then lowered by this factor until a whole
/// table confirms it.
const SEARCH_PARTS: usize = 8;
const LOWERING: f64 = 0.7;
/// All declarations together get as many trials as this many tables.
const TABLES: usize = 2;
/// The places in its range at which a constant is tried in a limit.
const PLACES: u8 = 8;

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
        let (Sizes { ranges, sensors, delay, .. }, ends) = (&model.imperfections.sizes, &model.imperfections.ends);
        let sensors = (0..sensors.len()).filter(|&i| ends[2 * ranges.len() + i] != Id::ZERO).map(Self::Sensor);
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

    /// Its bounds, as the model writes them.
    fn ends(self, model: &Model) -> &[Id] {
        let real = &model.imperfections;
        match self {
            Self::Unknown(j) => &real.ends[2 * j..][..2],
            Self::Sensor(i) => &real.ends[2 * real.unknowns.len() + i..][..1],
            Self::Delay => &[],
        }
    }

    /// `sizes` with this `share` of it.
    fn scaled(self, mut sizes: Sizes, share: f64) -> Sizes {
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

    /// The same as a change to the model.
    fn change(self, model: &Model, share: f64) -> Change {
        match self {
            Self::Unknown(j) => {
                let real = &model.imperfections;
                Change::Unknown { name: real.unknowns[j].symbol.name.clone(), stated: real.sizes.stated[j], share }
            }
            Self::Sensor(i) => Change::Sensor(model.states[i].name.clone(), share),
            Self::Delay => Change::Setting("delay", share * model.imperfections.sizes.delay),
        }
    }

    fn size(self, sizes: &Sizes) -> String {
        match self {
            Self::Unknown(j) => {
                let Interval { low, high } = sizes.ranges[j];
                format!("the range [{}, {}]", brief_beside(low, high - low), brief_beside(high, high - low))
            }
            Self::Sensor(i) => format!("an error of {}", brief(sizes.sensors[i])),
            Self::Delay => format!("a delay of {} s", brief(sizes.delay)),
        }
    }
}

/// For each entry of c, the most that it loses at any start by these `constants` in the limit itself.
fn in_limits(model: &Model, design: &Nominal<'_>, constants: std::ops::Range<usize>) -> Vec<f64> {
    let (Sizes { stated, ranges, .. }, margins) = (&model.imperfections.sizes, &model.imperfections.margins);
    let (mut tape, mut most) = (Tape::new(&model.graph, margins), vec![0.0; margins.len()]);
    let read: Vec<usize> =
        model.graph.variables(margins, Kind::Unknown).into_iter().filter(|j| constants.contains(j)).collect();
    for start in design.starts {
        let base = start.point.load(&mut tape).set(Kind::State, &start.x).set(Kind::Unknown, stated).run().to_vec();
        let mut lost = vec![0.0; base.len()];
        for &j in &read {
            let each = (0..=PLACES).map(|place| {
                let mut values = stated.clone();
                values[j] = ranges[j].at(f64::from(place) / f64::from(PLACES));
                tape.set(Kind::Unknown, &values).run().to_vec()
            });
            let all: Vec<Vec<f64>> = each.collect();
            (0..base.len()).for_each(|e| lost[e] += largest(all.iter().map(|own| base[e] - own[e])));
        }
        most.iter_mut().zip(lost).for_each(|(most, lost)| *most = lost.max(*most));
    }
    most
}

/// One for each declaration, and one for all together. Each one's share of the tube comes from a few of the trials.
pub(crate) fn costs(model: &Model, design: &Nominal<'_>, channels: &Channels, table: &Table) -> Vec<Cost> {
    let real = &model.imperfections;
    let Some(mut trials) = real.has_tube().then(|| Trials::new(model, design, channels).ok()).flatten() else {
        return Vec::new();
    };
    let all = Declaration::all(model);
    let parts = all.len().div_ceil(TABLES);
    let widest = |trials: &mut Trials<'_>, resize: Resize<'_>| {
        trials.measure(resize, parts).map_or(table.widest.clone(), |own| own.widest)
    };
    let whole = if parts > 1 { widest(&mut trials, &|sizes| sizes) } else { table.widest.clone() };
    let cost = |declaration: String, constants: std::ops::Range<usize>, share: &dyn Fn(usize) -> f64| {
        let each = in_limits(model, design, constants).into_iter().enumerate();
        Cost { declaration, margins: each.map(|(e, own)| own + table.widest[e] * share(e)).collect() }
    };
    let without = parallel::map(&trials, &all, |own, declaration| widest(own, &|sizes| declaration.scaled(sizes, 0.0)));
    let each = all.into_iter().zip(without).map(|(declaration, without)| {
        let own = if let Declaration::Unknown(j) = declaration { j..j + 1 } else { 0..0 };
        cost(declaration.name(model).0, own, &|e| (1.0 - without[e] / whole[e]).max(0.0))
    });
    each.chain([cost("all".into(), 0..real.constants(), &|_| 1.0)]).collect()
}

/// The error for an `entry` of c that the plant can reach while the backup rests.
pub(super) fn not_held(trials: &mut Trials<'_>, entry: usize) -> Diagnostic {
    let (model, all, entries) = (trials.model, Declaration::all(trials.model), &trials.design.system.entries);
    let (limit, rests) = match entries.get(entry) {
        Some(own) => (&own.name, own.rests),
        None => (&model.surroundings.limits[entry - entries.len()].name, false),
    };
    let alone = |kept: usize, sizes: Sizes| {
        let others = all.iter().enumerate().filter(|&(k, each)| k != kept && !matches!(each, Declaration::Delay));
        others.fold(sizes, |sizes, (_, other)| other.scaled(sizes, 0.0))
    };
    let parts = all.len().div_ceil(TABLES);
    let culprit =
        (0..all.len()).find(|&k| trials.measure(&|sizes| alone(k, sizes), parts).is_ok_and(|own| own.unheld.is_some()));
    let (name, loc) = all[culprit.unwrap_or(0)].name(model);
    let (what, help) = match rests {
        true => (
            "can take the plant across",
            "the backup rests on that limit, so it has no room for errors; rest a little inside",
        ),
        false => (
            "can make the plant creep up to",
            "the backup lets it rest anywhere, so nothing draws it back; give that state a reference",
        ),
    };
    Diagnostic::error(loc, format!("`{name}` {what} `{limit}`")).help(help)
}

/// For each operating point: the least that the tube leaves of any limit at rest, as a share of scale, and that limit.
pub(super) fn rooms<'a>(model: &Model, design: &Nominal<'a>, table: &Table) -> Vec<(f64, &'a str)> {
    let lasting = || design.system.entries.iter().enumerate().filter(|(_, entry)| entry.is_lasting());
    let level_sets = &design.terminal[..design.level.map_or(0, |_| lasting().count() + 1)];
    let mut graph = model.graph.clone();
    let margins = table.backed_off(&mut graph, level_sets);
    let mut tape = Tape::new(&graph, &margins.iter().map(|margin| margin.value).collect::<Vec<_>>());
    let boxed = lasting().filter_map(|(e, entry)| match model.is_quadratic_face(entry.constraint) {
        true => Some((e, model.constraints[entry.constraint].margins(&mut graph)[0])),
        false => (entry.subject == Subject::State && graph.is_curved(entry.margin)).then_some((e, entry.margin)),
    });
    let boxed: Vec<(usize, Id)> = boxed.collect();
    let around = |value: f64, [below, above]: [f64; 2]| Range { low: value - below, high: value + above };
    let over_box = RangeTape::new(&graph, &boxed.iter().map(|&(_, margin)| margin).collect::<Vec<Id>>());
    let each = design.points.iter().map(|point| {
        // The table has what the tube takes of a curved limit beside it. Further off, that may be far less.
        let ranges = over_box.run(|Var { kind, index: i }| match kind {
            Kind::State => around(point.x[i], table.states_at_rest[i]),
            Kind::Input => around(point.u[i], table.states_at_rest[point.x.len() + i]),
            Kind::Reference => Range::of(point.v[i]),
            _ => Range::of(point.p[i]),
        });
        let mut at_rest = table.at_rest.clone();
        boxed.iter().zip(ranges).for_each(|(&(e, _), range)| at_rest[e] = at_rest[e].min(point.c[e] - range.low));
        let own = lasting()
            .map(|(e, entry)| ((point.c[e] - at_rest[e]) / design.scales.values[entry.constraint], &*entry.name));
        let own = own.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, ""));
        if own.0 <= 0.0 {
            // That is worse than any terminal set's lack of room.
            return (own.0 - 1.0, own.1);
        }
        // At rest a terminal margin is the square of its set's radius.
        let [whole, left] = [0.0, table.back_off[0]].map(|back_off| {
            point.load(&mut tape).set(Kind::Width, &[&at_rest[..], &[back_off]].concat()).run().to_vec()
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

/// The declaration that is most at fault, and sizes of it that may fit.
fn culprit(trials: &mut Trials<'_>) -> (Declaration, Vec<Offer>) {
    let (model, design, all) = (trials.model, trials.design, Declaration::all(trials.model));
    if model.settings.is_trial {
        return (all.first().copied().unwrap_or(Declaration::Delay), Vec::new());
    }
    let mut room = |resize: Resize<'_>, parts: usize| {
        trials.measure(resize, parts).map_or(f64::NEG_INFINITY, |table| most_room(model, design, &table).0)
    };
    let parts = all.len().div_ceil(TABLES);
    let without = all.iter().map(|&declaration| (room(&|sizes| declaration.scaled(sizes, 0.0), parts), declaration));
    let (_, culprit) = without.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, Declaration::Delay));
    let is_alone = room(&|sizes| culprit.scaled(sizes, 0.0), SEARCH_PARTS) > 2.0 * USEFUL_ROOM;
    let shrunk = |sizes: Sizes, share: f64| match is_alone {
        true => culprit.scaled(sizes, share),
        false => all.iter().fold(sizes, |sizes, declaration| declaration.scaled(sizes, share)),
    };
    // The size may be off by decades, as with a wrong unit.
    let mut fits = |share: f64, parts: usize| room(&|sizes| shrunk(sizes, share), parts) >= USEFUL_ROOM;
    let first = (1..=HALVINGS).map(|k| libm::exp10(-f64::from(k))).find(|&share| fits(share, SEARCH_PARTS));
    let share = first.and_then(|mut share| {
        for factor in (1..HALVINGS - 2).map(|k| libm::exp10(libm::ldexp(1.0, -k))) {
            share *= if fits(factor * share, SEARCH_PARTS) { factor } else { 1.0 };
        }
        (0..HALVINGS).map(|k| round_down(share * libm::pow(LOWERING, k.into()), 2)).find(|&share| fits(share, 1))
    });
    let offers = share.into_iter().flat_map(Offer::shares).map(|share| {
        let text = match is_alone {
            true if culprit.ends(model).iter().any(|&end| model.graph.reads(end, &[Kind::Param])) => {
                format!("{} times its size would fit, over the whole range of each param", brief(share))
            }
            true => format!("{} would fit", culprit.size(&shrunk(model.imperfections.sizes.clone(), share))),
            false => format!("the others are too large as well: {} times each declaration would fit", brief(share)),
        };
        let changed = if is_alone { std::slice::from_ref(&culprit) } else { &all };
        Offer { changes: changed.iter().map(|each| each.change(model, share)).collect(), text }
    });
    (culprit, offers.collect())
}

/// The error for a `table` that leaves no equilibrium any room.
pub(super) fn nothing_left(trials: &mut Trials<'_>, table: &Table) -> Diagnostic {
    let ((culprit, offers), limit) = (culprit(trials), most_room(trials.model, trials.design, table).1);
    let (name, loc) = culprit.name(trials.model);
    // More gain only passes more of a late or a wrong measurement on.
    let law = if matches!(culprit, Declaration::Unknown(_)) { "stiffer" } else { "gentler" };
    let (what, or) = match table.runs_away {
        true => {
            ("can take the plant to where the prestabilizer cannot bring it back".into(), "limits further from there")
        }
        false => (
            format!("leaves no room inside `{limit}`, even at rest"),
            if limit.starts_with("terminal.") { "a longer horizon" } else { "wider limits" },
        ),
    };
    Diagnostic::error(loc, format!("`{name}` {what}"))
        .help(format!("make it smaller, or make room with a {law} prestabilizer or {or}"))
        .offering(offers)
}

/// The error for a `slowest` plant that does not come to rest.
pub(super) fn unstable(trials: &mut Trials<'_>, slowest: &Slowest) -> Diagnostic {
    let ((culprit, offers), model) = (culprit(trials), trials.model);
    let (symbol, read) = (|j: usize| &model.imperfections.unknowns[j].symbol, &trials.linearised.unknowns);
    let cycle = slowest.switched.as_ref().map_or(std::slice::from_ref(&slowest.unknown), |signals| &signals.cycle);
    let (steady, switching): (Vec<usize>, Vec<usize>) =
        read.iter().partition(|&&j| cycle.iter().all(|values| values[j] == cycle[0][j]));
    let values = listing(steady.iter().map(|&j| symbol(j)), steady.iter().map(|&j| &cycle[0][j]));
    let (with, at) =
        (if steady.is_empty() { values } else { format!(" with {values}") }, slowest.start.point.describe(model));
    let late = if model.imperfections.sizes.delay > 0.0 { ", with its delay" } else { "" };
    let message = match slowest.switched.as_ref().zip(switching.first()) {
        Some((Signals { h, .. }, &j)) => {
            let switches = (0..cycle.len()).filter(|&k| cycle[k][j] != cycle[(k + 1) % cycle.len()][j]).count();
            let (name, span) = (&symbol(j).name, brief(round_down(h * cycle.len() as f64 / switches as f64, 2)));
            format!("the closed loop{with} is unstable, or nearly, at {at} if `{name}` switches about every {span} s")
        }
        None => {
            let pole = describe_pole(slowest.pole.re, slowest.pole.im);
            format!("the closed loop{with} is not Hurwitz: it has the pole {pole} at {at}")
        }
    };
    Diagnostic::error(culprit.name(model).1, message)
        .help(format!("the prestabilizer must make every declared plant stable{late}"))
        .offering(offers)
}
