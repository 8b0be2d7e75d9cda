//! Builds and runs the peer: CasADi-generated C with DAQP.

use crate::bench::{Task, Times};
use crate::shell::{numbers, output, python_with, root};
use anyhow::Result;
use dsm_codegen::{Instant, Signal};
use dsm_sim::accuracy::TestedRow;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

/// Rows are checked at every call whose number is a multiple of this.
pub const CHECK_EVERY: usize = 100;
/// Past this many bytes of straight-line code, gcc's higher levels take hours.
const HUGE_SOURCE: u64 = 3 << 20;
const CASADI: &str = "casadi==3.8.2";

#[derive(Clone, Copy)]
pub enum Sensitivities {
    Full,
    Directional,
}

pub struct Peer {
    /// Times it once more.
    pub command: Command,
    pub times: Times,
    /// Each call's rows, where it wrote them.
    pub rows: Vec<Vec<TestedRow>>,
    /// Each call's input, where DAQP found one.
    pub inputs: Vec<Option<Vec<f64>>>,
}

pub fn python() -> Result<PathBuf> {
    python_with("casadi", &[CASADI])
}

fn problem_header(task: &Task, kind: &str) -> String {
    let (report, mut plant) = (task.model.report(), task.model.plant());
    let p: Vec<f64> = report.params.iter().map(|param| param.default).collect();
    let bands = plant.bands.at(Instant { p: &p, ..Instant::default() }).to_vec();
    let list = |values: Vec<f64>| values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(", ");
    let [lower, upper] = [(1, -1e30), (2, 1e30)].map(|(side, unbounded)| {
        let bound = |j: usize| {
            plant
                .signals
                .iter()
                .rposition(|signal| *signal == Signal::Input(j))
                .map_or(unbounded, |k| bands[3 * k + side])
        };
        list((0..report.inputs.len()).map(bound).collect())
    });
    format!(
        "#include \"{kind}.c\"\n#include \"tuning.h\"\n\
         enum {{ STATES = {}, INPUTS = {}, REFERENCES = {}, TERMINAL = {}, CALLS = {}, CHECK_EVERY = {CHECK_EVERY} }};\n\
         static const double HORIZON = {:?}, INPUT_LOWER[] = {{{lower}}}, INPUT_UPPER[] = {{{upper}}};\n",
        report.states.len(),
        report.inputs.len(),
        report.references.len(),
        report.terminal_margins.len(),
        task.calls.len(),
        report.horizon,
    )
}

pub fn build(task: &Task, sensitivities: Sensitivities) -> Result<Peer> {
    let kind = match sensitivities {
        Sensitivities::Full => "full",
        Sensitivities::Directional => "directional",
    };
    let (folder, sources, report) = (&task.folder, root().join("xtask/peer"), task.model.report());
    let (n, m, l) = (report.states.len(), report.inputs.len(), report.references.len());
    fs::write(folder.join("model.py"), task.model.python())?;
    fs::write(folder.join("problem.h"), problem_header(task, kind))?;
    let casadi = output(
        Command::new(python()?)
            .arg(sources.join("generate.py"))
            .arg(folder)
            .arg(kind)
            .args([n, m, l].map(|n| n.to_string())),
    )?;
    let (casadi, program, log) = (casadi.trim(), folder.join(kind), folder.join(format!("{kind}.txt")));
    let flags = [
        if fs::metadata(folder.join(format!("{kind}.c")))?.len() > HUGE_SOURCE { "-O1" } else { "-O3" },
        "-ffp-contract=fast",
        "-march=native",
        "-I.",
        &format!("-I{casadi}/include"),
        &format!("{casadi}/libdaqpstat.a"),
        "-lm",
        "-o",
        kind,
    ];
    // A robot's peer takes gcc many minutes, so an unchanged one is kept.
    let texts =
        [sources.join("peer.c"), folder.join(format!("{kind}.c")), folder.join("problem.h"), folder.join("tuning.h")];
    let recipe = flags.join(" ") + &texts.iter().map(fs::read_to_string).collect::<Result<String, _>>()?;
    let built_from = program.with_extension("recipe");
    if !(program.exists() && fs::read_to_string(&built_from).is_ok_and(|known| known == recipe)) {
        output(Command::new("gcc").current_dir(folder).arg(sources.join("peer.c")).args(flags))?;
        fs::write(built_from, recipe)?;
    }
    output(Command::new(&program).arg(task.calls_file()).arg(&log))?;

    let mut peer =
        Peer { command: Command::new(program), times: Times::default(), rows: Vec::new(), inputs: Vec::new() };
    peer.command.arg(task.calls_file());
    // A limit on the reference alone is among the terminal margins, and not on the path.
    let path: Vec<usize> =
        (0..report.constraints.len()).filter(|&i| !report.terminal_margins.contains(&report.constraints[i])).collect();
    for line in fs::read_to_string(log)?.lines() {
        let values = numbers(line)?;
        peer.inputs.push((values[0] > 0.0).then(|| values[1..=m].to_vec()));
        let rows = values[1 + m..].chunks(m + l + 2).zip(path.iter().cycle()).map(|(row, &constraint)| TestedRow {
            constraint,
            tau: row[0],
            parts: [row[1..=m].to_vec(), row[1 + m..=m + l].to_vec(), vec![row[1 + m + l]]],
        });
        peer.rows.push(rows.collect());
    }
    Ok(peer)
}
