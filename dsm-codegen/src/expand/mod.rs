//! What `dsm_filter!` expands to: the filter, or its errors.

mod cache;
mod generated;

pub use cache::Cache;

use crate::compiled::{Compiled, Remedies, compile_tokens};
use crate::diagnostic::{Diagnostic, Findings, Loc, Severity};
use crate::files::Files;
use crate::{source::Source, syntax, variant::Variant};
use generated::Generated;
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use std::hash::Hash;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// The result of one call of `dsm_filter!`.
#[derive(Clone, Debug)]
pub struct Expansion {
    /// The filter and its warnings, or the errors.
    pub tokens: TokenStream,
    /// How long the generator ran. `None` if it did not run.
    pub design_time: Option<Duration>,
}

impl Expansion {
    /// What to add to `Cargo.toml`, if this was slow and cargo left the generator unoptimised.
    pub fn advice(&self) -> Option<String> {
        const SLOW: Duration = Duration::from_secs(2);
        let seconds = self.design_time.filter(|&time| time >= SLOW && env!("DSM_OPT_LEVEL") == "0")?.as_secs();
        // An override by package would miss the crates beneath the generator, or else change the firmware's copy of them.
        Some(format!(
            "note: dsm_filter! took {seconds} s to design a filter, because cargo builds macros unoptimised.\n\
             If you edit the model often, add these lines to the Cargo.toml at the root of your workspace.\n\
             They optimise every macro and build script, so a clean build takes longer.\n\n\
             [profile.dev.build-override]\nopt-level = 2\n\
             [profile.release.build-override]\nopt-level = 2\n"
        ))
    }
}

/// Expands the input of `dsm_filter!`: a model, or `include "path"`.
pub fn expand(input: TokenStream) -> TokenStream {
    expand_cached(input, None).tokens
}

/// [`expand`], which designs the model only if the `cache` lacks it.
pub fn expand_cached(input: TokenStream, cache: Option<&Cache>) -> Expansion {
    let is_include = matches!(input.clone().into_iter().next(), Some(TokenTree::Ident(word)) if word == "include");
    let mut generator = Generator { cache, design_time: None };
    let run = || if is_include { included(input, &mut generator) } else { inline(input, &mut generator) };
    // Tests look for panics without this net. It is here so that a miss still reads as an error.
    let tokens = catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| failure());
    Expansion { tokens, design_time: generator.design_time }
}

fn failure() -> TokenStream {
    syn::Error::new(Span::call_site(), "the generator failed on this model; please report it with the model's text")
        .into_compile_error()
}

struct Generator<'a> {
    cache: Option<&'a Cache>,
    design_time: Option<Duration>,
}

impl Generator<'_> {
    /// The stored result for `key`, or else that of `compile`, and the files that it read.
    /// The key must hold all that `compile` depends on, apart from those files' contents.
    fn run(
        &mut self,
        key: impl Hash,
        mut files: Files,
        compile: impl FnOnce(&mut Files) -> Result<Compiled, Vec<Diagnostic>>,
    ) -> (Generated, Vec<PathBuf>) {
        let stored = self.cache.and_then(|cache| Generated::from_fields(&cache.load(&key)?));
        let mut reread = files.clone();
        if let Some(stored) = stored.filter(|stored| stored.is_current(&mut reread)) {
            return (stored, reread.read);
        }
        let clock = Instant::now();
        let generated = Generated::new(compile(&mut files), &files);
        self.design_time = Some(clock.elapsed());
        if let Some(cache) = self.cache {
            cache.store(&key, &generated.to_fields());
        }
        (generated, files.read)
    }
}

/// The filter's items. Its name gets the span `name` where it is declared, so that rustc and editors point at the model.
fn items(generated: &Generated, name: Span) -> TokenStream {
    let Ok(code) = generated.code.parse::<TokenStream>() else { return failure() };
    let mut trees: Vec<TokenTree> = code.into_iter().collect();
    let is_name = |tree: &&mut TokenTree| matches!(tree, TokenTree::Ident(word) if *word == generated.name);
    if let Some(declared) = trees.iter_mut().find(is_name) {
        declared.set_span(name);
    }
    trees.into_iter().collect()
}

fn report(severity: Severity, message: &str, [first, last]: [Span; 2]) -> TokenStream {
    match severity {
        Severity::Error => {
            let ends = [Ident::new("first", first), Ident::new("last", last)];
            syn::Error::new_spanned(quote!(#(#ends)*), message).into_compile_error()
        }
        // Stable Rust gives a macro no other way to warn.
        Severity::Warning => quote_spanned! {first=>
            const _: () = {
                #[deprecated(note = #message)]
                const MODEL_WARNING: () = ();
                MODEL_WARNING
            };
        },
        Severity::Advice => TokenStream::new(),
    }
}

fn inline(input: TokenStream, generator: &mut Generator) -> TokenStream {
    let mut spans = Vec::new();
    let tokens = syntax::from_macro(input, &mut spans);
    let ends = |loc: Loc| {
        [loc.start, loc.end.wrapping_sub(1)]
            .map(|i| spans.get(i).copied().filter(|_| loc.end > 0).unwrap_or_else(Span::call_site))
    };
    let at_token = |each: &Diagnostic| report(each.severity, &each.to_string(), ends(each.loc));
    let tokens = match tokens {
        Ok(tokens) => tokens,
        Err(error) => return at_token(&error),
    };
    let key = ("inline", crate_folder(), tokens.spellings());
    let (generated, files) = generator.run(key, Files::inside(crate_folder()), |files| {
        compile_tokens(Some(tokens), (&Variant::AsWritten, Remedies::ForErrors), files, Findings::default())
    });
    let filter = items(&generated, ends(generated.name_loc)[0]);
    [watch(&files), filter].into_iter().chain(generated.diagnostics.iter().map(at_token)).collect()
}

fn included(input: TokenStream, generator: &mut Generator) -> TokenStream {
    let argument = input
        .into_iter()
        .skip(1)
        .filter(|tree| !matches!(tree, TokenTree::Punct(mark) if matches!(mark.as_char(), ';' | ',')));
    let literal: syn::LitStr = match syn::parse2(argument.collect()) {
        Ok(literal) => literal,
        Err(error) => {
            return syn::Error::new(
                error.span(),
                "expected `include \"path.dsm\"`, with a path relative to Cargo.toml",
            )
            .into_compile_error();
        }
    };
    let path = crate_folder().join(literal.value());
    let at_path = |severity: Severity, message: &str| report(severity, message, [literal.span(); 2]);
    let source = match Source::read(&path) {
        Ok(source) => source.named(literal.value()),
        Err(rejection) => {
            return rejection.diagnostics.iter().map(|error| at_path(error.severity, &error.to_string())).collect();
        }
    };
    let (generated, files) = generator.run(("include", &path, source.text()), Files::beside(&path), |files| {
        source.compile_reading((&Variant::AsWritten, Remedies::ForErrors), files)
    });
    let (named, filter) = (watch(&files), items(&generated, Span::call_site()));
    let diagnostics = generated.diagnostics.iter().map(|each| at_path(each.severity, &source.describe(each)));
    let own = watch(&[std::path::absolute(&path).unwrap_or(path)]);
    quote!(#own #named #filter #(#diagnostics)*)
}

fn crate_folder() -> PathBuf {
    std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default().into()
}

/// Including a file makes cargo rebuild when it changes.
fn watch(paths: &[PathBuf]) -> TokenStream {
    let paths = paths.iter().map(|path| path.to_string_lossy());
    quote!(#(const _: &[u8] = ::core::include_bytes!(#paths);)*)
}
