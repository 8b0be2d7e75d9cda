//! The matrices of the exponential steps, and the two products on their patterns.

use super::body::{float, index};
use crate::program::Exponentials;
use proc_macro2::{Literal, TokenStream};
use quote::quote;

/// Sets `row` of the jet `result`, value and columns, to an expression in which `read(jet, i)` is entry i of a jet.
/// Row by row, so that a chip needs no more registers than it has.
fn set_row(
    result: TokenStream,
    row: usize,
    expression: impl Fn(&dyn Fn(TokenStream, usize) -> TokenStream) -> TokenStream,
) -> TokenStream {
    let value = expression(&|jet, i| {
        let i = index(i);
        quote!(#jet.value[#i])
    });
    let column = expression(&|jet, i| {
        let i = index(i);
        quote!(#jet.column(#i, j))
    });
    let row = index(row);
    quote! {
        #result.value[#row] = #value;
        for j in W::groups::<T>(self) {
            #result.set_column(#row, j, #column);
        }
    }
}

/// The items of `Dynamics` for a model with `n` states.
pub(super) fn exponentials(Exponentials { jacobian, pattern, tables }: &Exponentials, n: usize) -> TokenStream {
    let each = tables.iter().map(|table| {
        let matrices =
            table.iter().map(|entries| entries.iter().copied().map(Literal::f32_unsuffixed).collect::<Vec<Literal>>());
        quote!([#([#(#matrices),*]),*])
    });
    let [count, states] = [pattern.len(), n].map(index);
    let items = quote! {
        type Matrix = [f32; #count];

        #[inline(always)]
        fn exponentials(&self) -> &[[[f32; #count]; 4]] {
            &[#(#each),*]
        }
    };
    if tables.is_empty() {
        return items;
    }
    let product = (0..n).map(|row| {
        set_row(quote!(sum), row, |read| {
            let terms = pattern.iter().enumerate().filter(|(_, entry)| entry[0] == row).map(|(k, entry)| {
                let (rate, k) = (read(quote!(rate), entry[1]), index(k));
                quote!(.plus(#rate, T::from(matrix[#k])))
            });
            let base = read(quote!(base), row);
            quote!(#base #(#terms)*)
        })
    });
    let remainder = (0..n).map(|row| {
        set_row(quote!(missed), row, |read| {
            let terms = jacobian.iter().filter(|(entry, _)| entry[0] == row).map(|&([_, column], slope)| {
                let (now, before, slope) =
                    (read(quote!(stage), column), read(quote!(from.state), column), float(slope));
                quote!(.minus(#now - #before, T::of(#slope)))
            });
            let (now, before) = (read(quote!(rate), row), read(quote!(from.rate), row));
            quote!((#now - #before) #(#terms)*)
        })
    });
    let jet = quote!(Jet<Len<#states>, W, T>);
    quote! {
        #items

        #[doc = " A state, plus a matrix times a rate."]
        #[inline(always)]
        fn product<W: Columns, T: Real>(&self, matrix: &[f32; #count], base: &#jet, rate: &#jet, sum: &mut #jet) {
            #(#product)*
        }

        #[doc = " What the closed loop's linear part misses between a point and a stage."]
        #[inline(always)]
        fn remainder<W: Columns, T: Real>(&self, from: &Point<Len<#states>, W, T>, stage: &#jet, rate: &#jet, missed: &mut #jet) {
            #(#remainder)*
        }
    }
}
