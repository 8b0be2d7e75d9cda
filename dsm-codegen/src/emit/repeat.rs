//! Repeated rows as loops.

use super::body::{Body, float, index};
use crate::graph::{Graph, Id, Node};
use crate::program::{Filled, Function, Repeat};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use std::collections::BTreeMap;

/// `first` + `stride`·`turn`. It is in range at a glance, so the compiler leaves no check.
fn moving_index(first: usize, stride: isize, turn: &Ident) -> TokenStream {
    let (start, step) = (index(first), index(stride.unsigned_abs()));
    match stride {
        0 => quote!(#start),
        1 if first == 0 => quote!(#turn),
        1 => quote!(#start + #turn),
        2.. => quote!(#start + #step * #turn),
        _ => quote!(#start - #step * #turn),
    }
}

/// How a `turn` finds each leaf.
fn leaves(graph: &Graph, body: &Body<'_>, repeat: &Repeat, turn: &Ident) -> BTreeMap<Id, TokenStream> {
    let each = repeat.leaves.iter().filter_map(|ids| match [ids[0], ids[1]].map(|id| graph.node(id)) {
        [Node::Var(first), Node::Var(second)] => {
            let stride = second.index as isize - first.index as isize;
            Some((ids[0], body.load(first.kind, moving_index(first.index, stride, turn))))
        }
        _ if ids.iter().all(|&id| id == ids[0]) => None,
        _ => {
            let numbers = ids.iter().filter_map(|&id| graph.value(id)).map(float);
            Some((ids[0], quote!(T::pick(const { &[#(Constant::new(#numbers)),*] }[#turn]))))
        }
    });
    each.collect()
}

/// Adds to `body` a loop for the values of these rows of `function`, and one for their columns.
pub(super) fn add(graph: &Graph, body: &mut Body<'_>, function: &Function, repeat: &Repeat, turn: &Ident) {
    let (row, turns) = (moving_index(repeat.first, repeat.stride as isize, turn), index(repeat.turns));
    let cells = || function.fills.iter().map(|(name, filled)| (format_ident!("{name}"), filled)).zip(&repeat.row);
    let (values, tangents): (Vec<Id>, Vec<Option<Id>>) = repeat.row.iter().copied().unzip();
    let tangents: Vec<Id> = tangents.into_iter().flatten().collect();
    let [of_values, of_columns] =
        [&values, &tangents].map(|roots| body.turn(roots, &repeat.shared, leaves(graph, body, repeat, turn)));

    let stores = cells().map(|((name, filled), &(id, _))| {
        let value = if let Filled::Ranges(_) = filled { of_values.interval(id) } else { of_values.expression(id) };
        if let Filled::Jet { .. } = filled {
            quote!(#name.value[#row] = #value;)
        } else {
            quote!(#name[#row] = #value;)
        }
    });
    let work = &of_values.once;
    body.once.push(quote!(for #turn in 0..#turns { #(#work)* #(#stores)* }));

    let stores = cells().filter_map(|((name, _), &(_, tangent))| {
        let column = of_columns.column(tangent?);
        Some(quote!(#name.set_column(#row, j, #column);))
    });
    let work = of_columns.once.iter().chain(&of_columns.each_column);
    body.each_column.extend((!tangents.is_empty()).then(|| quote!(for #turn in 0..#turns { #(#work)* #(#stores)* })));
}
