//! `dsm export`, and its libraries from C and C++.

use crate::support::*;
use dsm_runtime::Status;
use dsm_sim::{Answer, Interpreted, Source};

pub const STRICT: [&str; 4] = ["-Wall", "-Wextra", "-Werror", "-pedantic"];

/// Exports and builds, and returns the compiler's flags for the header and the library.
pub fn library(place: &Place, file: &str, name: &str, flags: &[&str]) -> [String; 2] {
    place.dsm(&[&["export", file, "--out", name], flags].concat()).passed();
    let built = place.cargo_in(name, &["build", "--release"]);
    assert!(built.code == 0 && !built.err.contains("warning"), "{}", built.err);
    [format!("-I{name}/include"), shared_target().join(format!("release/lib{name}.a")).display().to_string()]
}

/// Replays each line of the C program, whose numbers are of the type `T`: the arguments, then u, w and the margin.
fn replay<T: std::str::FromStr + Into<f64>>(printed: &str, label: &str, mut step: impl FnMut(&[f64]) -> Answer) {
    let mut modified = 0;
    for line in printed.lines().filter(|line| line.starts_with(label)) {
        let words: Vec<&str> = line.split(' ').collect();
        let numbers: Vec<f64> = words[3..].iter().map(|word| word.parse::<T>().ok().unwrap().into()).collect();
        let out = step(&numbers);
        assert!(numbers.ends_with(&[&out.u[..], &out.w, &[out.margin]].concat()), "{line} is not {out:?}");
        assert_eq!(words[1..3], [out.limit.map_or("none", |limit| limit.name), &(out.status as u8).to_string()]);
        modified += usize::from(out.status == Status::Modified);
    }
    assert!(modified > 100);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn one_c_program_links_two_filters_and_agrees_with_rust() {
    let place = Place::new();
    let cart = library(&place, &model("cart_pole"), "cart_pole", &[]);
    let drone = library(&place, &model("planar_quadrotor"), "planar_quadrotor", &["--precision", "double"]);
    let source = root().join("firmware/c/main.c").display().to_string();
    let files = [&source, &cart[0], &drone[0], &cart[1], &drone[1], "-o", "both"];
    place.run("cc", &[&["-std=c99"], &STRICT[..], &files].concat()).passed();
    let printed = place.run(place.path("both"), &[]).passed();

    let designed = |name: &str| Source::read(model(name)).unwrap().compile().unwrap();
    let mut filter = Interpreted::single(&designed("cart_pole"));
    replay::<f32>(&printed, "cart", |n| filter.step(&n[..4], &n[4..5], &[4.0]));
    let (quadrotor, x) = (designed("planar_quadrotor"), [0.0, 1.0, 0.0, 0.0, 0.0, 0.0]);
    let moved = |param: &dsm_codegen::Param| match param.name.as_str() {
        "obstacle_y" => 0.1,
        "obstacle_z" => 2.0,
        _ => param.default,
    };
    let mut filter = Interpreted::double(&quadrotor);
    assert!(filter.set_params(&quadrotor.report().params.iter().map(moved).collect::<Vec<_>>(), &x).is_ok());
    filter.start(&x).unwrap();
    replay::<f64>(&printed, "drone", |n| filter.step_with(&n[..6], &[10.0; 2], &[0.0; 2]));

    place.run("c++", &[&["-std=c++11", "-fsyntax-only", "-x", "c++"], &STRICT[..], &files[..3]].concat()).passed();
    place.cargo(&["clippy", "--manifest-path", "cart_pole/Cargo.toml", "--", "-D", "warnings"]).passed();
}

/// No reference, names that C reserves, and comments that try to end early.
const AWKWARD: &str = "/// */ #error broken /* ??/
/// @REAL@ PREFIX \\
filter Awkward;
/// */ int leak; /*
param int = 1 in [0.5, 2], class = 1, θ = 1, Class = 1;
state x, X; input u in [-1, 1];
dynamics { der(x) = X; der(X) = int * u; }
equilibrium { x = 0; X = 0; u = 0; }
prestabilizer { u = -0.9 * tanh(3 * X); }
constraints { wall: -θ * Class <= x <= class; }
terminal none;
settings { horizon = 6; period = 0.01; }";

#[test]
fn the_c_interface_guards_its_arguments() {
    let place = Place::new();
    place.write("awkward.dsm", AWKWARD);
    let [include, archive] = library(&place, "awkward.dsm", "odd", &["--prefix", "odd"]);
    let source = root().join("dsm-cli/tests/commands/guards.c").display().to_string();
    for (compiler, language) in [("cc", "c"), ("c++", "c++")] {
        place
            .run(
                compiler,
                &[&STRICT[..], &["-x", language, &source, "-x", "none", &include, &archive, "-o", "guards"]].concat(),
            )
            .passed();
        assert_eq!(place.run(place.path("guards"), &[]).passed(), "all guards held\n");
    }

    // Only the C library's own functions set errno, and the linker meets our archive first.
    let source = root().join("dsm-cli/tests/commands/math.c").display().to_string();
    place
        .run("cc", &[&STRICT[..], &["-fno-builtin", &source, &include, &archive, "-lm", "-o", "math"]].concat())
        .passed();
    place.run(place.path("math"), &[]).passed();
}

#[test]
#[ignore = "slow; .ci/slow runs it"]
fn an_export_joins_a_workspace_that_lists_it() {
    let (place, mass) = (Place::new(), model("double_integrator"));
    place.write("Cargo.toml", "[workspace]\nresolver = \"3\"\nmembers = [\"crates/*\"]\nexclude = [\"crates/apart\"]");
    place.write("crates/app/Cargo.toml", "[package]\nname = \"app\"\nedition = \"2024\"");
    place.write("crates/app/src/main.rs", "fn main() {}");
    for (out, prefix) in
        [("crates/one", "one"), ("./crates/../crates/two", "two"), ("crates/apart", "three"), ("other", "four")]
    {
        place.dsm(&["export", &mass, "--out", out, "--prefix", prefix]).passed();
        place.cargo_in(out, &["metadata", "--no-deps", "--format-version", "1"]).passed();
    }
    place.dsm(&["export", &mass, "--out", "crates/deep/five"]).failed_with(1, "would take `crates/deep` for a crate");
    for (folder, arguments) in [("", &["check", "--workspace"]), ("crates/one", &["build", "--release"])] {
        let built = place.cargo_in(folder, arguments);
        assert!(built.code == 0 && !built.err.contains("warning"), "{}", built.err);
    }
    place.write("main.c", "#include \"one.h\"\nstatic one_filter f;\nint main(void) { one_init(&f); return one_start(&f, 0, 0) != ONE_UNSAFE; }");
    let archive = shared_target().join("release/libone.a").display().to_string();
    place.run("cc", &["main.c", "-Icrates/one/include", &archive, "-o", "main"]).passed();
    place.run(place.path("main"), &[]).passed();
}

#[test]
#[ignore = "needs cmake and make; .ci/slow runs it"]
fn cmake_links_the_latest_export_whatever_cargos_default_target() {
    let (place, mass) = (Place::new(), model("double_integrator"));
    place.write("main.c", "#include \"mass.h\"\nstatic mass_filter f;\nint main(void) { const float x[2] = {0.7f, 0}, v[1] = {0.7f}; mass_init(&f); return mass_reset(&f, x, v, 0) == MASS_UNSAFE; }");
    place.write("CMakeLists.txt", "cmake_minimum_required(VERSION 3.16)\nproject(app C)\nadd_subdirectory(mass)\nadd_executable(app main.c)\ntarget_link_libraries(app PRIVATE mass_filter)");
    let is_refused = |file: &str| {
        place.dsm(&["export", file, "--out", "mass", "--prefix", "mass"]).passed();
        place.run("cmake", &["-B", "build"]).passed();
        place.run("cmake", &["--build", "build"]).passed();
        place.run(place.path("build/app"), &[]).code == 1
    };
    assert!(!is_refused(&mass));
    let version = place.cargo(&["-vV"]).passed();
    let host = version.lines().find_map(|line| line.strip_prefix("host: ")).unwrap();
    place.write(".cargo/config.toml", &format!("build.target = \"{host}\""));
    place.write("nearer.dsm", &std::fs::read_to_string(&mass).unwrap().replace("<= 1;", "<= 0.5;"));
    assert!(is_refused("nearer.dsm"));
}

#[test]
fn only_its_own_files_are_replaced() {
    let (place, mass) = (Place::new(), model("double_integrator"));
    place.write("project/Cargo.toml", "mine");
    place.dsm(&["export", &mass, "--out", "project"]).failed_with(1, "Cargo.toml` was not written by dsm");
    assert!(place.read("project/Cargo.toml") == "mine" && !place.path("project/src").exists());

    place.dsm(&["export", &mass, "--out", "out"]).passed();
    place.dsm(&["export", &mass, "--out", "out", "--precision", "f64"]).passed();
    assert!(place.read("out/include/double_integrator.h").contains("typedef double"));
    place.write("out/.cargo/config.toml", "# mine");
    place.dsm(&["export", &mass, "--out", "out", "--precision", "f64"]).failed_with(0, "is yours, and stays as it is");
    assert_eq!(place.read("out/.cargo/config.toml"), "# mine");
    place.write("out/src/lib.rs", "edited");
    place.dsm(&["export", &mass, "--out", "out"]).failed_with(1, "or has been edited");
    assert!(place.read("out/include/double_integrator.h").contains("typedef double"), "a refusal changes nothing");
    place.dsm(&["export", &mass, "--out", "out", "--prefix", "9 lives"]).failed_with(2, "lower-case letters");
    place.dsm(&["export", &mass, "--out", "project/Cargo.toml"]).failed_with(1, "cannot write in the folder");
}

#[test]
fn files_of_an_earlier_export_go_unless_they_were_edited() {
    let (place, mass) = (Place::new(), model("double_integrator"));
    place.dsm(&["simulate", &mass, "--out", "out"]).passed();
    place.dsm(&["export", &mass, "--out", "out", "--prefix", "old"]).passed();
    // As an earlier release would have left them, but for the last, which lies outside the folder.
    let [gone, edited, outside] = ["runtime/src/old/gone.rs", "runtime/src/edited.rs", "src/../../outside.rs"];
    let mut ledger = place.read("out/.dsm-outputs");
    for name in [gone, edited, outside] {
        place.write(&format!("out/{name}"), "written");
        ledger += &format!("{:08x} {name}\n", crc32fast::hash(b"written"));
    }
    place.write("out/.dsm-outputs", &ledger);
    place.write(&format!("out/{edited}"), "edited");
    place.write("out/runtime/src/mine.rs", "mine");

    place.dsm(&["export", &mass, "--out", "out"]).failed_with(0, "edited.rs` is no longer part of the crate");
    let exists = |name: &str| place.path(&format!("out/{name}")).exists();
    assert!(!exists("runtime/src/old") && !exists("include/old.h") && !place.read("out/.dsm-outputs").contains(gone));
    for name in [edited, outside, "runtime/src/mine.rs", "kernel/src/lib.rs", "double_integrator-into_the_wall.csv"] {
        assert!(exists(name), "{name}");
    }
    place.dsm(&["simulate", &mass, "--out", "out", "--precision", "f64"]).passed();
}
