//! The kernel's tables as constant expressions.

use super::body::{float, index};
use dsm_kernel::model::{
    Calibration, Corners, Distance, Gains, GridNode, Leaf, LimitId, Monitoring, Output, PointSet, Response, SecondLaw,
    Shape, Sides, Slew, Subject, Surrounding, Timing,
};
use dsm_kernel::numbers::{Constant, Real};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};

/// A value that generated code can hold.
pub(super) trait Spell {
    fn spell(&self) -> TokenStream;
}

macro_rules! spell {
    ($($($type:ty),+ => |$this:ident| $tokens:expr;)*) => {$($(
        impl Spell for $type {
            fn spell(&self) -> TokenStream {
                let $this = self;
                $tokens
            }
        }
    )+)*};
}

/// A call or a tuple variant with one argument.
fn wrapped(path: TokenStream, argument: TokenStream) -> TokenStream {
    quote!(#path(#argument))
}

spell! {
    bool, String, &str => |this| quote!(#this);
    u8, u16, u32, usize => |this| this.to_string().parse().unwrap_or_default();
    Response => |this| wrapped(quote!(Response), this.0.spell());
    Constant => |this| wrapped(quote!(Constant::new), float(f64::pick(*this)));
    LimitId => |this| wrapped(quote!(LimitId), this.0.spell());
    Leaf => |this| match this {
        Leaf::Param(param) => wrapped(quote!(Leaf::Param), param.spell()),
        Leaf::Number(number) => wrapped(quote!(Leaf::Number), number.spell()),
    };
    Corners => |this| match this {
        Corners::Set(set) => wrapped(quote!(Corners::Set), set.spell()),
        Corners::Given(places) => wrapped(quote!(Corners::Given), places.spell()),
    };
    (u8, u16) => |this| {
        let (first, second) = (this.0.spell(), this.1.spell());
        quote!((#first, #second))
    };
    Shape => |this| {
        let name = format_ident!("{}", format!("{this:?}"));
        quote!(Shape::#name)
    };
    Subject => |this| {
        let name = format_ident!("{}", format!("{this:?}"));
        quote!(Subject::#name)
    };
    Sides => |this| match [this.lower, this.upper].map(|side| side.map(|id| index(id.0.into()))) {
        [Some(lower), Some(upper)] => quote!(Sides::both(#lower, #upper)),
        [Some(lower), None] => quote!(Sides::lower(#lower)),
        [None, Some(upper)] => quote!(Sides::upper(#upper)),
        [None, None] => quote!(Sides::NONE),
    };
    GridNode => |this| match (float(f64::pick(this.tau)), this.exponential.map(|table| table.spell())) {
        (tau, Some(table)) => quote!(GridNode::exponential(#tau, #table)),
        (tau, None) => quote!(GridNode::at(#tau)),
    };
}

macro_rules! structs {
    ($($name:ident { $($field:ident),* })*) => {$(
        impl Spell for $name {
            fn spell(&self) -> TokenStream {
                let (name, fields) = (format_ident!("{}", stringify!($name)), [$(format_ident!("{}", stringify!($field))),*]);
                let values = [$(self.$field.spell()),*];
                quote!(#name { #(#fields: #values),* })
            }
        }
    )*};
}

structs! {
    Timing { period, oldest, hold_steps, halvings, mean_terms, exponential_error, second_law }
    Slew { input, sides }
    SecondLaw { periods, mean_terms }
    Output { sides, subject, shape, is_sampled, is_quadratic, error_margin, least_tightening, magnitude }
    Calibration { terminal_error_margin, level_sets, sampled_error, greatest_error, halvings }
    Gains { gamma, alpha_is_linear, winning_back, sqrt_eta, reference_rate, bandwidth, fresh, surrounding_rows, rollouts, iterations, is_passive }
    Monitoring { patience, memory }
    Surrounding { rows, terms, has_polygon, has_age, scale, least_tightening }
    PointSet { name, capacity, width, first }
    Distance { corners, point }
}

impl<S: Spell> Spell for Option<S> {
    fn spell(&self) -> TokenStream {
        self.as_ref().map_or(quote!(Option::None), |value| wrapped(quote!(Option::Some), value.spell()))
    }
}

impl<S: Spell> Spell for [S] {
    fn spell(&self) -> TokenStream {
        let values = self.iter().map(S::spell);
        quote!([#(#values),*])
    }
}

impl<S: Spell, const N: usize> Spell for [S; N] {
    fn spell(&self) -> TokenStream {
        self[..].spell()
    }
}
