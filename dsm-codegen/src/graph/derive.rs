//! Exact derivatives, by the chain rule on the graph.
//!
//! A node's derivative is a linear form: Σ coefficient·basis. Coefficients are computed once for
//! all directions. A basis is a variable's derivative, or an earlier form that was summed up.

use super::{Func, Graph, Id, Kind, Node, Var};
use std::collections::{BTreeMap, HashMap};

/// Basis to coefficient.
type Form = BTreeMap<Id, Id>;

/// The longest forms to carry on unsummed. Each is tried, and the cheapest result is kept.
const CARRIED_TERMS: [usize; 4] = [0, 1, 2, 4];
/// What an operation on all columns costs beside a scalar one: between a vector unit and a chip.
const COLUMN_COST: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Quotients {
    /// a/b is a·(1/b), and 1/b enters every coefficient.
    AsProducts,
    /// (a/b)′ = (a′ − (a/b)·b′)/b.
    DividedLast,
}

/// One way to arrange the chain rule. All give the same derivative, at different costs.
#[derive(Clone, Copy)]
struct Style {
    carried: usize,
    quotients: Quotients,
}

impl Style {
    fn carrying(carried: usize) -> Self {
        Self { carried, quotients: Quotients::AsProducts }
    }
}

impl Graph {
    /// The derivatives of `roots` in a direction given by the tangent variables of `kinds`.
    pub fn tangents(&mut self, roots: &[Id], kinds: &[Kind]) -> Vec<Id> {
        let seed = |graph: &mut Self, var: Var| var.kind.tangent().map_or(Id::ZERO, |kind| graph.var(kind, var.index));
        let divides = self.reachable(roots).into_iter().any(|id| self.quotient(id, kinds).is_some());
        let styles = CARRIED_TERMS.into_iter().flat_map(|carried| {
            [Quotients::AsProducts, Quotients::DividedLast].map(|quotients| Style { carried, quotients })
        });
        let candidates: Vec<Vec<Id>> = styles
            .filter(|style| divides || style.quotients == Quotients::AsProducts)
            .map(|style| self.directional(roots, kinds, style, seed))
            .collect();
        let cost = |tangents: &Vec<Id>| {
            let (scalars, columns) = self.operation_counts(&[roots, tangents].concat());
            scalars + COLUMN_COST * columns
        };
        candidates.into_iter().min_by_key(cost).unwrap_or_default()
    }

    /// The rates of change of `roots` while the state moves at the `Rate` variables.
    pub fn slopes(&mut self, roots: &[Id]) -> Vec<Id> {
        self.directional(roots, &[Kind::State], Style::carrying(1), |graph, var| graph.var(Kind::Rate, var.index))
    }

    /// ∂`roots`/∂(variable `index` of `kind`).
    pub fn partials(&mut self, roots: &[Id], kind: Kind, index: usize) -> Vec<Id> {
        self.directional(
            roots,
            &[kind],
            Style::carrying(0),
            |_, var| if var.index == index { Id::ONE } else { Id::ZERO },
        )
    }

    fn directional(
        &mut self,
        roots: &[Id],
        kinds: &[Kind],
        Style { carried, quotients }: Style,
        seed: impl Fn(&mut Self, Var) -> Id,
    ) -> Vec<Id> {
        let moving: Vec<Id> = self.reachable(roots).into_iter().filter(|&id| self.reads(id, kinds)).collect();
        self.charge(moving.len());
        let divides_last = self.divides_last || quotients == Quotients::DividedLast;
        let quotient = |graph: &Self, id: Id| graph.quotient(id, kinds).filter(|_| divides_last);
        let mut sweep = Sweep::plan(self, &moving, roots);
        for &id in &moving {
            if let Some(Quotient { denominator, .. }) = quotient(self, id) {
                sweep.uses[id.index()] = 2;
                sweep.uses[denominator.index()] = 2;
            }
        }
        for &id in &moving {
            let form = match self.node(id) {
                _ if self.is_exhausted() => break,
                Node::Var(var) => unit(seed(self, var)),
                _ if sweep.is_inner(id) => continue,
                Node::Select([a, b, then, otherwise]) => {
                    let branches = [then, otherwise].map(|branch| sweep.total(self, branch));
                    unit(self.select([a, b, branches[0], branches[1]]))
                }
                _ if sweep.has_error_margin(self, id) => unit(sweep.with_error_margin(self, id, kinds)),
                _ => match quotient(self, id) {
                    Some(Quotient { numerator, denominator, reciprocal }) => {
                        let partials = [(numerator, Id::ONE), (denominator, self.neg(id))];
                        let partials =
                            partials.into_iter().filter(|&(operand, _)| self.reads(operand, kinds)).collect();
                        let form = sweep.gather(self, partials, kinds);
                        let difference = self.sum_form(&form);
                        unit(self.mul(reciprocal, difference))
                    }
                    None => {
                        let partials = self.local_partials(id, kinds);
                        let form = sweep.gather(self, partials, kinds);
                        if form.len() <= carried { form } else { unit(self.sum_form(&form)) }
                    }
                },
            };
            sweep.forms.insert(id, form);
        }
        roots.iter().map(|&root| sweep.total(self, root)).collect()
    }

    /// `id` as a quotient whose two parts both read one of `kinds`. If it must divide last, the denominator is enough.
    fn quotient(&self, id: Id, kinds: &[Kind]) -> Option<Quotient> {
        let Node::Mul(a, b) = self.node(id) else { return None };
        [(a, b), (b, a)].into_iter().find_map(|(numerator, reciprocal)| match self.node(reciprocal) {
            Node::Apply(Func::Recip, denominator)
                if (self.divides_last || self.reads(numerator, kinds)) && self.reads(denominator, kinds) =>
            {
                Some(Quotient { numerator, denominator, reciprocal })
            }
            _ => None,
        })
    }

    fn sum_form(&mut self, form: &Form) -> Id {
        let terms: Vec<Id> = form.iter().map(|(&basis, &coefficient)| self.mul(coefficient, basis)).collect();
        self.sum(terms)
    }

    /// ∂`id`/∂operand, for each operand that reads one of `kinds`.
    pub(super) fn local_partials(&mut self, id: Id, kinds: &[Kind]) -> Vec<(Id, Id)> {
        let minus_one = self.constant(-1.0);
        let all = match self.node(id) {
            Node::Const(_) | Node::Var(_) | Node::Select(_) => Vec::new(),
            Node::Neg(a) => vec![(a, minus_one)],
            Node::Add(a, b) => vec![(a, Id::ONE), (b, Id::ONE)],
            Node::Sub(a, b) => vec![(a, Id::ONE), (b, minus_one)],
            Node::Mul(a, b) if a == b => vec![(a, self.scale(2.0, a))],
            Node::Mul(a, b) => vec![(a, b), (b, a)],
            Node::Apply(func, a) => vec![(a, self.slope_of(func, a, id))],
            Node::Atan2(y, x) => {
                let (square, minus_y) = (self.dot(&[x, y], &[x, y]), self.neg(y));
                vec![(y, self.div(x, square)), (x, self.div(minus_y, square))]
            }
            Node::Pow(base, exponent) => {
                let lower = self.sub(exponent, Id::ONE);
                let (power, logarithm) = (self.pow(base, lower), self.apply(Func::Ln, base));
                vec![(base, self.mul(exponent, power)), (exponent, self.mul(id, logarithm))]
            }
        };
        all.into_iter().filter(|&(operand, _)| self.reads(operand, kinds)).collect()
    }

    /// `func`′(`a`), where `value` is `func`(`a`).
    fn slope_of(&mut self, func: Func, a: Id, value: Id) -> Id {
        let one_minus_square = |graph: &mut Self, of: Id| {
            let square = graph.mul(of, of);
            graph.sub(Id::ONE, square)
        };
        let magnitude = match func {
            Func::Recip => self.mul(value, value),
            Func::Sin => self.apply(Func::Cos, a),
            Func::Cos => self.apply(Func::Sin, a),
            Func::Asin | Func::Acos => {
                let square = one_minus_square(self, a);
                let root = self.apply(Func::Sqrt, square);
                self.div(Id::ONE, root)
            }
            Func::Atan => {
                let square = self.dot(&[Id::ONE, a], &[Id::ONE, a]);
                self.div(Id::ONE, square)
            }
            Func::Sinh => self.apply(Func::Cosh, a),
            Func::Cosh => self.apply(Func::Sinh, a),
            Func::Tanh => one_minus_square(self, value),
            Func::Exp => value,
            Func::Ln => self.div(Id::ONE, a),
            Func::Sqrt => {
                let half = self.constant(0.5);
                self.div(half, value)
            }
            Func::Abs => {
                let minus_one = self.constant(-1.0);
                self.select([a, Id::ZERO, Id::ONE, minus_one])
            }
        };
        if matches!(func, Func::Recip | Func::Cos | Func::Acos) { self.neg(magnitude) } else { magnitude }
    }
}

struct Quotient {
    numerator: Id,
    denominator: Id,
    reciprocal: Id,
}

fn unit(basis: Id) -> Form {
    if basis == Id::ZERO { Form::new() } else { Form::from([(basis, Id::ONE)]) }
}

/// The state of one pass. A node used once is "inner": its user's coefficient flows down through
/// it, at one product for each edge. Every other node gets a form of its own.
struct Sweep {
    uses: Vec<u8>,
    /// Whether a `min` or `max` lies under the node, so that it can be flat on a whole region.
    can_be_flat: Vec<bool>,
    forms: HashMap<Id, Form>,
}

impl Sweep {
    fn plan(graph: &Graph, moving: &[Id], roots: &[Id]) -> Self {
        let mut sweep =
            Self { uses: vec![0; graph.len()], can_be_flat: vec![false; graph.len()], forms: HashMap::new() };
        roots.iter().for_each(|root| sweep.uses[root.index()] = 2);
        for &id in moving {
            let node = graph.node(id);
            let is_select = matches!(node, Node::Select(_));
            sweep.can_be_flat[id.index()] =
                is_select || node.operands().any(|operand| sweep.can_be_flat[operand.index()]);
            let stands_alone = is_select || sweep.has_error_margin(graph, id);
            if stands_alone {
                sweep.uses[id.index()] = 2;
            }
            for operand in node.operands() {
                let uses = &mut sweep.uses[operand.index()];
                *uses = uses.saturating_add(1 + u8::from(stands_alone));
            }
        }
        sweep
    }

    fn is_inner(&self, id: Id) -> bool {
        self.uses[id.index()] < 2
    }

    /// As in `sqrt(max(x, 0))`, where an infinite slope can meet a derivative of zero.
    fn has_error_margin(&self, graph: &Graph, id: Id) -> bool {
        self.can_be_flat[id.index()]
            && matches!(graph.node(id), Node::Pow(..) | Node::Apply(Func::Sqrt | Func::Asin | Func::Acos, _))
    }

    /// The chain rule with ∞·0 = 0.
    fn with_error_margin(&self, graph: &mut Graph, id: Id, kinds: &[Kind]) -> Id {
        let mut terms = Vec::new();
        for (operand, partial) in graph.local_partials(id, kinds) {
            let inner = self.total(graph, operand);
            let (size, product) = (graph.apply(Func::Abs, inner), graph.mul(partial, inner));
            terms.push(graph.select([Id::ZERO, size, inner, product]));
        }
        graph.sum(terms)
    }

    /// The form of Σ coefficient·operand′, for pairs (operand, coefficient).
    fn gather(&self, graph: &mut Graph, mut stack: Vec<(Id, Id)>, kinds: &[Kind]) -> Form {
        let mut leaves = Form::new();
        while let Some((id, outer)) = stack.pop() {
            if self.forms.contains_key(&id) {
                accumulate(graph, &mut leaves, id, outer);
                continue;
            }
            for (operand, partial) in graph.local_partials(id, kinds) {
                stack.push((operand, graph.mul(outer, partial)));
            }
        }
        let mut form = Form::new();
        for (leaf, outer) in leaves {
            for (&basis, &inner) in &self.forms[&leaf] {
                let coefficient = graph.mul(outer, inner);
                accumulate(graph, &mut form, basis, coefficient);
            }
        }
        form.retain(|_, coefficient| *coefficient != Id::ZERO);
        form
    }

    fn total(&self, graph: &mut Graph, id: Id) -> Id {
        self.forms.get(&id).map_or(Id::ZERO, |form| graph.sum_form(form))
    }
}

fn accumulate(graph: &mut Graph, form: &mut Form, basis: Id, coefficient: Id) {
    let sum = form.entry(basis).or_insert(Id::ZERO);
    *sum = graph.add(*sum, coefficient);
}
