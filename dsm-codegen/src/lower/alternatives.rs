//! `a >= b or c <= d`, whose margin is the largest of its sides' margins.

use super::Lowering;
use crate::diagnostic::Loc;
use crate::graph::{Id, Kind};
use crate::syntax::Expr;

const MOVING: [Kind; 2] = [Kind::State, Kind::Reference];

/// One side of an `or`.
#[derive(Clone, Copy)]
struct Alternative {
    margin: Id,
    /// Half the width of its range, or the size of its bound. `None` if that is zero, or it has none.
    size: Option<f64>,
}

impl Lowering<'_> {
    /// `terms` rise. Only the outer ones can be bounds.
    fn alternative(&mut self, terms: &[Id]) -> Alternative {
        let gaps: Vec<Id> = terms.windows(2).map(|pair| self.graph.sub(pair[1], pair[0])).collect();
        let margin = gaps.into_iter().reduce(|a, b| self.graph.min(a, b)).unwrap_or(Id::ZERO);
        let bounds = terms.iter().filter(|&&id| !self.graph.reads(id, &MOVING));
        let size = match bounds.map(|&id| self.at_defaults(id)).collect::<Vec<f64>>()[..] {
            [low, high] => 0.5 * (high - low),
            [bound] => bound.abs(),
            _ => 0.0,
        };
        Alternative { margin, size: Some(size).filter(|&size| size.is_normal() && size > 0.0) }
    }

    /// For each entry, the margin of an `or` of these `sides`, in the units of the first.
    pub(super) fn alternatives(&mut self, sides: &[Vec<Expr>], loc: Loc) -> Option<Vec<Id>> {
        let sides: Vec<Option<Vec<Vec<Id>>>> = sides.iter().map(|terms| self.comparison_terms(terms)).collect();
        let sides: Vec<Vec<Vec<Id>>> = sides.into_iter().collect::<Option<_>>()?;
        let length = sides.iter().map(Vec::len).max()?;
        if sides.iter().any(|rows| ![1, length].contains(&rows.len())) {
            let help = "each compares scalars, or vectors as long as the others";
            return self.fail(loc, "the sides of this `or` do not match", help);
        } else if let Some(input) = self.first_read(&sides.concat().concat(), Kind::Input) {
            let help = "the inputs that are allowed must form one convex set; limit a state that it drives";
            return self.fail(loc, format!("an `or` cannot depend on {input}"), help);
        }
        let each = (0..length).map(|k| {
            let all: Vec<Alternative> = sides.iter().map(|rows| self.alternative(&rows[k % rows.len()])).collect();
            // Else a side with small numbers would lie inside the tightening of one with large numbers.
            let factor = |own: &Alternative| all[0].size.zip(own.size).map_or(1.0, |(first, own)| first / own);
            all[1..].iter().fold(all[0].margin, |most, own| {
                let margin = self.graph.scale(factor(own), own.margin);
                self.graph.max(most, margin)
            })
        });
        Some(each.collect())
    }
}
