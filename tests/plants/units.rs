//! Rewrites a model in other units.

use dsm_codegen::Report;
use fastrand::Rng;

/// The least and the greatest power of ten.
pub const POWERS: [i32; 2] = [-4, 6];

/// The number that one old unit becomes, for each variable and for time.
#[derive(Debug)]
pub struct Units {
    pub states: Vec<f64>,
    pub inputs: Vec<f64>,
    pub references: Vec<f64>,
    pub time: f64,
}

impl Units {
    /// For these numbers of states, inputs and references. `power` gives each its power of ten.
    pub fn new(counts: [usize; 3], time: i32, mut power: impl FnMut() -> i32) -> Self {
        let [states, inputs, references] = counts.map(|count| (0..count).map(|_| 10_f64.powi(power())).collect());
        Self { states, inputs, references, time: 10_f64.powi(time) }
    }

    pub fn random(counts: [usize; 3], rng: &mut Rng) -> Self {
        let mut power = || rng.i32(POWERS[0]..=POWERS[1]);
        Self::new(counts, power(), power)
    }
}

pub fn counts(report: &Report) -> [usize; 3] {
    [report.states.len(), report.inputs.len(), report.references.len()]
}

/// The parts of `text` that end at one of `ends`, outside any bracket. A closing brace stays.
fn split(text: &str, ends: &str) -> Vec<String> {
    let (mut parts, mut part, mut depth) = (Vec::new(), String::new(), 0);
    for c in text.chars() {
        depth += i32::from("([{".contains(c)) - i32::from(")]}".contains(c));
        let is_end = depth == 0 && ends.contains(c);
        part.extend((!is_end || c == '}').then_some(c));
        parts.extend(is_end.then(|| std::mem::take(&mut part)));
    }
    parts.push(part);
    parts.iter().map(|part| part.trim().to_owned()).filter(|part| !part.is_empty()).collect()
}

fn inverse_diagonal(factors: &[f64]) -> String {
    format!("diag({})", factors.iter().map(|factor| format!("1 / {factor:e}")).collect::<Vec<_>>().join(", "))
}

fn typical(factors: &[f64]) -> f64 {
    10_f64.powf((factors.iter().map(|factor| factor.log10()).sum::<f64>() / factors.len() as f64).round())
}

struct Rewriter<'a> {
    units: &'a Units,
    /// The variables declared so far, with their factors.
    factors: Vec<(String, f64)>,
}

impl Rewriter<'_> {
    /// Each new variable has an underscore, and the old name stands for it in the old units.
    fn declaration(&mut self, keyword: &str, list: &str, factors: &[f64]) -> String {
        let each = split(list, ",").into_iter().zip(factors).map(|(item, &factor)| {
            let (name, range) = item.split_once(" in ").unwrap_or((&item, ""));
            let ends: Vec<String> =
                split(range.trim_matches(['[', ']']), ",").iter().map(|end| format!("{factor:e} * ({end})")).collect();
            let range = if ends.is_empty() { String::new() } else { format!(" in [{}]", ends.join(", ")) };
            self.factors.push((name.into(), factor));
            format!("{keyword} {name}_{range}; let {name} = {name}_ / {factor:e};")
        });
        each.collect::<Vec<_>>().join("\n")
    }

    fn factor(&self, name: &str) -> Option<f64> {
        self.factors.iter().find(|(known, _)| known == name).map(|&(_, factor)| factor)
    }

    /// `name = value`, in any block. `own` is the factor of a constraint's quantity.
    fn entry(&self, entry: &str, own: f64) -> String {
        let (Units { inputs, references, time, .. }, (name, value)) =
            (self.units, entry.split_once(" = ").unwrap_or_default());
        let state = name.strip_prefix("der(").and_then(|rest| rest.strip_suffix(')')).unwrap_or_default();
        let (name, factor) = match (name, self.factor(name), self.factor(state)) {
            (_, Some(_), _) if name == value => return format!("{name}_ = {name}_"),
            (_, Some(factor), _) => (format!("{name}_"), factor),
            (_, _, Some(factor)) => (format!("der({state}_)"), factor / time),
            ("horizon" | "period" | "delay", ..) => (name.into(), *time),
            ("method" | "rollouts" | "iterations", ..) => return format!("{name} = {value}"),
            ("alpha", ..) => (name.into(), time.recip()),
            ("eta", ..) => (name.into(), (typical(inputs) * time / typical(references)).powi(2)),
            _ => (name.into(), own),
        };
        format!("{name} = {factor:e} * ({value})")
    }

    fn weight(&self, entry: &str) -> String {
        let (name, value) = entry.split_once(" = ").unwrap_or_default();
        let inverse = inverse_diagonal(if name == "q" { &self.units.states } else { &self.units.inputs });
        format!("{name} = {inverse} * ({value}) * {inverse}")
    }

    fn constraint(&self, text: &str, factor: f64) -> String {
        let (name, text) = text.split_once(": ").unwrap_or_default();
        let (comparison, options) = text.split_once(" with ").unwrap_or((text, ""));
        let sign = if comparison.contains(" >= ") { " >= " } else { " <= " };
        let sides = comparison.split(sign).map(|side| {
            match side.strip_prefix("abs").filter(|rest| split(rest, ")").len() == 1 && rest.ends_with(')')) {
                Some(inner) => format!("abs({factor:e} * {inner})"),
                None => format!("{factor:e} * ({side})"),
            }
        });
        let options: Vec<String> = split(options, ",").iter().map(|option| self.entry(option, factor)).collect();
        let with = if options.is_empty() { "" } else { " with " };
        format!("{name}: {}{with}{}", sides.collect::<Vec<_>>().join(sign), options.join(", "))
    }

    fn statement(&mut self, statement: &str) -> String {
        let (units, (keyword, rest)) = (self.units, statement.split_once(' ').unwrap_or_default());
        let Some((head, body)) = statement.strip_suffix('}').and_then(|block| block.split_once('{')) else {
            return match keyword {
                "state" => self.declaration(keyword, rest, &units.states),
                "input" => self.declaration(keyword, rest, &units.inputs),
                "reference" => self.declaration(keyword, rest, &units.references),
                _ => format!("{statement};"),
            };
        };
        // The constraints take the states' units in turn.
        let entries =
            split(body, ";").into_iter().zip(units.states.iter().cycle()).map(|(entry, &factor)| match head.trim() {
                "constraints" => self.constraint(&entry, factor),
                "prestabilizer lqr" => self.weight(&entry),
                _ => self.entry(&entry, 1.0),
            });
        let entries: String = entries.flat_map(|entry| ["\n    ".into(), entry, ";".into()]).collect();
        if ["scenario", "backup"].contains(&keyword) { String::new() } else { format!("{head}{{{entries}\n}}") }
    }
}

/// The model `text` in `units`, without its scenarios. Its declarations must come before its blocks.
pub fn rescaled(text: &str, units: &Units) -> String {
    let code: Vec<&str> = text.lines().filter_map(|line| line.split("//").next()).collect();
    let mut rewriter = Rewriter { units, factors: Vec::new() };
    split(&code.join(" "), ";}").iter().map(|statement| rewriter.statement(statement) + "\n").collect()
}
