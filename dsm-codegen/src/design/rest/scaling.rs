//! The natural size of each state, input and reference. Every later pass measures in these, so
//! none depends on the model's units.

use super::jacobian::Linearisable;
use super::reach::{self, Reach};
use super::region::Point;
use super::stability::Local;
use super::system::System;
use super::weights;
use crate::design::fault::Fault;
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::{extent, largest, norm, rough};
use crate::graph::{Func, Graph, Id, Kind, Node, Tape};
use crate::model::{Interval, Problem, Subject};
use std::f64::consts::PI;

/// The linear flow is looked at from this many of the fastest time constants on, at doubling times.
const FIRST_LOOK: f64 = 0.25;
const LOOKS: usize = 40;
/// A loop with no pole faster than this many to a horizon is taken to have one there.
const SLOWEST: f64 = 0.1;
/// It is followed for the horizon, and for this many of the slowest time constants.
const SETTLING: f64 = 3.0;
/// The safe set is taken to be at most 1/√ of this times as long as it is along the axes.
const ROUNDNESS: f64 = 0.01;
/// A limit that no state reaches within this many of its units does not bound it.
const BOUNDLESS: f64 = 1e15;
/// Limits that give a state this many times the room that it has between two ends see it only faintly.
const FAINT: f64 = 4.0;
/// A size from the linear flow is no guide if it is this many times the range that the state can reach.
const UNREACHED: f64 = 10.0;
/// An input without a range is this many times what π covers.
const UNBOUNDED_INPUT: f64 = 4.0;
/// An angle under a tangent stays this share of a half turn from rest, short of its pole.
const SHORT_OF_POLE: f64 = 0.4;

#[derive(Clone, Debug)]
pub(crate) struct Scaling {
    /// The change of one state alone that takes the linear backup flow to a limit.
    pub states: Vec<f64>,
    /// Its columns span an ellipsoid that is shaped like the safe set.
    pub shape: Matrix,
    /// How far from rest each state can plausibly be: infinite but for an angle without a limit, or by its reach.
    pub plausible: Vec<f64>,
    pub inputs: Vec<f64>,
    /// The change of each reference that moves some state by its scale.
    pub references: Vec<f64>,
    /// The fastest rate at the centre. Without one, the horizon or the period sets the time scale.
    pub bandwidth: f64,
    /// The range of each state that the build covers. Empty if that is all of each.
    pub covered: Vec<Interval>,
}

/// A closed loop with its natural sizes, and an admissible point.
#[derive(Clone, Copy)]
pub(crate) struct Basis<'a> {
    pub model: &'a Problem,
    pub system: &'a System,
    pub centre: &'a Point,
    pub scaling: &'a Scaling,
}

impl Scaling {
    /// The largest entry of a change of state, in scales.
    pub fn of_change(&self, from: &[f64], to: &[f64]) -> f64 {
        largest(from.iter().zip(to).zip(&self.states).map(|((from, to), scaling)| (to - from).abs() / scaling))
    }

    /// The step in the state for the direction `z` of the safe set's ellipsoid.
    pub fn step(&self, z: &[f64]) -> Vec<f64> {
        self.shape.times(&Matrix::from_column_slice(z.len(), 1, z)).as_slice().to_vec()
    }
}

pub(crate) fn measure(
    graph: &mut Graph,
    model: &Problem,
    system: &System,
    local: &Local,
    centre: &Point,
) -> Result<Scaling, Fault> {
    let look = model.settings.horizon.value.max(model.settings.period.value);
    let bandwidth = local.bandwidth().max(SLOWEST / look);
    let flows = flows(local, bandwidth, look);
    let gradients = Linearisable::new(graph, &system.bounded, model.header.name.loc).at(graph, model, centre)?;
    let (n, rooms) = (centre.x.len(), rooms(graph, model, system, centre));
    // Limits whose room changes with the reference count only for states that no other limit sees.
    let [mut rows, moving]: [Vec<Vec<f64>>; 2] = [true, false].map(|wanted| {
        let outputs = (0..rooms.len()).filter(|&i| rooms[i].is_fixed == wanted);
        let of_output = |i: usize| {
            let row = (gradients.by_state.rows(i, 1) / rooms[i].size).into_owned();
            let flat = graph.is_curved(system.bounded[i]).then(|| flat_rows(graph, system, i, centre));
            let is_seen = matches!(model.constraints[i].subject, Subject::State | Subject::Face);
            let both = [row].into_iter().chain(flat.filter(|_| is_seen));
            both.flat_map(|rows| flows.iter().flat_map(move |flow| rows_of(&rows.times(flow)))).collect::<Vec<_>>()
        };
        outputs.flat_map(of_output).filter(|row| row.iter().all(|entry| entry.is_finite())).collect()
    });
    let seen = |rows: &[Vec<f64>], i: usize| {
        Some(largest(rows.iter().map(|row| row[i].abs())).recip()).filter(|r| r.is_finite())
    };
    // The others may see a state only faintly, through a weak coupling.
    let confined = confined_rows(graph, model, centre);
    let confined: Vec<Vec<f64>> = flows.iter().flat_map(|flow| rows_of(&confined.times(flow))).collect();
    let is_faint = |i: usize| seen(&rows, i).zip(seen(&confined, i)).is_some_and(|(own, most)| own > FAINT * most);
    if (0..n).any(is_faint) {
        rows.extend(confined);
    }
    let linear: Vec<Option<f64>> = (0..n).map(|i| seen(&rows, i).or(seen(&moving, i))).collect();
    let (covered, reach) = reached(graph, model, (system, &linear), local, (centre, look));
    let mut plausible = plausible(graph, model, system);
    let sizes = reach.iter().filter(|&&(i, own)| own.is_confined || linear[i].is_none());
    let mut sizes: Vec<(usize, f64)> = sizes.filter_map(|&(i, own)| Some((i, own.size?))).collect();
    // What remembers an input never leaves that input's range, though no limit reads it.
    for (i, &j) in (model.own_states().len()..).zip(&model.slews.inputs) {
        sizes.extend(half_range(graph, model, j, centre).map(|half| (i, half)));
    }
    rows.extend(sizes.into_iter().map(|(i, size)| (0..n).map(|j| if i == j { size.recip() } else { 0.0 }).collect()));
    reach.iter().for_each(|&(i, own)| plausible[i] = plausible[i].min(own.farthest));
    let known: Vec<Option<f64>> = (0..n).map(|i| seen(&rows, i).or_else(|| seen(&moving, i))).collect();
    let states: Vec<f64> =
        (0..n).map(|i| rough(known[i].unwrap_or_else(|| unseen(&flows, &known, i, centre)))).collect();

    let unseen: Vec<usize> = (0..n).filter(|&i| seen(&rows, i).is_none()).collect();
    rows.extend(unseen.into_iter().map(|i| (0..n).map(|j| if i == j { states[i].recip() } else { 0.0 }).collect()));
    let scaled = Matrix::from_fn(rows.len(), n, |row, i| rows[row][i] * states[i]);
    let gramian = scaled.transpose().times(&scaled);
    let roundness = Matrix::from_diagonal(&gramian.diagonal()) * ROUNDNESS;
    let axes =
        linear::whitening(&(gramian + roundness)).map_or(Matrix::identity(n, n), |(inverse, _)| inverse.transpose());
    Ok(Scaling {
        shape: axes.map_with_location(|i, _, entry| entry * states[i]),
        plausible,
        covered,
        inputs: (0..centre.u.len()).map(|j| rough(input(graph, model, local, j, &states, bandwidth, centre))).collect(),
        references: (0..centre.v.len()).map(|k| rough(reference(graph, model, k, &states, centre))).collect(),
        states,
        bandwidth,
    })
}

/// What the build covers of each state, and the reach of those to which it must give their size, as to all among surroundings.
/// Elsewhere a plant may start anywhere inside its limits, and a linear loop is the same everywhere. So only the states of a
/// nonlinear loop that no limit reads are kept to their reach. It gives their size where the `linear` flow's is far beyond it.
fn reached(
    graph: &mut Graph,
    model: &Problem,
    (system, linear): (&System, &[Option<f64>]),
    local: &Local,
    (centre, look): (&Point, f64),
) -> (Vec<Interval>, Vec<(usize, Reach)>) {
    let is_among = !model.surroundings.limits.is_empty();
    let limited: Vec<Id> = model.constraints.iter().filter(|_| !is_among).map(|each| each.value).collect();
    let limited = graph.variables(&limited, Kind::State);
    if !is_among && (limited.len() == centre.x.len() || !system.f_pi.iter().any(|&rate| graph.is_curved(rate))) {
        return Default::default();
    }
    let (reach, any) =
        (reach::measure(graph, model, local, centre, look), Interval { low: f64::NEG_INFINITY, high: f64::INFINITY });
    let mut covered: Vec<Interval> =
        (0..reach.len()).map(|i| if limited.contains(&i) { any } else { reach[i].covered }).collect();
    let sizing = reach.into_iter().enumerate().filter_map(|(i, own)| {
        if is_among {
            return Some((i, own));
        }
        let range = Some(covered[i]).filter(|&own| own != any).or(own.tried).filter(|_| !limited.contains(&i))?;
        let size = Some(range.high - range.low).filter(|size| linear[i].is_some_and(|own| own > UNREACHED * size))?;
        covered[i] = range;
        Some((i, Reach { size: Some(0.5 * size), is_confined: true, farthest: size, ..own }))
    });
    let sizing = sizing.collect();
    (if covered.iter().all(|&own| own == any) { Vec::new() } else { covered }, sizing)
}

fn rows_of(matrix: &Matrix) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

/// e^{Aτ} at zero and at doubling times.
pub(crate) fn flows(local: &Local, bandwidth: f64, horizon: f64) -> Vec<Matrix> {
    let settling = if linear::is_hurwitz(&local.poles) { SETTLING / -local.poles[0].re } else { 0.0 };
    let (n, mut tau) = (local.a.nrows(), FIRST_LOOK / bandwidth);
    let (mut flows, mut flow) = (vec![Matrix::identity(n, n)], linear::exponential(&(&local.a * tau)));
    while let Some(now) = flow.take().filter(|_| flows.len() < LOOKS && tau <= horizon.max(settling)) {
        (flow, tau) = (Some(now.times(&now)), 2.0 * tau);
        flows.push(now);
    }
    flows
}

/// How far a constraint's quantity may move from rest.
struct Room {
    size: f64,
    /// Whether that is the same for every reference.
    is_fixed: bool,
}

fn rooms(graph: &mut Graph, model: &Problem, system: &System, centre: &Point) -> Vec<Room> {
    let at_rest = graph.substitute(&system.bounded, Kind::State, &model.x_bar);
    let each = at_rest.into_iter().enumerate().map(|(i, at_rest)| {
        let is_fixed = system.entries_of(i).count() == 2 || !graph.reads(at_rest, &[Kind::Reference]);
        Room { size: system.room(i, &centre.c), is_fixed }
    });
    each.collect()
}

/// A curved limit may be flat at rest, as one on a squared speed is. So it gets a row for each state that alone breaks it.
fn flat_rows(graph: &Graph, system: &System, constraint: usize, centre: &Point) -> Matrix {
    let margins: Vec<Id> = system.entries_of(constraint).map(|entry| system.entries[entry].margin).collect();
    let (mut tape, read) = (Tape::new(graph, &margins), graph.variables(&margins, Kind::State));
    let mut rows = Matrix::zeros(read.len(), centre.x.len());
    for (row, &i) in read.iter().enumerate() {
        let edge = extent(BOUNDLESS.recip(), BOUNDLESS, 10, |distance| {
            [-distance, distance].iter().all(|step| {
                let mut x = centre.x.clone();
                x[i] += step;
                centre.load(&mut tape).set(Kind::State, &x).run().iter().all(|&c| c >= 0.0)
            })
        });
        rows[(row, i)] = if edge < BOUNDLESS { edge.recip() } else { 0.0 };
    }
    rows
}

/// A row for each state that the limits keep between two ends. That room is the same wherever the centre lies in it.
fn confined_rows(graph: &mut Graph, model: &Problem, centre: &Point) -> Matrix {
    let ends = weights::ends(graph, model, centre, Kind::State);
    Matrix::from_fn(ends.len(), ends.len(), |row, i| match ends[i][..] {
        [below, above] if row == i && below + above > 0.0 => 2.0 / (below + above),
        _ => 0.0,
    })
}

/// A state that no limit sees is as large as the others make it, or else as its value at rest.
/// Failing that the model has no size for it, and any will do.
fn unseen(flows: &[Matrix], known: &[Option<f64>], i: usize, centre: &Point) -> f64 {
    let others = || known.iter().enumerate().filter_map(|(j, scaling)| Some((j, (*scaling)?)));
    let driven = largest(flows.iter().flat_map(|flow| others().map(move |(j, scaling)| flow[(i, j)].abs() * scaling)));
    [driven, centre.x[i].abs()].into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
}

/// Half the width of input `j`'s range or of a face, flat or curved.
fn half_range(graph: &mut Graph, model: &Problem, j: usize, centre: &Point) -> Option<f64> {
    let mut bounded = f64::INFINITY;
    for constraint in model.constraints.iter().filter(|each| matches!(each.subject, Subject::Input(_) | Subject::Face))
    {
        let Some((lower, upper)) = constraint.lower.zip(constraint.upper) else {
            let margins = constraint.margins(graph);
            let mut tape = Tape::new(graph, &margins);
            let ends =
                [-1.0, 1.0].map(|sign| reach::edge_of_inputs(&mut tape, centre, &|k| if k == j { sign } else { 0.0 }));
            bounded = bounded
                .min(Some(0.5 * (ends[1][j] - ends[0][j])).filter(|&half| half < BOUNDLESS).unwrap_or(f64::INFINITY));
            continue;
        };
        let slope = graph.partials(&[constraint.value], Kind::Input, j)[0];
        if let &[lower, upper, slope] = centre.load(&mut Tape::new(graph, &[lower, upper, slope])).run() {
            bounded = bounded.min(0.5 * (upper - lower) / slope.abs());
        }
    }
    Some(bounded).filter(|half| half.is_normal())
}

/// That half width, or else what π covers, or else what moves a state by its scale.
fn input(
    graph: &mut Graph,
    model: &Problem,
    local: &Local,
    j: usize,
    states: &[f64],
    bandwidth: f64,
    centre: &Point,
) -> f64 {
    let bounded = half_range(graph, model, j, centre).unwrap_or(f64::INFINITY);
    let covered = largest(states.iter().enumerate().map(|(i, scaling)| local.feedback[(j, i)].abs() * scaling));
    let effect = largest(states.iter().enumerate().map(|(i, scaling)| local.input[(i, j)].abs() / scaling));
    [bounded, UNBOUNDED_INPUT * covered, bandwidth / effect].into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
}

fn reference(graph: &mut Graph, model: &Problem, k: usize, states: &[f64], centre: &Point) -> f64 {
    let slopes = graph.partials(&model.x_bar, Kind::Reference, k);
    let slopes = centre.load(&mut Tape::new(graph, &slopes)).run().to_vec();
    let effect = norm(&slopes.iter().zip(states).map(|(slope, scaling)| slope / scaling).collect::<Vec<_>>());
    let half = model.references[k].range.map_or(f64::INFINITY, |range| 0.5 * (range.high - range.low));
    [effect.recip().min(half), half, centre.v[k].abs()].into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
}

/// A state under a sine or a cosine is an angle. If no limit bounds it, half a turn covers all that it can do.
fn plausible(graph: &mut Graph, model: &Problem, system: &System) -> Vec<f64> {
    let limited: Vec<Id> =
        system.entries.iter().filter(|entry| entry.subject == Subject::State).map(|entry| entry.margin).collect();
    let affine: Vec<Id> = limited.into_iter().filter(|&margin| graph.degree(margin, Kind::State) == Some(1)).collect();
    let (limited, mut plausible) = (graph.variables(&affine, Kind::State), vec![f64::INFINITY; model.states.len()]);
    for id in graph.reachable(&model.dynamics) {
        let Node::Apply(Func::Sin | Func::Cos, angle) = graph.node(id) else { continue };
        let [i] = graph.variables(&[angle], Kind::State)[..] else { continue };
        let slope = graph.partials(&[angle], Kind::State, i)[0];
        let turn = if graph.find(Node::Apply(Func::Recip, id)).is_some() { SHORT_OF_POLE * PI } else { PI };
        if let Some(slope) = graph.value(slope).filter(|_| !limited.contains(&i)) {
            plausible[i] = plausible[i].min(turn / slope.abs());
        }
    }
    plausible
}
