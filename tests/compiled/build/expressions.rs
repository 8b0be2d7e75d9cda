//! Seeded random expressions, each in the model language and in plain Rust.

use fastrand::Rng;

const COUNT: usize = 4 * OPERATORS.len();
/// `#` and `@` stand for operands. Each form is finite for all of them.
const OPERATORS: [(&str, &str); 30] = [
    ("# + @", "# + @"),
    ("# - @", "# - @"),
    ("# * @", "# * @"),
    ("# / (2 + @^2)", "# / (2.0 + @.powi(2))"),
    ("-#^2", "-#.powi(2)"),
    ("tanh(#)^5", "#.tanh().powi(5)"),
    ("(2 + sin(#))^-3", "(2.0 + #.sin()).powi(-3)"),
    ("(2 + sin(#))^1.7", "(2.0 + #.sin()).powf(1.7)"),
    ("(2 + sin(#))^cos(@)", "(2.0 + #.sin()).powf(@.cos())"),
    ("sin(#)", "#.sin()"),
    ("cos(#)", "#.cos()"),
    ("tan(sin(#))", "#.sin().tan()"),
    ("asin(sin(#) / 2)", "(#.sin() / 2.0).asin()"),
    ("acos(sin(#) / 2)", "(#.sin() / 2.0).acos()"),
    ("atan(#)", "#.atan()"),
    ("atan2(#, 2 + sin(@))", "#.atan2(2.0 + @.sin())"),
    ("sinh(atan(#))", "#.atan().sinh()"),
    ("cosh(atan(#))", "#.atan().cosh()"),
    ("exp(sin(#))", "#.sin().exp()"),
    ("ln(1 + #^2)", "(1.0 + #.powi(2)).ln()"),
    ("sqrt(1 + #^2)", "(1.0 + #.powi(2)).sqrt()"),
    ("0.5 * abs(#)", "0.5 * #.abs()"),
    ("min(#, @)", "#.min(@)"),
    ("max(#, @)", "#.max(@)"),
    ("radians(40 * #)", "(40.0 * #).to_radians()"),
    ("norm([#, @, 1])", "#.hypot(@).hypot(1.0)"),
    ("dot([#, 2], transpose([[@, #]]))", "# * @ + 2.0 * #"),
    ("cross([#, @, 1], [2, #, @])[2]", "# * # - 2.0 * @"),
    ("solve([[3, sin(#)], [1, 2]], [@, 1])[0]", "(2.0 * @ - #.sin()) / (6.0 - #.sin())"),
    ("solve(diag(1, 2, 2 + sin(#), 4), [1, 2, @, 4])[2]", "@ / (2.0 + #.sin())"),
];

fn expression(rng: &mut Rng, operator: usize, depth: u8) -> [String; 2] {
    if depth == 0 {
        let name = ["a", "b", "c", "v"][rng.usize(..4)];
        let (factor, offset) = (f64::from(rng.i8(1..20)) / 10.0, f64::from(rng.i8(1..100)) / 100.0);
        return [(); 2].map(|()| format!("({factor:?} * {name} - {offset:?})"));
    }
    let [first, second] = [(); 2].map(|()| {
        let operator = rng.usize(..OPERATORS.len());
        expression(rng, operator, depth - 1)
    });
    let forms: [&str; 2] = OPERATORS[operator].into();
    [0, 1].map(|k| format!("({})", forms[k].replace('#', &first[k]).replace('@', &second[k])))
}

/// A model with each expression as a constraint, and the same as `fn plain`.
pub fn generate() -> (String, String) {
    let mut rng = Rng::with_seed(7);
    let all: Vec<[String; 2]> =
        (0..COUNT).map(|i| expression(&mut rng, i % OPERATORS.len(), 2 + u8::from(i % 7 == 0))).collect();
    let constraints: Vec<String> =
        all.iter().enumerate().map(|(i, [text, _])| format!("e{i}: {text} + a >= -1000;")).collect();
    let model = format!(
        "filter Random; state a, b, c; input p, q, r; reference v in [-1, 1];
        dynamics {{ der(a) = p; der(b) = q; der(c) = r; }}
        equilibrium {{ a = v; b = 0; c = 0; p = 0; q = 0; r = 0; }}
        prestabilizer {{ p = v - a; q = -b; r = -c; }}
        terminal none; settings {{ horizon = 0; period = 0.01; }}
        constraints {{\n{}\n}}",
        constraints.join("\n")
    );
    let values: Vec<String> = all.iter().map(|[_, rust]| format!("{rust} + a")).collect();
    (model, format!("pub fn plain([a, b, c, v]: [f64; 4]) -> [f64; {COUNT}] {{ [\n{}\n] }}", values.join(",\n")))
}
