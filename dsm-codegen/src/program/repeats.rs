//! Finds the rows of a function that repeat one computation, so that they can be a loop in the generated code.

use super::function::{Filled, Function, RestAngles};
use crate::graph::{Graph, Id, Kind, Node};
use crate::model::Model;

/// A loop has at least this many turns, and saves at least this many operations.
const FEWEST_TURNS: usize = 5;
const LEAST_SAVING: usize = 64;
/// Its rows lie at most this far apart.
const WIDEST_STRIDE: usize = 32;

/// The rows `first`, `first` + `stride`, and so on. The nodes are those of the first.
#[derive(Clone, Debug)]
pub(crate) struct Repeat {
    pub first: usize,
    pub stride: usize,
    pub turns: usize,
    /// What the rows hold, as in the function's own fills.
    pub row: Vec<Cell>,
    /// The operations that every turn takes from outside.
    pub shared: Vec<Id>,
    /// Each number and variable, with what stands in its place in each turn. A variable's index goes up evenly.
    pub leaves: Vec<Vec<Id>>,
}

/// A function as it is computed.
pub(crate) struct Rolled {
    pub repeats: Vec<Repeat>,
    /// What is left of it: zeros stand in the loops' rows.
    pub rest: Function,
    /// The angles whose sine and cosine skip the reduction. One turn of a loop cannot know them for the others.
    pub angles: RestAngles,
    /// Whether its ranges are balls, and not intervals.
    pub is_on_balls: bool,
}

/// One row of one fill: a value, and the derivative of a jet.
pub(crate) type Cell = (Id, Option<Id>);

impl Function {
    /// Its rows, if each fill has one entry for each.
    fn rows(&self) -> Option<Vec<Vec<Cell>>> {
        let columns = self.fills.iter().map(|(_, filled)| match filled {
            Filled::Vector(values) | Filled::Ranges(values) => {
                Some(values.iter().map(|&value| (value, None)).collect())
            }
            Filled::Jet { values, tangents } => {
                Some(values.iter().zip(tangents).map(|(&a, &b)| (a, Some(b))).collect())
            }
            _ => None,
        });
        let columns: Vec<Vec<Cell>> = columns.collect::<Option<_>>()?;
        let count = columns.first()?.len();
        let row = |i: usize| columns.iter().map(|column| column[i]).collect();
        columns.iter().all(|column| column.len() == count).then(|| (0..count).map(row).collect())
    }

    /// Finds its loops. Limits that were written out stay so.
    pub fn roll(&self, model: &Model, rest_angles: &RestAngles) -> Rolled {
        let (graph, has_arrays) = (&model.graph, model.constraints.iter().any(|each| each.name.contains('[')));
        let is_on_limits =
            ["outputs", "enclose", "constraints", "terminal"].iter().any(|part| self.name.contains(part));
        let repeats =
            self.rows().filter(|_| has_arrays && is_on_limits).map(|rows| repeats(graph, &rows)).unwrap_or_default();
        let mut rest = self.clone();
        for i in repeats.iter().flat_map(|each| (0..each.turns).map(|turn| each.first + turn * each.stride)) {
            for (_, filled) in &mut rest.fills {
                match filled {
                    Filled::Vector(values) | Filled::Ranges(values) => values[i] = Id::ZERO,
                    Filled::Jet { values, tangents } => (values[i], tangents[i]) = (Id::ZERO, Id::ZERO),
                    _ => {}
                }
            }
        }
        let angles = if repeats.is_empty() && !self.is_on_ranges() { rest_angles.clone() } else { RestAngles::new() };
        Rolled { is_on_balls: rest.is_on_balls(graph), repeats, rest, angles }
    }
}

impl Repeat {
    pub fn has_row(&self, row: usize) -> bool {
        row.checked_sub(self.first).is_some_and(|past| past % self.stride == 0 && past / self.stride < self.turns)
    }
}

fn repeats(graph: &Graph, rows: &[Vec<Cell>]) -> Vec<Repeat> {
    let roots = |row: &[Cell]| -> Vec<Id> {
        row.iter().flat_map(|&(value, tangent)| [value].into_iter().chain(tangent)).collect()
    };
    let mut readers = vec![0; graph.len()];
    for row in rows {
        graph
            .reachable_until(&roots(row), |id| readers[id.index()] >= FEWEST_TURNS)
            .iter()
            .for_each(|id| readers[id.index()] += 1);
    }
    // Work on params alone belongs to an obstacle, however many rows meet that.
    let is_shared = |id: Id| {
        readers[id.index()] >= FEWEST_TURNS
            && (graph.reads(id, &[Kind::State, Kind::Input, Kind::Reference, Kind::Rate])
                || graph.reads(id, &Kind::TANGENTS))
    };
    let patterns: Vec<_> = rows.iter().map(|row| graph.pattern(&roots(row), is_shared)).collect();
    let index = |id: Id| if let Node::Var(var) = graph.node(id) { var.index as isize } else { 0 };
    let mut found: Vec<Repeat> = Vec::new();
    for (first, (pattern, leaves)) in patterns.iter().enumerate() {
        let is_alike = |row: &usize| patterns[*row].0 == *pattern && !found.iter().any(|known| known.has_row(*row));
        let run = |second: usize| -> Vec<usize> {
            let is_even = |&(turn, row): &(isize, usize)| {
                let each = leaves.iter().zip(&patterns[second].1).zip(&patterns[row].1);
                is_alike(&row)
                    && each.into_iter().all(|((&a, &b), &own)| index(own) == index(a) + turn * (index(b) - index(a)))
            };
            (0..).zip((first..rows.len()).step_by(second - first)).take_while(is_even).map(|(_, row)| row).collect()
        };
        let seconds = (first + 1..rows.len()).take(WIDEST_STRIDE).filter(is_alike);
        let is_worthwhile =
            |run: &Vec<usize>| run.len() >= FEWEST_TURNS && (run.len() - 1) * pattern.operations() >= LEAST_SAVING;
        if let Some(run) = seconds.map(run).find(is_worthwhile) {
            found.push(Repeat {
                first,
                stride: run[1] - first,
                turns: run.len(),
                row: rows[first].clone(),
                shared: pattern.shared().filter(|&id| graph.value(id).is_none()).collect(),
                leaves: (0..leaves.len()).map(|leaf| run.iter().map(|&row| patterns[row].1[leaf]).collect()).collect(),
            });
        }
    }
    found
}
