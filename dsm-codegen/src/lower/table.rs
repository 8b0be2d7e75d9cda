//! `interp(xs, ys, x)`: Fritsch and Butland's monotone cubic through a table.

use super::Lowering;
use super::value::Value;
use crate::diagnostic::{Loc, brief};
use crate::graph::{Graph, Id, Kind};
use crate::model::Table;

/// The slope at each point. It is zero at an extreme, so that no piece overshoots its ends.
fn slopes(graph: &mut Graph, table: &Table) -> Vec<Id> {
    let (xs, chords, last) = (&table.xs, table.chords(graph), table.xs.len() - 1);
    let each = (0..=last).map(|k| {
        if k == 0 || k == last {
            return chords[k.min(last - 1)];
        }
        let [left, right] = [xs[k] - xs[k - 1], xs[k + 1] - xs[k]];
        let [first, second] = [left + 2.0 * right, 2.0 * left + right].map(|weight| graph.constant(weight));
        let (before, after) = (graph.div(first, chords[k - 1]), graph.div(second, chords[k]));
        let (weights, reciprocals) = (graph.add(first, second), graph.add(before, after));
        let (mean, product) = (graph.div(weights, reciprocals), graph.mul(chords[k - 1], chords[k]));
        graph.select([Id::ZERO, product, Id::ZERO, mean])
    });
    each.collect()
}

/// A sum of what each piece has risen, so that intervals see no jump at a point of the table.
fn curve(graph: &mut Graph, table: &Table) -> Id {
    let (Table { xs, ys, argument: x, .. }, slopes, last) = (table, slopes(graph, table), table.xs.len() - 1);
    let points: Vec<Id> = xs.iter().map(|&point| graph.constant(point)).collect();
    let mut terms = vec![ys[0]];
    // A tie takes the first argument, so at a point only the piece after it has a slope.
    for (end, beyond) in [(0, graph.min(points[0], *x)), (last, graph.max(*x, points[last]))] {
        let distance = graph.sub(beyond, points[end]);
        terms.push(graph.mul(slopes[end], distance));
    }
    for k in 0..last {
        let (h, rise, [first, second]) = (xs[k + 1] - xs[k], graph.sub(ys[k + 1], ys[k]), [slopes[k], slopes[k + 1]]);
        let above = graph.max(*x, points[k]);
        let within = graph.min(points[k + 1], above);
        let offset = graph.sub(within, points[k]);
        let share = graph.scale(h.recip(), offset);
        // Hermite's basis, by falling powers of the share.
        let coefficients =
            [[1.0, 1.0, -2.0], [-2.0, -1.0, 3.0], [1.0, 0.0, 0.0]].map(|[of_first, of_second, of_rise]| {
                let weights = [of_first, of_second, h, of_rise].map(|weight| graph.constant(weight));
                let slope = graph.dot(&weights[..2], &[first, second]);
                graph.dot(&weights[2..], &[slope, rise])
            });
        terms.push(coefficients.into_iter().fold(Id::ZERO, |sum, coefficient| {
            let sum = graph.add(sum, coefficient);
            graph.mul(sum, share)
        }));
    }
    graph.sum(terms)
}

impl Lowering<'_> {
    pub(super) fn interpolate(&mut self, [xs, ys]: [&[Id]; 2], x: &Value, loc: Loc) -> Option<Value> {
        let Some(xs) = xs.iter().map(|&id| self.graph.value(id)).collect::<Option<Vec<f64>>>() else {
            return self.fail(
                loc,
                "a table's places are only numbers and consts",
                "shift or scale its argument instead",
            );
        };
        let others = [Kind::State, Kind::Input, Kind::Reference, Kind::Time, Kind::Unknown];
        if ys.iter().any(|&id| self.graph.reads(id, &others)) {
            let message = "a table's values are only numbers, consts and params";
            return self.fail(loc, message, "scale the result of `interp` instead");
        } else if xs.len() != ys.len() || xs.len() < 2 {
            let message = format!("this table has {} places and {} values", xs.len(), ys.len());
            return self.fail(loc, message, "give at least two places, and a value for each");
        } else if let Some(pair) = xs.windows(2).find(|pair| pair[0] >= pair[1]) {
            let message = format!("this table's places go from {} to {}", brief(pair[0]), brief(pair[1]));
            return self.fail(loc, message, "they must rise");
        }
        let mut entries = Vec::new();
        for &argument in &x.entries {
            let table = Table { value: Id::ZERO, argument, xs: xs.clone(), ys: ys.to_vec() };
            let value = curve(&mut self.graph, &table);
            let magnitude = self.graph.magnitude(value);
            let ys = ys.iter().map(|&y| if magnitude == value { y } else { self.graph.neg(y) }).collect();
            self.provenance.tables.push(Table { value: magnitude, ys, ..table });
            entries.push(value);
            self.check_size(loc)?;
        }
        Some(Value::from_fn(x.rows, x.columns, |i, j| entries[i * x.columns + j]))
    }
}
