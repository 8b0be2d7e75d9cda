//! `cargo xtask robots`, `friction` and `cobot`: public arms against Pinocchio, their filters in MuJoCo, and a UR5's beside a hand.

use crate::bench::Task;
use crate::outside::judge;
use crate::shell::{dsm, numbers, output, python_with, root, scratch};
use anyhow::{Context, Result, bail, ensure};
use dsm_codegen::{Instant, Source};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const AGREEMENT: f64 = 1e-9;
/// The total variation of the Panda's torques as it slides past its obstacle, in N·m. Refusals by turns make it 19,000.
const SMOOTH: f64 = 4000.0;

/// The largest difference from Pinocchio over the `states` of the arm that `heading` names.
fn difference<'a>(heading: &str, states: impl Iterator<Item = &'a str>) -> Result<f64> {
    let fields: Vec<&str> = heading.split('\t').collect();
    let [file, base, tip, links @ ..] = &fields[..] else { bail!("`{heading}` names no arm") };
    let poses = links.iter().map(|link| format!(r#"position(arm, "{link}", q), rows(rotation(arm, "{link}", q))"#));
    let text = format!(
        r#"filter Probe; const arm = urdf("{file}", "{base}", "{tip}"), n = joints(arm);
        state q[n], dq[n]; input u in [-1, 1];
        dynamics {{ der(q) = u - q; der(dq) = -dq; }} equilibrium {{ q = 0; dq = 0; u = 0; }} prestabilizer {{ u = 0; }}
        terminal none; settings {{ horizon = 0; period = 0.01; }}
        fn rows(a) = concat(a[0], a[1], a[2]);
        let mass = mass_matrix(arm, q), of_tip = jacobian(arm, "{tip}", q), others = concat(bias(arm, q, dq), {});"#,
        poses.collect::<Vec<String>>().join(", ")
    );
    let model = Source::new("probe.dsm", &text).compile()?;
    let quantity = |name: &str| model.quantity(name).ok().context("the probe has lost a name");
    let (mut ours, mut most) = ([quantity("mass")?, quantity("of_tip")?, quantity("others")?], 0.0_f64);
    for line in states {
        let all = numbers(line)?;
        let (x, theirs) = all.split_at_checked(model.report().states.len()).context("a line is short")?;
        let ours: Vec<f64> =
            ours.iter_mut().flat_map(|each| each.at(Instant { x, ..Instant::default() }).to_vec()).collect();
        ensure!(ours.len() == theirs.len() && ours.iter().all(|ours| ours.is_finite()), "{file} has other joints");
        most = ours.iter().zip(theirs).map(|(ours, theirs)| (ours - theirs).abs()).fold(most, f64::max);
    }
    Ok(most)
}

/// A folder of this `name` with a `urdf` file of the `package` in example-robot-data, and these `cases`.
fn with_urdf(name: &str, [package, urdf]: [&str; 2], cases: &[&str]) -> Result<PathBuf> {
    let folder = scratch(name)?;
    if !folder.join(urdf).exists() {
        let find = format!(
            "import glob, sys; print(*glob.glob(sys.prefix + '/**/{package}/**/{urdf}', recursive=True)[:1], end='')"
        );
        fs::copy(output(Command::new(python()?).args(["-c", &find]))?, folder.join(urdf))
            .with_context(|| format!("`{urdf}` is missing"))?;
    }
    for case in cases.iter().map(|case| root().join("tests/cases").join(case)) {
        fs::copy(&case, folder.join(case.file_name().unwrap_or_default()))?;
    }
    Ok(folder)
}

/// A folder with the Panda's URDF and the arm's case.
pub fn panda() -> Result<PathBuf> {
    with_urdf("panda", ["panda_description", "panda.urdf"], &["robots/arm.dsm"])
}

/// The UR5 beside a hand.
pub fn cobot() -> Result<()> {
    let cases = ["surroundings/cobot.dsm", "surroundings/far_hand.dsm"];
    let (python, folder) = (python()?, with_urdf("ur5", ["ur_description", "ur5_robot.urdf"], &cases)?);
    let (model, shim) = (folder.join("cobot.dsm"), root().join("xtask/outside/cobot.c").display().to_string());
    judge(&python, &model.to_string_lossy(), "cobot", &[shim], "xtask/outside/cobot.py")?;
    let run = |command: &[&str], model: &str| {
        output(dsm().args(command).arg(folder.join(model)).arg("--out").arg(folder.join("out")))
    };
    run(&["simulate"], "far_hand.dsm")?;
    for model in ["cobot.dsm", "far_hand.dsm"] {
        run(&["verify", "--runs", "100"], model)?;
        println!("100 runs of `dsm verify` break no limit of {model}");
    }
    Ok(())
}

/// The Z1 and the xArm7, each by the recipe for dry friction.
pub fn friction() -> Result<()> {
    let (python, shim) = (python()?, root().join("xtask/outside/friction.c").display().to_string());
    let recipe = fs::read_to_string(root().join("tests/cases/robots/friction.dsm"))?;
    for (package, urdf, ends) in [
        ("z1_description", "z1.urdf", r#""world", "link06""#),
        ("xarm_description", "xarm7.urdf", r#""link_base", "link7""#),
    ] {
        let folder = with_urdf("friction", [package, urdf], &[])?;
        let (model, own) = (folder.join("friction.dsm"), format!(r#""arm.urdf", {ends}"#));
        fs::copy(folder.join(urdf), folder.join("arm.urdf"))?;
        fs::write(&model, recipe.replace(r#""z1.urdf", "world", "link06""#, &own))?;
        println!("{urdf}");
        judge(
            &python,
            &model.to_string_lossy(),
            "friction_arm",
            std::slice::from_ref(&shim),
            "xtask/outside/friction.py",
        )?;
    }
    Ok(())
}

fn python() -> Result<PathBuf> {
    python_with("pinocchio", &["pin>=4,<5", "example-robot-data>=6,<7", "mujoco>=4,<5"])
}

pub fn run() -> Result<()> {
    let (python, folder) = (python()?, panda()?);
    let printed = output(Command::new(&python).arg(root().join("xtask/outside/arms.py")))?;
    let mut agrees = true;
    for mut lines in printed.split("\n\n").map(str::lines) {
        let Some(heading) = lines.next() else { continue };
        let file = Path::new(heading.split('\t').next().unwrap_or_default());
        let (name, most) = (file.file_name().unwrap_or_default().to_string_lossy(), difference(heading, lines)?);
        println!("{name:<20} M, bias, the tip's Jacobian and every link's pose differ by at most {most:.1e}");
        agrees &= most <= AGREEMENT;
    }
    ensure!(agrees, "that is more than {AGREEMENT:e}");
    let (model, shim) = (folder.join("arm.dsm"), root().join("xtask/outside/arm.c").display().to_string());
    let calls = Task::record(model.clone())?.calls;
    let changes = calls.windows(2).flat_map(|pair| pair[0].decision.u.iter().zip(&pair[1].decision.u));
    let variation: f64 = changes.map(|(before, after)| (after - before).abs()).sum();
    println!("on its task, the Panda's torques vary by {variation:.0} N·m in all");
    ensure!(variation <= SMOOTH, "that is chatter");
    judge(&python, &model.to_string_lossy(), "arm", &[shim], "xtask/outside/arm.py")
}
