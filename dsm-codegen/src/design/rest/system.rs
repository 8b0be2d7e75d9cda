//! The closed loop: π, f_π and c(x, v).

use super::jacobian::{Linearisable, Linearisation, check_solves};
use super::region::Point;
use crate::design::defaults::{input_weight, state_weight};
use crate::design::numerics::linear::{self, Matrix};
use crate::diagnostic::{Diagnostic, brief};
use crate::graph::{Func, Id, Kind};
use crate::model::{At, Model, Policy, Side, Subject};

/// Users write constants to about seven digits.
const AGREEMENT: f64 = 1e-6;
/// Model language 1 accepts this residual in any units. It only ever lets a model through to the
/// rehearsal, whose guards then take in what it does.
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
    /// Whether every equilibrium lies on it. The backup must then keep it from any state, with no look ahead.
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
}

impl System {
    /// The law is designed at `design`. Weights that are left out come from the room round `centre`.
    pub(crate) fn close(
        model: &mut Model,
        plant: &mut Linearisable,
        design: &Point,
        centre: &Point,
    ) -> Result<Self, Diagnostic> {
        check_solves(model, design, &model.dynamics)?;
        let open = plant.at(model, design)?;
        let (pi, lqr) = match model.policy.clone() {
            Policy::Explicit(pi) => (pi, None),
            Policy::Lqr { q, r, .. } => {
                let (r, loc) = (r.map_or_else(|| input_weight(model, centre), Ok)?, model.provenance.prestabilizer);
                let q = q.unwrap_or_else(|| At { value: state_weight(model, centre, &open, &r), loc });
                let Some((k, p)) =
                    linear::lqr(&open.by_state, &open.by_input, &q.value, &r).filter(|(k, _)| linear::is_finite(k))
                else {
                    let (n, m) = (open.by_state.nrows(), r.nrows());
                    let at = design.describe(model);
                    return Err(match linear::lqr(&open.by_state, &open.by_input, &Matrix::identity(n, n), &Matrix::identity(m, m)) {
                        Some(_) => Diagnostic::error(q.loc, "no stabilising gain has these weights: `q` ignores a mode that does not decay")
                            .help("give that mode's states a positive weight, and keep the weights' sizes comparable"),
                        None => Diagnostic::error(model.provenance.prestabilizer, format!("the plant cannot be stabilised at {at}: the inputs do not reach a mode that does not decay"))
                            .help("check the dynamics, or move the design reference with `at = […]`; if that mode is a conserved quantity, declare it with `invariant`"),
                    });
                };
                (feedback(model, &k), Some((k, p)))
            }
        };
        let mut values: Vec<Id> = model.constraints.iter().map(|constraint| constraint.value).collect();
        let pi = if model.is_saturated { saturated(model, pi, &mut values)? } else { pi };
        let moves: Vec<bool> = values.iter().map(|&value| model.moves(value)).collect();
        let f_pi = super::cancel::closed_loop(model, &pi);
        let (graph, mut entries) = (&mut model.graph, Vec::new());
        let pi = graph.replace(&pi, model.provenance.torques.iter().copied().collect());
        let renamed = graph.substitution(&model.dynamics, Kind::Input, &pi);
        for (old, label) in model.provenance.labels.clone() {
            if let Some(&new) = renamed.get(&old) {
                model.provenance.labels.entry(new).or_insert(label);
            }
        }
        let bounded = graph.substitute(&values, Kind::Input, &pi);
        for (&id, input) in pi.iter().zip(&model.inputs) {
            model.provenance.labels.entry(id).or_insert_with(|| input.name.clone());
        }
        for (index, constraint) in model.constraints.iter().enumerate() {
            for (name, side, bound) in constraint.sides() {
                let margin = side.margin(graph, bounded[index], bound);
                let at_rest = graph.substitute(&[margin], Kind::State, &model.x_bar)[0];
                let rests = constraint.subject != Subject::Reference && graph.value(at_rest) == Some(0.0);
                let is_flat =
                    constraint.subject == Subject::State && !graph.is_curved(margin) && !model.imperfections.has_tube();
                if rests && graph.value(margin).is_none() && !is_flat {
                    let help = "that needs a flat limit on the state of an exact plant, or an input that the prestabilizer leaves there; else rest a little inside";
                    return Err(Diagnostic::error(
                        constraint.loc,
                        format!("every equilibrium lies exactly on `{name}`"),
                    )
                    .help(help));
                }
                entries.push(Entry {
                    name,
                    constraint: index,
                    side,
                    subject: constraint.subject,
                    margin,
                    rests,
                    moves: moves[index],
                });
            }
        }
        Ok(Self { pi, f_pi, bounded, entries, rest: None, lqr })
    }

    /// The constraints that are bounded along the horizon, by their place in the model.
    pub fn outputs(model: &Model) -> Vec<usize> {
        (0..model.constraints.len()).filter(|&i| model.constraints[i].subject != Subject::Reference).collect()
    }

    /// The entries of c that belong to this constraint.
    pub fn entries_of(&self, constraint: usize) -> impl Iterator<Item = usize> {
        (0..self.entries.len()).filter(move |&entry| self.entries[entry].constraint == constraint)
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

/// x − x̄(v).
pub(crate) fn offset(model: &mut Model) -> Vec<Id> {
    let x = model.graph.vars(Kind::State, model.states.len());
    x.into_iter().zip(&model.x_bar).map(|(x, &rest)| model.graph.sub(x, rest)).collect()
}

/// `matrix`·`vector`.
pub(crate) fn product(graph: &mut crate::graph::Graph, matrix: &Matrix, vector: &[Id]) -> Vec<Id> {
    let rows = matrix.row_iter().map(|row| {
        let row: Vec<Id> = row.iter().map(|&entry| graph.constant(entry)).collect();
        graph.dot(&row, vector)
    });
    rows.collect()
}

/// `pi` bent smoothly into each input's range, with its slope at rest unchanged. Those ranges' `values` then
/// need only keep ū.
fn saturated(model: &mut Model, mut pi: Vec<Id>, values: &mut [Id]) -> Result<Vec<Id>, Diagnostic> {
    let (graph, mut any) = (&mut model.graph, false);
    for (constraint, value) in model.constraints.iter().zip(values) {
        let (Subject::Input(j), Some(lower), Some(upper)) = (constraint.subject, constraint.lower, constraint.upper)
        else {
            continue;
        };
        let (rest, push) = (model.u_bar[j], graph.sub(pi[j], model.u_bar[j]));
        // With z = push / room, it is push / (1 + z⁴)^¼, which is within 2% of the room at z = 2.
        let sides = [(graph.max(push, Id::ZERO), upper), (graph.min(Id::ZERO, push), lower)].map(|(push, bound)| {
            let room = graph.sub(bound, rest);
            let share = graph.div(push, room);
            let square = graph.mul(share, share);
            graph.mul(square, square)
        });
        let sum = graph.sum([Id::ONE, sides[0], sides[1]]);
        let root = graph.apply(Func::Sqrt, sum);
        let root = graph.apply(Func::Sqrt, root);
        let bent = graph.div(push, root);
        (pi[j], *value, any) = (graph.add(rest, bent), rest, true);
    }
    let error = Diagnostic::error(model.provenance.prestabilizer, "no input has a range to saturate at");
    if any { Ok(pi) } else { Err(error.help("write `input u in [low, high];`, or remove `saturated`")) }
}

/// ū(v) − K(x − x̄(v)).
fn feedback(model: &mut Model, k: &Matrix) -> Vec<Id> {
    let error = offset(model);
    let corrections = product(&mut model.graph, k, &error);
    model.u_bar.iter().zip(corrections).map(|(&rest, correction)| model.graph.sub(rest, correction)).collect()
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
pub(crate) fn restless(model: &Model, point: &Point, open: &Linearisation) -> impl Iterator<Item = Diagnostic> {
    (0..open.value.len()).filter(|&i| !(model.is_manoeuvre || agrees(open, i, 0.0, point))).map(|i| {
        let (name, rate) = (&model.states[i].name, brief(open.value[i]));
        let message = format!("this is not an equilibrium: der({name}) = {rate} at {}", point.describe(model));
        Diagnostic::error(model.provenance.equilibrium, message)
            .help("every `der` must be zero at these states and inputs, for each reference and param")
    })
}
