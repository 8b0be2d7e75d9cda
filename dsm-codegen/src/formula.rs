//! A model's expressions on numbers, apart from the generated code.

use crate::graph::{Graph, Id, Kind, Tape};
use crate::surroundings::{Corners, Surroundings};
use dsm_kernel::model::OLDEST_AGE;
use std::sync::Arc;

/// The distance to a polygon with fewer than three corners, as the filter has it.
const FARTHEST: f64 = 1e9;

/// The values of a model's variables at one instant.
#[derive(Clone, Copy, Debug, Default)]
pub struct Instant<'a> {
    /// The time, in seconds.
    pub t: f64,
    /// The state.
    pub x: &'a [f64],
    /// The input.
    pub u: &'a [f64],
    /// The reference.
    pub v: &'a [f64],
    /// The params.
    pub p: &'a [f64],
}

/// The rows of one set of points.
#[derive(Clone, Debug, PartialEq)]
pub struct Rows {
    /// Their numbers, row after row.
    pub numbers: Arc<[f64]>,
    /// When they were measured, in seconds.
    pub time: f64,
}

impl Default for Rows {
    /// Those of a set that has never been given.
    fn default() -> Self {
        Self { numbers: Arc::default(), time: -OLDEST_AGE }
    }
}

/// Limits on the surroundings, for every row and edge in turn.
#[derive(Clone, Debug)]
struct Direct {
    /// The rows of each set, and their width.
    sets: Vec<(Rows, usize)>,
    /// For each distance: its set, if it has one, and its point followed by the corners that the model gives.
    distances: Vec<(Option<usize>, Tape)>,
    /// For each limit: its set, and its terms.
    limits: Vec<(Option<usize>, Tape)>,
    values: Vec<f64>,
}

/// A vector function of an [`Instant`].
#[derive(Clone, Debug)]
pub struct Formula {
    tape: Tape,
    /// Their margins follow the tape's results.
    surroundings: Option<Box<Direct>>,
}

fn load<'t>(tape: &'t mut Tape, Instant { t, x, u, v, p }: Instant<'_>) -> &'t mut Tape {
    tape.set(Kind::Time, &[t]).set(Kind::State, x).set(Kind::Input, u).set(Kind::Reference, v).set(Kind::Param, p)
}

/// It is positive where the polygon winds round the point an odd number of times.
fn signed_distance(corners: &[f64], [x, y]: [f64; 2]) -> f64 {
    let corners = corners.as_chunks().0.iter().filter(|[a, b]| a.is_finite() && b.is_finite());
    let corners: Vec<[f64; 2]> = corners.map(|[a, b]| [a - x, b - y]).collect();
    let (mut least, mut turned) = (f64::INFINITY, 0.0);
    for (&[ax, ay], &[bx, by]) in corners.iter().zip(corners.iter().cycle().skip(1)) {
        let (dx, dy) = (bx - ax, by - ay);
        let share = (-(ax * dx + ay * dy) / (dx * dx + dy * dy).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
        least = least.min((ax + share * dx).hypot(ay + share * dy));
        turned += (ax * by - ay * bx).atan2(ax * bx + ay * by);
    }
    match (corners.len() >= 3, (turned / std::f64::consts::TAU).round() % 2.0 != 0.0) {
        (false, _) => -FARTHEST,
        (_, is_inside) => least * if is_inside { 1.0 } else { -1.0 },
    }
}

impl Direct {
    fn margins(&mut self, now: Instant<'_>) {
        let ages: Vec<f64> = self.sets.iter().map(|(rows, _)| (now.t - rows.time).clamp(0.0, OLDEST_AGE)).collect();
        let distances = self.distances.iter_mut().map(|(set, tape)| {
            let (point, given) = load(tape, now).run().split_at(2);
            signed_distance(set.map_or(given, |set| &self.sets[set].0.numbers), [point[0], point[1]])
        });
        let distances: Vec<f64> = distances.collect();
        for (set, tape) in &mut self.limits {
            load(tape, now).set(Kind::Age, &ages).set(Kind::Distance, &distances);
            let (numbers, width) = set.map_or((&[0.0][..], 1), |set| (&self.sets[set].0.numbers, self.sets[set].1));
            let rows = numbers.chunks(width).filter(|row| row.iter().all(|number| number.is_finite()));
            let each = rows
                .map(|row| tape.set(Kind::Row, row).run().iter().fold(f64::NEG_INFINITY, |best, &own| best.max(own)));
            self.values.push(each.fold(f64::INFINITY, f64::min));
        }
    }
}

impl Formula {
    pub(crate) fn new(graph: &Graph, roots: &[Id]) -> Self {
        Self { tape: Tape::new(graph, roots), surroundings: None }
    }

    /// `roots`, and then the true margin of each limit on these `surroundings`: the least over its rows.
    pub(crate) fn among(graph: &Graph, roots: &[Id], surroundings: &Surroundings) -> Self {
        let distances = surroundings.distances.iter().map(|distance| match &distance.corners {
            Corners::Set(set) => (Some(*set), Tape::new(graph, &distance.point)),
            Corners::Given(corners) => (None, Tape::new(graph, &[&distance.point[..], corners].concat())),
        });
        let direct = Direct {
            sets: surroundings.sets.iter().map(|set| (Rows::default(), set.width)).collect(),
            distances: distances.collect(),
            limits: surroundings.limits.iter().map(|limit| (limit.set, Tape::new(graph, &limit.real_terms))).collect(),
            values: Vec::new(),
        };
        Self { surroundings: (!direct.limits.is_empty()).then(|| direct.into()), ..Self::new(graph, roots) }
    }

    /// Sets the variables of one kind from now on.
    pub(crate) fn set(&mut self, kind: Kind, values: &[f64]) -> &mut Self {
        let others =
            self.surroundings.iter_mut().flat_map(|direct| direct.distances.iter_mut().chain(&mut direct.limits));
        for tape in others.map(|(_, tape)| tape).chain([&mut self.tape]) {
            tape.set(kind, values);
        }
        self
    }

    /// Sets the rate of each input from now on.
    pub fn set_input_rates(&mut self, rates: &[f64]) -> &mut Self {
        self.set(Kind::Change, rates)
    }

    /// Sets the value of each [`Unknown`](crate::Unknown) from now on.
    pub fn set_unknowns(&mut self, values: &[f64]) -> &mut Self {
        self.set(Kind::Unknown, values)
    }

    /// Sets the rows of each set of points from now on.
    pub fn set_points(&mut self, all: &[Rows]) -> &mut Self {
        let sets = self.surroundings.iter_mut().flat_map(|direct| &mut direct.sets);
        sets.zip(all).for_each(|((own, _), rows)| own.clone_from(rows));
        self
    }

    /// Its value.
    pub fn at(&mut self, now: Instant<'_>) -> &[f64] {
        let own = load(&mut self.tape, now).run();
        let Some(direct) = &mut self.surroundings else { return own };
        own.clone_into(&mut direct.values);
        direct.margins(now);
        &direct.values
    }
}
