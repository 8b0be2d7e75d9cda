//! The operating points that the build checks: admissible references, across the params' ranges.

use crate::design::numerics::sampling::{Sampler, between, extent, median, norm};
use crate::design::tuning::UNRANGED_DECADES;
use crate::diagnostic::{Diagnostic, Loc, brief};
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Interval, Model, Problem, Subject, Symbol};

/// The nearest that a reference without a range is sampled, in decades of its unit.
const NEAREST_DECADES: f64 = -2.0;
/// The search for a first admissible reference knows no units, so it tries this many decades each way.
const BLIND_DECADES: f64 = 9.0;
/// It widens by a decade in this many tries.
const TRIES_A_DECADE: f64 = 50.0;
/// The operations that it may spend, its least and greatest number of tries, and those for other params.
const SEARCH_WORK: usize = 40_000_000;
const SEARCH_TRIES: [usize; 2] = [1000, 6000];
const TRIES_FOR_PARAMS: usize = 60;
/// The point that it finds may come back by this many halvings, which covers those decades.
const DRAWINGS: usize = 40;
/// A nearer interval of admissible references is looked for at this many places in each of those halvings.
const SCANS_A_HALVING: usize = 8;
/// The references from which a centre is chosen.
const CANDIDATES: usize = 150;
/// How often a proposal moves each entry by an amount of its own.
const LOCAL: f64 = 0.3;
/// A range is sampled as if it were this share longer at each end, which puts many samples on its edges.
const OVERHANG: f64 = 0.2;
/// A window's new edge lies this share of the way to the reference that failed.
const NARROWING: f64 = 0.7;
/// A window narrower than this share of a scale is of no use.
const NARROWEST: f64 = 1e-3;
/// Where the limits bound a reference, samples go this many times as far, so that many end on the edge.
const PAST_THE_EDGE: f64 = 3.0;
/// Where nothing bounds a reference, a plant is likely to stay within this many scales.
const LIKELY: f64 = 10.0;
/// Where the limits do, it is likely to stay within this many times their distance along its axis.
const LIKELY_EDGES: f64 = 2.0;

/// A reference and params, with their equilibrium.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub v: Vec<f64>,
    pub p: Vec<f64>,
    pub x: Vec<f64>,
    pub u: Vec<f64>,
    /// c(x̄, v).
    pub c: Vec<f64>,
}

/// Which constraints decide whether a reference is sampled.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sampled {
    /// All of them.
    Admissible,
    /// Not those that a param without a range could move out of the way.
    AnyParams,
}

#[derive(Clone)]
struct Condition {
    name: String,
    loc: Loc,
    /// The edge of a reference's range is usable, and so is a limit that every equilibrium lies on. Another leaves no room.
    closed: bool,
    movable: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub low: Option<f64>,
    pub high: Option<f64>,
}

#[derive(Clone)]
pub(crate) struct Region {
    tape: Tape,
    conditions: Vec<Condition>,
    references: Vec<Option<Interval>>,
    params: Vec<(f64, Option<Interval>)>,
    dimensions: (usize, usize),
    /// The size of a large change of each reference, once it is known.
    scaling: Vec<f64>,
    /// That size, raised where the limits end further out than the samples would go.
    pub units: Vec<f64>,
    /// How far from the centre the limits end, if they do on both sides.
    edges: Vec<Option<f64>>,
    sampler: Sampler,
}

/// `a = 1, b = 2`.
pub(crate) fn listing<'a>(
    symbols: impl IntoIterator<Item = &'a Symbol>,
    values: impl IntoIterator<Item = &'a f64>,
) -> String {
    symbols
        .into_iter()
        .zip(values)
        .map(|(symbol, &value)| format!("{} = {}", symbol.name, brief(value)))
        .collect::<Vec<_>>()
        .join(", ")
}

impl Point {
    /// For messages: the reference, and each param with a range.
    pub fn describe<G>(&self, model: &Model<G>) -> String {
        let ranged = model.params.iter().zip(&self.p).filter(|(symbol, _)| symbol.range.is_some());
        let (symbols, values): (Vec<&Symbol>, Vec<&f64>) = model.references.iter().zip(&self.v).chain(ranged).unzip();
        if symbols.is_empty() { "the equilibrium".into() } else { listing(symbols, values) }
    }

    /// Sets every variable of `tape` to this equilibrium.
    pub fn load<'t>(&self, tape: &'t mut Tape) -> &'t mut Tape {
        tape.set(Kind::Reference, &self.v).set(Kind::Param, &self.p).set(Kind::State, &self.x).set(Kind::Input, &self.u)
    }

    pub fn is_admissible(&self) -> bool {
        self.c.iter().all(|&c| c >= 0.0) && self.x.iter().chain(&self.u).all(|value| value.is_finite())
    }
}

/// The params without a range that `id` reads.
pub(crate) fn free_params(graph: &Graph, model: &Problem, id: Id) -> Vec<usize> {
    graph.variables(&[id], Kind::Param).into_iter().filter(|&index| model.params[index].range.is_none()).collect()
}

impl Region {
    pub fn new(graph: &mut Graph, model: &Problem) -> Self {
        let (mut margins, mut conditions) = (Vec::new(), Vec::new());
        for constraint in &model.constraints {
            for (name, side, bound) in constraint.sides() {
                let margin = side.margin(graph, constraint.value, bound);
                let movable = !free_params(graph, model, margin).is_empty() || model.reads_exogenous(graph, margin);
                conditions.push(Condition {
                    name,
                    loc: constraint.loc,
                    closed: constraint.subject == Subject::Reference,
                    movable,
                });
                margins.push(margin);
            }
        }
        let margins = graph.substitute(&margins, Kind::State, &model.x_bar);
        let margins = graph.substitute(&margins, Kind::Input, &model.u_bar);
        conditions
            .iter_mut()
            .zip(&margins)
            .for_each(|(condition, &margin)| condition.closed |= graph.value(margin) == Some(0.0));
        Self {
            tape: Tape::new(graph, &[&model.x_bar[..], &model.u_bar, &margins].concat()),
            conditions,
            references: model.references.iter().map(|symbol| symbol.range).collect(),
            params: model
                .defaults
                .iter()
                .zip(&model.params)
                .map(|(&default, symbol)| (default, symbol.range))
                .collect(),
            dimensions: (model.states.len(), model.inputs.len()),
            scaling: vec![1.0; model.references.len()],
            units: vec![1.0; model.references.len()],
            edges: vec![None; model.references.len()],
            sampler: Sampler::new(),
        }
    }

    pub fn point(&mut self, v: Vec<f64>, p: Vec<f64>) -> Point {
        let (n, m) = self.dimensions;
        let values = self.tape.set(Kind::Reference, &v).set(Kind::Param, &p).run();
        Point { x: values[..n].to_vec(), u: values[n..n + m].to_vec(), c: values[n + m..].to_vec(), v, p }
    }

    /// Takes the units of the references from their `scaling`, and from where the limits end.
    pub fn calibrated(mut self, centre: &Point, scaling: &[f64]) -> Self {
        self.scaling = scaling.to_vec();
        for (k, &scaling) in scaling.iter().enumerate() {
            let [below, above] = self.ends(centre, k, scaling);
            let edge = below.unwrap_or(0.0).max(above.unwrap_or(0.0));
            self.edges[k] = below.and(above).and(Some(edge));
            self.units[k] = scaling.max(PAST_THE_EDGE * edge / libm::exp10(UNRANGED_DECADES));
        }
        self
    }

    /// The `points` that a plant is likely to visit: all that the limits allow, and else those near `centre`.
    pub fn likely(&self, centre: &Point, points: &[Point]) -> Vec<Point> {
        let span = |k: usize| self.edges[k].map_or(LIKELY * self.scaling[k], |edge| LIKELY_EDGES * edge);
        let is_near =
            |point: &Point, k: usize| self.references[k].is_some() || (point.v[k] - centre.v[k]).abs() <= span(k);
        points.iter().filter(|point| (0..centre.v.len()).all(|k| is_near(point, k))).cloned().collect()
    }

    pub fn has_movable_constraints(&self) -> bool {
        !self.references.is_empty() && self.conditions.iter().any(|condition| condition.movable)
    }

    /// Zero if `point` has room around it, and otherwise how far it is from that.
    fn shortfall(&self, point: &Point, sampled: Sampled) -> f64 {
        let counted = self
            .conditions
            .iter()
            .zip(&point.c)
            .filter(|(condition, _)| sampled == Sampled::Admissible || !condition.movable);
        let sum: f64 = counted
            .map(|(condition, &c)| if c > 0.0 || (condition.closed && c == 0.0) { 0.0 } else { f64::MIN_POSITIVE - c })
            .sum();
        if point.x.iter().chain(&point.u).chain(&point.c).all(|value| value.is_finite()) { sum } else { f64::INFINITY }
    }

    pub fn has_room(&self, point: &Point) -> bool {
        self.shortfall(point, Sampled::Admissible) == 0.0
    }

    /// A reference near or far from `from`, inside the declared ranges and often on their edges.
    fn propose(&mut self, from: &[f64], [nearest, farthest]: [f64; 2]) -> Vec<f64> {
        let sampler = &mut self.sampler;
        let (shared, local) = (sampler.magnitude(nearest, farthest), sampler.chance(LOCAL));
        let entries = from.iter().zip(&self.references).zip(&self.units).map(|((&v, range), unit)| match range {
            Some(range) if local => {
                (v + sampler.magnitude(nearest - 1.0, 0.0) * sampler.signed() * (range.high - range.low))
                    .clamp(range.low, range.high)
            }
            Some(range) => range.at(((1.0 + 2.0 * OVERHANG) * sampler.share() - OVERHANG).clamp(0.0, 1.0)),
            None => {
                v + unit * sampler.signed() * if local { sampler.magnitude(nearest - 1.0, farthest) } else { shared }
            }
        });
        entries.collect()
    }

    fn random_params(&mut self) -> Vec<f64> {
        let sampler = &mut self.sampler;
        let at_corner = sampler.chance(0.5);
        let mut pick = |range: Interval| range.at(if at_corner { sampler.share().round() } else { sampler.share() });
        self.params.iter().map(|&(default, range)| range.map_or(default, &mut pick)).collect()
    }

    /// A point with room around it, at the params of `from`. If there is none, the nearest miss.
    fn search(&mut self, from: &Point, tries: usize) -> Result<Point, Point> {
        let (mut best, mut least) = (from.clone(), self.shortfall(from, Sampled::Admissible));
        for attempt in 0..if self.references.is_empty() { 0 } else { tries } {
            if least == 0.0 {
                break;
            }
            // Near references come first, so that the point found stays near the design one.
            let decades = (attempt as f64 / TRIES_A_DECADE).min(BLIND_DECADES);
            let v = self.propose(&best.v, [NEAREST_DECADES.min(-decades), decades]);
            let next = self.point(v, from.p.clone());
            let shortfall = self.shortfall(&next, Sampled::Admissible);
            if shortfall < least {
                (best, least) = (next, shortfall);
            }
        }
        if least == 0.0 { Ok(best) } else { Err(best) }
    }

    /// An admissible point at the default params: `design` itself, or else one well inside and near it.
    pub fn centre(&mut self, model: &Problem, design: &Point, keep_design: bool) -> Result<Point, Diagnostic> {
        if keep_design && self.has_room(design) {
            return Ok(design.clone());
        }
        let first = self
            .search(design, (SEARCH_WORK / (self.tape.len() + 1)).clamp(SEARCH_TRIES[0], SEARCH_TRIES[1]))
            .map_err(|miss| self.no_reference(model, &miss))?;
        let first = self.drawn_back(first, design);
        let mut points = self.sample(&first, CANDIDATES, Sampled::Admissible);
        points.retain(|point| point.p == first.p);
        let distance = |point: &Point| norm(&self.offsets(point, design));
        let typical: Vec<f64> = (0..first.c.len()).map(|i| median(points.iter().map(|point| point.c[i]))).collect();
        let clearance =
            |point: &Point| point.c.iter().zip(&typical).map(|(c, typical)| c / typical).fold(1.0, f64::min);
        let enough = median(points.iter().map(clearance));
        let far_enough = if keep_design { 0.0 } else { 0.5 * median(points.iter().map(distance)).min(1.0) };
        let inside = points.iter().filter(|point| clearance(point) >= enough && distance(point) >= far_enough);
        let inside = inside.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(&first).clone();
        if !keep_design {
            return Ok(inside);
        }
        let restored = self.restored(inside, design);
        Ok((0..design.v.len()).fold(restored, |point, k| self.midway(point, k, design.v[k])))
    }

    /// How far reference `k` alone may go down and up from `point`, if that ends. The search begins at the distance `first`.
    fn ends(&mut self, point: &Point, k: usize, first: f64) -> [Option<f64>; 2] {
        let farthest = self.scaling[k] * libm::exp10(BLIND_DECADES);
        [-1.0, 1.0].map(|sign| {
            let edge =
                extent(first, farthest, 3, |distance| self.moved(point, k, point.v[k] + sign * distance).is_some());
            (edge < farthest).then_some(edge)
        })
    }

    /// `point` with reference `k` midway between its two ends, if it has no range and those are nearer to each other
    /// than to its `design` value. The search has then stopped at the first of them. A periodic limit leaves many such
    /// intervals, and rounding is least in the nearest.
    fn midway(&mut self, point: Point, k: usize, design: f64) -> Point {
        let is_far = |[below, above]: &[f64; 2]| below + above < (point.v[k] - design).abs();
        let Some([below, above]) = self.both_ends(&point, k).filter(is_far) else { return point };
        let gap = design.clamp(point.v[k] - below, point.v[k] + above) - design;
        let mut halvings =
            (SCANS_A_HALVING..=SCANS_A_HALVING * DRAWINGS).rev().map(|j| j as f64 / SCANS_A_HALVING as f64);
        let nearer = halvings.find_map(|count| self.moved(&point, k, design + gap * libm::exp2(-count)));
        let nearer = nearer.and_then(|nearer| Some((nearer.v[k], self.both_ends(&nearer, k)?)));
        let (inside, [below, above]) = nearer.unwrap_or((point.v[k], [below, above]));
        self.moved(&point, k, inside + 0.5 * (above - below)).unwrap_or(point)
    }

    /// The [`ends`](Self::ends) of reference `k`, if it has no range and ends on both sides.
    fn both_ends(&mut self, point: &Point, k: usize) -> Option<[f64; 2]> {
        if self.references[k].is_some() {
            return None;
        }
        let [below, above] = self.ends(point, k, self.scaling[k] * libm::exp10(-BLIND_DECADES));
        Some([below?, above?])
    }

    /// `point` with this `value` of reference `k`, if that has room.
    fn moved(&mut self, point: &Point, k: usize, value: f64) -> Option<Point> {
        let mut v = point.v.clone();
        v[k] = value;
        Some(self.point(v, point.p.clone())).filter(|moved| self.has_room(moved))
    }

    /// `point` with the `design` value of each reference without a range that had no need to move. Beside a single bound, "well
    /// inside" has no end.
    fn restored(&mut self, mut point: Point, design: &Point) -> Point {
        for k in 0..design.v.len() {
            let value = self.references[k].map_or(design.v[k], |_| point.v[k]);
            let Some(next) = self.moved(&point, k, value) else { continue };
            let keeps_room = |i: usize| next.c[i] >= point.c[i] || design.c[i] > 0.0 && next.c[i] >= design.c[i];
            if (0..next.c.len()).all(keeps_room) {
                point = next;
            }
        }
        point
    }

    /// `point` with each reference as near to that of `design` as has room. A search that needed a long
    /// way in one may have gone as far in all.
    fn drawn_back(&mut self, mut point: Point, design: &Point) -> Point {
        for k in (0..DRAWINGS).flat_map(|_| 0..design.v.len()) {
            point = self.moved(&point, k, 0.5 * (point.v[k] + design.v[k])).unwrap_or(point);
        }
        point
    }

    /// The change of each reference between two points, in scales.
    pub fn offsets(&self, point: &Point, from: &Point) -> Vec<f64> {
        point.v.iter().zip(&from.v).zip(&self.scaling).map(|((a, b), scaling)| (a - b) / scaling).collect()
    }

    fn no_reference(&self, model: &Problem, miss: &Point) -> Diagnostic {
        let at = miss.describe(model);
        let worst = self
            .conditions
            .iter()
            .zip(&miss.c)
            .filter(|(condition, c)| !(**c > 0.0 || condition.closed && **c == 0.0))
            .min_by(|a, b| a.1.total_cmp(b.1));
        match worst.filter(|_| miss.x.iter().chain(&miss.u).all(|value| value.is_finite())) {
            Some((condition, &c)) => {
                let message = format!(
                    "no reference is admissible: at the best one found ({at}), `{}` has margin {} at rest",
                    condition.name,
                    brief(c)
                );
                Diagnostic::error(condition.loc, message)
                    .help("some equilibrium must lie strictly inside every constraint and input range")
            }
            None => Diagnostic::error(
                model.provenance.equilibrium,
                format!("no reference is admissible: the equilibrium is not finite at {at}, or at any other one tried"),
            )
            .help("give the references ranges where it is defined"),
        }
    }

    /// `centre`, then a random walk that also visits the edges of the region.
    pub fn sample(&mut self, centre: &Point, count: usize, sampled: Sampled) -> Vec<Point> {
        let mut points = vec![centre.clone()];
        for attempt in 0..4 * count {
            let base = if self.sampler.chance(0.5) { 0 } else { self.sampler.index(points.len()) };
            let mut from = points[base].clone();
            if attempt % 3 != 0 {
                let p = self.random_params();
                from = self.point(from.v, p);
                if self.shortfall(&from, sampled) > 0.0 {
                    let Ok(found) = self.search(&from, TRIES_FOR_PARAMS) else { continue };
                    from = found;
                }
            }
            let goal = if attempt % 8 == 1 {
                from.v.clone()
            } else {
                self.propose(&from.v, [NEAREST_DECADES, UNRANGED_DECADES])
            };
            let mut next = self.towards(&from, &goal, sampled);
            // Most far goals end on the edge, so half of those go back to anywhere on the way.
            if next.v != goal && self.sampler.chance(0.5) {
                let inside = between(&from.v, &next.v, self.sampler.share());
                next = self.towards(&from, &inside, sampled);
            }
            if points.len() < count && !points.iter().any(|other| other.v == next.v && other.p == next.p) {
                points.push(next);
            }
        }
        points
    }

    /// An admissible point a random share of the way from `from` to `other`, mostly a small one, down to 10^`decades`.
    pub fn nudged(&mut self, from: &Point, other: &Point, decades: f64) -> Option<Point> {
        let share = self.sampler.magnitude(decades, 0.0) * self.sampler.share();
        let point = self.point(between(&from.v, &other.v, share), between(&from.p, &other.p, share));
        self.has_room(&point).then_some(point)
    }

    /// The point at `goal`, or else one close to the edge on the way there.
    fn towards(&mut self, from: &Point, goal: &[f64], sampled: Sampled) -> Point {
        let share = extent(1.0, 1.0, 5, |share| {
            let point = self.point(between(&from.v, goal, share), from.p.clone());
            self.shortfall(&point, sampled) == 0.0
        });
        self.point(between(&from.v, goal, share), from.p.clone())
    }

    /// Narrows `windows` on a reference without a range so that it leaves out `points[bad]`, and
    /// pulls every point inside. `false` if no such reference sets that point apart from the first.
    pub fn exclude(&mut self, points: &mut Vec<Point>, bad: usize, windows: &mut [Window]) -> bool {
        let offsets = self.offsets(&points[bad], &points[0]);
        let offset = |k: usize| offsets[k];
        let unranged = (0..windows.len()).filter(|&k| self.references[k].is_none() && offset(k).abs() > NARROWEST);
        let Some(k) = unranged.max_by(|&a, &b| offset(a).abs().total_cmp(&offset(b).abs())) else { return false };
        let (edge, above) = (points[0].v[k] + NARROWING * offset(k) * self.scaling[k], offset(k) > 0.0);
        *(if above { &mut windows[k].high } else { &mut windows[k].low }) = Some(edge);
        for Point { mut v, p, .. } in std::mem::take(points) {
            v[k] = if above { v[k].min(edge) } else { v[k].max(edge) };
            let point = self.point(v, p);
            if self.has_room(&point) {
                points.push(point);
            }
        }
        true
    }
}
