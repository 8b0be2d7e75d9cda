//! The implementations of the kernel's traits, and of the runtime's `Model`.

use super::body::index;
use super::exponential::exponentials;
use super::function::{alpha, dispatch, function};
use super::spell::Spell;
use crate::model::Model;
use crate::program::{Dimension, Function, Layer, Program, Tables};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

/// The version of the generator.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The hexadecimal digits of a hash.
const DIGITS: usize = 16;

/// A method that returns each of these fields of the tables.
macro_rules! getters {
    ($tables:expr; $($name:ident: $type:ty),*) => {{
        let each = [$({
            let (name, value) = (format_ident!("{}", stringify!($name)), $tables.$name.spell());
            let kind: TokenStream = stringify!($type).parse().unwrap_or_default();
            quote! {
                #[inline(always)]
                fn #name(&self) -> &#kind {
                    const { &#value }
                }
            }
        }),*];
        quote!(#(#each)*)
    }};
}

fn length(tables: &Tables, dimension: Dimension) -> TokenStream {
    let count = index(tables.dimensions.of(dimension));
    match dimension {
        Dimension::Lanes | Dimension::Turn => quote!(Packed<{ width(#count) }, { padded(#count) }>),
        _ => quote!(Len<#count>),
    }
}

/// The associated types for these `dimensions`.
fn types(tables: &Tables, dimensions: &[Dimension]) -> TokenStream {
    let names = dimensions.iter().map(|dimension| format_ident!("{}", format!("{dimension:?}")));
    let lengths = dimensions.iter().map(|&dimension| length(tables, dimension));
    quote!(#(type #names = #lengths;)*)
}

fn dynamics(model: &Model, program: &Program) -> TokenStream {
    use Dimension::{Features, Fixed, Inputs, Params, Pipeline, References, Slewed, States, Uncertain};
    let (tables, states) = (&program.tables, model.states.len());
    let types = types(tables, &[States, Inputs, References, Slewed, Params, Uncertain, Pipeline, Fixed, Features]);
    let [fine, step] = tables.grids.each_ref().map(|grid| grid.spell());
    let grid = match fine.to_string() == step.to_string() {
        true => quote!((&self, _: Grid) -> &[GridNode] { const { &#fine } }),
        false => quote!((&self, grid: Grid) -> &[GridNode] {
            match grid {
                Grid::Fine => const { &#fine },
                Grid::Step => const { &#step },
            }
        }),
    };
    let exponentials = exponentials(&tables.exponentials, states);
    let getters = getters!(tables; timing: Timing, state_scales: [Constant], first_reference: [Constant]);
    let slews = (!tables.slews.is_empty()).then(|| getters!(tables; slews: [Slew]));
    quote! {
        #types
        #exponentials
        #[inline(always)]
        fn grid #grid
        #getters
        #slews
    }
}

fn outputs(tables: &Tables) -> TokenStream {
    let types = types(
        tables,
        &[
            Dimension::Outputs,
            Dimension::WorkingNumbers,
            Dimension::Tubed,
            Dimension::Tracked,
            Dimension::BoxedInputs,
            Dimension::Channels,
        ],
    );
    let getters = getters!(tables; unknowns: [[Constant; 3]], tube: [[Response; 2]], responses: [[Response; 4]]);
    quote! {
        #types
        #[inline(always)]
        fn output_table(&self) -> &[Output] {
            OUTPUTS
        }
        #[inline(always)]
        fn kinds(&self) -> Kinds {
            const { Kinds::of(OUTPUTS) }
        }
        #getters
    }
}

/// A model that has no points and no limit on the surroundings keeps the trait's own methods.
fn surroundings(program: &Program) -> TokenStream {
    use Dimension::{Coordinates, Corners, Groups, Near, Rows, Sets, Surroundings, Waypoints, Width};
    let types =
        types(&program.tables, &[Surroundings, Sets, Rows, Groups, Width, Coordinates, Corners, Waypoints, Near]);
    let tables = &program.tables.surroundings;
    if tables.surroundings.is_empty() && tables.point_sets.is_empty() {
        return types;
    }
    let getters = getters!(tables; surroundings: [Surrounding], point_sets: [PointSet], distances: [Distance],
        steepness: [Constant], state_errors: [Constant]);
    let named = |name: &str| program.functions.iter().filter(|each| each.name == name).collect::<Vec<&Function>>();
    let terms = ["term", "enclose_term"].map(|name| dispatch(&named(name)));
    quote!(#types #getters #(#terms)*)
}

fn limits(tables: &Tables) -> TokenStream {
    use Dimension::{Bounded, Constraints, Curves, Faces, InputBlocks, Limits, Members, Terminals, Widths, Working};
    let types =
        types(tables, &[Constraints, Terminals, Limits, Bounded, Members, Working, Widths, Faces, Curves, InputBlocks]);
    let getters = getters!(tables; calibration: Calibration, covered: [[Constant; 2]], neighbours: [[Constant; 3]],
        lyapunov_matrix: [Constant], axes: [Constant],
        moving: [LimitId], resting: [LimitId], input_scales: [Constant]);
    let covered_states = (!tables.covered_states.is_empty()).then(|| getters!(tables; covered_states: [[Constant; 2]]));
    let (count, (members, leaves)): (_, (Vec<TokenStream>, Vec<TokenStream>)) = (
        index(tables.families.len()),
        tables.families.iter().map(|(members, leaves)| (members.spell(), leaves.spell())).unzip(),
    );
    quote! {
        #types
        #[inline(always)]
        fn limit_names(&self) -> &[&'static str] {
            <Self as ::dsm_runtime::Model>::LIMITS
        }
        #getters
        #covered_states
        #[inline(always)]
        fn families(&self) -> usize {
            #count
        }
        #[inline(always)]
        fn family(&self, index: usize) -> Option<Family<'_>> {
            const ALL: &[Family<'static>] = &[#(Family { members: &#members, leaves: &#leaves }),*];
            ALL.get(index).copied()
        }
    }
}

fn tuning(model: &Model, program: &Program) -> TokenStream {
    let (tables, alpha) = (&program.tables, alpha(model, &program.alphas));
    let types = types(tables, &[Dimension::Variables, Dimension::Lanes, Dimension::Turn, Dimension::LooseRows]);
    let [blocks, terms] = [Dimension::Blocks, Dimension::Terms].map(|dimension| length(tables, dimension));
    let layout = if program.storage.terms.is_some() { quote!(Sparse<#blocks, #terms>) } else { quote!(Dense<#blocks>) };
    let getters =
        getters!(tables; gains: Gains, action_scales: [Constant], action_units: [Constant], input_sides: [Sides]);
    quote!(#types type Layout = ::dsm_runtime::kernel::qp::#layout; #getters #alpha)
}

fn operation(tables: &Tables) -> TokenStream {
    let types = types(tables, &[Dimension::Unknowns, Dimension::Monitored, Dimension::FullColumns]);
    let getters = getters!(tables; angles: [usize], angle_references: [usize], undeclared: [Constant], inner_plants: [Constant], monitoring: Monitoring);
    quote! {
        #types
        #[inline(always)]
        fn params(&self) -> &[ParamInfo] {
            <Self as ::dsm_runtime::Model>::PARAMS
        }
        #getters
    }
}

/// The items of the runtime's `Model`.
fn runtime(model: &Model, tables: &Tables, params_type: &TokenStream, hash: &str) -> TokenStream {
    use Dimension::{Blocks, Constraints, Inputs, Params, References, Terminals, Variables};
    let (types, count) =
        (types(tables, &[Inputs, References, Constraints, Terminals, Variables, Blocks]), length(tables, Params));
    let states = index(model.own_states().len());
    let (name, limits, period) = (&model.header.name.text, tables.limit_names.spell(), tables.timing.period.spell());
    let params = tables.params.iter().map(|(name, numbers)| {
        let [default, lowest, highest] = numbers.map(|number| number.spell());
        quote!(ParamInfo { name: #name, default: #default, lowest: #lowest, highest: #highest })
    });
    quote! {
        type States = Len<#states>;
        #types
        type ParamCount = #count;
        type Params<T: Real> = #params_type;
        type Kernel = Self;
        const NAME: &'static str = #name;
        const HASH: &'static str = #hash;
        const VERSION: &'static str = #VERSION;
        const LIMITS: &'static [&'static str] = &#limits;
        const PARAMS: &'static [ParamInfo] = &[#(#params),*];
        const PERIOD: Constant = #period;
        const KERNEL: &'static Self = &Self;
    }
}

/// The items of each of the kernel's traits.
fn layers(model: &Model, program: &Program) -> [(Layer, TokenStream); 7] {
    let tables = &program.tables;
    let layers = [
        (Layer::Dynamics, dynamics(model, program)),
        (Layer::Outputs, outputs(tables)),
        (Layer::Surroundings, surroundings(program)),
        (Layer::Terms, TokenStream::new()),
        (Layer::Limits, limits(tables)),
        (Layer::Tuning, tuning(model, program)),
        (Layer::Model, operation(tables)),
    ];
    layers.map(|(layer, items)| {
        let own = program.functions.iter().filter(|each| each.layer == layer);
        let functions = own.map(|each| function(model, each, &program.rest_angles));
        (layer, quote!(#items #(#functions)*))
    })
}

/// The compiler spaces tokens in its own way, so spaces do not count.
fn hash_of(layers: &[(Layer, TokenStream)], tables: &Tables) -> String {
    let numbers = tables.params.iter().map(|(_, numbers)| numbers.spell());
    let all = layers.iter().map(|(_, items)| items.clone()).chain([tables.output_table.spell()]).chain(numbers);
    let mut hasher = sha1_smol::Sha1::new();
    all.for_each(|tokens| tokens.to_string().split_whitespace().for_each(|word| hasher.update(word.as_bytes())));
    hasher.digest().to_string().chars().take(DIGITS).collect()
}

/// That of every function and number of the filter.
pub(crate) fn hash(model: &Model, program: &Program) -> String {
    hash_of(&layers(model, program), &program.tables)
}

/// Every implementation for the type `marker`.
pub(super) fn implementations(
    model: &Model,
    program: &Program,
    marker: &Ident,
    params_type: &TokenStream,
) -> TokenStream {
    let (tables, layers) = (&program.tables, layers(model, program));
    let (runtime, outputs) =
        (runtime(model, tables, params_type, &hash_of(&layers, tables)), tables.output_table.spell());
    let layers = layers.into_iter().filter(|(_, items)| !items.is_empty()).map(|(layer, items)| {
        let name = format_ident!("{}", format!("{layer:?}"));
        match layer {
            Layer::Terms => quote!(impl #marker { #items }),
            _ => quote!(impl ::dsm_runtime::kernel::model::#name for #marker { #items }),
        }
    });
    quote! {
        use ::core::option::Option;
        use ::dsm_runtime::kernel::model::{
            Calibration, Corners, Distance, Family, Gains, Grid, GridNode, Kinds, Leaf, LimitId, Monitoring, Output,
            ParamInfo, PointSet, Response, SecondLaw, Shape, Sides, Slew, Subject, Surrounding, Timing,
        };
        use ::dsm_runtime::kernel::numbers::{
            Accumulate, Ball, Columns, Constant, Interval, Jet, Len, Lengths, Packed, Real, padded, width,
        };
        use ::dsm_runtime::kernel::ode::Point;

        const OUTPUTS: &[Output] = &#outputs;

        impl ::dsm_runtime::Model for #marker { #runtime }

        impl Lengths for #marker {}

        #(#layers)*
    }
}
