//! Jacobians as numbers, and the reason when one is not finite.

use super::region::Point;
use crate::design::fault::{Cause, Fault};
use crate::design::numerics::linear::{Matrix, is_finite, is_singular};
use crate::diagnostic::{Diagnostic, Loc};
use crate::graph::{Func, Graph, Id, Kind, Node, Tape};
use crate::model::Problem;

/// A function of the state and the input, ready to be linearised at equilibria.
#[derive(Clone)]
pub(crate) struct Linearisable {
    roots: Vec<Id>,
    tape: Tape,
    loc: Loc,
}

pub(crate) struct Linearisation {
    pub value: Vec<f64>,
    pub by_state: Matrix,
    pub by_input: Matrix,
}

impl Linearisable {
    /// `loc` is blamed when nothing more exact can be.
    pub fn new(graph: &mut Graph, roots: &[Id], loc: Loc) -> Self {
        let tangents = graph.tangents(roots, &[Kind::State, Kind::Input]);
        Self { roots: roots.to_vec(), tape: Tape::new(graph, &[roots, &tangents].concat()), loc }
    }

    pub fn at(&mut self, graph: &Graph, model: &Problem, point: &Point) -> Result<Linearisation, Fault> {
        let (rows, n, m) = (self.roots.len(), point.x.len(), point.u.len());
        let (tape, mut columns, mut value) = (point.load(&mut self.tape), Vec::new(), Vec::new());
        for j in 0..n + m {
            let mut direction = vec![0.0; n + m];
            direction[j] = 1.0;
            let results = tape.set(Kind::DState, &direction[..n]).set(Kind::DInput, &direction[n..]).run();
            value = results[..rows].to_vec();
            columns.extend_from_slice(&results[rows..]);
        }
        let by_input = Matrix::from_vec(rows, m, columns.split_off(rows * n));
        let by_state = Matrix::from_vec(rows, n, columns);
        if is_finite(&by_state) && is_finite(&by_input) && value.iter().all(|value| value.is_finite()) {
            return Ok(Linearisation { value, by_state, by_input });
        }
        check_solves(graph, model, point, &self.roots)?;
        Err(self.blame(graph, model, point))
    }

    /// Finds the first operation that is outside its domain, or on its edge.
    fn blame(&self, graph: &Graph, model: &Problem, point: &Point) -> Fault {
        let nodes = graph.reachable(&self.roots);
        let values = point.load(&mut Tape::new(graph, &nodes)).run().to_vec();
        let value = |id: Id| nodes.binary_search(&id).map_or(f64::NAN, |index| values[index]);
        let steep = |id: Id| match graph.node(id) {
            Node::Apply(Func::Sqrt, a) => value(a) == 0.0,
            Node::Apply(Func::Asin | Func::Acos, a) => value(a).abs() == 1.0,
            Node::Pow(base, exponent) => value(base) == 0.0 && value(exponent) < 1.0,
            Node::Atan2(y, x) => value(y) == 0.0 && value(x) == 0.0,
            _ => false,
        };
        let mut located = nodes.iter().filter_map(|&id| Some((id, *model.provenance.origins.get(&id)?)));
        let (id, loc) = located.find(|&(id, _)| !value(id).is_finite() || steep(id)).unwrap_or((Id::ZERO, self.loc));
        let at = point.describe(model);
        if value(id).is_finite() {
            Cause::NotDifferentiable.of(Diagnostic::error(loc, format!("the derivative of this is not finite at rest ({at})")).help(
                "use a smooth form: `sqrt(dot(a, a) + 1e-6)` for `norm(a)`, or `dot(a, a) <= b^2` for `norm(a) <= b`; or keep the reference away with a range", ))
        } else {
            Cause::NotFinite.of(Diagnostic::error(loc, format!("this is not finite at rest ({at})"))
                .help("keep the reference inside the function's domain, with a range or a constraint"))
        }
    }
}

/// Refuses a `solve` under `roots` whose matrix is singular at `point`.
pub(crate) fn check_solves(graph: &Graph, model: &Problem, point: &Point, roots: &[Id]) -> Result<(), Fault> {
    let used = graph.reachable(roots);
    let is_used = |id: &Id| graph.value(*id).is_some() || used.binary_search(&graph.magnitude(*id)).is_ok();
    for solve in model.provenance.solves.iter().filter(|solve| solve.value.iter().any(is_used)) {
        let n = solve.value.len().isqrt();
        if is_singular(Matrix::from_row_slice(n, n, point.load(&mut Tape::new(graph, &solve.value)).run())) {
            let message = format!("the matrix of this `solve` is singular at rest ({})", point.describe(model));
            let help = "its rows must be independent wherever the plant can be";
            return Err(Cause::Singular.of(Diagnostic::error(solve.loc, message).help(help)));
        }
    }
    Ok(())
}
