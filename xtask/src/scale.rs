//! `cargo xtask scale`, and the arm of the benchmark: fleets, and an arm among obstacles.

use crate::bench::{Task, Times, compare};
use crate::robots::panda;
use crate::shell::root;
use anyhow::Result;
use std::fs;

const FLEETS: [usize; 3] = [4, 12, 24];
/// Each makes four constraints.
const OBSTACLES: [usize; 4] = [0, 10, 100, 500];
/// The peer takes milliseconds a call, so these are enough.
const ROUNDS: usize = 2;

/// The arm's case with one obstacle in its way and the others round it, no two in one place.
fn arm(obstacles: usize) -> Result<Task> {
    let mut text = fs::read_to_string(root().join("tests/cases/robots/arm.dsm"))?;
    for (axis, first, others) in [
        ("x", 0.55, "(1.5 + sin(k) / 4) * cos(3 * k)"),
        ("y", 0.1, "(1.5 + sin(k) / 4) * sin(3 * k)"),
        ("z", 0.45, "0.6 + cos(7 * k) / 2"),
    ] {
        let places = format!("obstacle_{axis}[obstacles] = concat({first}, [for k in 1..obstacles {{ {others} }}])");
        text = text.replace(&format!("obstacle_{axis}[obstacles] = 5"), &places);
    }
    let text = text
        .replace("obstacles = 100", &format!("obstacles = {}", obstacles.max(2)))
        .replace("duration = 3", "duration = 1.5");
    let text = if obstacles == 0 { text.replace("k in 0..obstacles", "k in 0..0") } else { text };
    let file = panda()?.join(format!("arm_{obstacles}.dsm"));
    fs::write(&file, text)?;
    Task::record(file)
}

/// The swarm's case, on a circle with room for all.
fn fleet(robots: usize) -> Result<Task> {
    let text = fs::read_to_string(root().join("tests/cases/robots/swarm.dsm"))?;
    let file = crate::shell::scratch("bench")?.join(format!("swarm_{robots}.dsm"));
    fs::write(&file, text.replace("count = 12", &format!("count = {robots}")))?;
    Task::record(file)
}

pub fn arm_beside_the_peer() -> Result<()> {
    let mut clear = [(arm(0)?.build(true)?, Times::default())];
    compare(&arm(100)?, ROUNDS, &mut clear)?;
    let [(_, times)] = &clear;
    println!("  {:<28} {:8.2} {:8.2}\n", "step with no obstacle", times.median("step"), times.worst("step"));
    Ok(())
}

pub fn run(only: &str) -> Result<()> {
    println!("{:<16} {:>11} {:>6} {:>9} {:>8} {:>8}", "", "constraints", "rows", "median µs", "worst µs", "bytes");
    let fleets = FLEETS.map(|count| (count, "robots", fleet as fn(usize) -> Result<Task>));
    for (count, kind, record) in fleets.into_iter().chain(OBSTACLES.map(|count| (count, "obstacles", arm as _))) {
        let title = format!("{count} {kind}");
        if !title.starts_with(only) {
            continue;
        }
        let (task, mut times) = (record(count)?, Times::default());
        let (mut program, report) = (task.build(true)?, task.model.report());
        (0..ROUNDS).try_for_each(|_| times.keep_best(&mut program))?;
        let (median, worst, constraints) = (times.median("step"), times.worst("step"), report.constraints.len());
        println!("{title:<16} {constraints:11} {:6} {median:9.1} {worst:8.1} {:8}", report.rows, times.median("bytes"));
    }
    Ok(())
}
