//! The models in the manual.

use crate::support::*;
use dsm_sim::{Controller, Interpreted, Simulation, Source};

#[test]
fn each_is_accepted_without_a_warning_and_its_first_scenario_is_safe() {
    let pages = root().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|kind| kind == "md"));
    let manual: String = pages.map(|path| std::fs::read_to_string(path).unwrap()).collect();
    let blocks: Vec<&str> = manual.split("```dsm\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(blocks.len() >= 4, "the manual's examples were not found");
    for text in blocks {
        // As written, since a model without a scenario runs the default one.
        let model = Source::new("manual.dsm", text).compile().unwrap();
        assert!(model.warnings().is_empty(), "{text}{:?}", model.warnings());
        let mut simulation = Simulation::new(&model, None).unwrap();
        let summary = simulation.run(Controller::Filter(&mut Interpreted::single(&model))).unwrap().summary;
        assert!(summary.holds() && summary.steps() > 100, "{text}{summary}");
    }
}
