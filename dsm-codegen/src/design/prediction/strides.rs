//! The grid of `step`. Its check needs only the outputs' values, and those only to within a guard, so it can take
//! fewer steps than `solve`, and leap where the flow is nearly linear.
//!
//! It is built from the horizon backwards. A step is then judged by all that its error does later.

use super::flow::{Course, cubic};
use super::grid::STABLE_STEP;
use super::leap::{Leap, Linearised};
use super::rehearsal::Rehearsal;
use super::starts::Start;
use crate::design::numerics::sampling::largest;

/// Steps have lengths from a ladder with this many rungs to a doubling, so that leaps can share their matrices.
const RUNGS: f64 = 3.0;
/// A step is at most this many rungs longer than the next, and this share of the horizon.
const GROWTH: i32 = 2;
const LONGEST: f64 = 0.3;
/// One that comes within this share of the first node goes all the way.
const STRETCH: f64 = 0.85;
/// The share of the allowed error that the last step may make, in an output and in a terminal margin.
const LAST_STEP: [f64; 2] = [0.4, 0.15];
/// The shares of that error which are aimed at, one after another.
const AIMS: [f64; 3] = [0.9, 0.8, 0.4];
/// A long grid is built in runs of equal steps, so that there are about this many choices.
const CHOICES: usize = 40;
/// While it is built, it is tried from the starts that have lately failed it: as many as this much work allows, within these bounds.
const TRIED_WORK: usize = 30_000_000;
const TRIED: [usize; 2] = [3, 48];
/// Beside a limit a terminal set shrinks to nothing. Its error counts against no less than this share of its largest margin.
const SMALLEST_SET: f64 = 1e-3;
/// A leap of a new length needs its own matrices in flash, so it counts as this much dearer.
const NEW_TABLE: f64 = 1.7;
/// The grid is only worth its tables if it leaves this share of the work.
const WORTHWHILE: f64 = 0.9;
/// The most lengths of leaps, each of which has its matrices in flash.
const MOST_LEAPS: usize = 6;

/// What a [`Course`] is off by, over all starts.
#[derive(Clone)]
pub(super) struct Errors {
    pub outputs: Vec<f64>,
    /// As a share of each terminal margin at rest.
    pub terminal: f64,
    /// The largest error estimate of a Runge–Kutta step, and of a leap.
    pub defects: [f64; 2],
}

impl Errors {
    /// The largest share of what is `allowed`.
    fn share_of(&self, allowed: &Self) -> f64 {
        largest(
            self.outputs
                .iter()
                .zip(&allowed.outputs)
                .map(|(error, most)| error / most)
                .chain([self.terminal / allowed.terminal]),
        )
    }
}

/// The backup flow from one start, in half steps of the fine grid, with its rates.
struct Track {
    start: Start,
    x: Vec<Vec<f64>>,
    rates: Vec<Vec<f64>>,
    /// The terminal margins at its end, and at rest.
    terminal: [Vec<f64>; 2],
}

pub(super) struct Strider<'r, 'a> {
    rehearsal: &'r mut Rehearsal<'a>,
    fine: &'r [f64],
    times: Vec<f64>,
    tracks: Vec<Track>,
    floors: Vec<f64>,
    linearised: Linearised,
    /// The leaps so far, by their lengths.
    known: Vec<(f64, Option<Leap>)>,
    /// The operations of a Runge–Kutta step and of a leap, and those of a node.
    costs: [f64; 3],
}

impl<'r, 'a> Strider<'r, 'a> {
    pub fn new(rehearsal: &'r mut Rehearsal<'a>, fine: &'r [f64], linearised: Linearised, costs: [f64; 3]) -> Self {
        let halves = fine.windows(2).flat_map(|span| [0.5 * (span[0] + span[1]), span[1]]);
        let (times, flow): (Vec<f64>, _) = ([0.0].into_iter().chain(halves).collect(), &mut rehearsal.flow);
        let tracks = rehearsal.starts.iter().map(|start| {
            flow.select(&start.point);
            let mut x = vec![start.x.clone()];
            times.windows(2).for_each(|span| x.push(flow.follow(&x[x.len() - 1], span[1] - span[0], 2)));
            let terminal = [&x[x.len() - 1], &start.point.x].map(|x| flow.terminal(x));
            Track { start: start.clone(), terminal, rates: x.iter().map(|x| flow.rate(x)).collect(), x }
        });
        // The last starts are those in far corners, which are the hardest.
        let tracks: Vec<Track> = tracks.rev().collect();
        let floor = |i: usize| SMALLEST_SET * largest(tracks.iter().map(|track| track.terminal[1][i]));
        let floors = (0..tracks[0].terminal[1].len()).map(floor).collect();
        Self { tracks, floors, rehearsal, fine, times, linearised, known: Vec::new(), costs }
    }

    fn exact(&self, track: usize, tau: f64) -> Vec<f64> {
        let k = self.times.partition_point(|&time| time < tau).clamp(1, self.times.len() - 1);
        let (Track { x, rates, .. }, h) = (&self.tracks[track], self.times[k] - self.times[k - 1]);
        cubic([&x[k - 1], &rates[k - 1], &x[k], &rates[k]], h, (tau - self.times[k - 1]) / h)
    }

    /// Follows `course` from the exact flow at its first node, and raises `errors` to what it is off by.
    fn follow(&mut self, track: usize, course: &Course, errors: &mut Errors, with_defects: bool) {
        self.rehearsal.select(&self.tracks[track].start);
        self.rehearsal.restart(std::mem::take(&mut errors.outputs));
        let mut x = self.exact(track, course.nodes[0]);
        let mut rate = self.rehearsal.flow.rate(&x);
        for (k, span) in course.nodes.windows(2).enumerate() {
            let (h, flow) = (span[1] - span[0], &mut self.rehearsal.flow);
            let end = match course.leap_to(k + 1).map(|leap| leap.from(&course.pattern, &x, &rate, |x| flow.rate(x))) {
                Some([rough, end]) => {
                    errors.defects[1] = largest([errors.defects[1], self.rehearsal.reach.sum_of_change(&rough, &end)]);
                    end
                }
                None => {
                    let end = flow.follow(&x, h, 1);
                    let defect = if with_defects { self.rehearsal.defect(&x, &end, h) } else { 0.0 };
                    errors.defects[0] = largest([errors.defects[0], defect]);
                    end
                }
            };
            let end_rate = self.rehearsal.flow.rate(&end);
            for t in [0.4, 1.0].into_iter().chain(Some(0.7).filter(|_| with_defects || k == 0)) {
                let (predicted, actual) =
                    (cubic([&x, &rate, &end, &end_rate], h, t), self.exact(track, span[0] + t * h));
                self.rehearsal.note(&self.tracks[track].start, &predicted, &actual);
            }
            (x, rate) = (end, end_rate);
        }
        errors.outputs = self.rehearsal.errors().to_vec();
        let (own, [exact, at_rest]) = (self.rehearsal.flow.terminal(&x), &self.tracks[track].terminal);
        // Only a margin that is near zero, or could seem so, matters.
        let near = (0..own.len()).filter(|&i| at_rest[i] > 0.0 && own[i].min(exact[i]) < 0.5 * at_rest[i]);
        errors.terminal =
            largest(near.map(|i| (own[i] - exact[i]).abs() / at_rest[i].max(self.floors[i])).chain([errors.terminal]));
    }

    /// Whether `course` stays within `most` on the first `count` tracks.
    fn passes(&mut self, course: &Course, most: &Errors, count: usize) -> bool {
        let mut errors = most.clone();
        for track in 0..count.min(self.tracks.len()) {
            self.follow(track, course, &mut errors, false);
            if errors.outputs != most.outputs || errors.terminal != most.terminal {
                // The next that fails will most likely do so here too.
                self.tracks[..=track].rotate_right(1);
                return false;
            }
        }
        true
    }

    fn leap(&mut self, h: f64) -> Option<Leap> {
        if self.known.iter().all(|&(known, _)| known != h) {
            self.known.push((h, self.linearised.leap(h)));
        }
        self.known.iter().find(|&&(known, _)| known == h)?.1.clone()
    }

    /// Puts the steps that cover the most time for their cost before the others, again and again.
    fn march(&mut self, allowed: &Errors, aim: f64) -> Course {
        let (unit, steps, stable) = (self.fine[1], self.fine.len() - 1, STABLE_STEP / self.rehearsal.bandwidth);
        let mut course = Course { pattern: self.linearised.pattern.clone(), ..Course::through(&self.fine[steps..]) };
        let (run, mut next) = (steps.div_ceil(CHOICES), LONGEST * self.fine[steps]);
        let tried =
            (TRIED_WORK / (steps * steps.min(CHOICES) * (self.rehearsal.note_cost() + 1))).clamp(TRIED[0], TRIED[1]);
        while course.nodes[0] > unit {
            let k = self.fine.partition_point(|&node| node < course.nodes[0]);
            let [of_outputs, of_terminal] =
                LAST_STEP.map(|last| aim * (1.0 - (1.0 - last) * (k - 1) as f64 / steps as f64));
            let outputs = allowed.outputs.iter().map(|error| of_outputs * error).collect();
            let most = Errors { outputs, terminal: of_terminal * allowed.terminal, ..*allowed };

            let (usual, costs) = (self.fine[k] - self.fine[k - 1], [0, 1].map(|kind| self.costs[kind] + self.costs[2]));
            let table = (NEW_TABLE - 1.0) * self.costs[1];
            let is_known = |h: f64| {
                (1..course.nodes.len()).any(|k| {
                    course.leap_to(k).is_some() && (course.nodes[k] - course.nodes[k - 1] - h).abs() < 1e-6 * h
                })
            };
            let worth =
                |&(h, leaps): &(f64, usize)| h / (costs[leaps] + if leaps == 1 && !is_known(h) { table } else { 0.0 });
            let top = (RUNGS * libm::log2(next / unit)).round() as i32 + GROWTH;
            let ladder = (0..).map(|down: i32| unit * libm::exp2(f64::from(top - down) / RUNGS));
            let ladder = ladder
                .take_while(|&h| h / costs[0].min(costs[1]) > usual / costs[0])
                .filter(|&h| h <= LONGEST * self.fine[steps]);
            let mut choices: Vec<(f64, usize)> = ladder.flat_map(|h| [(h, 0), (h, 1)]).collect();
            choices.retain(|choice| worth(choice) > worth(&(usual, 0)) && (choice.1 == 1 || choice.0 <= stable));
            choices.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
            let chosen = choices.into_iter().find_map(|(h, leaps)| {
                let count = run.min(((self.fine[k] - self.fine[k.saturating_sub(2 * run)]) / h).ceil() as usize);
                let longer = self.extended(&course, h, leaps == 1, count)?;
                self.passes(&longer, &most, tried).then_some(longer).filter(|longer| self.passes_first(longer, &most))
            });
            let Some(longer) = chosen.or_else(|| self.extended(&course, usual, false, run.min(k.div_ceil(run)))) else {
                break;
            };
            (next, course) = (longer.nodes[1] - longer.nodes[0], longer);
        }
        // The first node stays: its row is what keeps noise from becoming chatter.
        course.prepend(0.0, None);
        course
    }

    /// Whether the first step of `course` alone is within `most` on every track.
    fn passes_first(&mut self, course: &Course, most: &Errors) -> bool {
        let first = Course { nodes: course.nodes[..2].to_vec(), ..course.clone() };
        self.passes(&first, &Errors { terminal: f64::INFINITY, ..most.clone() }, usize::MAX)
    }

    /// `course` after up to `count` more steps of length `h`, back to the first node at most.
    fn extended(&mut self, course: &Course, h: f64, leaps: bool, count: usize) -> Option<Course> {
        let (mut course, first) = (course.clone(), self.fine[1]);
        for _ in 0..count.max(1) {
            let left = course.nodes[0] - first;
            let (node, h) = if h > STRETCH * left { (first, left) } else { (course.nodes[0] - h, h) };
            course.prepend(node, if leaps { Some(self.leap(h)?) } else { None });
            if node == first {
                break;
            }
        }
        Some(course).filter(|course| course.leaps.len() <= MOST_LEAPS)
    }

    /// What `course` is off by, over all starts.
    pub fn errors(&mut self, course: &Course) -> Errors {
        let mut errors = Errors { outputs: vec![0.0; self.rehearsal.errors().len()], terminal: 0.0, defects: [0.0; 2] };
        (0..self.tracks.len()).for_each(|track| self.follow(track, course, &mut errors, true));
        errors
    }

    fn cost(&self, course: &Course) -> f64 {
        (1..course.nodes.len()).map(|k| self.costs[usize::from(course.leap_to(k).is_some())] + self.costs[2]).sum()
    }

    /// A course that errs by about what is `wanted`, and by no more than is `allowed`, if one is worth having.
    pub fn choose(&mut self, wanted: &Errors, allowed: &Errors) -> Option<(Course, Errors)> {
        let count = self.tracks.len();
        for aim in AIMS {
            let course = self.march(wanted, aim);
            if self.cost(&course) >= WORTHWHILE * self.cost(&Course::through(self.fine)) {
                break;
            }
            let errors = self.errors(&course);
            if errors.share_of(allowed) <= 1.0 {
                return Some((course, errors));
            }
            let fails = |track: usize| {
                let mut own = allowed.clone();
                self.follow(track, &course, &mut own, false);
                own.share_of(allowed) > 1.0
            };
            let failing: Vec<bool> = (0..count).map(fails).collect();
            (0..count).filter(|&track| failing[track]).for_each(|track| self.tracks[..=track].rotate_right(1));
        }
        None
    }
}
