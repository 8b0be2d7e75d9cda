//! The matrices of the exponential steps, and the products on their patterns.

use super::body::{float, index};
use crate::design::Exponentials;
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
pub(super) fn exponentials(all: &Exponentials, n: usize) -> TokenStream {
    let Exponentials { jacobian, pattern, is_nonlinear, tables } = all;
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
    let jet = quote!(Jet<Len<#states>, W, T>);
    let product = |name: TokenStream, doc: &str, is_read: &dyn Fn(usize) -> bool| {
        let rows = (0..n).map(|row| {
            set_row(quote!(sum), row, |read| {
                let entries = pattern.iter().enumerate().filter(|(_, entry)| entry[0] == row && is_read(entry[1]));
                let terms = entries.map(|(k, entry)| {
                    let (rate, k) = (read(quote!(rate), entry[1]), index(k));
                    quote!(.plus(#rate, T::from(matrix[#k])))
                });
                let base = read(quote!(base), row);
                quote!(#base #(#terms)*)
            })
        });
        quote! {
            #[doc = #doc]
            #[inline(always)]
            fn #name<W: Columns, T: Real>(&self, matrix: &[f32; #count], base: &#jet, rate: &#jet, sum: &mut #jet) {
                #(#rows)*
            }
        }
    };
    let whole = product(quote!(product), " A state, plus a matrix times a rate.", &|_| true);
    if all.is_linear() {
        return quote! {
            #items
            #whole

            #[inline(always)]
            fn is_linear(&self) -> bool {
                true
            }
        };
    }
    let doc = " The same for a remainder, without the rows in which the closed loop is linear.";
    let correction = is_nonlinear.contains(&false).then(|| product(quote!(correction), doc, &|row| is_nonlinear[row]));
    let remainder = (0..n).filter(|&row| is_nonlinear[row]).map(|row| {
        set_row(quote!(missed), row, |read| {
            let terms = jacobian.iter().filter(|(entry, _)| entry[0] == row).map(|&([_, column], slope)| {
                let (now, before, slope) =
                    (read(quote!(stage), column), read(quote!(from.state), column), float(slope));
                quote!(.minus(#now - #before, T::of(#slope)))
            });
            let (now, before) = (read(quote!(rate), row), read(quote!(from.rate), row));
            let terms: TokenStream = terms.collect();
            if terms.is_empty() { quote!(#now - #before) } else { quote!((#now - #before) #terms) }
        })
    });
    quote! {
        #items
        #whole
        #correction

        #[doc = " What the closed loop's linear part misses between a point and a stage."]
        #[inline(always)]
        fn remainder<W: Columns, T: Real>(&self, from: &Point<Len<#states>, W, T>, stage: &#jet, rate: &#jet, missed: &mut #jet) {
            #(#remainder)*
        }
    }
}
