//! `dsm verify`: what each claim of the guarantee rests on, and a search for a run that breaks a limit.

use crate::folder::{Folder, Output};
use crate::{Precision, Verdict, check, loader};
use anyhow::{Result, anyhow};
use dsm_codegen::{Compiled, Source, VERSION, brief};
use dsm_sim::{Finding, Outcome, Search};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use std::io::{Write, stdout};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// The model, a .dsm file
    file: PathBuf,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// The most runs of the search
    #[arg(long, value_name = "N", default_value_t = 400, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    runs: u32,
    /// The seed of the search
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// The filter's number type; the plant is always f64
    #[arg(long, default_value = "f32")]
    precision: Precision,
    /// Compile the filter with cargo, to speed up many runs; the results are the same
    #[arg(long)]
    compile: bool,
    /// The folder for the run that is found, and for what --compile builds
    #[arg(long, value_name = "DIR", default_value = "dsm-out")]
    out: PathBuf,
}

/// The worst run of a search, saved as a scenario.
struct Saved<'a> {
    finding: &'a Finding,
    file: PathBuf,
    scenario: String,
}

/// Writes the model with the run as a further scenario. The files that it names get their whole paths.
fn save<'a>(options: &Options, source: &Source, model: &Compiled, finding: &'a Finding) -> Result<Saved<'a>> {
    let (known, mut scenario) = (model.scenarios(), String::from("found"));
    while known.iter().any(|each| each.name == scenario) {
        scenario += "_again";
    }
    let (folder, mut text) = (std::path::absolute(&options.file)?.with_file_name(""), source.text().to_owned());
    for name in model.file_names() {
        let whole = folder.join(name.replace('\\', "/")).display().to_string();
        text = text.replace(&format!("{name:?}"), &format!("{whole:?}"));
    }
    text += &format!("\n{}", model.text_of(&finding.script, &scenario));
    let stem = options.file.file_stem().unwrap_or_default().to_string_lossy().replace(char::is_control, "_");
    let name = format!("{stem}-found.dsm");
    Folder::open(&options.out)?.write(&[Output::new(name.clone(), text)])?;
    Ok(Saved { finding, file: options.out.join(name), scenario })
}

fn search(options: &Options, model: &Compiled) -> Result<Outcome> {
    let library = match options.compile {
        true => loader::load(model, options.precision, &options.out.join(".build"), || ())?,
        false => loader::interpret(model, options.precision),
    };
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {eta} left")?;
    let bar = ProgressBar::new(options.runs.into()).with_style(style);
    let outcome =
        Search { seed: options.seed, runs: options.runs as usize }.run(model, || library.filter(), || bar.inc(1));
    bar.finish_and_clear();
    outcome.map_err(|error| anyhow!("the search cannot run: {error}"))
}

fn as_json(options: &Options, model: &Compiled, outcome: &Outcome, saved: Option<&Saved<'_>>) -> Result<Value> {
    let worst = saved.map(|Saved { finding: Finding { summary, limit, .. }, file, scenario }| {
        let worst = &summary.worst[*limit];
        json!({ "limit": worst.name, "margin": worst.margin, "time": worst.time, "file": file.display().to_string(), "scenario": scenario })
    });
    Ok(json!({
        "name": model.report().name,
        "hash": model.hash(),
        "version": VERSION,
        "claims": serde_json::to_value(model.claims())?,
        "precision": options.precision.rust_type(),
        "seed": options.seed,
        "runs": outcome.runs,
        "broken": outcome.broken.is_some(),
        "left_safe_set": outcome.lost.is_some(),
        "worst": worst,
    }))
}

fn as_text(options: &Options, model: &Compiled, outcome: &Outcome, saved: Option<&Saved<'_>>) -> String {
    let mut text = format!("{}, hash {}, dsm {VERSION}\n\n", model.report().name, model.hash());
    for claim in model.claims() {
        text += &format!("{:<16}  {:<19}  {}\n", claim.claim, claim.basis, claim.statement);
    }
    let precision = options.precision.rust_type();
    let verdict = if outcome.broken.is_some() { "a limit was BROKEN" } else { "no limit was broken" };
    text += &format!(
        "\nIn {} run{} of the search, in {precision} and with seed {}, {verdict}.\n",
        outcome.runs,
        if outcome.runs == 1 { "" } else { "s" },
        options.seed
    );
    let Some(Saved { finding: Finding { summary, limit, .. }, file, scenario }) = saved else { return text };
    let worst = &summary.worst[*limit];
    text +=
        &format!("In the worst, `{}` had the margin {} at {} s.\n", worst.name, brief(worst.margin), brief(worst.time));
    if let Some(time) = summary.lost {
        text += &format!(
            "That run left the safe set at {} s: a claim that is only searched does not hold, or the plant came to rest where no plan passes.\n",
            brief(time)
        );
    }
    text + &format!("To replay it: dsm simulate {} --scenario {scenario} --precision {precision}\n", file.display())
}

pub fn run(options: &Options) -> Result<Verdict> {
    let Some((source, model)) = check::load(&options.file) else {
        return if options.json { check::run(&options.file, true) } else { Ok(Verdict::Fail) };
    };
    let outcome = search(options, &model)?;
    let worst = outcome.broken.as_ref().or(outcome.lost.as_ref()).or(outcome.nearest.as_ref());
    // The verdict matters more than the file.
    let saved = worst.map(|finding| save(options, &source, &model, finding)).transpose();
    let known = saved.as_ref().ok().and_then(Option::as_ref);
    match options.json {
        true => writeln!(stdout(), "{:#}", as_json(options, &model, &outcome, known)?)?,
        false => write!(stdout(), "{}", as_text(options, &model, &outcome, known))?,
    }
    saved.map(|_| outcome.broken.is_none().into())
}
