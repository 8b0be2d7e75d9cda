//! The reference and the prestabilizer of a model that leaves them out. Each choice is model text, which is then read like
//! the user's own, so that what `dsm check` prints builds the same filter.

use crate::diagnostic::{Diagnostic, Findings, Severity, brief_beside};
use crate::files::Files;
use crate::lower::{self, Coordinate, Equilibria};
use crate::model::Interval;
use crate::syntax::{self, PolicySyntax, Syntax};

/// A range is kept this share of its width inside the admissible equilibria, at whose edge the plant has no room. Where
/// no one gain serves all of that, the others are tried in turn.
const INSETS: [f64; 4] = [0.005, 0.05, 0.2, 0.4];

#[derive(Clone, Debug, Default)]
pub(crate) struct Choice {
    pub text: String,
    pub has_reference: bool,
    /// What it gives up beside the first choice.
    lesser: &'static str,
}

/// The choices for a model as it is `written`, best first. One that leaves nothing out has one, which is empty.
pub(crate) fn all(written: &Syntax, files: &mut Files, findings: &mut Findings) -> Option<Vec<Choice>> {
    let law = |at: &str| {
        if written.prestabilizer.is_none() { format!("prestabilizer lqr {{{at}}}\n") } else { String::new() }
    };
    let has_own =
        written.declarations.iter().any(|each| each.role == syntax::Role::Reference) || written.equilibrium.is_some();
    if has_own || matches!(written.prestabilizer, Some(PolicySyntax::Explicit(_))) {
        return Some(vec![Choice { text: law(""), ..Choice::default() }]);
    }
    // Its warnings come again with the whole model.
    let (mut plant, mut own) = (Syntax { scenarios: Vec::new(), ..written.clone() }, findings.clone());
    let found = lower::unroll(&mut plant, files, &mut own).and_then(|()| lower::equilibria(&plant, files, &mut own));
    let Some(Equilibria { coordinates, constants, inputs }) = found else {
        *findings = own;
        return None;
    };
    let mut taken: Vec<String> = plant.declarations.into_iter().map(|each| each.name.text).collect();
    let names: Vec<String> = coordinates.iter().map(|own| new_name(&own.name, &mut taken)).collect();
    let with = |(rests_anywhere, inset, lesser): (bool, f64, &'static str)| {
        let (loose, steered): (Vec<_>, Vec<_>) =
            coordinates.iter().zip(&names).partition(|(own, _)| rests_anywhere && own.is_state);
        let declarations = steered.iter().map(|(own, name)| declaration(own, name, inset));
        let entries = steered.iter().map(|(own, name)| format!(" {} = {name};", own.name));
        let loose = loose.iter().map(|(own, _)| &own.name).chain(&constants).map(|name| format!(" {name} = {name};"));
        let centre = steered
            .iter()
            .map(|(own, _)| own.range.map_or(brief_beside(own.centre, f64::INFINITY), |range| place(range, 0.5)));
        let is_usual = steered.iter().all(|(own, _)| own.range.is_some() || own.centre == 0.0);
        let at =
            if is_usual { String::new() } else { format!(" at = [{}]; ", centre.collect::<Vec<String>>().join(", ")) };
        let text = format!(
            "{}equilibrium {{{} }}\n{}",
            declarations.collect::<String>(),
            entries.chain(loose).collect::<String>(),
            law(&at)
        );
        Choice { text, has_reference: true, lesser }
    };
    let narrowed = "the references span only a part of the equilibria";
    let steered = INSETS.map(|inset| (false, inset, narrowed));
    let loose = (true, INSETS[0], "the backup only brings the plant to rest, wherever that is");
    // Fewer inputs cannot steer a linearised plant to each of its equilibria.
    let mut all: Vec<Choice> = match coordinates.len() > inputs {
        true => vec![with(loose)],
        false => steered.into_iter().chain([loose]).map(with).collect(),
    };
    all.dedup_by(|a, b| a.text == b.text);
    Some(all)
}

/// A name for the reference of `name` that is not `taken`.
fn new_name(name: &str, taken: &mut Vec<String>) -> String {
    let mut new = format!("{}_ref", name.replace('[', "_").replace(']', ""));
    while taken.contains(&new) {
        new.push('_');
    }
    taken.push(new.clone());
    new
}

fn place(range: Interval, share: f64) -> String {
    let width = range.high - range.low;
    brief_beside(Some(range.at(share)).filter(|value| value.abs() > 1e-4 * width).unwrap_or(0.0), width)
}

fn declaration(own: &Coordinate, name: &str, inset: f64) -> String {
    match own.range {
        Some(range) => format!("reference {name} in [{}, {}];\n", place(range, inset), place(range, 1.0 - inset)),
        None if own.is_angle => format!("reference {name};\nangle {name};\n"),
        None => format!("reference {name};\n"),
    }
}

impl Choice {
    /// Adds it to `syntax`. What is wrong with it is shown at the filter's name.
    pub fn complete(&self, syntax: &mut Syntax, findings: &mut Findings) {
        let loc = syntax.header.as_ref().map(|header| header.name.loc).unwrap_or_default();
        let Some(tokens) = syntax::lex(&self.text, findings) else { return };
        let own = syntax::parse(tokens.placed_at(loc), findings);
        syntax.declarations.extend(own.declarations);
        syntax.angles.extend(own.angles);
        syntax.equilibrium = syntax.equilibrium.take().or(own.equilibrium);
        syntax.prestabilizer = syntax.prestabilizer.take().or(own.prestabilizer);
    }

    /// The `errors` of a model with this choice. The first says what that was.
    pub fn explain(&self, mut errors: Vec<Diagnostic>) -> Vec<Diagnostic> {
        if let Some(error) = errors.first_mut().filter(|_| !self.text.is_empty()) {
            error.extend_help(&format!("the generator chose `{}`", self.text.trim_end().replace('\n', " ")));
        }
        errors
    }

    /// Advice for a choice that was made because the first had this `error`.
    pub fn excuse(&self, error: &Diagnostic) -> Diagnostic {
        let message = format!("{}; with the generator's first choice, {}", self.lesser, error.message);
        let help = "the limits hold all the same, but a start far from those rests is refused; write the reference and the prestabilizer yourself to do better";
        Diagnostic { severity: Severity::Advice, ..Diagnostic::warning(error.loc, message).help(help) }
    }
}
