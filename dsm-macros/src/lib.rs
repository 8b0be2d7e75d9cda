//! The `dsm_filter!` macro. Depend on `dsm-runtime`, which re-exports it.

use proc_macro::TokenStream;

/// Declares a safety filter from a model, written between the braces or named by
/// `include "path.dsm"`, relative to the crate's manifest.
///
/// `docs/language.md` in the repository describes the model language.
#[proc_macro]
pub fn dsm_filter(input: TokenStream) -> TokenStream {
    dsm_codegen::expand(input.into()).into()
}
