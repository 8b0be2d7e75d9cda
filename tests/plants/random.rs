//! The plants of the generator's first seeds.

use crate::campaign::{Subject, fallbacks, setting};
use crate::generator;
use dsm_runtime::Status;
use dsm_sim::Campaign;
use rayon::prelude::*;

/// With more refusals than this for each plant that is wanted, the search stops.
const PATIENCE: usize = 4;

/// The campaign if it could run, and its faults. Or else why the model was refused.
fn trial(seed: usize, imperfect: bool) -> Result<(Option<Campaign>, Vec<String>), String> {
    let name = format!("{}plant{seed}", if imperfect { "real_" } else { "" });
    let subject = Subject::new(&name, &generator::plant(seed as u64, imperfect)).map_err(|why| why.to_string())?;
    let mut faults = Vec::new();
    Ok((subject.attack(None, &mut faults), faults))
}

fn hold(wanted: usize, imperfect: bool) {
    let (first, mut accepted, mut refused) = (setting("DSM_FIRST_PLANT", 0), Vec::new(), Vec::new());
    while accepted.len() < wanted && refused.len() < PATIENCE * wanted {
        let next = first + accepted.len() + refused.len();
        let seeds = (next..next + wanted - accepted.len()).into_par_iter();
        for outcome in seeds.map(|seed| trial(seed, imperfect)).collect::<Vec<_>>() {
            match outcome {
                Ok(tried) => accepted.push(tried),
                Err(refusal) => refused.push(refusal),
            }
        }
    }
    let faults: Vec<&str> = accepted.iter().flat_map(|(_, faults)| faults).map(String::as_str).collect();
    let campaigns: Vec<&Campaign> = accepted.iter().filter_map(|(campaign, _)| campaign.as_ref()).collect();
    let total = |status| campaigns.iter().map(|campaign| campaign.count(status)).sum::<usize>();
    let steps: usize = campaigns.iter().map(|campaign| campaign.steps()).sum();
    print!("{}", refused.concat());
    println!(
        "{} plants accepted, {} refused; of {steps} steps, {} modified, {} fallbacks, {} recovering; {} plants fell back on over 2%",
        accepted.len(),
        refused.len(),
        total(Status::Modified),
        total(Status::Fallback),
        total(Status::Recovering),
        campaigns.iter().filter(|campaign| fallbacks(campaign) > 0.02).count()
    );
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(4 * refused.len() <= accepted.len(), "refusing is no way to pass");
    assert!(2 * total(Status::Modified) >= steps && 50 * total(Status::Fallback) <= steps);
}

#[test]
fn exact_plants_hold() {
    hold(setting("DSM_PLANTS", 16), false);
}

#[test]
fn imperfect_plants_hold() {
    hold(setting("DSM_REAL_PLANTS", 6), true);
}

/// Its law cancels a coupling of two axes, and its scales are far apart. With no horizon, it needs a level that suits both.
#[test]
fn axes_that_the_law_decouples_are_weighed_alike() {
    let (campaign, faults) = trial(206, false).unwrap();
    assert!(faults.is_empty() && fallbacks(&campaign.unwrap()) <= 0.02, "{faults:?}");
}
