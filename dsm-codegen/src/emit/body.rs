//! Graph nodes to the statements of one function.

use super::names::Scope;
use crate::graph::{Func, Id, Kind, Node, Var};
use crate::model::Model;
use crate::program::{Argument, RestAngles, Rolled};
use proc_macro2::{Ident, Literal, TokenStream};
use quote::{ToTokens, format_ident, quote};
use std::collections::BTreeMap;

/// An expression with this many operations gets its own statement, which keeps lines short.
const STATEMENT_SIZE: usize = 6;
/// A longer name says less than a number.
const LONGEST_NAME: usize = 40;
/// The names of arguments and loop counters.
const RESERVED: [&str; 35] = [
    "deviation",
    "coordinates",
    "corners",
    "point",
    "phase",
    "influence",
    "sensors",
    "jitter",
    "back_off",
    "feature",
    "working",
    "params",
    "state",
    "input",
    "reference",
    "rate",
    "tightening",
    "share",
    "unknown",
    "width",
    "fixed",
    "margin",
    "slope",
    "output",
    "constraints",
    "lower",
    "upper",
    "scale",
    "normals",
    "normal_errors",
    "face_lower",
    "face_upper",
    "row",
    "j",
    "value",
];

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Sum,
    Product,
    Sign,
    Atom,
}

pub(super) fn float(value: f64) -> TokenStream {
    let magnitude: TokenStream = format!("{:?}", value.abs()).parse().unwrap_or_default();
    match (value.is_finite(), value < 0.0) {
        (true, false) => magnitude,
        (true, true) => quote!(-#magnitude),
        (false, true) => quote!(f64::NEG_INFINITY),
        _ if value.is_nan() => quote!(f64::NAN),
        _ => quote!(f64::INFINITY),
    }
}

pub(super) fn index(value: usize) -> Literal {
    Literal::usize_unsuffixed(value)
}

pub(super) struct Body<'a> {
    model: &'a Model,
    reads: &'a [Argument],
    angles: &'a RestAngles,
    on_ranges: bool,
    /// Whether its ranges are balls, and not intervals.
    on_balls: bool,
    needed: Vec<Id>,
    names: BTreeMap<Id, Ident>,
    /// In a loop, how each turn finds its numbers and variables.
    leaves: BTreeMap<Id, TokenStream>,
    pub scope: Scope,
    /// Statements that run once, and those that run for each column.
    pub once: Vec<TokenStream>,
    pub each_column: Vec<TokenStream>,
}

impl<'a> Body<'a> {
    /// Binds every given, reused or named node of `function`, and those that its loops share.
    pub fn new(
        model: &'a Model,
        Rolled { rest: function, angles, is_on_balls, .. }: &'a Rolled,
        shared: &[Id],
    ) -> Self {
        let roots = [&function.roots(), shared, shared].concat();
        let nodes = model.graph.reachable_until(&roots, |id| function.is_given(id));
        let (given, needed): (Vec<Id>, Vec<Id>) = nodes.into_iter().partition(|&id| function.is_given(id));
        let mut body = Self {
            model,
            reads: &function.reads,
            angles,
            on_ranges: function.is_on_ranges(),
            on_balls: *is_on_balls,
            needed,
            names: BTreeMap::new(),
            leaves: BTreeMap::new(),
            scope: Scope::with(&RESERVED),
            once: Vec::new(),
            each_column: Vec::new(),
        };
        for (argument, nodes) in &function.given {
            for (i, &id) in nodes.iter().enumerate().filter(|(_, id)| given.binary_search(id).is_ok()) {
                let wish = body.label(id).or_else(|| body.describe(id, 3)).unwrap_or_else(|| format!("{argument}_{i}"));
                let name = format_ident!("{}", body.scope.local(&wish));
                let (argument, i) = (format_ident!("{argument}"), index(i));
                body.once.push(quote!(let #name = #argument[#i];));
                body.names.insert(id, name);
            }
        }
        body.bind(&roots);
        body
    }

    /// The statements for `roots` in one turn of a loop, which takes the `shared` nodes from here.
    pub fn turn(&self, roots: &[Id], shared: &[Id], leaves: BTreeMap<Id, TokenStream>) -> Self {
        let mut needed = self.model.graph.reachable_until(roots, |id| shared.contains(&id));
        needed.retain(|id| !shared.contains(id));
        let names = self.names.iter().filter(|(id, _)| shared.contains(id)).map(|(&id, name)| (id, name.clone()));
        let (names, scope, [once, each_column]) = (names.collect(), self.scope.clone(), Default::default());
        let mut turn = Self { needed, names, leaves, scope, once, each_column, ..*self };
        turn.bind(roots);
        turn
    }

    fn bind(&mut self, roots: &[Id]) {
        let (graph, mut count) = (&self.model.graph, 0);
        let is_column = |id: Id| graph.reads(id, &Kind::TANGENTS);
        let (mut uses, mut sizes) = (vec![0_usize; graph.len()], vec![0_usize; graph.len()]);
        roots.iter().for_each(|root| uses[root.index()] += 1);
        for &id in &self.needed {
            // What the loop reads from outside is computed outside.
            graph
                .node(id)
                .operands()
                .for_each(|operand| uses[operand.index()] += 1 + usize::from(is_column(id) && !is_column(operand)));
        }
        let (variables, operations): (Vec<Id>, Vec<Id>) =
            self.needed.iter().partition(|&&id| matches!(graph.node(id), Node::Var(_)));
        for id in variables.into_iter().chain(operations) {
            let node = graph.node(id);
            let size = 1 + node.operands().map(|operand| sizes[operand.index()]).sum::<usize>();
            let wish = match node {
                Node::Const(_) => continue,
                Node::Var(_) if self.leaves.contains_key(&id) => None,
                Node::Apply(Func::Sin | Func::Cos, angle) => {
                    self.bind_sin_cos(id, angle, &mut count);
                    continue;
                }
                _ => self.label(id),
            };
            if wish.is_none() && (matches!(node, Node::Var(_)) || uses[id.index()] == 1 && size < STATEMENT_SIZE) {
                sizes[id.index()] = size;
                continue;
            }
            count += usize::from(wish.is_none());
            let name = format_ident!(
                "{}",
                self.scope.local(&wish.unwrap_or_else(|| format!("{}{count}", if is_column(id) { "d" } else { "t" })))
            );
            let value = self.expression(id);
            (if is_column(id) { &mut self.each_column } else { &mut self.once }).push(quote!(let #name = #value;));
            self.names.insert(id, name);
        }
    }

    /// One call gives both, so the pair is bound where the first is needed.
    fn bind_sin_cos(&mut self, id: Id, angle: Id, count: &mut usize) {
        if self.names.contains_key(&id) {
            return;
        }
        let of = self.names.get(&angle).map_or_else(
            || {
                *count += 1;
                format!("t{count}")
            },
            Ident::to_string,
        );
        let [sin, cos] = [Func::Sin, Func::Cos].map(|func| {
            let Some(id) =
                self.model.graph.find(Node::Apply(func, angle)).filter(|id| self.needed.binary_search(id).is_ok())
            else {
                return quote!(_);
            };
            let name = format_ident!("{}", self.scope.local(&format!("{}_{of}", func.name())));
            self.names.insert(id, name.clone());
            quote!(#name)
        });
        let call = self.angles.get(&angle).map_or(quote!(sin_cos()), |&quarters| {
            let quarters = Literal::i8_unsuffixed(quarters);
            quote!(sin_cos_near(#quarters))
        });
        let angle = self.operand(angle, Precedence::Atom);
        self.once.push(quote!(let (#sin, #cos) = #angle.#call;));
    }

    /// A name for `id` from the model's own.
    fn label(&self, id: Id) -> Option<String> {
        let plain = |id: Id| match self.model.graph.node(id) {
            Node::Var(var) => self.variable_name(var),
            _ => self.model.provenance.labels.get(&id).cloned(),
        };
        match self.model.graph.node(id) {
            Node::Apply(func @ (Func::Sin | Func::Cos), angle) => Some(format!("{}_{}", func.name(), plain(angle)?)),
            _ => plain(id),
        }
    }

    /// A name that spells out what `id` computes, if that takes at most `depth` operations in a row.
    fn describe(&self, id: Id, depth: u8) -> Option<String> {
        let of = |id: Id| self.label(id).or_else(|| self.describe(id, depth.checked_sub(1)?));
        let (graph, both) =
            (&self.model.graph, |a: Id, word: &str, b: Id| Some(format!("{}_{word}_{}", of(a)?, of(b)?)));
        let name = match graph.node(id) {
            Node::Mul(a, b) if graph.value(a).is_some() => format!("scaled_{}", of(b)?),
            Node::Mul(a, b) if a == b => format!("{}_squared", of(a)?),
            Node::Mul(a, b) => both(a, "times", b)?,
            Node::Add(a, b) | Node::Sub(a, b) if graph.value(a).or(graph.value(b)).is_some() => {
                format!("shifted_{}", of(if graph.value(a).is_some() { b } else { a })?)
            }
            Node::Add(a, b) => both(a, "plus", b)?,
            Node::Sub(a, b) => both(a, "minus", b)?,
            Node::Neg(a) => format!("minus_{}", of(a)?),
            Node::Apply(func, a) => format!("{}_{}", func.name(), of(a)?),
            _ => return None,
        };
        (name.len() <= LONGEST_NAME).then_some(name)
    }

    fn variable_name(&self, Var { kind, index }: Var) -> Option<String> {
        let model = self.model;
        let (prefix, symbols) = match kind {
            Kind::State => ("", &model.states),
            Kind::Point => ("at_", &model.states),
            Kind::Input => ("", &model.inputs),
            Kind::Reference => ("", &model.references),
            Kind::Param => ("", &model.params),
            Kind::Rate => ("der_", &model.states),
            Kind::DState => ("d_", &model.states),
            Kind::DInput => ("d_", &model.inputs),
            Kind::DReference => ("d_", &model.references),
            Kind::DRate => ("d_der_", &model.states),
            Kind::Unknown | Kind::DUnknown => {
                let name = &model.imperfections.unknowns.get(index)?.symbol.name;
                return Some(if kind == Kind::Unknown { name.clone() } else { format!("d_{name}") });
            }
            Kind::Row | Kind::Age | Kind::Distance | Kind::Coordinate | Kind::Deviation | Kind::Change => return None,
            Kind::Tightening | Kind::Share | Kind::Width | Kind::Working | Kind::Margin | Kind::Either | Kind::Time => {
                return None;
            }
        };
        Some(format!("{prefix}{}", symbols.get(index)?.name))
    }

    /// The variable of this kind at index `i`.
    pub fn load(&self, kind: Kind, i: impl ToTokens) -> TokenStream {
        let argument = format_ident!("{}", argument_name(kind));
        match kind {
            Kind::Margin => quote!(#argument),
            kind if Kind::TANGENTS.contains(&kind) => quote!(#argument.column(#i, j)),
            kind if self.reads.iter().any(|read| read.kind == kind && read.is_jet) => quote!(#argument.value[#i]),
            kind if self.on_balls && Kind::RANGED.contains(&kind) => quote!(Ball::from(#argument[#i])),
            _ => quote!(#argument[#i]),
        }
    }

    pub fn expression(&self, id: Id) -> TokenStream {
        self.operand(id, Precedence::Sum)
    }

    /// A derivative: a group of columns, even where it is zero.
    pub fn column(&self, id: Id) -> TokenStream {
        if id == Id::ZERO { quote!(W::zero::<T>()) } else { self.expression(id) }
    }

    fn is_column(&self, id: Id) -> bool {
        self.model.graph.reads(id, &Kind::TANGENTS)
    }

    fn is_range(&self, id: Id) -> bool {
        self.on_ranges && self.model.graph.reads(id, &Kind::RANGED)
    }

    /// `id` as a range, even where it is one number.
    fn bare_range(&self, id: Id) -> TokenStream {
        match (self.expression(id), self.on_balls) {
            (value, _) if self.is_range(id) => value,
            (value, true) => quote!(Ball::of(#value)),
            (value, false) => quote!(Interval::of(#value)),
        }
    }

    /// The same, as a result.
    pub fn interval(&self, id: Id) -> TokenStream {
        if self.model.graph.value(id).is_some_and(f64::is_nan) {
            return quote!(Interval::UNKNOWN);
        }
        let range = self.bare_range(id);
        if self.on_balls { quote!(Interval::from(#range)) } else { range }
    }

    /// The same, as an operand.
    fn range(&self, id: Id) -> TokenStream {
        if self.is_range(id) { self.operand(id, Precedence::Atom) } else { self.bare_range(id) }
    }

    /// An operation on intervals. Squares, maxima and minima have tighter ranges than their general forms.
    fn range_operation(&self, id: Id) -> Option<(TokenStream, Precedence)> {
        let graph = &self.model.graph;
        let infix = |a: Id, symbol: TokenStream, b: Id| {
            let (a, b) = (self.range(a), self.range(b));
            (quote!(#a #symbol #b), Precedence::Sum)
        };
        let method = |receiver: Id, name: &str, arguments: &[Id]| {
            let (receiver, method) = (self.range(receiver), format_ident!("{name}"));
            let arguments =
                arguments.iter().map(|&id| if name == "times" { self.expression(id) } else { self.bare_range(id) });
            (quote!(#receiver.#method(#(#arguments),*)), Precedence::Atom)
        };
        if let Some([a, b]) = graph.as_min(id) {
            return Some(method(a, "min", &[b]));
        }
        Some(match graph.node(id) {
            Node::Add(a, b) => infix(a, quote!(+), b),
            Node::Sub(a, b) => infix(a, quote!(-), b),
            Node::Mul(a, b) if a == b => method(a, "square", &[]),
            Node::Mul(a, b) if !self.is_range(a) => method(b, "times", &[a]),
            Node::Mul(a, b) if !self.is_range(b) => method(a, "times", &[b]),
            Node::Mul(a, b) => infix(a, quote!(*), b),
            Node::Atan2(y, x) => method(y, "atan2", &[x]),
            Node::Pow(base, exponent) => method(base, "powf", &[exponent]),
            Node::Select([a, b, then, otherwise]) if [a, b] == [then, otherwise] => method(a, "max", &[b]),
            Node::Select([a, rest @ ..]) => method(a, "select_ge", &rest),
            Node::Const(_) | Node::Var(_) | Node::Neg(_) | Node::Apply(..) => return None,
        })
    }

    /// The factors of a product that only one sum uses, with a column first.
    fn factors(&self, id: Id) -> Option<[Id; 2]> {
        match self.model.graph.node(id) {
            Node::Mul(a, b) if !self.names.contains_key(&id) => Some(if self.is_column(b) { [b, a] } else { [a, b] }),
            _ => None,
        }
    }

    /// The sum or difference `id` of `a` and `b`, one of which is a product, as one operation.
    fn fused(&self, id: Id, a: Id, b: Id) -> TokenStream {
        let subtracts = matches!(self.model.graph.node(id), Node::Sub(..));
        let (product, rest) = if self.factors(b).is_some() { (b, a) } else { (a, b) };
        let factors = self.factors(product).into_iter().flatten().map(|factor| self.expression(factor));
        let start = self.operand(rest, Precedence::Atom);
        match (subtracts, product == b) {
            (false, _) => quote!(#start.plus(#(#factors),*)),
            (true, true) => quote!(#start.minus(#(#factors),*)),
            (true, false) => quote!((-#start).plus(#(#factors),*)),
        }
    }

    /// Brackets follow the graph exactly, since floating-point sums do not regroup.
    fn operand(&self, id: Id, at_least: Precedence) -> TokenStream {
        use Precedence::{Atom, Product, Sign, Sum};
        if let Some(name) = self.names.get(&id) {
            return quote!(#name);
        } else if let Some(leaf) = self.leaves.get(&id) {
            return leaf.clone();
        }
        if let Some((tokens, own)) = self.is_range(id).then(|| self.range_operation(id)).flatten() {
            return if own < at_least { quote!((#tokens)) } else { tokens };
        }
        let infix = |a: Id, symbol: TokenStream, b: Id, own: Precedence, tighter: Precedence| {
            let (a, b) = (self.operand(a, own), self.operand(b, tighter));
            (quote!(#a #symbol #b), own)
        };
        let method = |receiver: Id, name: &str, arguments: &[Id]| {
            let (receiver, name) = (self.operand(receiver, Atom), format_ident!("{name}"));
            let arguments = arguments.iter().map(|&argument| self.expression(argument));
            (quote!(#receiver.#name(#(#arguments),*)), Atom)
        };
        let (tokens, own) = match self.model.graph.node(id) {
            Node::Const(_) if id == Id::ZERO => (quote!(T::ZERO), Atom),
            Node::Const(_) if id == Id::ONE => (quote!(T::ONE), Atom),
            Node::Const(bits) => {
                let value = float(f64::from_bits(bits));
                (quote!(T::of(#value)), Atom)
            }
            Node::Var(var) => (self.load(var.kind, index(var.index)), Atom),
            Node::Neg(a) => {
                let a = self.operand(a, Atom);
                (quote!(-#a), Sign)
            }
            Node::Add(a, b) | Node::Sub(a, b) if self.factors(a).or(self.factors(b)).is_some() => {
                (self.fused(id, a, b), Atom)
            }
            Node::Add(a, b) => infix(a, quote!(+), b, Sum, Product),
            Node::Sub(a, b) => infix(a, quote!(-), b, Sum, Product),
            Node::Mul(a, b) if self.is_column(b) => infix(b, quote!(*), a, Product, Sign),
            Node::Apply(Func::Abs, a) if self.is_column(a) => {
                let a = self.expression(a);
                (quote!(W::abs::<T>(#a)), Atom)
            }
            Node::Select([a, b, then, otherwise]) if self.is_column(id) => {
                let by_column = self.is_column(b);
                let ([a, b], [then, otherwise]) =
                    ([a, b].map(|id| self.expression(id)), [then, otherwise].map(|id| self.column(id)));
                (
                    if by_column {
                        quote!(W::where_positive::<T>(#b, #otherwise, #then))
                    } else {
                        quote!(W::select::<T>(#a, #b, #then, #otherwise))
                    },
                    Atom,
                )
            }
            Node::Mul(a, b) => infix(a, quote!(*), b, Product, Sign),
            Node::Apply(func, a) => method(a, func.name(), &[]),
            Node::Atan2(y, x) => method(y, "atan2", &[x]),
            Node::Pow(base, exponent) => method(base, "powf", &[exponent]),
            Node::Select([a, rest @ ..]) => method(a, "select_ge", &rest),
        };
        if own < at_least { quote!((#tokens)) } else { tokens }
    }
}

pub(super) fn argument_name(kind: Kind) -> &'static str {
    match kind {
        Kind::State | Kind::DState => "state",
        Kind::Input | Kind::DInput => "input",
        Kind::Reference | Kind::DReference => "reference",
        Kind::Rate | Kind::DRate => "rate",
        Kind::Point => "point",
        Kind::Param => "params",
        Kind::Tightening => "tightening",
        Kind::Share => "share",
        Kind::Unknown | Kind::DUnknown => "unknown",
        Kind::Width => "width",
        Kind::Working => "working",
        Kind::Row => "row",
        Kind::Deviation => "deviation",
        Kind::Coordinate | Kind::Age | Kind::Distance => "coordinates",
        Kind::Margin | Kind::Either | Kind::Time | Kind::Change => "margin",
    }
}
