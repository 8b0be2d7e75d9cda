//! The `dsm_filter!` macro. Depend on `dsm-runtime`, which re-exports it.

use dsm_codegen::Cache;
use proc_macro::TokenStream;
use std::io::Write;
use std::path::Path;
use std::sync::Once;

/// Declares a safety filter from a model, written between the braces or named by
/// `include "path.dsm"`, relative to the crate's manifest.
///
/// `docs/language.md` in the repository describes the model language.
#[proc_macro]
pub fn dsm_filter(input: TokenStream) -> TokenStream {
    static ADVISED: Once = Once::new();
    let expansion = dsm_codegen::expand_cached(input.into(), cache().as_ref());
    if let Some(advice) = expansion.advice() {
        // Cargo passes this on. A warning would fail a build under `-D warnings`, and only on a slow machine.
        ADVISED.call_once(|| drop(writeln!(std::io::stderr(), "{advice}")));
    }
    expansion.tokens.into()
}

/// It lies in this crate's own part of cargo's target directory, wherever that is.
fn cache() -> Option<Cache> {
    let folder = Path::new(option_env!("OUT_DIR")?).join("expansions");
    Some(Cache { folder, generator: option_env!("DSM_GENERATOR")?.parse().ok()?, capacity: 64 << 20 })
}
