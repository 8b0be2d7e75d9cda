//! `cargo xtask build-cost`: what a filter adds to a build, under cargo's default profiles.

use crate::shell::output;
use crate::user_crate::UserCrate;
use anyhow::{Context, Result};
use std::time::Instant;

pub fn run() -> Result<()> {
    let user = UserCrate::new("build-cost", &[])?;
    let seconds = |arguments: &[&str]| {
        let clock = Instant::now();
        output(&mut user.cargo(arguments)).map(|_| clock.elapsed().as_secs_f64())
    };
    user.set_model("cart_pole", "CartPole")?;
    seconds(&["fetch"]).and(seconds(&["clean"]))?;
    let (debug, release) = (seconds(&["build"])?, seconds(&["build", "--release"])?);
    println!("a clean build with the cart-pole: {debug:.1} s debug, {release:.1} s release");
    for (stem, filter) in [("cart_pole", "CartPole"), ("quadrotor", "Quadrotor")] {
        user.set_model(stem, filter)?;
        let (debug, release) = (seconds(&["build"])?, seconds(&["build", "--release"])?);
        // Only the compiler itself can say how long the macro ran.
        let timed = user.cargo(&["rustc", "--", "-Ztime-passes"]).env("RUSTC_BOOTSTRAP", "user").output()?;
        // That variable rebuilds the macro's dependencies, which must not count against the next model.
        seconds(&["build"])?;
        let passes = String::from_utf8_lossy(&timed.stderr);
        let line = passes.lines().find(|line| line.ends_with("macro_expand_crate"));
        let expansion =
            line.and_then(|line| line.split([':', ';']).nth(1)).context("rustc did not time the expansion")?;
        println!(
            "{stem}: expansion {} s; rebuild after an edit {debug:.1} s debug, {release:.1} s release",
            expansion.trim()
        );
    }
    Ok(())
}
