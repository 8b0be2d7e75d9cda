//! `dsm check`, and the loading of a model that every command shares.

use crate::Verdict;
use dsm_codegen::{Compiled, Cost, Diagnostic, Rejection, Severity, Source, brief};
use serde_json::{Value, json};
use std::io::{IsTerminal, Write};
use std::path::Path;

/// The declarations that stand side by side.
const COST_COLUMNS: usize = 6;

type Build = fn(&Source) -> Result<Compiled, Rejection>;

fn compile(file: &Path, build: Build) -> Result<(Source, Compiled), Rejection> {
    let source = Source::read(file)?;
    build(&source).map(|compiled| (source, compiled))
}

pub fn show(source: &Source, diagnostics: &[Diagnostic]) {
    let styled = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    eprint!("{}", source.render(diagnostics, styled));
}

/// The compiled model, after printing its diagnostics. `None` if it has errors.
pub fn load(file: &Path) -> Option<(Source, Compiled)> {
    load_by(file, Source::compile)
}

fn load_by(file: &Path, build: Build) -> Option<(Source, Compiled)> {
    let (source, compiled) =
        compile(file, build).inspect_err(|rejection| show(&rejection.source, &rejection.diagnostics)).ok()?;
    show(&source, compiled.warnings());
    Some((source, compiled))
}

pub fn run(file: &Path, as_json: bool) -> anyhow::Result<Verdict> {
    if !as_json {
        let Some((_, compiled)) = load_by(file, Source::check) else { return Ok(Verdict::Fail) };
        write!(std::io::stdout(), "{}", compiled.report())?;
        write!(std::io::stdout(), "{}", cost_table(&compiled.report().constraints, &compiled.costs()))?;
        return Ok(Verdict::Pass);
    }
    let (mut answer, diagnostics, verdict) = match compile(file, Source::check) {
        Ok((source, compiled)) => {
            let mut report = serde_json::to_value(compiled.report())?;
            (report["hash"], report["version"]) = (compiled.hash().into(), dsm_codegen::VERSION.into());
            report["costs"] = serde_json::to_value(compiled.costs())?;
            (report, listed(&source, compiled.warnings()), Verdict::Pass)
        }
        Err(rejection) => (json!({}), listed(&rejection.source, &rejection.diagnostics), Verdict::Fail),
    };
    answer["sound"] = (verdict == Verdict::Pass).into();
    answer["diagnostics"] = diagnostics;
    writeln!(std::io::stdout(), "{answer:#}")?;
    Ok(verdict)
}

/// A line for each entry of c that any declaration costs something, with a column for each declaration.
fn cost_table(limits: &[String], costs: &[Cost]) -> String {
    let Some(all) = costs.last().filter(|all| all.margins.iter().any(|&cost| cost > 0.0)) else { return String::new() };
    let first = limits.iter().map(|name| name.chars().count()).fold(0, usize::max);
    let mut text = String::from("\nWhat each declaration takes from each limit, where the tube is widest:\n");
    for costs in costs.chunks(COST_COLUMNS) {
        let line = |label: &str, cell: &dyn Fn(&Cost) -> String| {
            let width = |cost: &Cost| cost.declaration.chars().count().max(8);
            let cells = costs.iter().map(|cost| format!("  {:>1$}", cell(cost), width(cost)));
            format!("{label:first$}{}\n", cells.collect::<String>())
        };
        text += &format!("\n{}", line("", &|cost| cost.declaration.clone()));
        for (entry, name) in
            limits.iter().enumerate().filter(|&(entry, _)| all.margins.get(entry).is_some_and(|&cost| cost > 0.0))
        {
            text += &line(name, &|cost| brief(format!("{:.1e}", cost.margins[entry]).parse().unwrap_or(f64::NAN)));
        }
    }
    text
}

fn listed(source: &Source, diagnostics: &[Diagnostic]) -> Value {
    let each = diagnostics.iter().map(|diagnostic| {
        let (line, column) = source.position(diagnostic.loc);
        let severity = if diagnostic.severity == Severity::Error { "error" } else { "warning" };
        json!({ "severity": severity, "message": diagnostic.message, "help": diagnostic.help, "file": source.name(), "line": line, "column": column })
    });
    each.collect()
}
