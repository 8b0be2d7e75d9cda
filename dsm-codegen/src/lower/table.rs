//! `interp(xs, ys, x)`: Fritsch and Butland's monotone cubic through a table.

use super::Lowering;
use super::value::Value;
use crate::diagnostic::{Loc, brief};
use crate::graph::{Graph, Id};
use crate::model::Table;

/// The slope at each point. It is zero at an extreme, so that no piece overshoots its ends.
fn slopes(xs: &[f64], ys: &[f64]) -> Vec<f64> {
    let (last, chord) = (xs.len() - 1, |k: usize| (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k]));
    let each = (0..=last).map(|k| {
        if k == 0 || k == last {
            return chord(k.min(last - 1));
        }
        let ([before, after], [left, right]) = ([chord(k - 1), chord(k)], [xs[k] - xs[k - 1], xs[k + 1] - xs[k]]);
        let weights = [left + 2.0 * right, 2.0 * left + right];
        if before * after > 0.0 { (weights[0] + weights[1]) / (weights[0] / before + weights[1] / after) } else { 0.0 }
    });
    each.collect()
}

/// A sum of what each piece has risen, so that intervals see no jump at a point of the table.
fn curve(graph: &mut Graph, xs: &[f64], ys: &[f64], x: Id) -> Id {
    let (slopes, last) = (slopes(xs, ys), xs.len() - 1);
    let points: Vec<Id> = xs.iter().map(|&point| graph.constant(point)).collect();
    let mut terms = vec![graph.constant(ys[0])];
    // A tie takes the first argument, so at a point only the piece after it has a slope.
    for (end, beyond) in [(0, graph.min(points[0], x)), (last, graph.max(x, points[last]))] {
        let distance = graph.sub(beyond, points[end]);
        terms.push(graph.scale(slopes[end], distance));
    }
    for k in 0..last {
        let (h, rise, [first, second]) = (xs[k + 1] - xs[k], ys[k + 1] - ys[k], [slopes[k], slopes[k + 1]]);
        let above = graph.max(x, points[k]);
        let within = graph.min(points[k + 1], above);
        let offset = graph.sub(within, points[k]);
        let share = graph.scale(h.recip(), offset);
        let coefficients = [h * (first + second) - 2.0 * rise, 3.0 * rise - h * (2.0 * first + second), h * first];
        terms.push(coefficients.into_iter().fold(Id::ZERO, |sum, coefficient| {
            let coefficient = graph.constant(coefficient);
            let sum = graph.add(sum, coefficient);
            graph.mul(sum, share)
        }));
    }
    graph.sum(terms)
}

impl Lowering<'_> {
    pub(super) fn interpolate(&mut self, [xs, ys]: [&[Id]; 2], x: &Value, loc: Loc) -> Option<Value> {
        let numbers = |ids: &[Id]| ids.iter().map(|&id| self.graph.value(id)).collect::<Option<Vec<f64>>>();
        let Some((xs, ys)) = numbers(xs).zip(numbers(ys)) else {
            return self.fail(loc, "a table holds only numbers and consts", "scale the result of `interp` instead");
        };
        if xs.len() != ys.len() || xs.len() < 2 {
            let message = format!("this table has {} places and {} values", xs.len(), ys.len());
            return self.fail(loc, message, "give at least two places, and a value for each");
        } else if let Some(pair) = xs.windows(2).find(|pair| pair[0] >= pair[1]) {
            let message = format!("this table's places go from {} to {}", brief(pair[0]), brief(pair[1]));
            return self.fail(loc, message, "they must rise");
        }
        let mut entries = Vec::new();
        for &x in &x.entries {
            let value = curve(&mut self.graph, &xs, &ys, x);
            let sign = if self.graph.magnitude(value) == value { 1.0 } else { -1.0 };
            let ys = ys.iter().map(|y| sign * y).collect();
            let table = Table { value: self.graph.magnitude(value), argument: x, xs: xs.clone(), ys };
            self.provenance.tables.push(table);
            entries.push(value);
            self.check_size(loc)?;
        }
        Some(Value::from_fn(x.rows, x.columns, |i, j| entries[i * x.columns + j]))
    }
}
