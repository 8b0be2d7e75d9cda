//! How far the inputs can take each state. Where no limit gives the design a size, this stands in.

use super::excursions;
use super::region::Point;
use super::stability::Local;
use crate::design::numerics::sampling::{Sampler, extent, largest};
use crate::graph::{Graph, Id, Kind, RangeTape, Tape, Var};
use crate::model::{Interval, Problem, Subject};
use dsm_kernel::numbers::Interval as Range;

/// An end is sought this far away, and no nearer than its reciprocal. A range that is wider than the second has none.
const BOUNDLESS: f64 = 1e18;
const WIDEST: f64 = 1e12;
/// The rays that measure a U which is no box, and the halvings that find an end.
const RAYS: usize = 256;
const HALVINGS: u8 = 8;
/// The build covers this share more than a state can reach.
const BEYOND_REACH: f64 = 0.25;
/// Trials that a limit ends show only the range of a state that has had this many of its own time constants. Feedback could
/// take another further.
const FORGETTING: f64 = 10.0;

const ANY: Range<f64> = Range { low: f64::NEG_INFINITY, high: f64::INFINITY };

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    /// How far it can get from rest: ever, or else within a horizon.
    pub size: Option<f64>,
    /// Whether no input takes it further.
    pub is_confined: bool,
    /// What the build must cover of it, and how far from rest that is. It has no end unless it is confined for all params.
    pub covered: Interval,
    pub farthest: f64,
    /// What the build must cover of it if trials are trusted, which the plant's limits have ended.
    pub tried: Option<Interval>,
}

/// Where the ray from ū in a `direction` breaks the first of these `margins`.
pub(super) fn edge_of_inputs(margins: &mut Tape, centre: &Point, direction: &dyn Fn(usize) -> f64) -> Vec<f64> {
    let along = |t: f64| centre.u.iter().enumerate().map(|(j, u)| u + t * direction(j)).collect::<Vec<f64>>();
    along(extent(1.0, BOUNDLESS, HALVINGS, |t| {
        centre.load(margins).set(Kind::Input, &along(t)).run().iter().all(|&c| c >= 0.0)
    }))
}

/// A box round U at the default params, and whether it holds for all others.
fn inputs(graph: &mut Graph, model: &Problem, centre: &Point, params: &[Range<f64>]) -> (Vec<Range<f64>>, bool) {
    let of_u: Vec<_> =
        model.constraints.iter().filter(|each| matches!(each.subject, Subject::Input(_) | Subject::Face)).collect();
    let margins: Vec<Id> = of_u.iter().flat_map(|each| each.margins(graph)).collect();
    let (m, mut tape, mut sampler) = (centre.u.len(), Tape::new(graph, &margins), Sampler::new());
    let mut edge = |direction: &[f64]| edge_of_inputs(&mut tape, centre, &|j| direction[j]);
    let axes =
        (0..2 * m).map(|k| (0..m).map(|j| if j == k / 2 { [-1.0, 1.0][k % 2] } else { 0.0 }).collect::<Vec<f64>>());
    let mut ends: Vec<Vec<f64>> = axes.map(|axis| edge(&axis)).collect();
    let widths: Vec<f64> = (0..m).map(|j| ends[2 * j + 1][j] - ends[2 * j][j]).collect();
    ends.extend(
        (0..RAYS)
            .map(|_| edge(&sampler.direction(m).iter().zip(&widths).map(|(z, width)| z * width).collect::<Vec<f64>>())),
    );
    let mut is_firm = true;
    let each = (0..m).map(|j| {
        let Some((lower, upper)) =
            of_u.iter().find(|each| each.subject == Subject::Input(j)).and_then(|own| own.lower.zip(own.upper))
        else {
            is_firm &= !margins.iter().any(|&margin| graph.reads(margin, &[Kind::Param]));
            return ends.iter().fold(Range::of(centre.u[j]), |all, end| all.hull(Range::of(end[j])));
        };
        is_firm &= graph.variables(&[lower, upper], Kind::Param).into_iter().all(|k| model.params[k].range.is_some());
        let both = RangeTape::new(graph, &[lower, upper]).run(|var| params[var.index]);
        both[0].hull(both[1])
    });
    (each.collect(), is_firm)
}

/// A state is confined to a range at whose ends its rate points inwards, whatever the inputs and the other states are.
pub(super) fn measure(graph: &mut Graph, model: &Problem, local: &Local, centre: &Point, horizon: f64) -> Vec<Reach> {
    let (real, n) = (&model.imperfections, centre.x.len());
    let range =
        |own: Option<Interval>, value: f64| own.map_or(Range::of(value), |Interval { low, high }| Range { low, high });
    let params: Vec<Range<f64>> =
        model.params.iter().zip(&model.defaults).map(|(each, &value)| range(each.range, value)).collect();
    let ends: Vec<Range<f64>> = RangeTape::new(graph, &real.ends).run(|var| params[var.index]);
    let ((u, is_firm), (unknowns, sensors)) =
        (inputs(graph, model, centre, &params), ends.split_at(2 * real.unknowns.len()));
    let rates: Vec<RangeTape> = real.dynamics.iter().map(|&rate| RangeTape::new(graph, &[rate])).collect();
    let rate = |i: usize, x: &dyn Fn(usize) -> Range<f64>| {
        rates[i].run(|Var { kind, index }| match kind {
            Kind::State => x(index),
            Kind::Input => u[index],
            Kind::Unknown => unknowns[2 * index].hull(unknowns[2 * index + 1]),
            _ => params[index],
        })[0]
    };
    let is_bounded = |range: Range<f64>| range.high - range.low < WIDEST;
    let (mut confined, mut unchanged) = (vec![ANY; n], 0);
    for i in (0..n).cycle().take(n * n) {
        if unchanged == n {
            break;
        }
        let [low, high] = [-1.0, 1.0].map(|sign| {
            let leaves = |distance: f64| {
                let own = rate(i, &|k| if k == i { Range::of(centre.x[i] + sign * distance) } else { confined[k] })
                    .times(sign);
                own.high >= 0.0 || own.high.is_nan()
            };
            // The rest may lie on the very end, as it does under an input that is off.
            let distance = extent(BOUNDLESS.recip(), BOUNDLESS, HALVINGS, leaves).max(BOUNDLESS.recip());
            let distance = distance * (1.0 + libm::exp2(1.0 - f64::from(HALVINGS)));
            centre.x[i] + sign * if leaves(distance) { f64::INFINITY } else { distance }
        });
        let is_new =
            is_bounded(Range { low, high }) && low < high && (low, high) != (confined[i].low, confined[i].high);
        (confined[i], unchanged) = if is_new { (Range { low, high }, 0) } else { (confined[i], unchanged + 1) };
    }
    // Among surroundings the check refuses a state beyond what the build has covered, so a bound from trials is as safe as a proved one.
    let mut open = graph.variables(&real.dynamics, Kind::State);
    open.retain(|&i| !is_bounded(confined[i]));
    let (is_among, mut tried, mut lasted) = (!model.surroundings.limits.is_empty(), vec![None; n], 0.0);
    if !(is_among && open.is_empty()) && u.iter().all(|&range| is_bounded(range)) {
        let limits = model.constraints.iter().filter(|each| !is_among && each.subject == Subject::State);
        let limits: Vec<Id> = limits.flat_map(|each| each.margins(graph)).collect();
        let unknowns: Vec<Range<f64>> = unknowns.chunks(2).map(|ends| ends[0].hull(ends[1])).collect();
        (tried, lasted) = excursions::measure(
            (Tape::new(graph, &real.dynamics), Tape::new(graph, &limits)),
            centre,
            [&u, &unknowns, &params],
            [horizon, local.open_bandwidth()],
        );
        open.into_iter().filter(|_| is_among).for_each(|i| confined[i] = tried[i].unwrap_or(ANY));
    }
    let mut reached: Vec<Range<f64>> =
        (0..n).map(|i| if is_bounded(confined[i]) { confined[i] } else { Range::of(centre.x[i]) }).collect();
    // An integrator takes its size from those before it. Each is settled once, so that no loop of them grows.
    for i in (0..n).cycle().take(n * n) {
        let way = rate(i, &|k| reached[k]).times(horizon);
        if reached[i].low == reached[i].high && is_bounded(way) {
            reached[i] = Range::of(centre.x[i]) + way.hull(Range::of(0.0));
        }
    }
    let each = (0..n).map(|i| {
        let (Range { low, high }, is_confined) = (reached[i], is_bounded(confined[i]));
        let rests_there = is_confined && graph.value(model.x_bar[i]).is_none();
        let size = if rests_there { high - low } else { largest([high - centre.x[i], centre.x[i] - low]) };
        // What remembers an input is known exactly, and never leaves that input's range.
        let beyond = if i < model.own_states().len() { BEYOND_REACH } else { 0.0 };
        let room = if is_confined && is_firm { beyond * size + sensors[i].high } else { f64::INFINITY };
        let covered = Interval { low: low - room, high: high + room };
        let tried = tried[i]
            .filter(|own| is_firm && own.low < own.high && lasted * local.own_decay(i) > FORGETTING)
            .map(|Range { low, high }| {
                let room = BEYOND_REACH * (high - low) + sensors[i].high;
                Interval { low: low - room, high: high + room }
            });
        Reach { size: Some(size).filter(|size| size.is_normal()), is_confined, covered, farthest: size + room, tried }
    });
    each.collect()
}
