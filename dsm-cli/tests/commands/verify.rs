//! `dsm verify`.

use crate::support::*;
use serde_json::Value;

fn basis<'a>(report: &'a Value, claim: &str) -> &'a str {
    let claims = report["claims"].as_array().unwrap();
    claims.iter().find(|each| each["claim"] == claim).unwrap()["basis"].as_str().unwrap()
}

/// The command that the report gives for its worst run.
fn replay(place: &Place, report: &Value) -> Ran {
    let [file, scenario] = ["file", "scenario"].map(|key| report["worst"][key].as_str().unwrap());
    place.dsm(&["simulate", file, "--scenario", scenario])
}

#[test]
fn the_report_the_rust_and_the_header_carry_one_hash() {
    let (place, text) = (Place::new(), text_of("double_integrator"));
    let report = |text: &str| {
        place.write("mass.dsm", text);
        serde_json::from_str::<Value>(&place.dsm(&["verify", "mass.dsm", "--json", "--runs", "8"]).passed()).unwrap()
    };
    let (changed, commented) =
        (report(&text.replace("<= 1", "<= 1.001")), report(&format!("// Notes.\n{text}\nscenario more {{}}")));
    let own = report(&text);
    assert!(own["hash"] == commented["hash"] && own["hash"] != changed["hash"]);
    assert_eq!(
        ["terminal_set", "horizon", "error_margins", "model"].map(|claim| basis(&own, claim)),
        ["proved", "checked_at_run_time", "searched", "assumed"]
    );
    assert!(own["runs"] == 8 && own["broken"] == false && own["version"] == env!("CARGO_PKG_VERSION"));
    place.dsm(&["export", "mass.dsm", "--out", "crate"]).passed();
    let texts = [place.dsm(&["generate", "mass.dsm"]).passed(), place.read("crate/include/double_integrator.h")];
    assert!(texts.iter().all(|text| ["hash", "version"].iter().all(|key| text.contains(&own[key].to_string()))));
}

#[test]
fn a_broken_limit_fails_and_is_saved_to_replay() {
    let place = Place::new();
    // The saved scenario must do without `t`, and must not take the name of another.
    let text = std::fs::read_to_string(root().join("tests/cases/unsafe/short_lookahead.dsm")).unwrap();
    place.write("short.dsm", &format!("{text}\nconst t = 1;\nscenario found {{}}"));
    place.dsm(&["verify", "short.dsm"]).failed_with(1, "a limit was BROKEN");
    let ran = place.dsm(&["verify", "short.dsm", "--json"]);
    let report: Value = serde_json::from_str(&ran.out).unwrap();
    assert!(ran.code == 1 && report["broken"] == true && basis(&report, "terminal_set") == "assumed");
    replay(&place, &report).failed_with(1, &format!("DSM-CBF: broke {}", report["worst"]["limit"].as_str().unwrap()));
}

#[test]
fn the_worst_run_of_a_model_with_arrays_and_a_file_replays() {
    let place = Place::new();
    place.write(
        "my arm/link.urdf",
        r#"<robot name="r"><link name="base"/><link name="tip"><inertial><origin xyz="0 0 -0.5"/>
        <mass value="1"/><inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial></link>
        <joint name="j" type="revolute"><parent link="base"/><child link="tip"/><axis xyz="0 1 0"/>
        <limit lower="-1" upper="1" effort="20" velocity="3"/></joint></robot>"#,
    );
    place.write("my arm/arm.dsm", "filter Arm; const arm = urdf(\"link.urdf\", \"base\", \"tip\");
        param most[2] = [1, 2] in [0.5, 3]; state q, dq; input u in [-20, 20]; reference v in [-1, 1];
        disturbance push[2] in [-0.1, 0.1]; sensors { q = 1e-3; }
        dynamics { der(q) = dq; der(dq) = u + push[0] + push[1]; } equilibrium { q = v; dq = 0; u = 0; }
        prestabilizer { u = 9 * (v - q) - 6 * dq; } constraints { box: abs([q, dq]) <= most; } settings { period = 0.02; }");
    for seed in ["1", "2", "3"] {
        let printed = place.dsm(&["verify", "my arm/arm.dsm", "--json", "--runs", "8", "--seed", seed]).passed();
        assert!(replay(&place, &serde_json::from_str(&printed).unwrap()).passed().contains("every limit held"));
    }
}

#[test]
fn a_wrong_model_fails_with_its_diagnostics() {
    let place = Place::new();
    place.write("wrong.dsm", "filter Wrong; state x;");
    place.dsm(&["verify", "wrong.dsm"]).failed_with(1, "error");
    let ran = place.dsm(&["verify", "wrong.dsm", "--json"]);
    assert!(ran.code == 1 && serde_json::from_str::<Value>(&ran.out).unwrap()["sound"] == false);
    place.dsm(&["verify", "wrong.dsm", "--runs", "0"]).failed_with(2, "--runs");
}
