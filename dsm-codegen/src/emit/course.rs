//! The grid of `step`, and its leaps.

use super::body::index;
use super::tables::{constant, table};
use crate::design::Design;
use crate::model::Model;
use proc_macro2::{Literal, TokenStream};
use quote::quote;

/// Nothing where `step` takes the fine grid.
pub(super) fn course(model: &Model, design: &Design) -> Option<TokenStream> {
    let course = &design.grid.course;
    let nodes = table(course.nodes.iter().copied());
    let nodes = quote!(const STEP_GRID: &'static [Constant] = #nodes;);
    if course.leaps.is_empty() {
        return Some(nodes).filter(|_| course.nodes != design.grid.nodes);
    }
    let leap_to = course.leap_to.iter().map(|leap| index(leap.unwrap_or(u8::MAX.into())));
    let leaps = course.leaps.iter().map(|leap| {
        let literals =
            |weights: &Vec<f32>| weights.iter().copied().map(Literal::f32_unsuffixed).collect::<Vec<Literal>>();
        let matrices = leap.0.iter().map(literals);
        quote!([#([#(#matrices),*]),*])
    });
    // Row by row, so that a chip needs no more registers than it has.
    let rows = (0..model.states.len()).map(|row| {
        let entries = course.pattern.iter().enumerate().filter(|(_, entry)| entry[0] == row);
        let (places, columns): (Vec<Literal>, Vec<Literal>) =
            entries.map(|(k, entry)| (index(k), index(entry[1]))).unzip();
        let row = index(row);
        quote! {
            sum.value[#row] = base.value[#row] #(.plus(rate.value[#columns], weight(#places)))*;
            for j in W::groups::<T>() {
                sum.set_column(#row, j, base.column(#row, j) #(.plus(rate.column(#columns, j), weight(#places)))*);
            }
        }
    });
    let ([count, n], defect) =
        ([course.pattern.len(), model.states.len()].map(index), constant(design.guards.leap_defect));
    let jet = quote!(Jet<Len<#n>, W, T>);
    Some(quote! {
        #nodes
        const LEAP_TO: &'static [u8] = &[#(#leap_to),*];
        const LEAPS: &'static [[[f32; #count]; 4]] = &[#(#leaps),*];
        const LEAP_DEFECT: Constant = #defect;

        #[doc = " A state, plus a matrix times a rate."]
        #[inline(always)]
        fn leap<W: Columns, T: Real>(weights: &[f32; #count], base: &#jet, rate: &#jet, sum: &mut #jet) {
            let weight = |k: usize| T::from(weights[k]);
            #(#rows)*
        }
    })
}
