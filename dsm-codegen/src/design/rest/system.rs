//! The closed loop: π, f_π and c(x, v).

use super::jacobian::{Linearisable, Linearisation, check_solves};
use super::region::Point;
use super::weights::{input_weight, state_weight};
use crate::design::fault::{Cause, Fault};
use crate::design::numerics::linear::{self, Matrix};
use crate::diagnostic::{Diagnostic, Loc, brief};
use crate::graph::{Func, Graph, Id, Kind};
use crate::model::{At, Model, Policy, Problem, Side, Subject};
use std::collections::BTreeMap;

/// Users write constants to about seven digits.
const AGREEMENT: f64 = 1e-6;
/// Model language 1 accepts this residual in any units. It only ever lets a model through to the
/// calibration, whose error margins then take in what it does.
const NEGLIGIBLE: f64 = 1e-9;

/// One entry of c(x, v).
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub name: String,
    /// Its place in the model's constraints.
    pub constraint: usize,
    pub side: Side,
    pub subject: Subject,
    pub margin: Id,
    /// Whether it reads a state that never rests, so that no terminal set can keep it.
    pub moves: bool,
    /// Whether every equilibrium lies on it, or a manoeuvre stops on it. The backup must then keep it from any state, with no look ahead.
    pub rests: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct System {
    pub pi: Vec<Id>,
    pub f_pi: Vec<Id>,
    /// What each constraint bounds, with π for the inputs.
    pub bounded: Vec<Id>,
    pub entries: Vec<Entry>,
    /// x̄(v) for a plant at x, where some states rest wherever they are.
    pub rest: Option<Vec<Id>>,
    /// K and the Riccati solution.
    pub lqr: Option<(Matrix, Matrix)>,
    /// The user's names, for what the values that read an input have become.
    pub labels: BTreeMap<Id, String>,
}

/// Where a design starts.
#[derive(Clone)]
pub(crate) struct DesignPoint {
    /// Where K and P are designed.
    pub origin: Point,
    /// An admissible point. Weights that are left out come from the room round it.
    pub centre: Point,
    pub plant: Linearisable,
}

impl System {
    pub(crate) fn close(graph: &mut Graph, model: &Problem, at: &DesignPoint) -> Result<Self, Fault> {
        check_solves(graph, model, &at.origin, &model.dynamics)?;
        let open = at.plant.clone().at(graph, model, &at.origin)?;
        let (pi, lqr) = match model.policy.clone() {
            Policy::Explicit(pi) => (pi, None),
            Policy::Lqr { q, r, .. } => {
                let (r, loc) =
                    (r.map_or_else(|| input_weight(graph, model, &at.centre), Ok)?, model.provenance.prestabilizer);
                let q = q.unwrap_or_else(|| At { value: state_weight(graph, model, &at.centre, &open, &r), loc });
                let lqr =
                    linear::lqr(&open.by_state, &open.by_input, &q.value, &r).filter(|(k, _)| linear::is_finite(k));
                let (k, p) = lqr.ok_or_else(|| no_gain(model, &at.origin, &open, q.loc))?;
                (feedback(graph, model, &k), Some((k, p)))
            }
        };
        let mut values: Vec<Id> = model.constraints.iter().map(|constraint| constraint.value).collect();
        let (pi, ranges) = saturated(graph, model, pi);
        if model.is_saturated && ranges.is_empty() {
            let error = Diagnostic::error(model.provenance.prestabilizer, "no input has a range to saturate at");
            return Err(error.help("write `input u in [low, high];`, or remove `saturated`").into());
        }
        ranges.iter().chain(&model.slews.ranges).for_each(|&(index, value)| values[index] = value);
        let moves: Vec<bool> = values.iter().map(|&value| model.reads_exogenous(graph, value)).collect();
        let f_pi = super::cancel::closed_loop(graph, model, &pi);
        let (mut labels, mut entries) = (BTreeMap::new(), Vec::new());
        let pi = graph.replace(&pi, model.provenance.torques.iter().copied().collect());
        let renamed = graph.substitution(&model.dynamics, Kind::Input, &pi);
        for (old, label) in &model.provenance.labels {
            if let Some(&new) = renamed.get(old) {
                labels.entry(new).or_insert_with(|| label.clone());
            }
        }
        let bounded = graph.substitute(&values, Kind::Input, &pi);
        for (&id, input) in pi.iter().zip(&model.inputs) {
            labels.entry(id).or_insert_with(|| input.name.clone());
        }
        for (index, constraint) in model.constraints.iter().enumerate() {
            for (name, side, bound) in constraint.sides() {
                let margin = side.margin(graph, bounded[index], bound);
                let at_rest = graph.substitute(&[margin], Kind::State, &model.x_bar)[0];
                let is_flat = constraint.subject == Subject::State && !graph.is_curved(margin);
                // A manoeuvre has no equilibrium to tell by. With a tube, such a limit needs room like any other.
                let may_stop = model.is_manoeuvre && is_flat && !model.imperfections.has_tube();
                let rests = constraint.subject != Subject::Reference && graph.value(at_rest) == Some(0.0)
                    || may_stop && is_never_crossed(graph, margin, &f_pi);
                if rests && graph.value(margin).is_none() && !is_flat {
                    let help = "that needs a flat limit on the state, or an input that the prestabilizer leaves there; else rest a little inside";
                    let message = format!("every equilibrium lies exactly on `{name}`");
                    return Err(Diagnostic::error(constraint.loc, message).help(help).into());
                }
                let (subject, moves) = (constraint.subject, moves[index]);
                entries.push(Entry { name, constraint: index, side, subject, margin, rests, moves });
            }
        }
        Ok(Self { pi, f_pi, bounded, entries, rest: None, lqr, labels })
    }

    /// The constraints that are bounded along the horizon, by their place in the model.
    pub fn outputs<G>(model: &Model<G>) -> Vec<usize> {
        (0..model.constraints.len()).filter(|&i| model.constraints[i].subject != Subject::Reference).collect()
    }

    /// The entries of c that belong to this constraint.
    pub fn entries_of(&self, constraint: usize) -> impl Iterator<Item = usize> {
        (0..self.entries.len()).filter(move |&entry| self.entries[entry].constraint == constraint)
    }

    /// The mean of the margins `c` over the sides of a `constraint`. A point may lie near one side of a range.
    pub fn room(&self, constraint: usize, c: &[f64]) -> f64 {
        self.entries_of(constraint).map(|entry| c[entry]).sum::<f64>() / self.entries_of(constraint).count() as f64
    }

    pub fn margins(&self) -> Vec<Id> {
        self.entries.iter().map(|entry| entry.margin).collect()
    }
}

impl Entry {
    /// Whether the terminal set must keep it for all time.
    pub fn is_lasting(&self) -> bool {
        self.subject != Subject::Reference && !self.moves && !self.rests
    }
}

/// Why the LQR has no solution: the weights at `q`, or else the plant.
fn no_gain(model: &Problem, point: &Point, open: &Linearisation, q: Loc) -> Fault {
    let [states, inputs] = [point.x.len(), point.u.len()].map(|n| Matrix::identity(n, n));
    if linear::lqr(&open.by_state, &open.by_input, &states, &inputs).is_some() {
        let message = "no stabilising gain has these weights: `q` ignores a mode that does not decay";
        let help = "give that mode's states a positive weight, and keep the weights' sizes comparable";
        return Diagnostic::error(q, message).help(help).into();
    }
    let at = point.describe(model);
    let message = format!("the plant cannot be stabilised at {at}: the inputs do not reach a mode that does not decay");
    let help = "check the dynamics, or move the design reference with `at = […]`; if that mode is a conserved quantity, declare it with `invariant`";
    Cause::NotStabilisable.of(Diagnostic::error(model.provenance.prestabilizer, message).help(help))
}

/// x − x̄(v).
pub(crate) fn offset(graph: &mut Graph, model: &Problem) -> Vec<Id> {
    let x = graph.vars(Kind::State, model.states.len());
    x.into_iter().zip(&model.x_bar).map(|(x, &rest)| graph.sub(x, rest)).collect()
}

/// `matrix`·`vector`.
pub(crate) fn product(graph: &mut Graph, matrix: &Matrix, vector: &[Id]) -> Vec<Id> {
    let rows = matrix.row_iter().map(|row| {
        let row: Vec<Id> = row.iter().map(|&entry| graph.constant(entry)).collect();
        graph.dot(&row, vector)
    });
    rows.collect()
}

/// `push` bent smoothly, so that `rest` and it together stay inside these bounds. Its slope at zero is unchanged.
pub(crate) fn bent(graph: &mut Graph, push: Id, [lower, upper]: [Option<Id>; 2], rest: Id) -> Id {
    // With z = push / room, it is push / (1 + z⁴)^¼, which is within 2% of the room at z = 2.
    let sides = [(graph.max(push, Id::ZERO), upper), (graph.min(Id::ZERO, push), lower)].map(|(push, bound)| {
        let Some(bound) = bound else { return Id::ZERO };
        let room = graph.sub(bound, rest);
        let share = graph.div(push, room);
        let square = graph.mul(share, share);
        graph.mul(square, square)
    });
    let sum = graph.sum([Id::ONE, sides[0], sides[1]]);
    let root = graph.apply(Func::Sqrt, sum);
    let root = graph.apply(Func::Sqrt, root);
    graph.div(push, root)
}

/// `pi` bent into each input's range. Also returns the constraints that those ranges are, each with the input at rest,
/// which is all that it must then keep.
pub(crate) fn saturated(graph: &mut Graph, model: &Problem, mut pi: Vec<Id>) -> (Vec<Id>, Vec<(usize, Id)>) {
    let mut ranges = Vec::new();
    for (index, constraint) in model.constraints.iter().enumerate().filter(|_| model.is_saturated) {
        let (Subject::Input(j), Some(lower), Some(upper)) = (constraint.subject, constraint.lower, constraint.upper)
        else {
            continue;
        };
        // A manoeuvre has no input at rest. Its law bends away from zero, or from the middle of a range without zero.
        let has_zero = graph.value(lower).zip(graph.value(upper)).is_some_and(|(low, high)| low < 0.0 && high > 0.0);
        let rest = match model.is_manoeuvre {
            false => model.u_bar[j],
            true if has_zero => Id::ZERO,
            true => {
                let both = graph.add(lower, upper);
                graph.scale(0.5, both)
            }
        };
        let push = graph.sub(pi[j], rest);
        let push = bent(graph, push, [Some(lower), Some(upper)], rest);
        pi[j] = graph.add(rest, push);
        ranges.push((index, rest));
    }
    (pi, ranges)
}

/// Whether the flat `margin` of one state is zero only where that state stands still under `f_pi`, so that no flow crosses it.
fn is_never_crossed(graph: &mut Graph, margin: Id, f_pi: &[Id]) -> bool {
    let [i] = graph.variables(&[margin], Kind::State)[..] else { return false };
    let (slope, mut x) = (graph.partials(&[margin], Kind::State, i)[0], graph.vars(Kind::State, f_pi.len()));
    let offset = graph.substitute(&[margin], Kind::State, &vec![Id::ZERO; x.len()])[0];
    let quotient = graph.div(offset, slope);
    x[i] = graph.neg(quotient);
    f_pi[i] != Id::ZERO && graph.substitute(&[f_pi[i]], Kind::State, &x) == [Id::ZERO]
}

/// ū(v) − K(x − x̄(v)).
fn feedback(graph: &mut Graph, model: &Problem, k: &Matrix) -> Vec<Id> {
    let error = offset(graph, model);
    let corrections = product(graph, k, &error);
    model.u_bar.iter().zip(corrections).map(|(&rest, correction)| graph.sub(rest, correction)).collect()
}

/// Whether row `i` equals `expected`, as nearly as seven digits of x̄ and ū allow.
pub(crate) fn agrees(linear: &Linearisation, i: usize, expected: f64, point: &Point) -> bool {
    let terms = linear
        .by_state
        .row(i)
        .into_iter()
        .zip(&point.x)
        .chain(linear.by_input.row(i).into_iter().zip(&point.u))
        .map(|(slope, value)| (slope * value).abs())
        .sum::<f64>();
    (linear.value[i] - expected).abs() <= AGREEMENT * (terms + expected.abs()) + NEGLIGIBLE
}

/// An error for each state that does not rest at `point`.
pub(crate) fn restless(model: &Problem, point: &Point, open: &Linearisation) -> impl Iterator<Item = Fault> {
    (0..open.value.len()).filter(|&i| !(model.is_manoeuvre || agrees(open, i, 0.0, point))).map(|i| {
        let (name, rate) = (&model.states[i].name, brief(open.value[i]));
        let message = format!("this is not an equilibrium: der({name}) = {rate} at {}", point.describe(model));
        let mut help =
            String::from("every `der` must be zero at these states and inputs, for each reference and param");
        let real = &model.imperfections;
        let mut disturbances = real.unknowns.iter().zip(&real.sizes.stated).skip(real.constants());
        if let Some((unknown, &middle)) = disturbances.find(|&(_, &middle)| middle != 0.0) {
            help += &format!(", with `{}` at the middle of its range, which is {}", unknown.symbol.name, brief(middle));
        }
        Cause::Restless(i).of(Diagnostic::error(model.provenance.equilibrium, message).help(help))
    })
}
