//! The macro's cache of expansions.

use crate::support::*;
use dsm_codegen::{Cache, Expansion, expand, expand_cached};
use std::fs::{self, File};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

const MODEL: &str = "filter Integrator;
const spare = 1;
state x; input u in [-1, 1]; reference v;
dynamics { der(x) = u; }
equilibrium { x = v; u = 0; }
prestabilizer { u = v - x; }
constraints { wall: abs(x) <= 2; }
settings { horizon = 4; period = 0.01; }";

fn cache_in(place: &Place) -> Cache {
    Cache { folder: place.path("cache"), generator: 1, capacity: 1 << 20 }
}

fn entries(cache: &Cache) -> Vec<PathBuf> {
    fs::read_dir(&cache.folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// Whether `input` had to be designed. Either way it must expand as it does without a cache.
#[track_caller]
fn is_designed(input: &str, cache: &Cache) -> bool {
    let Expansion { tokens, design_time } = expand_cached(input.parse().unwrap(), Some(cache));
    assert!(tokens.to_string() == expand(input.parse().unwrap()).to_string(), "the cache changed the expansion");
    design_time.is_some()
}

#[test]
fn a_model_is_designed_once_for_each_generator() {
    let place = Place::new();
    let cache = cache_in(&place);
    let wrong = MODEL.replace("u = v - x", "u = x - v");
    assert!(expand(MODEL.parse().unwrap()).to_string().contains("`spare` is never used"));
    assert!(expand(wrong.parse().unwrap()).to_string().contains("compile_error"));
    for model in [MODEL, &MODEL.replace("<= 2", "<= 3"), &MODEL.replace("<=", "< ="), &wrong] {
        assert!(is_designed(model, &cache) && !is_designed(model, &cache), "{model}");
    }
    assert!(!is_designed(&format!("// Moved down.\n\n{MODEL}"), &cache));
    assert!(is_designed(MODEL, &Cache { generator: 2, ..cache }));
}

#[test]
fn an_edit_to_any_file_is_noticed() {
    let place = Place::new();
    let (cache, input) = (cache_in(&place), format!("include {:?}", place.path("model.dsm")));
    let model = MODEL.replace("<= 2", "<= upper_limits(urdf_file)[0]")
        + "const urdf_file = urdf(\"a.urdf\", \"base\", \"hand\");";
    let urdf = fs::read_to_string(root().join("tests/cases/robots/elbow.urdf")).unwrap();
    let edits = [
        // The URDF is missing at first.
        ("model.dsm", model.clone()),
        ("a.urdf", urdf.clone()),
        ("a.urdf", urdf.replace("upper=\"1.5\"", "upper=\"1.4\"")),
        // This moves the warning, whose text has its line.
        ("model.dsm", format!("\n{model}")),
    ];
    for (name, text) in edits {
        place.write(name, &text);
        assert!(is_designed(&input, &cache) && !is_designed(&input, &cache), "{text}");
    }
    assert!(expand(input.parse().unwrap()).to_string().contains("model.dsm:3:7: the const `spare`"));
    fs::remove_file(place.path("a.urdf")).unwrap();
    assert!(is_designed(&input, &cache));
}

#[test]
fn a_damaged_entry_is_replaced() {
    let place = Place::new();
    let cache = cache_in(&place);
    assert!(is_designed(&MODEL.replace("<= 2", "<= 3"), &cache));
    let other = entries(&cache).remove(0);
    assert!(is_designed(MODEL, &cache));
    let path = entries(&cache).into_iter().find(|path| *path != other).unwrap();
    let whole = fs::read(&path).unwrap();

    let mut damaged = vec![fs::read(other).unwrap(), [&whole[..], b"0:0:0:"].concat(), vec![0xff; whole.len()]];
    for at in [0, 16, whole.len() / 2, whole.len() - 1] {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        damaged.extend([flipped, whole[..at].to_vec()]);
    }
    for bytes in damaged {
        fs::write(&path, bytes).unwrap();
        assert!(is_designed(MODEL, &cache) && fs::read(&path).unwrap() == whole);
    }
}

#[test]
fn a_folder_that_cannot_be_made_is_no_error() {
    let place = Place::new();
    place.write("file", "");
    for folder in ["file", "absent/cache"] {
        let cache = Cache { folder: place.path(folder), ..cache_in(&place) };
        assert!(is_designed(MODEL, &cache) && is_designed(MODEL, &cache));
    }
    assert!(!place.path("absent").exists());
}

#[test]
fn a_full_cache_drops_the_entry_that_was_used_longest_ago() {
    let place = Place::new();
    let cache = Cache { capacity: 2 * (64 << 10), ..cache_in(&place) };
    let [first, second, third] = ["2", "3", "4"].map(|wall| MODEL.replace("<= 2", &format!("<= {wall}")));
    assert!(is_designed(&first, &cache) && is_designed(&second, &cache));
    for path in entries(&cache) {
        File::options().write(true).open(path).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    }
    assert!(!is_designed(&first, &cache) && is_designed(&third, &cache));
    assert_eq!(entries(&cache).len(), 2);
    assert!(!is_designed(&first, &cache) && is_designed(&second, &cache));
}

#[test]
fn writers_may_share_a_cache() {
    let place = Place::new();
    // It has room for one of the two models, so they keep deleting each other.
    let cache = Cache { capacity: 64 << 10, ..cache_in(&place) };
    let models = [MODEL, &MODEL.replace("<= 2", "<= 3")];
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| models.iter().cycle().take(6).for_each(|model| _ = is_designed(model, &cache)));
        }
    });
    assert!(entries(&cache).len() <= 1);
}

#[test]
fn an_optimised_generator_gives_no_advice() {
    let slow = Expansion { tokens: Default::default(), design_time: Some(Duration::from_secs(60)) };
    assert_eq!(slow.advice(), None);
}
