//! The bundled models, rewritten in other units.

use crate::campaign::{Subject, fallbacks, setting};
use crate::converted::Converted;
use crate::units::{POWERS, Units, counts, rescaled};
use dsm_runtime::Status;
use dsm_sim::{Compiled, Controller, Interpreted, Simulation, Source};
use fastrand::Rng;
use rayon::prelude::*;
use std::path::{Path, PathBuf};

/// The first set is random. The next two take the extremes in turn, and the next two one extreme for all.
fn units(set: usize, model: &Compiled, rng: &mut Rng) -> Units {
    let (counts, mut turn) = (counts(&model.report()), set);
    match set {
        1..=4 => Units::new(counts, POWERS[set % 2], || {
            turn += usize::from(set < 3);
            POWERS[(turn + 1) % 2]
        }),
        _ => Units::random(counts, rng),
    }
}

/// Those of the model's scenarios in its own units, and of hostile runs in the new ones.
fn faults(name: &str, text: &str, model: &Compiled, units: &Units) -> Vec<String> {
    let subject = Subject::new(name, &rescaled(text, units)).unwrap_or_else(|why| panic!("in {units:?}: {why}"));
    let mut faults = Vec::new();
    for scenario in model.scenarios() {
        let mut simulation = Simulation::new(model, Some(&scenario.name)).unwrap();
        let mut filter = Converted(Interpreted::single(&subject.model), units);
        let summary = simulation.run(Controller::Filter(&mut filter)).unwrap().summary;
        let fallbacks = summary.count(Status::Fallback);
        println!("{name}, {}: rise time {:.3?}, {fallbacks} fallbacks", scenario.name, summary.rise_time);
        if !summary.holds() || 50 * fallbacks > summary.steps() {
            faults.push(format!("{}, {}: {}\n{summary}", subject.file, scenario.name, summary.verdict()));
        }
    }
    let campaign = subject.attack(Some(1000.0 * model.report().period * units.time), &mut faults);
    let timid = campaign.filter(|campaign| fallbacks(campaign) > 0.02);
    faults.extend(timid.map(|campaign| format!("{}: {campaign}", subject.file)));
    faults
}

#[test]
fn bundled_models_hold() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../models").read_dir().unwrap();
    let mut files: Vec<PathBuf> = folder.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|kind| kind == "dsm"));
    files.sort();
    let sources: Vec<Source> = files.iter().map(|file| Source::read(file).unwrap()).collect();
    let models: Vec<Compiled> = sources.iter().map(|source| source.compile().unwrap()).collect();
    let (mut all, mut rng) = (Vec::new(), Rng::with_seed(0));
    for set in 0..setting("DSM_UNITS", 1) {
        for ((file, source), model) in files.iter().zip(&sources).zip(&models) {
            let name = format!("{}{set}", file.file_stem().unwrap().display());
            all.push((name, source.text(), model, units(set, model, &mut rng)));
        }
    }
    let faults: Vec<String> =
        all.par_iter().flat_map(|(name, text, model, units)| faults(name, text, model, units)).collect();
    assert!(!all.is_empty() && faults.is_empty(), "{}", faults.join("\n"));
}
