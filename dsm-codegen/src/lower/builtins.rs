//! The built-in functions.

use super::Lowering;
use super::value::Value;
use crate::diagnostic::{Diagnostic, Loc};
use crate::graph::{Func, Graph, Id};
use crate::limits;
use crate::model::At;
use crate::robot::Space;
use crate::syntax::{Expr, Name};

/// Those beside [`Func::NAMED`], with their usage.
const FUNCTIONS: [(&str, &str); 19] = [
    ("tan", "a"),
    ("log", "a"),
    ("radians", "degrees"),
    ("atan2", "y, x"),
    ("min", "a, b, …"),
    ("max", "a, b, …"),
    ("solve", "square_matrix, vector_or_matrix"),
    ("dot", "vector, vector_of_the_same_length"),
    ("cross", "vector_of_3, vector_of_3"),
    ("norm", "vector"),
    ("transpose", "a"),
    ("diag", "a, b, …"),
    ("interp", "rising_places, values, x"),
    ("segment_distance", "vector_of_2_or_3, its_other_end, vector_of_the_same_length, its_other_end"),
    ("der", "a"),
    ("jacobian", "vector, variables"),
    ("det", "square_matrix"),
    ("sum", "vector"),
    ("concat", "vector, vector, …"),
];

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    let others = FUNCTIONS
        .into_iter()
        .chain(super::robots::FUNCTIONS.into_iter().filter(|own| FUNCTIONS.iter().all(|other| other.0 != own.0)))
        .chain(super::surroundings::FUNCTIONS)
        .map(|(name, _)| name);
    Func::NAMED.into_iter().map(Func::name).chain(others).map(|name| -> &'a str { name })
}

/// A name in both tables goes by the number of its arguments.
fn is_of_a_robot(function: &str, arguments: usize) -> bool {
    let usage = |table: &[(&str, &str)]| table.iter().find(|own| own.0 == function).map(|own| own.1.split(',').count());
    usage(&super::robots::FUNCTIONS).is_some_and(|count| count == arguments || usage(&FUNCTIONS).is_none())
}

impl Lowering<'_> {
    pub(super) fn call(&mut self, name: &Name, arguments: &[Expr], loc: Loc) -> Option<Value> {
        let function = name.text.as_str();
        if self.is_function(function) {
            return self.call_own(name, arguments, loc);
        } else if is_of_a_robot(function, arguments.len()) {
            return self.ask_robot(function, arguments, loc);
        } else if super::surroundings::FUNCTIONS.iter().any(|&(known, _)| known == function) {
            return self.ask_surroundings(function, arguments, loc);
        }
        let values =
            if matches!(function, "sum" | "concat") { self.pieces(arguments) } else { self.evaluate_all(arguments) };
        if !names().any(|known| known == function) {
            return self.not_a_function(name, loc);
        }
        let values = values?;
        if let ("solve", [matrix, right]) = (function, &values[..])
            && matrix.rows == matrix.columns
            && matrix.rows == right.rows
        {
            self.within_limit(matrix.rows, limits::MATRIX_SIDE, "rows", loc)?;
            return self.solve(matrix, right, loc);
        } else if let ("der", [value]) = (function, &values[..]) {
            return self.der(value, loc);
        } else if let ("jacobian", [of, by]) = (function, &values[..])
            && let Some((of, value)) = of.as_vector().zip(by.as_vector())
        {
            return self.jacobian(of, At { value, loc });
        } else if let ("det", [matrix]) = (function, &values[..])
            && matrix.rows == matrix.columns
        {
            self.within_limit(matrix.rows, limits::DETERMINANT_SIDE, "rows", loc)?;
            return Some(Value::scalar(super::solve::determinant(&mut self.graph, matrix)));
        } else if let ("interp", [xs, ys, x]) = (function, &values[..])
            && let Some((xs, ys)) = xs.as_vector().zip(ys.as_vector())
        {
            return self.interpolate([xs, ys], x, loc);
        } else if matches!(function, "diag" | "concat") {
            let limit = if function == "diag" { limits::MATRIX_SIDE } else { limits::ENTRIES };
            self.within_limit(values.iter().map(|value| value.entries.len()).sum(), limit, "entries", loc)?;
        }
        let Some(value) = apply(&mut self.graph, function, &values) else {
            let usage = FUNCTIONS.iter().find(|&&(known, _)| known == function).map_or("a", |&(_, usage)| usage);
            let shapes: Vec<String> = values.iter().take(6).map(Value::shape).collect();
            let shapes = if shapes.is_empty() { "nothing".into() } else { shapes.join(" and ") };
            let mark = if values.len() > 1 && usage == "a" { ", with a point as the decimal mark" } else { "" };
            return self.fail(
                loc,
                format!("`{function}` cannot take {shapes}"),
                format!("write `{function}({usage})`{mark}"),
            );
        };
        if matches!(function, "abs" | "min" | "max") {
            self.kinks.extend(value.entries.iter().map(|&value| (At { value, loc }, name.text.clone())));
        }
        Some(value)
    }

    fn not_a_function(&mut self, Name { text, loc: name_loc }: &Name, loc: Loc) -> Option<Value> {
        if self.bindings.contains_key(text) || self.locals.contains_key(text) {
            let help = format!("write `{text} * (…)` for a product, or `{text}[0]` for an entry: indices start at 0");
            return self.fail(loc, format!("`{text}` is not a function"), help);
        }
        let all = format!("the functions are {}", names().collect::<Vec<_>>().join(", "));
        let error = Diagnostic::error(*name_loc, format!("unknown function `{text}`"));
        let error = match text.as_str() {
            "inv" => error.help("write `solve(a, b)` for a⁻¹b"),
            "pow" => error.help("write `a^b`"),
            "next" => error
                .help("`next` stands only on the left in `dynamics`; name the right side with `let` to use it twice"),
            "sign" | "sgn" => error.help("the method needs a smooth form, such as `tanh(100 * a)`"),
            _ => error.suggest(
                text.strip_prefix("arc").map_or(text.clone(), |rest| format!("a{rest}")).as_str(),
                names().chain(self.bindings.keys().map(String::as_str).filter(|name| self.is_function(name))),
                &all,
            ),
        };
        self.findings.push(error);
        None
    }
}

/// `None` if the arguments do not fit.
fn apply(graph: &mut Graph, function: &str, values: &[Value]) -> Option<Value> {
    let scalars = || values.iter().map(Value::as_scalar).collect::<Option<Vec<Id>>>();
    let vectors = || {
        if let [a, b] = values { a.as_vector().zip(b.as_vector()).filter(|(a, b)| a.len() == b.len()) } else { None }
    };
    Some(match (function, values) {
        ("log", [a]) => a.map(|a| graph.apply(Func::Ln, a)),
        ("radians", [a]) => a.map(|a| graph.scale(std::f64::consts::PI / 180.0, a)),
        ("tan", [a]) => a.map(|a| {
            let (sin, cos) = (graph.apply(Func::Sin, a), graph.apply(Func::Cos, a));
            graph.div(sin, cos)
        }),
        ("atan2", [y, x]) => Value::scalar(graph.atan2(y.as_scalar()?, x.as_scalar()?)),
        ("min" | "max", _) => {
            let entries = if let [vector] = values {
                vector.as_vector().filter(|entries| entries.len() > 1)?.to_vec()
            } else {
                scalars()?
            };
            let pick = if function == "min" { Graph::min } else { Graph::max };
            Value::scalar(entries.into_iter().reduce(|a, b| pick(graph, a, b))?)
        }
        ("dot", _) => Value::scalar(vectors().map(|(a, b)| graph.dot(a, b))?),
        ("cross", _) => {
            let (a, b) = vectors()?;
            Value::column(Space(graph).cross(a.try_into().ok()?, b.try_into().ok()?).to_vec())
        }
        ("norm", [a]) => {
            let square = graph.dot(a.as_vector()?, &a.entries);
            Value::scalar(graph.apply(Func::Sqrt, square))
        }
        ("segment_distance", [a, b, c, d]) => Value::scalar(super::segments::distance(
            graph,
            [a.as_vector()?, b.as_vector()?, c.as_vector()?, d.as_vector()?],
        )?),
        ("sum", [a]) => Value::scalar(graph.sum(a.as_vector()?.iter().copied())),
        ("concat", [_, ..]) => Value::column(values.iter().map(Value::as_vector).collect::<Option<Vec<_>>>()?.concat()),
        ("transpose", [a]) => a.transposed(),
        ("diag", [_, ..]) => {
            let entries = values.iter().map(Value::as_vector).collect::<Option<Vec<_>>>()?.concat();
            Value::from_fn(entries.len(), entries.len(), |i, j| if i == j { entries[i] } else { Id::ZERO })
        }
        (_, [a]) => {
            let func = Func::NAMED.into_iter().find(|func| func.name() == function)?;
            a.map(|a| graph.apply(func, a))
        }
        _ => return None,
    })
}
