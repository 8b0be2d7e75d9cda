//! Identifies the generator by a hash of its machine code, for the cache of expansions.
//!
//! This program links the generator with every crate beneath it, so cargo builds and runs it again when any of them changes.

use std::hash::{DefaultHasher, Hasher};

fn main() {
    // The linker would drop code that nothing refers to.
    std::hint::black_box(dsm_codegen::expand_cached as fn(_, _) -> _);
    let identity = std::env::current_exe().and_then(std::fs::read).map(|program| {
        let mut hasher = DefaultHasher::new();
        hasher.write(&program);
        hasher.finish().to_string()
    });
    println!("cargo::rustc-env=DSM_GENERATOR={}", identity.unwrap_or_default());
}
