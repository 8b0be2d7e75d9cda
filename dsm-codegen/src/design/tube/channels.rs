//! The channels through which the unknowns push ẋ, and the bound on each push that a rollout evaluates.
//!
//! Each rate has a channel for the constants, and one for the disturbances. A disturbance that pushes several rates in
//! about one direction, as a force on a mechanism does, has its own: bounds on each rate would forget that they act together.

use super::extremes::{self, Extremes, Instant, Objective, Plant};
use super::nominal::Nominal;
use super::peaks::Peaks;
use crate::design::numerics::sampling::{Sampler, largest, rough};
use crate::graph::{Bounds, Graph, Id, Kind, Tape};
use crate::model::Problem;
use crate::safeguard::Safeguard;

/// A direction stays one if no rate's share of it changes by more than this factor.
const TURNING: f64 = 2.0;
/// Intervals serve if they are nowhere wider than this times the true range. Else extreme plants that span the second share of it do.
pub(super) const WIDEST: f64 = 1.5;
pub(super) const SPANNED: f64 = 0.8;
/// The plants of the trials and of the monitor span this share of the range of each rate.
const FULLY_SPANNED: f64 = 0.98;
/// A push that moves a state by less than this many scales in a time constant is none.
const NO_PUSH: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// What the uncertain constants do beyond the first order.
    Constants,
    Disturbances,
    /// That of this state, whose bound is a param.
    Sensor(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct Channel {
    pub source: Source,
    /// The rates that it pushes, each with its share of one unit.
    pub direction: Vec<(usize, f64)>,
    /// The range of the push. The `Width` variables are the [ends](crate::model::Sizes::ends) of the declarations.
    pub push: Bounds,
    /// Of disturbances: their range in each of those rates, for constants that are the `Unknown` variables.
    pub own: Vec<Bounds>,
    /// Whether it depends on the state, the input or the params. If not, it is part of the fixed table.
    pub varies: bool,
    /// Whether it is that of the [narrow functions](Peaks) of the constants, of which the first order knows nothing.
    pub is_narrow: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Channels {
    pub all: Vec<Channel>,
    /// The plants in which some push is at an extreme.
    pub plants: Vec<Plant>,
    /// Those in the middle of a function that is narrow in the constants.
    pub at_peaks: Vec<Plant>,
    /// The states in which a narrow feature can lie beside the prediction.
    pub located: Vec<usize>,
    /// What the disturbances add to each rate.
    pub disturbed: Vec<Id>,
}

struct Builder<'a> {
    graph: &'a mut Graph,
    model: &'a Problem,
    instants: Vec<Instant>,
    /// For each rate, the push that is none.
    nothing: Vec<f64>,
    /// Those of the unknowns, and then of the constants' [copies](Peaks).
    stated: Vec<Id>,
    ranges: Vec<Bounds>,
    plants: Vec<Plant>,
}

/// The starts, under π and under any input.
fn instants(graph: &Graph, model: &Problem, design: &Nominal<'_>) -> Vec<Instant> {
    let (mut sampler, mut pi, mut declared) =
        (Sampler::new(), Tape::new(graph, &design.system.pi), Tape::new(graph, &model.imperfections.ends));
    let starts = design.starts.iter().rev().map(|start| (&start.point, &start.x));
    let each =
        [(&design.points[0], &design.points[0].x)].into_iter().chain(starts).enumerate().map(|(k, (point, x))| {
            let mut u = point.load(&mut pi).set(Kind::State, x).run().to_vec();
            for (u, scale) in u.iter_mut().zip(&design.scaling.inputs).filter(|_| k % 2 == 1) {
                *u += scale * sampler.signed();
            }
            let sizes = model.imperfections.sizes.with_ends(point.load(&mut declared).run());
            Instant { x: x.clone(), u, p: point.p.clone(), sizes }
        });
    each.collect()
}

impl Builder<'_> {
    fn search(&self, objectives: &[Objective], share: f64) -> Extremes {
        extremes::search(self.graph, objectives, &self.instants, share)
    }

    /// The range of `effect` with the first `fixed` unknowns left as they are.
    fn bounds(&mut self, effect: Id, fixed: usize) -> Bounds {
        let mut ranges = self.ranges.clone();
        (0..fixed).for_each(|j| ranges[j] = [self.graph.var(Kind::Unknown, j); 2]);
        match self.graph.degree(effect, Kind::Unknown) {
            Some(..=1) if fixed == 0 => self.graph.bounds(effect, &ranges, &self.stated),
            _ => self.graph.natural_bounds(effect, &ranges),
        }
    }

    /// The range of a push that has these `bounds` in each rate of `direction`.
    fn along(&mut self, direction: &[(usize, f64)], bounds: &[Bounds]) -> Bounds {
        let each = direction.iter().zip(bounds).map(|(&(_, share), both)| {
            let [low, high] = both.map(|end| self.graph.scale(share.recip(), end));
            if share > 0.0 { [low, high] } else { [high, low] }
        });
        let each: Vec<Bounds> = each.collect();
        self.joined(&each)
    }

    fn joined(&mut self, all: &[Bounds]) -> Bounds {
        [0, 1].map(|side| self.graph.hull(&all.iter().map(|both| both[side]).collect::<Vec<Id>>())[side])
    }

    /// The channel whose `effects` on the rates of `direction` are these.
    fn channel(&mut self, source: Source, direction: Vec<(usize, f64)>, effects: &[Id]) -> Channel {
        let [own, whole]: [Vec<Bounds>; 2] = [self.model.imperfections.constants(), 0]
            .map(|fixed| effects.iter().map(|&effect| self.bounds(effect, fixed)).collect());
        let ([low, high], mut push) = (self.along(&direction, &own), self.along(&direction, &whole));
        let nothing = self.nothing[direction[0].0] / direction[0].1.abs();
        let objectives = [(self.graph.neg(low), nothing), (high, nothing)];
        let (Extremes { plants, most }, mut tape) = (self.search(&objectives, SPANNED), Tape::new(self.graph, &push));
        let is_tight = self.instants.iter().zip(most[0].iter().zip(&most[1])).all(|(instant, (&below, &above))| {
            largest(instant.load(&mut tape).run().iter().map(|end| end.abs())) <= WIDEST * below.max(above) + nothing
        });
        if !(is_tight || plants.is_empty()) {
            let each = plants.iter().map(|plant| {
                let value = |(j, share): (usize, &Option<f64>)| {
                    let (range, sizes) = (self.ranges[j], share.map(|share| [1.0 - share, share]));
                    let sizes = sizes.map(|sizes| sizes.map(|size| self.graph.constant(size)));
                    sizes.map_or(self.stated[j], |sizes| self.graph.dot(&sizes, &range))
                };
                let values: Vec<Id> = plant.iter().enumerate().map(value).collect();
                [low, high].map(|end| self.graph.substitute(&[end], Kind::Unknown, &values)[0])
            });
            let each: Vec<Bounds> = each.collect();
            push = self.joined(&each);
        }
        self.plants.extend(plants);
        Channel { source, direction, push, own, varies: true, is_narrow: false }
    }

    /// The one direction of a disturbance that has these `slopes` in the rates, if it pushes several and has one.
    fn direction(&self, slopes: &[Id]) -> Option<Vec<(usize, f64)>> {
        let rows: Vec<usize> = (0..slopes.len()).filter(|&i| slopes[i] != Id::ZERO).collect();
        let (mut tape, plants) = (Tape::new(self.graph, slopes), self.plants.iter().cycle());
        let seen = self.instants.iter().zip(plants).map(|(instant, plant)| {
            let slopes = instant.load(&mut tape).set(Kind::Unknown, &extremes::values(plant, &instant.sizes)).run();
            rows.iter().map(|&i| slopes[i] / slopes[rows[0]]).collect::<Vec<f64>>()
        });
        // Where it does not act at all, it has no direction.
        let seen: Vec<Vec<f64>> = seen.filter(|shares| !shares.iter().all(|share| share.is_nan())).collect();
        let first = seen.first().filter(|_| rows.len() > 1)?;
        let is_near = |(own, first): (&f64, &f64)| (TURNING.recip()..=TURNING).contains(&(own / first));
        let is_one = seen.iter().all(|shares| shares.iter().zip(first).all(is_near));
        is_one.then(|| rows.iter().zip(first).map(|(&i, &share)| (i, rough(share))).collect())
    }

    /// Those of the disturbances, which add `disturbed` to the `rates`.
    fn of_disturbances(&mut self, rates: &[Id], disturbed: &[Id]) -> Vec<Channel> {
        let (real, mut channels) = (&self.model.imperfections, Vec::new());
        let (mut others, mut terms) =
            (self.graph.vars(Kind::Unknown, self.stated.len()), vec![Vec::new(); disturbed.len()]);
        for (j, other) in others.iter_mut().enumerate().take(real.unknowns.len()).skip(real.constants()) {
            let slopes = self.graph.partials(rates, Kind::Unknown, j);
            if self.graph.variables(&slopes, Kind::Unknown).last().is_some_and(|&last| last >= real.constants()) {
                continue;
            }
            // The rates are affine in it, so its slopes give its effect without the excess of intervals.
            let change = self.graph.sub(*other, self.stated[j]);
            let effects: Vec<Id> = slopes.iter().map(|&slope| self.graph.mul(slope, change)).collect();
            *other = self.stated[j];
            match self.direction(&slopes) {
                Some(direction) => {
                    let effects: Vec<Id> = direction.iter().map(|&(i, _)| effects[i]).collect();
                    channels.push(self.channel(Source::Disturbances, direction, &effects));
                }
                None => terms.iter_mut().zip(effects).for_each(|(terms, effect)| terms.push(effect)),
            }
        }
        let left = self.graph.substitute(disturbed, Kind::Unknown, &others);
        let effects: Vec<Id> =
            terms.into_iter().zip(left).map(|(terms, left)| self.graph.sum(terms.into_iter().chain([left]))).collect();
        channels.extend(self.by_rate(Source::Disturbances, &effects));
        channels
    }

    fn by_rate(&mut self, source: Source, effects: &[Id]) -> Vec<Channel> {
        let pushed = effects.iter().enumerate().filter(|&(_, &effect)| effect != Id::ZERO);
        pushed.map(|(i, &effect)| self.channel(source, vec![(i, 1.0)], &[effect])).collect()
    }
}

impl Channels {
    pub fn new(graph: &mut Graph, model: &Problem, design: &Nominal<'_>) -> Self {
        let (real, count) = (&model.imperfections, model.imperfections.unknowns.len());
        let (constants, instants) = (real.constants(), instants(graph, model, design));
        let peaks = Peaks::find(graph, real, &instants);
        let objectives = peaks.objectives(graph);
        let at_peaks = extremes::search(graph, &objectives, &instants, FULLY_SPANNED).plants;
        let (peaks, known) = match model.settings.without {
            Some(Safeguard::Peaks) => (Peaks::default(), Vec::new()),
            _ => (peaks, at_peaks.clone()),
        };
        let originals = || (0..count).chain(0..constants);
        let stated: Vec<Id> = originals().map(|j| graph.constant(real.sizes.stated[j])).collect();
        let (ends, unknowns) = (graph.vars(Kind::Width, real.ends.len()), graph.vars(Kind::Unknown, stated.len()));
        let rates = peaks.copied(graph, &real.dynamics, &[&unknowns[count..], &unknowns[constants..count]].concat());
        // The disturbances as stated, and then the copies too.
        let calm = [&unknowns[..constants], &stated[constants..count], &unknowns[count..]].concat();
        let smooth = [&unknowns[..constants], &stated[constants..]].concat();
        let [undisturbed, smoothed] = [&calm, &smooth].map(|values| graph.substitute(&rates, Kind::Unknown, values));
        let [whole, disturbed, of_disturbances, of_peaks, of_constants] = [
            (&real.dynamics, &stated),
            (&real.dynamics, &calm),
            (&rates, &calm),
            (&undisturbed, &smooth),
            (&smoothed, &stated),
        ]
        .map(|(rates, base)| graph.differences(rates, base));
        let mut builder = Builder {
            instants,
            nothing: design.scaling.states.iter().map(|scale| NO_PUSH * scale * design.scaling.bandwidth).collect(),
            ranges: originals().map(|j| [ends[2 * j], ends[2 * j + 1]]).collect(),
            plants: Vec::new(),
            stated,
            graph,
            model,
        };
        let pushed = whole.iter().zip(builder.nothing.clone()).filter(|&(&effect, _)| effect != Id::ZERO);
        let objectives =
            pushed.flat_map(|(&effect, nothing)| [(effect, nothing), (builder.graph.neg(effect), nothing)]);
        let objectives: Vec<Objective> = objectives.collect();
        builder.plants = [builder.search(&objectives, FULLY_SPANNED).plants, known].concat();

        let mut all = builder.of_disturbances(&rates, &of_disturbances);
        if model.settings.without != Some(Safeguard::Remainder) {
            all.extend(builder.by_rate(Source::Constants, &of_constants));
            let narrow = builder.by_rate(Source::Constants, &of_peaks);
            all.extend(narrow.into_iter().map(|channel| Channel { is_narrow: true, ..channel }));
        }
        let Builder { graph, mut plants, .. } = builder;
        for (i, (&bound, &variable)) in real.ends.iter().zip(&ends).skip(2 * count).enumerate() {
            if graph.reads(bound, &[Kind::Param]) {
                let push = [graph.neg(variable), variable];
                all.push(Channel {
                    source: Source::Sensor(i),
                    direction: Vec::new(),
                    push,
                    own: Vec::new(),
                    varies: true,
                    is_narrow: false,
                });
            }
        }
        for channel in &mut all {
            if model.settings.without == Some(Safeguard::Exposure) {
                for (kind, values) in [(Kind::State, &design.points[0].x), (Kind::Input, &design.points[0].u)] {
                    let values: Vec<Id> = values.iter().map(|&value| graph.constant(value)).collect();
                    channel.push = channel.push.map(|end| graph.substitute(&[end], kind, &values)[0]);
                }
            }
            let push = graph.substitute(&channel.push, Kind::Width, &real.ends);
            channel.varies = channel.is_narrow || push.iter().any(|&end| graph.value(end).is_none());
        }
        // The trials cannot tell the constants' channels apart, so they share one calibration.
        let any_varies = all.iter().any(|channel| channel.source == Source::Constants && channel.varies);
        all.iter_mut().filter(|channel| channel.source == Source::Constants).for_each(|own| own.varies = any_varies);
        // A plant that only places the constants adds nothing to one that has them there too.
        let mut kept: Vec<Plant> = Vec::new();
        plants.retain(|plant| {
            let is_new =
                !kept.iter().any(|known| plant.iter().zip(known).all(|(own, known)| own.is_none() || own == known));
            kept.push(plant.clone());
            is_new
        });
        let read = graph.variables(&all.iter().flat_map(|channel| channel.push).collect::<Vec<Id>>(), Kind::State);
        let located = design.narrow.states(graph).into_iter().filter(|i| read.contains(i)).collect();
        Self { all, plants, at_peaks, located, disturbed }
    }

    /// Those that a rollout follows.
    pub fn varying(&self) -> impl Iterator<Item = &Channel> {
        self.all.iter().filter(|channel| channel.varies)
    }
}
