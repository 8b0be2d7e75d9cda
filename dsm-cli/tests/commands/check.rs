//! `dsm check` and `dsm generate`.

use crate::support::*;
use serde_json::Value;

#[test]
fn the_report() {
    insta::assert_snapshot!(Place::new().dsm(&["check", &model("cart_pole")]).passed());
}

#[test]
fn json_has_the_report_or_the_errors() {
    let place = Place::new();
    let report: Value = serde_json::from_str(&place.dsm(&["check", "--json", &model("cart_pole")]).passed()).unwrap();
    assert_eq!((&report["sound"], &report["states"][1]), (&true.into(), &"theta".into()));
    assert!((report["gain"][0][1].as_f64().unwrap() - 35.329).abs() < 1e-3);

    place.write("bad.dsm", &text_of("double_integrator").replace("= speed;", "= sped;"));
    let ran = place.dsm(&["check", "--json", "bad.dsm"]);
    let error = &serde_json::from_str::<Value>(&ran.out).unwrap()["diagnostics"][0];
    assert_eq!((ran.code, &error["line"], &error["column"]), (1, &8.into(), &28.into()));
    for command in ["check", "generate", "simulate"] {
        place.dsm(&[command, "bad.dsm"]).failed_with(1, "bad.dsm:8:28");
        place.dsm(&[command, "absent.dsm"]).failed_with(1, "cannot read `absent.dsm`");
    }
}

#[test]
fn a_short_horizon_is_a_warning() {
    let place = Place::new();
    place.write("short.dsm", &text_of("double_integrator").replace("horizon = 8", "horizon = 1"));
    place.dsm(&["check", "short.dsm"]).failed_with(0, "will make the filter slow");
}

#[test]
#[ignore = "slow; .ci/slow runs it"]
fn generated_code_builds_without_the_macro_and_passes_clippy() {
    let (place, runtime) = (Place::new(), root().join("dsm-runtime"));
    let code =
        ["cart_pole", "cruise_control", "two_link_arm"].map(|name| place.dsm(&["generate", &model(name)]).passed());
    place.write(
        "src/lib.rs",
        &format!("//! Filters.\n#![no_std]\n#![warn(missing_docs, clippy::pedantic)]\n{}", code.concat()),
    );
    let package = "[package]\nname = \"plain\"\nedition = \"2021\"\n[workspace]\n[dependencies]";
    place.write("Cargo.toml", &format!("{package}\ndsm-runtime = {{ path = {runtime:?}, default-features = false }}"));
    place.cargo(&["clippy", "--", "-D", "warnings"]).passed();
    assert!(!place.read("Cargo.lock").contains("dsm-macros"));
}

/// Matrix libraries choose fused instructions by the processor, and a chain of five masses is large enough for them.
#[test]
#[cfg(target_arch = "x86_64")]
#[ignore = "needs qemu-x86_64; .ci/slow runs it"]
fn generated_code_is_the_same_on_an_older_processor() {
    let (place, chain) = (Place::new(), root().join("tests/cases/five_masses.dsm").display().to_string());
    for file in [chain, model("planar_quadrotor"), model("two_link_arm")] {
        let emulated = place.run("qemu-x86_64", &["-cpu", "Nehalem", env!("CARGO_BIN_EXE_dsm"), "generate", &file]);
        assert!(emulated.passed() == place.dsm(&["generate", &file]).passed(), "{file}");
    }
}
