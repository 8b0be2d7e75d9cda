//! `dsm simulate`.

use crate::support::*;

/// When the column `x.x` of a run's table first reaches 3.6.
fn passes_3_6(table: &str) -> f64 {
    assert!(table.starts_with("t,x.x,"));
    let mut rows = table
        .lines()
        .skip(1)
        .map(|line| line.split(',').take(2).map(|number| number.parse().unwrap()).collect::<Vec<f64>>());
    rows.find(|row| row[1] >= 3.6).map_or(f64::INFINITY, |row| row[0])
}

#[test]
fn the_papers_comparison() {
    let place = Place::new();
    let printed = place.dsm(&["simulate", &model("cart_pole"), "--compare"]).passed();
    println!("{printed}");
    let times = ["", "-backup", "-governor", "-lyapunov"]
        .map(|name| passes_3_6(&place.read(&format!("dsm-out/cart_pole-move{name}.csv"))));
    for (time, prototype) in times.iter().zip([1.61, 2.33, 5.68]) {
        assert!((time / prototype - 1.0).abs() < 0.1, "{times:?}");
    }
    assert!(times.is_sorted() && times[3] == f64::INFINITY, "{times:?}");
    assert_eq!(printed.matches("every limit held").count(), 4);
    assert!(printed.lines().any(|line| line.starts_with("nominal") && line.contains("broke")));
    assert!(place.read("dsm-out/cart_pole-move-comparison.svg").contains("reference governor"));
}

#[test]
fn a_new_model_becomes_a_plot_without_cargo() {
    let place = Place::new();
    place.write("mass.dsm", &text_of("double_integrator"));
    for flags in [&["--compile"][..], &["--compile", "--compare"], &["--compile", "--runs", "2"]] {
        let refused = place.dsm(&[&["simulate", "mass.dsm"], flags].concat());
        refused.failed_with(1, "install Rust from https://rustup.rs, or leave out --compile");
    }
    assert!(!place.path("dsm-out").exists());
    assert!(place.dsm(&["simulate", "mass.dsm"]).passed().contains("f32, interpreted"));
    assert!(place.read("dsm-out/mass-into_the_wall.svg").contains("<polyline"));
    assert!(!place.path("dsm-out/.build").exists());
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn the_compiled_filter_writes_the_same_table() {
    let place = Place::new();
    // A firmware project's default target and linker script must not reach the simulator's own build.
    place.write(
        ".cargo/config.toml",
        "[build]\ntarget = \"thumbv7em-none-eabihf\"\nrustflags = [\"-C\", \"link-arg=-Tlink.x\"]\n",
    );
    place.write("mass.dsm", &text_of("double_integrator"));
    for precision in ["f32", "f64"] {
        for (flags, table) in [(&[][..], "into_the_wall"), (&["--hostile", "--replay", "1"], "into_the_wall-run1")] {
            let command = [&["simulate", "mass.dsm", "--precision", precision], flags].concat();
            let table = format!("dsm-out/mass-{table}.csv");
            place.dsm(&command).passed();
            let interpreted = place.read(&table);
            std::fs::remove_file(place.path(&table)).unwrap();
            let printed = place.dsm_with_cargo(&[&command[..], &["--compile"]].concat()).passed();
            assert!(printed.contains(&format!("{precision}, compiled")), "{printed}");
            assert!(interpreted.contains("Modified") && place.read(&table) == interpreted, "{command:?}");
        }
    }
}

#[test]
fn a_users_model_from_first_run_to_monte_carlo() {
    let (place, text) = (Place::new(), text_of("double_integrator"));
    let simulate = |flags: &[&str]| place.dsm(&[&["simulate", "my mass.dsm"], flags].concat());
    place.write("my mass.dsm", &text);
    let printed = simulate(&[]).passed();
    assert!(
        ["wall.upper", "rise time", "modified", "fallbacks", "time a call"].iter().all(|part| printed.contains(part))
    );
    let table = place.read("dsm-out/my mass-into_the_wall.csv");
    assert_eq!(table.lines().count(), 1001);
    simulate(&["--precision", "f64"]).passed();
    assert_ne!(place.read("dsm-out/my mass-into_the_wall.csv"), table, "its own outputs are replaced");

    let printed = simulate(&["--runs", "9", "--seed", "4", "--hostile"]).passed();
    assert!(printed.contains("0 of 9 runs broke a limit"), "{printed}");
    let flags: Vec<&str> = printed.lines().find_map(|line| line.split_once("again: ")).unwrap().1.split(' ').collect();
    let figures =
        |printed: &str| printed[printed.find("constraint").unwrap()..printed.find("time a call").unwrap()].to_owned();
    assert_eq!(figures(&simulate(&flags).passed()), figures(&printed));

    place.write("dsm-out/my mass-into_the_wall.svg", "my own drawing");
    simulate(&[]).failed_with(1, "was not written by dsm");
    assert_eq!(place.read("dsm-out/my mass-into_the_wall.svg"), "my own drawing");

    let more = "scenario shove { start = [0.9, 0]; at 1 { speed += 2; } } scenario outside { start = [3, 0]; }";
    place.write("my mass.dsm", &(text + more));
    simulate(&["--scenario", "shove"]).failed_with(1, "broke wall.upper");
    simulate(&["--scenario", "outside"]).failed_with(1, "outside the safe set: `wall.upper`");
    simulate(&["--scenario", "absent"]).failed_with(1, "it has `into_the_wall`");
    // No limit breaks in this short run, but the start that was accepted has no way out.
    let blind = std::fs::read_to_string(root().join("tests/cases/unsafe/short_lookahead.dsm")).unwrap();
    place.write("blind.dsm", &blind.replace("duration = 20", "duration = 7.5"));
    place.dsm(&["simulate", "blind.dsm"]).failed_with(1, "left the safe set undisturbed");
    simulate(&["--runs", "0"]).failed_with(2, "--runs");
    simulate(&["--runs", "2", "--approach", "governor"]).failed_with(1, "need a filter");
}

#[test]
fn a_start_outside_the_safe_set_needs_recover() {
    let (place, file) = (Place::new(), root().join("tests/cases/surroundings/boots_outside.dsm").display().to_string());
    place.dsm(&["simulate", &file]).failed_with(1, "--recover");
    // The limit is broken at the start.
    place.dsm(&["simulate", &file, "--recover"]).failed_with(1, "begins outside the safe set, and enters it at 0.0");
}
