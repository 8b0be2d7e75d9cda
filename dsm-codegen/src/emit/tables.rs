//! The dimensions and constants of the `Model` trait.

use super::body::{float, index};
use crate::design::{Design, Entry, rough};
use crate::graph::{Id, Node};
use crate::model::{At, Model, pipeline};
use crate::program::{Crowd, Output, Program, Shape, Sides, Storage};
use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};

pub(super) fn constant(value: f64) -> TokenStream {
    let value = float(value);
    quote!(Constant::new(#value))
}

pub(super) fn table(values: impl IntoIterator<Item = f64>) -> TokenStream {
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
        [model.params.len(), design.system.entries.len(), program.followed, design.terminal.len()].map(index);
    let Storage { rows, loose, terms, fresh } = program.storage;
    let flat = program.input_sides.len() - program.curves;
    let [faces, curves, rows, input_rows] = [flat - m, program.curves, rows, flat].map(index);
    let [loose_rows, limits] = [loose, design.system.entries.len() + design.terminal.len()].map(index);
    let [plant_shared, loop_shared, fixed] =
        [("plant_columns", "shared"), ("closed_loop_columns", "shared"), ("closed_loop", "fixed")]
            .map(|(function, argument)| index(program.given_len(function, argument)));
    let real = &model.imperfections;
    let [uncertain, unknowns, watched, tubed] =
        [real.constants(), real.unknowns.len(), real.any().into(), real.has_tube().into()].map(index);
    let relayed = index(design.relay.is_some().into());
    let mixing = index(program.outputs.iter().any(|output| output.is_mixed).into());
    let widths = if real.has_tube() { design.system.entries.len() + 1 } else { 0 };
    let [sent, widths, lanes] =
        [pipeline(real.sizes.delay, model.settings.period.value).0, widths, m + l + real.constants()].map(index);
    let of_crowds = |count: fn(&Crowd) -> usize| index(program.crowds.iter().map(count).sum());
    let [members, seats, seat_numbers] =
        [of_crowds(|each| each.members.len()), of_crowds(|each| each.seats.len()), of_crowds(Crowd::seat_numbers)];
    let [bounded, turn, weights] =
        [program.outputs.len(), fresh + real.constants(), design.grid.course.pattern.len()].map(index);
    let layout = terms.map(index).map_or(quote!(Dense), |terms| quote!(Sparse<Len<#terms>>));
    quote! {
        type States = Len<#states>;
        type Inputs = Len<#inputs>;
        type References = Len<#references>;
        type ParamCount = Len<#params>;
        type Constraints = Len<#constraints>;
        type Outputs = Len<#outputs>;
        type Bounded = Len<#bounded>;
        type Members = Len<#members>;
        type Seats = Len<#seats>;
        type SeatNumbers = Len<#seat_numbers>;
        type Terminals = Len<#terminals>;
        type Limits = Len<#limits>;
        type Faces = Len<#faces>;
        type Curves = Len<#curves>;
        type Variables = Len<#variables>;
        type Uncertain = Len<#uncertain>;
        type Unknowns = Len<#unknowns>;
        type Pipeline = Len<#sent>;
        type Watched = Len<#watched>;
        type Tubed = Len<#tubed>;
        type Mixing = Len<#mixing>;
        type Relayed = Len<#relayed>;
        type Widths = Len<#widths>;
        type Lanes = Packed<{ width(#lanes) }, { padded(#lanes) }>;
        type Turn = Packed<{ width(#turn) }, { padded(#turn) }>;
        type LeapWeights = Len<#weights>;
        type Layout = ::dsm_runtime::qp::#layout;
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

pub(super) fn constants(model: &Model, design: &Design, program: &Program, course: impl ToTokens) -> TokenStream {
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
        program.outputs.iter().map(|output| (sides(output.sides), output.is_plant)).unzip();
    let input_sides = program
        .input_sides
        .iter()
        .map(|both| both.map(sides).map_or(quote!(Option::None), |both| quote!(Option::Some(#both))));
    let [grid, start, p] =
        [&design.grid.nodes[..], &design.start, design.p.as_slice()].map(|values| table(values.iter().copied()));
    let [period, sqrt_eta, reference_rate] =
        [model.settings.period.value, design.cost.sqrt_eta, design.cost.reference_rate].map(constant);
    let (guards, has) = (&design.guards, |shape: Shape| program.outputs.iter().any(|output| output.shape == shape));
    let [gamma, bandwidth, terminal_guard, sampled_defect, defect] =
        [program.gamma, design.bandwidth, guards.terminal, guards.sampled_defect, guards.defect]
            .map(|value| constant(rough(value)));
    let [guard, least_tightening] = [&guards.outputs, &guards.least_tightening]
        .map(|all| table(program.outputs.iter().map(|output| rough(all[output.place]))));
    let [state_reach, action_reach] =
        [&design.reach.states, &design.cost.reach].map(|values| table(values.iter().copied().map(rough)));
    let ([rollouts, iterations, halvings], fresh) = (program.caps.map(index), index(program.storage.fresh));
    let crowds = crowds(model, program);
    let magnitude = table(program.outputs.iter().map(|output| design.scales.magnitudes[output.constraint]));
    let action_unit = table(design.cost.units.iter().map(|unit| format!("{unit:.9e}").parse().unwrap_or(*unit)));
    let shapes = program.outputs.iter().map(|output| format_ident!("{}", format!("{:?}", output.shape)));
    let has_curves = has(Shape::Curved) || has(Shape::Irregular);
    let bowls = program.has_only_bowls.then(|| {
        quote!(
            const HAS_ONLY_BOWLS: bool = true;
        )
    });
    let needs_axes = has(Shape::Irregular) || has_curves && model.imperfections.has_tube();
    let axes = table(design.axes.iter().copied().filter(|_| needs_axes));
    let imperfections = imperfections(model, design);
    let (moving, resting) =
        (entries(design, "MOVING", |entry| entry.moves), entries(design, "RESTING", |entry| entry.rests));
    let indices = |angles: &[At<usize>]| angles.iter().map(|angle| angle.value).collect();
    let mixed = (0..program.outputs.len()).filter(|&i| program.outputs[i].is_mixed).collect();
    let lists = [
        ("ANGLES", indices(&model.angles.states)),
        ("ANGLE_REFERENCES", indices(&model.angles.references)),
        ("MIXED", mixed),
    ];
    let lists = lists.into_iter().filter(|(_, list): &(_, Vec<usize>)| !list.is_empty()).map(|(name, list)| {
        let (name, list) = (format_ident!("{name}"), list.into_iter().map(index));
        quote!(const #name: &'static [usize] = &[#(#list),*];)
    });
    let relay = design.relay.as_ref().map(|relay| {
        let [periods, terms] = [relay.periods as usize, relay.mean_terms.into()].map(index);
        quote!(const RELAY: (u32, u8) = (#periods, #terms);)
    });
    let covered = design.covered.iter().map(|range| {
        let [low, high] = [range.low, range.high].map(constant);
        quote!([#low, #high])
    });
    let is_margin = |id: Id| matches!(model.graph.node(id), Node::Var(_));
    let alpha_is_linear = program.alphas[..program.followed].iter().all(|&alpha| match model.graph.node(alpha) {
        Node::Mul(gain, margin) => model.graph.value(gain).is_some() && is_margin(margin),
        _ => is_margin(alpha),
    });
    let path = design.system.entries.iter().filter(|entry| entry.is_lasting()).count();
    let level_sets = index(design.level.map_or(0, |_| path + 1));
    let [hold_steps, mean_terms] = [guards.hold_steps, guards.mean_terms].map(|count| index(count.into()));
    let [once, per_column] = program.loop_operations(model).map(index);
    quote! {
        const NAME: &'static str = #name;
        const LIMITS: &'static [&'static str] = &[#(#limits),*];
        const PARAMS: &'static [ParamInfo] = &[#(#params),*];
        const OUTPUT_SIDES: &'static [Sides] = &[#(#output_sides),*];
        const OUTPUT_IS_PLANT: &'static [bool] = &[#(#is_plant),*];
        const OUTPUT_SHAPES: &'static [Shape] = &[#(Shape::#shapes),*];
        const HAS_CURVES: bool = #has_curves;
        #bowls
        const GUARD: &'static [Constant] = #guard;
        const LEAST_TIGHTENING: &'static [Constant] = #least_tightening;
        const MAGNITUDE: &'static [Constant] = #magnitude;
        const TERMINAL_GUARD: Constant = #terminal_guard;
        const LEVEL_SETS: usize = #level_sets;
        const SAMPLED_DEFECT: Constant = #sampled_defect;
        const DEFECT: Constant = #defect;
        const COVERED: &'static [[Constant; 2]] = &[#(#covered),*];
        const ALPHA_IS_LINEAR: bool = #alpha_is_linear;
        const INPUT_SIDES: &'static [Option<Sides>] = &[#(#input_sides),*];
        const LOOP_OPERATIONS: Operations = Operations { once: #once, per_column: #per_column };
        const GRID: &'static [Constant] = #grid;
        #course
        const FRESH: usize = #fresh;
        const CAPS: Caps = Caps { rollouts: #rollouts, iterations: #iterations, halvings: #halvings };
        #crowds
        const PERIOD: Constant = #period;
        const HOLD_STEPS: u8 = #hold_steps;
        const MEAN_TERMS: u8 = #mean_terms;
        const GAMMA: Constant = #gamma;
        const SQRT_ETA: Constant = #sqrt_eta;
        const REFERENCE_RATE: Constant = #reference_rate;
        const STATE_REACH: &'static [Constant] = #state_reach;
        const ACTION_REACH: &'static [Constant] = #action_reach;
        const ACTION_UNIT: &'static [Constant] = #action_unit;
        const BANDWIDTH: Constant = #bandwidth;
        const START: &'static [Constant] = #start;
        const P: &'static [Constant] = #p;
        const AXES: &'static [Constant] = #axes;
        #imperfections
        #moving
        #resting
        #relay
        #(#lists)*
    }
}

fn crowds(model: &Model, program: &Program) -> Option<TokenStream> {
    let module = quote!(::dsm_runtime::model);
    let each = program.crowds.iter().map(|crowd| {
        let place =
            |&member: &usize| program.outputs.iter().position(|output: &Output| output.constraint == member).map(index);
        let members = crowd.members.iter().map(place);
        let leaves = crowd.leaves.iter().flatten().map(|&leaf| {
            if let Node::Var(param) = model.graph.node(leaf) {
                let param = index(param.index);
                return quote!(Leaf::Param(#param));
            }
            let number = model.graph.value(leaf).map(constant);
            quote!(Leaf::Number(#number))
        });
        quote!(Crowd { members: &[#(#members),*], leaves: &[#(#leaves),*] })
    });
    (!program.crowds.is_empty()).then(|| {
        quote! {
            const CROWDS: &'static [#module::Crowd] = {
                #[allow(unused_imports)]
                use #module::{Crowd, Leaf};
                &[#(#each),*]
            };
        }
    })
}

fn imperfections(model: &Model, design: &Design) -> Option<TokenStream> {
    let (sizes, tube) =
        (Some(&model.imperfections).filter(|real| real.any()).map(|real| &real.sizes)?, &design.tube.table);
    let row = |values: &[f64]| {
        let values = values.iter().copied().map(constant);
        quote!([#(#values),*])
    };
    let unknowns = sizes.ranges.iter().zip(&sizes.stated).map(|(range, &stated)| row(&[range.low, stated, range.high]));
    let widths = tube.rows.iter().flatten().map(|both| row(both));
    let [sensors, jitter] = [&sizes.sensors, &tube.jitter].map(|values| table(values.iter().copied()));
    let [oldest, memory] = [pipeline(sizes.delay, model.settings.period.value).1, design.memory].map(constant);
    let [wander, patience] = [tube.wander, design.tube.patience].map(constant);
    Some(quote! {
        const IMPERFECTIONS: ::dsm_runtime::model::Imperfections = ::dsm_runtime::model::Imperfections {
            unknowns: &[#(#unknowns),*],
            sensors: #sensors,
            oldest: #oldest,
            tube: &[#(#widths),*],
            jitter: #jitter,
            wander: #wander,
            patience: #patience,
            memory: #memory,
        };
    })
}

/// The constant `name`, with the entries of c that are `wanted`.
fn entries(design: &Design, name: &str, wanted: fn(&Entry) -> bool) -> Option<TokenStream> {
    let (name, entries) = (format_ident!("{name}"), &design.system.entries);
    let ids: Vec<_> = (0..entries.len()).filter(|&entry| wanted(&entries[entry])).map(index).collect();
    let id = quote!(::dsm_runtime::model::LimitId);
    (!ids.is_empty()).then(|| quote!(const #name: &'static [#id] = &[#(#id(#ids)),*];))
}
