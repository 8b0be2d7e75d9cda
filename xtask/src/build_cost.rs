//! `cargo xtask build-cost`: what a filter adds to a build, under cargo's default profiles.

use crate::shell::{output, root};
use crate::user_crate::UserCrate;
use anyhow::{Context, Result};
use std::time::Instant;

pub fn run() -> Result<()> {
    let user = UserCrate::new("build-cost", &[])?;
    // Only the compiler itself can say how long the macro ran. Every call has the variable, or it would rebuild all.
    let cargo = |arguments: &[&str]| {
        let mut command = user.cargo(arguments);
        command.env("RUSTC_BOOTSTRAP", "user");
        command
    };
    let seconds = |arguments: &[&str]| {
        let clock = Instant::now();
        output(&mut cargo(arguments)).map(|_| clock.elapsed().as_secs_f64())
    };
    let bundled = |stem: &str| root().join(format!("models/{stem}.dsm"));
    user.set_model(&bundled("cart_pole"), "CartPole")?;
    seconds(&["fetch"]).and(seconds(&["clean"]))?;
    let (debug, release) = (seconds(&["build"])?, seconds(&["build", "--release"])?);
    println!("a clean build with the cart-pole: {debug:.1} s debug, {release:.1} s release");
    let arm = crate::robots::panda()?.join("arm.dsm");
    for (model, filter) in [(bundled("cart_pole"), "CartPole"), (bundled("quadrotor"), "Quadrotor"), (arm, "Arm")] {
        user.set_model(&model, filter)?;
        let (debug, release) = (seconds(&["build"])?, seconds(&["build", "--release"])?);
        let timed = cargo(&["rustc", "--", "-Ztime-passes"]).output()?;
        let passes = String::from_utf8_lossy(&timed.stderr);
        let line = passes.lines().find(|line| line.ends_with("macro_expand_crate"));
        let expansion =
            line.and_then(|line| line.split([':', ';']).nth(1)).context("rustc did not time the expansion")?;
        println!(
            "{filter}: expansion {} s; rebuild after an edit {debug:.1} s debug, {release:.1} s release",
            expansion.trim()
        );
    }
    Ok(())
}
