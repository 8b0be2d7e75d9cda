//! `cargo xtask build-cost`: what a filter adds to a build, under cargo's default profiles and with optimised macros.

use crate::shell::{output, root};
use crate::user_crate::UserCrate;
use anyhow::{Context, Result, ensure};
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

/// The lines that a slow macro advises.
const OPTIMISED: [&str; 2] =
    ["--config=profile.dev.build-override.opt-level=2", "--config=profile.release.build-override.opt-level=2"];
/// The seconds of an expansion in which the design surely passes the macro's own threshold.
const SLOW: f64 = 4.0;

/// A user's crate, with flags for every call of cargo.
struct Build<'a> {
    user: &'a UserCrate,
    flags: &'a [&'a str],
}

impl Build<'_> {
    fn cargo(&self, arguments: &[&str]) -> Command {
        // Only the compiler itself can say how long the macro ran. Every call has the variable, or it would rebuild all.
        let mut command = self.user.cargo(&[self.flags, arguments].concat());
        command.env("RUSTC_BOOTSTRAP", "user");
        command
    }

    fn seconds(&self, arguments: &[&str]) -> Result<f64> {
        let clock = Instant::now();
        output(&mut self.cargo(arguments)).map(|_| clock.elapsed().as_secs_f64())
    }

    /// The seconds of the expansion, and of the whole build.
    fn timed(&self, profile: &str) -> Result<[f64; 2]> {
        let clock = Instant::now();
        let done = self.cargo(&["rustc", "--profile", profile, "--", "-Ztime-passes"]).output()?;
        let (whole, passes) = (clock.elapsed().as_secs_f64(), String::from_utf8_lossy(&done.stderr));
        ensure!(done.status.success(), "the build failed:\n{passes}");
        let line = passes.lines().find(|line| line.ends_with("macro_expand_crate"));
        let expansion = line.and_then(|line| line.split([':', ';']).nth(1)?.trim().parse().ok());
        let expansion: f64 = expansion.context("rustc did not time the expansion")?;
        let (is_advised, is_optimised) = (passes.contains("build-override"), !self.flags.is_empty());
        ensure!(!(is_advised && is_optimised), "the macro advised lines that are in force:\n{passes}");
        ensure!(is_advised || is_optimised || expansion < SLOW, "a slow macro gave no advice:\n{passes}");
        Ok([expansion, whole])
    }

    /// Deletes the macro's cache of each profile.
    fn forget_expansions(&self) -> Result<()> {
        for profile in ["debug", "release"] {
            let scripts = fs::read_dir(self.user.folder.join("target").join(profile).join("build"))?;
            let caches = scripts.flatten().map(|script| script.path().join("out/expansions"));
            let caches: Vec<PathBuf> = caches.filter(|cache| cache.is_dir()).collect();
            ensure!(!caches.is_empty(), "the macro left no cache in the {profile} build");
            caches.iter().try_for_each(fs::remove_dir_all)?;
        }
        Ok(())
    }
}

pub fn run() -> Result<()> {
    let user = UserCrate::new("build-cost", &[])?;
    let bundled = |stem: &str| root().join(format!("models/{stem}.dsm"));
    let arm = crate::robots::panda()?.join("arm.dsm");
    let models = [(bundled("cart_pole"), "CartPole"), (bundled("quadrotor"), "Quadrotor"), (arm, "Arm")];
    for (title, flags) in [("Cargo's default profiles", &[][..]), ("Optimised macros", &OPTIMISED)] {
        let build = Build { user: &user, flags };
        user.set_model(&models[0].0, models[0].1)?;
        build.seconds(&["fetch"]).and(build.seconds(&["clean"]))?;
        let (debug, release) = (build.seconds(&["build"])?, build.seconds(&["build", "--release"])?);
        println!("{title}. A clean build with the cart-pole: {debug:.1} s debug, {release:.1} s release");
        for (model, filter) in &models {
            build.forget_expansions()?;
            for profile in ["dev", "release"] {
                user.set_model(model, filter)?;
                let [first, first_build] = build.timed(profile)?;
                user.edit_main()?;
                let [later, later_build] = build.timed(profile)?;
                println!(
                    "{filter}, {profile}: first expansion {first:.2} s, in a build of {first_build:.1} s; \
                     after an edit {later:.2} s, in a build of {later_build:.1} s"
                );
            }
        }
    }
    Ok(())
}
