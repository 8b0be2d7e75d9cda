//! Programs, models and outputs of each release. `tests/released` has them, and they never change.

use crate::export::STRICT;
use crate::support::*;
use serde_json::Value;

#[path = "../../../tests/released/acadb91/program.rs"]
mod acadb91;
#[path = "../../../tests/released/c2fa25d/program.rs"]
mod c2fa25d;

/// A place with a release's files, in which each of its commands has passed.
fn after_commands(release: &str) -> Place {
    let place = Place::new();
    for file in std::fs::read_dir(root().join("tests/released").join(release)).unwrap() {
        let file = file.unwrap();
        if file.path().is_file() {
            std::fs::copy(file.path(), place.path(file.file_name().to_str().unwrap())).unwrap();
        }
    }
    for command in place.read("commands.txt").lines() {
        place.dsm(&command.split(' ').collect::<Vec<_>>()).passed();
    }
    place
}

/// Whether `new` has every field of `old`, of the same kind, and every name in its place.
fn extends(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => {
            old.iter().all(|(key, old)| new.get(key).is_some_and(|new| extends(new, old)))
        }
        (Value::Array(new), Value::Array(old)) => {
            let mut left = new.iter();
            old.iter().all(|old| left.any(|new| extends(new, old)))
        }
        (Value::Number(new), Value::Number(old)) => new.is_f64() == old.is_f64(),
        _ => new == old,
    }
}

/// Whether `new` has every field of `old`, of the same kind. Its values and the lengths of its lists may differ.
fn has_fields(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => {
            old.iter().all(|(key, old)| new.get(key).is_some_and(|new| has_fields(new, old)))
        }
        (Value::Array(new), Value::Array(old)) => {
            old.is_empty() || !new.is_empty() && new.iter().all(|new| old.iter().any(|old| has_fields(new, old)))
        }
        (Value::Number(new), Value::Number(old)) => new.is_f64() == old.is_f64(),
        (Value::String(_), Value::String(_)) => true,
        _ => new == old,
    }
}

/// The `table` has the columns of its stored `first_rows`, with the same times and kinds of cell.
fn compare_tables(table: &str, first_rows: &str, rows: usize) {
    assert_eq!((table.lines().next(), table.lines().count()), (first_rows.lines().next(), 1 + rows));
    for (new, old) in table.lines().zip(first_rows.lines()).skip(1) {
        let kinds = |row: &str| row.split(',').map(|cell| cell.parse::<f64>().is_ok()).collect::<Vec<_>>();
        assert_eq!((kinds(new), new.split(',').next()), (kinds(old), old.split(',').next()));
    }
}

/// Builds the exported library `name`, and runs `program.c` on it through each compiler with its flags.
fn run_c_program(place: &Place, name: &str, compilers: &[(&str, &[&str])]) {
    place.cargo_in("library", &["build", "--release"]).passed();
    let archive = shared_target().join(format!("release/lib{name}.a")).display().to_string();
    for &(compiler, flags) in compilers {
        let files = ["program.c", "-xnone", "-Ilibrary/include", &archive, "-o", "program"];
        place.run(compiler, &[&STRICT[..], flags, &files].concat()).passed();
        place.run(place.path("program"), &[]).passed();
    }
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn the_rust_program_of_acadb91_runs() {
    acadb91::main().unwrap();
}

#[test]
fn the_rust_program_of_c2fa25d_runs() {
    c2fa25d::main().unwrap();
}

#[test]
fn the_commands_outputs_and_c_program_of_acadb91_work() {
    let place = after_commands("acadb91");
    let (new, old) = (json(&place.dsm(&["check", "--json", "hoist.dsm"]).passed()), json(&place.read("hoist.json")));
    assert!(extends(&new, &old), "{new:#}");
    assert_eq!((&new["gain"], &new["constraints"]), (&old["gain"], &old["constraints"]));
    compare_tables(&place.read("runs/hoist-up.csv"), &place.read("hoist-up.csv"), 600);
    run_c_program(&place, "hoist", &[("cc", &["-std=c99"])]);
}

#[test]
fn the_commands_outputs_and_c_program_of_c2fa25d_work() {
    let place = after_commands("c2fa25d");
    // The `fixed` values follow from the input. The others are the design's or the fit's to choose.
    let compare = |command: &str, code: i32, stored: &str, fixed: &str| {
        let ran = place.dsm(&command.split(' ').collect::<Vec<_>>());
        assert_eq!(ran.code, code, "{ran:#?}");
        let (new, old) = (json(&ran.out), json(&place.read(stored)));
        assert!(has_fields(&new, &old), "{stored}: {new:#}");
        for pointer in fixed.split(' ') {
            assert_eq!(new.pointer(pointer), Some(old.pointer(pointer).unwrap()), "{stored}: {pointer}");
        }
    };
    let declared = "/name /doc /states /inputs /references /params /constraints /terminal_margins /period /delay";
    let costs = "/costs/0/declaration /costs/1/declaration /costs/2/declaration /costs/4/declaration";
    compare("check cart.dsm --json", 0, "cart.json", &format!("{declared} {costs}"));
    let place_of_error = "/diagnostics/0/severity /diagnostics/0/file /diagnostics/0/line /diagnostics/0/column";
    compare("check wrong.dsm --json", 1, "wrong.json", place_of_error);
    let found = "/rows /delay/name /constants/0/name /disturbances/0/name /sensors/0/name /sensors/1/name";
    compare("identify cart.dsm runs/cart-rocked.csv --json", 0, "cart-identified.json", found);
    assert_eq!(place.dsm(&["simulate", "cart.dsm", "--precision", "half"]).code, 2);

    compare_tables(&place.read("runs/cart-rocked.csv"), &place.read("cart-rocked.csv"), 2000);
    for picture in ["fleet-huddle.svg", "fleet-huddle-paths.svg"] {
        assert!(place.read(&format!("dsm-out/{picture}")).starts_with("<svg"));
    }
    assert!(place.read("library/CMakeLists.txt").contains("wagon_filter"));
    run_c_program(&place, "wagon", &[("cc", &["-std=c99"]), ("c++", &["-std=c++11", "-xc++"])]);
}
