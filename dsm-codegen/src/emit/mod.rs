//! A designed model to Rust tokens. Nothing here can fail.

mod body;
mod exponential;
mod function;
mod names;
mod python;
mod repeat;
mod spell;
mod traits;

pub(crate) use names::is_type_name;
pub use names::{c_identifiers, snake_case};
pub(crate) use python::python;
pub use traits::VERSION;
pub(crate) use traits::hash;

use crate::design::Design;
use crate::indices::{array_entry, by_array};
use crate::model::{Model, Symbol};
use crate::program::Program;
use names::Scope;
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

/// `name` is the filter's own.
pub(crate) fn filter(model: &Model, design: &Design, program: &Program, name: &Ident) -> TokenStream {
    let visibility: TokenStream = model.header.visibility.parse().unwrap_or_default();
    let marker = format_ident!("{name}Model");
    let (docs, marker_doc) = (filter_docs(model, design), format!(" The mathematics behind [`{name}`]."));
    let (params_type, params_items) = params(model, &visibility, name);
    let sets = point_sets(model, &marker);
    let implementations = traits::implementations(model, program, &marker, &params_type);
    quote! {
        #(#[doc = #docs])*
        #[allow(dead_code, non_camel_case_types, clippy::all, clippy::pedantic, clippy::nursery)]
        #visibility type #name<T> = ::dsm_runtime::Filter<#marker, T>;

        #[doc = #marker_doc]
        #[derive(Clone, Copy, Debug)]
        #[allow(dead_code, non_camel_case_types, clippy::module_name_repetitions)]
        #visibility struct #marker;

        #params_items
        #sets

        #[allow(unused_imports, clippy::all, clippy::pedantic, clippy::nursery)]
        const _: () = {
            #implementations
        };
    }
}

fn filter_docs(model: &Model, design: &Design) -> Vec<String> {
    let names = |symbols: &[Symbol]| symbols.iter().map(|symbol| symbol.name.clone()).collect::<Vec<_>>();
    let constraints = design.constraint_names(model);
    let vectors = [
        ("x", names(model.own_states())),
        ("u", names(&model.inputs)),
        ("v", names(&model.references)),
        ("c", constraints),
    ];
    let mut docs =
        if model.header.doc.is_empty() { vec![" A safety filter.".into()] } else { model.header.doc.clone() };
    docs.push(String::new());
    docs.extend(vectors.map(|(vector, names)| format!(" - `{vector} = [{}]`", names.join(", "))));
    docs.extend([
        String::new(),
        format!(" `T` is `f32` or `f64`. Call `step` every {} s.", model.settings.period.value),
    ]);
    docs
}

/// A constant for each set of points, whose type has the width of its rows.
fn point_sets(model: &Model, marker: &Ident) -> Option<TokenStream> {
    // The constants of the trait `Model` must stay in reach.
    let mut scope = Scope::with(&["NAME", "HASH", "VERSION", "LIMITS", "PARAMS", "PERIOD", "KERNEL"]);
    let each = model.surroundings.sets.iter().enumerate().map(|(k, set)| {
        let (name, lines) = (format_ident!("{}", scope.field(&snake_case(&set.name).to_uppercase())), &set.doc);
        let (own, [k, width]) = (format!(" `{}`: up to {} rows.", set.name, set.capacity), [k, set.width].map(body::index));
        quote!(#(#[doc = #lines])* #[doc = #own] pub const #name: ::dsm_runtime::PointSet<Self, #width> = ::dsm_runtime::PointSet::at(#k);)
    });
    let each: Vec<TokenStream> = each.collect();
    (!each.is_empty()).then(|| quote!(#[allow(dead_code)] impl #marker { #(#each)* }))
}

/// The type of the params, and the items that define it.
fn params(model: &Model, visibility: &TokenStream, filter: &Ident) -> (TokenStream, TokenStream) {
    if model.params.is_empty() {
        return (quote!([T; 0]), TokenStream::new());
    }
    let (name, count, mut scope) = (format_ident!("{filter}Params"), body::index(model.params.len()), Scope::default());
    let (mut fields, mut made, mut listed) = (Vec::new(), Vec::new(), Vec::new());
    for run in by_array(&model.params, |symbol| &symbol.name) {
        let (symbol, first, array) = (&run[0], listed.len(), array_entry(&run[0].name).map(|(array, _)| array));
        let field = format_ident!("{}", scope.field(array.unwrap_or(&symbol.name)));
        let range = symbol.range.map(|range| format!(", from {} to {}", range.low, range.high)).unwrap_or_default();
        let own = format!(" `{}`: {} by default{range}.", symbol.name, model.defaults[first]);
        let (lines, [first, length]) = (symbol.doc.iter().chain([&own]), [first, run.len()].map(body::index));
        if array.is_some() {
            fields.push(quote!(#(#[doc = #lines])* pub #field: [T; #length]));
            made.push(quote!(#field: ::core::array::from_fn(|i| values[#first + i])));
            listed.extend((0..run.len()).map(body::index).map(|i| quote!(params.#field[#i])));
        } else {
            fields.push(quote!(#(#[doc = #lines])* pub #field: T));
            made.push(quote!(#field: values[#first]));
            listed.push(quote!(params.#field));
        }
    }
    let doc = format!(" The params of [`{filter}`].");
    // An entry cannot be moved out of an array.
    let bound =
        model.params.iter().any(|each| array_entry(&each.name).is_some()).then(|| quote!(: ::core::marker::Copy));
    let items = quote! {
        #[doc = #doc]
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[allow(dead_code, non_camel_case_types, non_snake_case, clippy::all, clippy::pedantic, clippy::nursery)]
        #visibility struct #name<T> {
            #(#fields,)*
        }

        impl<T: ::core::marker::Copy> ::core::convert::From<[T; #count]> for #name<T> {
            fn from(values: [T; #count]) -> Self {
                Self { #(#made),* }
            }
        }

        impl<T #bound> ::core::convert::From<#name<T>> for [T; #count] {
            fn from(params: #name<T>) -> Self {
                [#(#listed),*]
            }
        }
    };
    (quote!(#name<T>), items)
}
