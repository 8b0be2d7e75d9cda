//! The functions of the `Model` trait.

use super::body::{Body, argument_name, float, index};
use crate::graph::{Id, Kind};
use crate::model::{Model, Side};
use crate::program::{Argument, Filled, Function, RestAngles};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

/// A function with more operations than this is not worth copying into its callers.
const INLINE_OPERATIONS: usize = 1500;

/// A function's operations.
#[derive(Clone, Copy)]
struct Cost {
    once: usize,
    /// `None` for a function without columns.
    per_column: Option<usize>,
}

fn named(name: &str, used: bool) -> Ident {
    format_ident!("{}{name}", if used { "" } else { "_" })
}

fn set_columns(body: &Body, jet: &Ident, tangents: &[Id]) -> Vec<TokenStream> {
    let each = tangents.iter().enumerate().map(|(i, &tangent)| {
        let (i, tangent) = (index(i), body.column(tangent));
        quote!(W::set::<T>(&mut #jet.d[#i], j, #tangent);)
    });
    each.collect()
}

fn vector_type(len: usize, is_jet: bool) -> TokenStream {
    let len = index(len);
    if is_jet { quote!(Jet<Len<#len>, W, T>) } else { quote!([T; #len]) }
}

/// The bound with its own f32 value, where the nearest one would lie outside it.
fn inward(side: Side, bound: f64) -> Option<TokenStream> {
    let single = match (side, bound as f32) {
        (Side::Lower, nearest) if f64::from(nearest) < bound => nearest.next_up(),
        (Side::Upper, nearest) if f64::from(nearest) > bound => nearest.next_down(),
        _ => return None,
    };
    let (single, double) = (format!("{single:?}").parse::<TokenStream>().ok()?, float(bound));
    Some(quote!(T::by_precision(#single, #double)))
}

pub(super) fn function(model: &Model, function: &Function, rest_angles: &RestAngles) -> TokenStream {
    if let (Some(shared), [(_, Filled::Jet { values, tangents })]) = (&function.shared, &function.fills[..]) {
        return field(model, function, [values, tangents, shared], rest_angles);
    }
    let roots = function.roots();
    let jets: Vec<Kind> =
        function.reads.iter().filter(|argument| argument.is_jet).map(|argument| argument.kind).collect();
    let mut body = Body::new(model, &roots, &[], &jets, rest_angles);
    let mut arguments = Vec::new();
    for &Argument { kind, len, is_jet } in &function.reads {
        let used = roots.iter().any(|&root| model.graph.reads(root, &[kind, kind.tangent().unwrap_or(kind)]));
        let (name, vector) = (named(argument_name(kind), used), vector_type(len, is_jet));
        arguments.push(quote!(#name: &#vector));
    }
    for (name, filled) in &function.fills {
        let array = |values: &[Id]| {
            let values = values.iter().map(|&value| body.expression(value));
            quote!([#(#values),*])
        };
        let name = named(name, true);
        let (kind, assignment, columns) = match filled {
            Filled::Vector(values) => (
                vector_type(values.len(), false),
                {
                    let values = array(values);
                    quote!(*#name = #values;)
                },
                Vec::new(),
            ),
            Filled::Bounds(side, values) => {
                let bounds = values.iter().map(|&bound| {
                    model
                        .graph
                        .value(bound)
                        .and_then(|bound| inward(*side, bound))
                        .unwrap_or_else(|| body.expression(bound))
                });
                (vector_type(values.len(), false), quote!(*#name = [#(#bounds),*];), Vec::new())
            }
            Filled::Matrix { rows, columns } => {
                let (row, count, rows) =
                    (vector_type(*columns, false), index(rows.len()), rows.iter().map(|row| array(row)));
                (quote!([#row; #count]), quote!(*#name = [#(#rows),*];), Vec::new())
            }
            Filled::Jet { values, tangents } => {
                let entries = array(values);
                (vector_type(values.len(), true), quote!(#name.value = #entries;), set_columns(&body, &name, tangents))
            }
        };
        arguments.push(quote!(#name: &mut #kind));
        body.once.push(assignment);
        body.each_column.extend(columns);
    }

    let (once, per_column) = model.graph.operation_counts(&roots);
    let cost = Cost { once, per_column: (!jets.is_empty()).then_some(per_column) };
    item(function.name, function.doc, &arguments, cost, body)
}

/// The right-hand side of an ODE as two functions, so that the runtime can start on the values of
/// one stage before the columns of the last.
fn field(
    model: &Model,
    function: &Function,
    [values, tangents, shared]: [&[Id]; 3],
    rest_angles: &RestAngles,
) -> TokenStream {
    let plain = Function {
        reads: function.reads.iter().map(|&argument| Argument { is_jet: false, ..argument }).collect(),
        fills: vec![("rate", Filled::Vector(values.to_vec())), ("shared", Filled::Vector(shared.to_vec()))],
        shared: None,
        ..function.clone()
    };
    let mut body = Body::new(model, tangents, shared, &[], rest_angles);
    body.each_column.extend(set_columns(&body, &named("rate", true), tangents));
    let (name, vector) = (named("shared", !shared.is_empty()), vector_type(shared.len(), false));
    let mut arguments = vec![quote!(#name: &#vector)];
    for &Argument { kind, len, .. } in function.reads.iter().filter(|argument| argument.is_jet) {
        let used = tangents.iter().any(|&root| model.graph.reads(root, kind.tangent().as_slice()));
        let (name, jet) = (named(argument_name(kind), used), vector_type(len, true));
        arguments.push(quote!(#name: &#jet));
    }
    let rate = vector_type(values.len(), true);
    arguments.push(quote!(rate: &mut #rate));
    let ((all, per_column), (done, _)) =
        (model.graph.operation_counts(&function.roots()), model.graph.operation_counts(&plain.roots()));
    let cost = Cost { once: all - done, per_column: Some(per_column) };
    let doc = format!("The derivatives of `{}`, from what it has shared.", function.name);
    let columns = item(&format!("{}_columns", function.name), &doc, &arguments, cost, body);
    [self::function(model, &plain, rest_angles), columns].into_iter().collect()
}

fn item(name: &str, doc: &str, arguments: &[TokenStream], Cost { once, per_column }: Cost, body: Body) -> TokenStream {
    let (generics, count) = match per_column {
        None => (quote!(<T: Real>), format!(" Operations: {once}.")),
        Some(each) => (quote!(<W: Columns, T: Real>), format!(" Operations: {once}, and {each} for each column.")),
    };
    let in_rollout = ["plant", "closed_loop", "outputs"].iter().any(|start| name.starts_with(start));
    let inline = if in_rollout && once + per_column.unwrap_or(0) <= INLINE_OPERATIONS {
        quote!(#[inline(always)])
    } else {
        quote!(#[inline])
    };
    let (name, doc, Body { once, each_column, .. }) = (named(name, true), format!(" {doc}"), body);
    let each_column = (!each_column.is_empty()).then(|| quote!(for j in W::groups::<T>() { #(#each_column)* }));
    quote! {
        #[doc = #doc]
        #[doc = #count]
        #inline
        fn #name #generics(#(#arguments),*) {
            #(#once)*
            #each_column
        }
    }
}

pub(super) fn alpha(model: &Model, alphas: &[Id]) -> TokenStream {
    let no_angles = RestAngles::new();
    let value = |alpha: Id| {
        let body = Body::new(model, &[alpha], &[], &[], &no_angles);
        let (value, once) = (body.expression(alpha), &body.once);
        quote!({ #(#once)* #value })
    };
    let usual = alphas.first().copied().unwrap_or(model.settings.alpha);
    let mut others: Vec<Id> = alphas.iter().copied().filter(|&alpha| alpha != usual).collect();
    others.sort_unstable();
    others.dedup();
    let arms = others.iter().map(|&alpha| {
        let (rows, value) = ((0..alphas.len()).filter(|&row| alphas[row] == alpha).map(index), value(alpha));
        quote!(#(#rows)|* => #value)
    });
    let usual = value(usual);
    let (row, body) = if others.is_empty() {
        (quote!(_row), usual)
    } else {
        (quote!(row), quote!({ match row { #(#arms)* _ => #usual } }))
    };
    quote! {
        #[doc = " The class-K function of each output, then of each terminal margin."]
        #[inline(always)]
        fn alpha<T: Real>(#row: usize, margin: T) -> T #body
    }
}
