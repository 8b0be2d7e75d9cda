//! `dsm check`, and the loading of a model that every command shares.

use crate::Verdict;
use dsm_codegen::{Compiled, Diagnostic, Rejection, Severity, Source};
use serde_json::{Value, json};
use std::io::{IsTerminal, Write};
use std::path::Path;

fn compile(file: &Path) -> Result<(Source, Compiled), Rejection> {
    let source = Source::read(file)?;
    source.compile().map(|compiled| (source, compiled))
}

pub fn show(source: &Source, diagnostics: &[Diagnostic]) {
    let styled = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    eprint!("{}", source.render(diagnostics, styled));
}

/// The compiled model, after printing its diagnostics. `None` if it has errors.
pub fn load(file: &Path) -> Option<(Source, Compiled)> {
    let (source, compiled) =
        compile(file).inspect_err(|rejection| show(&rejection.source, &rejection.diagnostics)).ok()?;
    show(&source, compiled.warnings());
    Some((source, compiled))
}

pub fn run(file: &Path, as_json: bool) -> anyhow::Result<Verdict> {
    if !as_json {
        let Some((_, compiled)) = load(file) else { return Ok(Verdict::Fail) };
        write!(std::io::stdout(), "{}", compiled.report())?;
        return Ok(Verdict::Pass);
    }
    let (mut answer, diagnostics, verdict) = match compile(file) {
        Ok((source, compiled)) => {
            (serde_json::to_value(compiled.report())?, listed(&source, compiled.warnings()), Verdict::Pass)
        }
        Err(rejection) => (json!({}), listed(&rejection.source, &rejection.diagnostics), Verdict::Fail),
    };
    answer["sound"] = (verdict == Verdict::Pass).into();
    answer["diagnostics"] = diagnostics;
    writeln!(std::io::stdout(), "{answer:#}")?;
    Ok(verdict)
}

fn listed(source: &Source, diagnostics: &[Diagnostic]) -> Value {
    let each = diagnostics.iter().map(|diagnostic| {
        let (line, column) = source.position(diagnostic.loc);
        let severity = if diagnostic.severity == Severity::Error { "error" } else { "warning" };
        json!({ "severity": severity, "message": diagnostic.message, "help": diagnostic.help, "file": source.name(), "line": line, "column": column })
    });
    each.collect()
}
