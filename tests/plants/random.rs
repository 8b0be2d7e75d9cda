//! The plants of the generator's first seeds.

use crate::campaign::{Subject, fallbacks, setting};
use crate::generator::{self, Flaws};
use dsm_codegen::Report;
use dsm_runtime::Status;
use dsm_sim::{Campaign, Interpreted, Search};
use rayon::prelude::*;

/// With more refusals than this for each plant that is wanted, the search stops.
const PATIENCE: usize = 4;

/// What `test` finds for each of the first plants that are accepted. Most must be, and have their terminal sets proved.
fn accepted<T: Send>(wanted: usize, flaws: Flaws, test: impl Fn(&Subject) -> T + Sync) -> Vec<T> {
    let (first, mut accepted, mut refused) = (setting("DSM_FIRST_PLANT", 0), Vec::new(), Vec::new());
    let trial = |seed: usize| {
        let subject = subject(seed, flaws)?;
        let report = subject.model.report();
        Ok::<_, String>(((!report.is_proved).then_some(seed), test(&subject)))
    };
    while accepted.len() < wanted && refused.len() < PATIENCE * wanted {
        let next = first + accepted.len() + refused.len();
        let seeds = (next..next + wanted - accepted.len()).into_par_iter();
        for outcome in seeds.map(trial).collect::<Vec<_>>() {
            match outcome {
                Ok(tried) => accepted.push(tried),
                Err(refusal) => refused.push(refusal),
            }
        }
    }
    let (unproved, accepted): (Vec<Option<usize>>, Vec<T>) = accepted.into_iter().unzip();
    let unproved: Vec<usize> = unproved.into_iter().flatten().collect();
    print!("{}", refused.concat());
    println!(
        "{} plants accepted, {} refused; the terminal set is proved for all but {unproved:?}",
        accepted.len(),
        refused.len()
    );
    assert!(4 * refused.len() <= accepted.len(), "refusing is no way to pass");
    assert!(unproved.len() <= accepted.len().div_ceil(10));
    accepted
}

fn subject(seed: usize, flaws: Flaws) -> Result<Subject, String> {
    let name = format!("{}plant{seed}", ["", "real_", "awkward_"][flaws as usize]);
    let subject = Subject::new(&name, &generator::plant(seed as u64, flaws)).map_err(|why| why.to_string())?;
    // A filter that cannot start is as good as refused.
    let unusable = subject.model.warnings().iter().find(|warning| warning.message.contains("refuses every start"));
    unusable.map(|warning| format!("{name}: {}\n", warning.message)).map_or(Ok(subject), Err)
}

/// The campaign if it could run, and its faults.
fn attack(subject: &Subject) -> (Option<Campaign>, Vec<String>) {
    let mut faults = Vec::new();
    (subject.attack(None, &mut faults), faults)
}

fn hold(wanted: usize, flaws: Flaws) {
    let accepted = accepted(wanted, flaws, attack);
    let faults: Vec<&str> = accepted.iter().flat_map(|(_, faults)| faults).map(String::as_str).collect();
    let campaigns: Vec<&Campaign> = accepted.iter().filter_map(|(campaign, _)| campaign.as_ref()).collect();
    let total = |status| campaigns.iter().map(|campaign| campaign.count(status)).sum::<usize>();
    let steps: usize = campaigns.iter().map(|campaign| campaign.steps()).sum();
    println!(
        "Of {steps} steps, {} modified, {} fallbacks, {} recovering; {} plants fell back on over 2%",
        total(Status::Modified),
        total(Status::Fallback),
        total(Status::Recovering),
        campaigns.iter().filter(|campaign| fallbacks(campaign) > 0.02).count()
    );
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(2 * total(Status::Modified) >= steps && 50 * total(Status::Fallback) <= steps);
}

#[test]
fn exact_plants_hold() {
    hold(setting("DSM_PLANTS", 16), Flaws::None);
}

#[test]
fn imperfect_plants_hold() {
    hold(setting("DSM_REAL_PLANTS", 6), Flaws::Plain);
}

#[test]
fn the_search_breaks_no_awkward_plant() {
    let search = Search { seed: 0, runs: setting("DSM_SEARCH_RUNS", 48) };
    let outcomes = accepted(setting("DSM_AWKWARD_PLANTS", 6), Flaws::Awkward, |Subject { file, model }| {
        let filter = Interpreted::single(model);
        let outcome = search.run(model, || filter.clone(), || ()).map_err(|error| format!("{file}: {error}"))?;
        let worst = outcome.broken.as_ref().or(outcome.lost.as_ref());
        println!("{file}: {}", worst.map_or("holds".into(), |worst| worst.summary.verdict()));
        outcome.broken.map_or(Ok(outcome.lost.is_some()), |broken| {
            Err(format!("{file}:\n{}", model.text_of(&broken.script, "found")))
        })
    });
    println!("{} left the safe set in some run", outcomes.iter().filter(|&outcome| *outcome == Ok(true)).count());
    let faults: Vec<String> = outcomes.into_iter().filter_map(Result::err).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

/// The exact plant of this `seed`, which must hold and seldom fall back.
fn moves_freely(seed: usize) -> Report {
    let subject = subject(seed, Flaws::None).unwrap();
    let (campaign, faults) = attack(&subject);
    assert!(faults.is_empty() && fallbacks(&campaign.unwrap()) <= 0.02, "{faults:?}");
    subject.model.report()
}

/// Its law cancels a coupling of two axes, and its scales are far apart. With no horizon, it needs a level that suits both.
#[test]
fn axes_that_the_law_decouples_are_weighed_alike() {
    moves_freely(206);
}

/// The first reference has no range, and the limits keep it within 1 of 300.
#[test]
fn a_reference_far_from_zero_is_designed_midway_between_its_limits() {
    assert!((moves_freely(178).design_reference[0] - 300.0).abs() < 0.1);
}

/// Its limit cos(x − 3) ≥ 0.53 repeats. Far from zero, f32 is too coarse for its steps.
#[test]
fn a_periodic_limit_is_designed_in_its_interval_nearest_to_zero() {
    let turn = 1e4 * moves_freely(53).design_reference[0] - 3.0;
    assert!(turn.abs() < 0.2 || (turn + std::f64::consts::TAU).abs() < 0.2, "{turn}");
}

#[test]
fn awkward_plants_that_have_room_are_accepted_and_hold() {
    let seeds = [
        (36, "an input's range sees a state only faintly"),
        (60, "a narrow push makes the loop unstable where it acts"),
        (152, "a curved limit is steep at its edge, and flat at rest"),
        (123, "a limit has a narrow notch"),
        (83, "the filter refuses the start that the design would choose"),
        (153, "one axis could go much further than the level that another sets"),
    ];
    seeds.into_par_iter().for_each(|(seed, kind)| {
        let Subject { model, .. } = subject(seed, Flaws::Awkward).unwrap_or_else(|why| panic!("{kind}: {why}"));
        let outcome = Search { seed: 0, runs: 8 }.run(&model, || Interpreted::single(&model), || ()).unwrap();
        assert!(outcome.broken.is_none(), "{kind}");
    });
}
