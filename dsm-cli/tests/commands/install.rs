//! The library and the command, installed outside the checkout.

use crate::support::*;

const CRATES: [&str; 6] = ["dsm-kernel", "dsm-codegen", "dsm-macros", "dsm-runtime", "dsm-sim", "dsm-cli"];
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A new crate with one dependency, then the command. `config` goes to each cargo call.
fn use_it(place: &Place, dependency: &str, install: &[&str], config: &[&str]) {
    place.write("user/mass.dsm", &text_of("double_integrator"));
    place.write(
        "user/Cargo.toml",
        &format!("[package]\nname = \"user\"\nedition = \"2024\"\n[dependencies]\ndsm-runtime = {dependency}\n"),
    );
    place.write(
        "user/src/main.rs",
        "use dsm_runtime::prelude::*;\ndsm_filter!(include \"mass.dsm\");
        fn main() { print!(\"{:?}\", DoubleIntegrator::<f32>::new().step(&[0.0; 2], &[9.0], &[0.0]).u); }",
    );
    let run = || place.cargo(&[&["run", "--manifest-path", "user/Cargo.toml"], config].concat()).passed();
    assert_eq!(run(), "[1.0]");
    place.write("user/mass.dsm", &text_of("double_integrator").replace("[-1, 1]", "[-2, 2]"));
    assert_eq!(run(), "[2.0]", "editing the model must trigger a rebuild");

    // The workspace optimises the generator even in debug, which here would only take time.
    let quick = ["--debug", "--config", "profile.dev.package.dsm-codegen.opt-level=0"];
    place.cargo(&[&["install", "--force", "--root", "tools"], &quick[..], install, config].concat()).passed();
    let dsm = |arguments: &[&str]| place.run_without_cargo(place.path("tools/bin/dsm"), arguments).passed();
    assert!(dsm(&["simulate", "user/mass.dsm"]).contains("every limit held"));
    assert!(place.read("dsm-out/mass-into_the_wall.svg").contains("<polyline"));
    dsm(&["export", "user/mass.dsm", "--out", "exported", "--prefix", "installed"]);
    place.cargo(&["build", "--release", "--manifest-path", "exported/Cargo.toml"]).passed();
}

/// A place with the checkout as the repository `project.git`.
fn snapshot() -> Place {
    let (place, checkout) = (Place::new(), root().to_str().unwrap());
    let git = |arguments: &[&str]| {
        place
            .run(
                "git",
                &[
                    &["--git-dir=project.git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"],
                    arguments,
                ]
                .concat(),
            )
            .passed()
    };
    git(&["init", "--bare"]);
    git(&["--work-tree", checkout, "add", "--all"]);
    git(&["--work-tree", checkout, "commit", "--no-verify", "--no-gpg-sign", "--message", "Snapshot"]);
    place
}

#[test]
#[ignore = "slow; run it before a release"]
fn from_git() {
    let place = snapshot();
    let url = format!("file://{}", place.path("project.git").display()).replace(' ', "%20");
    use_it(&place, &format!("{{ git = {url:?} }}"), &["--locked", "--git", &url, "dsm-cli"], &[]);
}

#[test]
#[ignore = "run it alone before a release, since it builds in the same folder as `from_git`"]
fn from_packages() {
    let place = snapshot();
    place.run("git", &["clone", "project.git", "clone"]).passed();
    let chosen = CRATES.map(|name| ["--package", name]);
    // Cargo's own check only builds each package, as the lines below do.
    place
        .cargo(&[&["package", "--no-verify", "--manifest-path", "clone/Cargo.toml"], chosen.as_flattened()].concat())
        .passed();
    let (place, mut patches) = (Place::new(), String::from("[patch.crates-io]\n"));
    for name in CRATES {
        let package = shared_target().join(format!("package/{name}-{VERSION}.crate"));
        place.run("tar", &["-xmf", package.to_str().unwrap()]).passed();
        patches += &format!("{name} = {{ path = {:?} }}\n", place.path(&format!("{name}-{VERSION}")));
    }
    place.write("packages.toml", &patches);
    use_it(&place, &format!("{VERSION:?}"), &["--path", &format!("dsm-cli-{VERSION}")], &["--config", "packages.toml"]);
}
