//! Tells the generator whether cargo optimises it, which no `cfg` does.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-env=DSM_OPT_LEVEL={}", std::env::var("OPT_LEVEL").unwrap_or_default());
}
