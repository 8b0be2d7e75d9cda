//! The dimensions and constants of the `Model` trait.

use super::body::{float, index};
use crate::design::Design;
use crate::graph::{Id, Node};
use crate::model::Model;
use crate::program::{Program, Sides};
use proc_macro2::TokenStream;
use quote::quote;

fn constant(value: f64) -> TokenStream {
    let value = float(value);
    quote!(Constant::new(#value))
}

/// For a figure whose last digits mean nothing.
fn rough(value: f64) -> TokenStream {
    constant(format!("{value:.2e}").parse().unwrap_or(value))
}

fn table(values: impl IntoIterator<Item = f64>) -> TokenStream {
    let values = values.into_iter().map(constant);
    quote!(&[#(#values),*])
}

fn sides(Sides { lower, upper }: Sides) -> TokenStream {
    match (lower.map(index), upper.map(index)) {
        (Some(lower), Some(upper)) => quote!(Sides::both(#lower, #upper)),
        (Some(lower), None) => quote!(Sides::lower(#lower)),
        (None, upper) => quote!(Sides::upper(#upper)),
    }
}

pub(super) fn dimensions(model: &Model, design: &Design, program: &Program) -> TokenStream {
    let (n, m, l) = (model.states.len(), model.inputs.len(), model.references.len());
    let [states, inputs, references, variables, columns] = [n, m, l, m + l, n + l].map(index);
    let [params, constraints, outputs, terminals] =
        [model.params.len(), design.system.entries.len(), program.outputs.len(), design.terminal.len()].map(index);
    let [faces, rows, input_rows] = [program.input_sides.len() - m, program.rows, program.input_sides.len()].map(index);
    let loose_rows = index(program.loose_rows);
    let [plant_shared, loop_shared, fixed] =
        [("plant_columns", "shared"), ("closed_loop_columns", "shared"), ("closed_loop", "fixed")]
            .map(|(function, argument)| index(program.given_len(function, argument)));
    quote! {
        type States = Len<#states>;
        type Inputs = Len<#inputs>;
        type References = Len<#references>;
        type ParamCount = Len<#params>;
        type Constraints = Len<#constraints>;
        type Outputs = Len<#outputs>;
        type Terminals = Len<#terminals>;
        type Faces = Len<#faces>;
        type Variables = Len<#variables>;
        type Lanes = Packed<{ width(#variables) }, { padded(#variables) }>;
        type OutputLanes = Packed<{ width(#outputs) }, { padded(#outputs) }>;
        type FullColumns = Len<#columns>;
        type PlantShared = Len<#plant_shared>;
        type LoopShared = Len<#loop_shared>;
        type Fixed = Len<#fixed>;
        type Blocks = Len<{ blocks(#rows) }>;
        type LooseRows = Len<#loose_rows>;
        type InputBlocks = Len<{ blocks(#input_rows) }>;
    }
}

pub(super) fn constants(model: &Model, design: &Design, program: &Program) -> TokenStream {
    let name = &model.header.name.text;
    let limits =
        design.system.entries.iter().map(|entry| &entry.name).chain(design.terminal.iter().map(|margin| &margin.name));
    let params = model.params.iter().zip(&model.defaults).map(|(symbol, &default)| {
        let (lowest, highest) =
            symbol.range.map_or((f64::NEG_INFINITY, f64::INFINITY), |range| (range.low, range.high));
        let (name, [default, lowest, highest]) = (&symbol.name, [default, lowest, highest].map(constant));
        quote!(ParamInfo { name: #name, default: #default, lowest: #lowest, highest: #highest })
    });
    let (output_sides, is_plant): (Vec<TokenStream>, Vec<bool>) =
        program.outputs.iter().map(|&(both, is_plant)| (sides(both), is_plant)).unzip();
    let input_sides = program
        .input_sides
        .iter()
        .map(|both| both.map(sides).map_or(quote!(Option::None), |both| quote!(Option::Some(#both))));
    let [grid, start, p] =
        [&design.grid.nodes[..], &design.start, design.p.as_slice()].map(|values| table(values.iter().copied()));
    let [period, sqrt_eta] = [model.settings.period.value, model.settings.eta.sqrt()].map(constant);
    let [gamma, input_reach, reference_reach, bandwidth] =
        [program.gamma, design.scales.input, design.scales.reference, design.bandwidth].map(rough);
    let curvature = design.curvature.iter().map(|both| {
        let [inputs, reference] = both.map(|curvature| rough(curvature.sqrt()));
        quote!([#inputs, #reference])
    });
    let is_margin = |id: Id| matches!(model.graph.node(id), Node::Var(_));
    let alpha_is_linear = program.alphas[..program.outputs.len()].iter().all(|&alpha| match model.graph.node(alpha) {
        Node::Mul(gain, margin) => model.graph.value(gain).is_some() && is_margin(margin),
        _ => is_margin(alpha),
    });
    let hold_steps = index(program.hold_steps.into());
    let [once, per_column] = program.loop_operations(model).map(index);
    quote! {
        const NAME: &'static str = #name;
        const LIMITS: &'static [&'static str] = &[#(#limits),*];
        const PARAMS: &'static [ParamInfo] = &[#(#params),*];
        const OUTPUT_SIDES: &'static [Sides] = &[#(#output_sides),*];
        const OUTPUT_IS_PLANT: &'static [bool] = &[#(#is_plant),*];
        const ROOT_CURVATURE: &'static [[Constant; 2]] = &[#(#curvature),*];
        const ALPHA_IS_LINEAR: bool = #alpha_is_linear;
        const INPUT_SIDES: &'static [Option<Sides>] = &[#(#input_sides),*];
        const LOOP_OPERATIONS: Operations = Operations { once: #once, per_column: #per_column };
        const GRID: &'static [Constant] = #grid;
        const PERIOD: Constant = #period;
        const HOLD_STEPS: u8 = #hold_steps;
        const GAMMA: Constant = #gamma;
        const SQRT_ETA: Constant = #sqrt_eta;
        const INPUT_REACH: Constant = #input_reach;
        const REFERENCE_REACH: Constant = #reference_reach;
        const BANDWIDTH: Constant = #bandwidth;
        const START: &'static [Constant] = #start;
        const P: &'static [Constant] = #p;
    }
}
