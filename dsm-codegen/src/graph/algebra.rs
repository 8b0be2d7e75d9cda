//! Builds nodes, folding constants and structural zeros, and moving signs outwards.

use super::node::selects_first;
use super::{Func, Graph, Id, Node};

/// Whole powers up to this become products.
const PRODUCT_POWER: f64 = 64.0;

impl Graph {
    pub(super) fn build(&mut self, node: Node) -> Id {
        match node {
            Node::Const(_) | Node::Var(_) => self.intern(node),
            Node::Neg(a) => self.neg(a),
            Node::Add(a, b) => self.add(a, b),
            Node::Sub(a, b) => self.sub(a, b),
            Node::Mul(a, b) => self.mul(a, b),
            Node::Apply(func, a) => self.apply(func, a),
            Node::Atan2(a, b) => self.atan2(a, b),
            Node::Pow(a, b) => self.pow(a, b),
            Node::Select(ids) => self.select(ids),
        }
    }

    fn fold(&mut self, a: Id, b: Id, operation: fn(f64, f64) -> f64) -> Option<Id> {
        let value = operation(self.value(a)?, self.value(b)?);
        Some(self.constant(value))
    }

    /// Whether `id` has a minus sign in front, and what follows the sign.
    fn unsigned(&mut self, id: Id) -> (bool, Id) {
        match (self.node(id), self.value(id)) {
            (Node::Neg(inner), _) => (true, inner),
            (_, Some(value)) if value < 0.0 => (true, self.constant(-value)),
            _ => (false, id),
        }
    }

    fn signed(&mut self, negative: bool, id: Id) -> Id {
        if negative { self.neg(id) } else { id }
    }

    pub fn neg(&mut self, a: Id) -> Id {
        match (self.node(a), self.value(a)) {
            (Node::Neg(inner), _) => inner,
            (_, Some(value)) => self.constant(-value),
            _ => self.intern(Node::Neg(a)),
        }
    }

    pub fn add(&mut self, a: Id, b: Id) -> Id {
        self.combine(a, false, b)
    }

    pub fn sub(&mut self, a: Id, b: Id) -> Id {
        self.combine(a, true, b)
    }

    fn combine(&mut self, a: Id, subtract: bool, b: Id) -> Id {
        if let Some(folded) = self.fold(a, b, if subtract { |a, b| a - b } else { |a, b| a + b }) {
            return folded;
        } else if b == Id::ZERO {
            return a;
        } else if a == Id::ZERO {
            return self.signed(subtract, b);
        }
        let ((a_negative, a), (b_negative, b)) = (self.unsigned(a), self.unsigned(b));
        if a_negative == (b_negative != subtract) {
            let sum = self.intern(Node::Add(a.min(b), a.max(b)));
            return self.signed(a_negative, sum);
        }
        let (a, b) = if a_negative { (b, a) } else { (a, b) };
        match self.without_term(a, b, 3) {
            Some(rest) => rest,
            None if self.known.contains_key(&Node::Sub(b, a)) => {
                let reversed = self.intern(Node::Sub(b, a));
                self.neg(reversed)
            }
            None => self.intern(Node::Sub(a, b)),
        }
    }

    /// `sum` − `term`, if `term` is one of its summands: feedforward often cancels a plant term.
    fn without_term(&mut self, sum: Id, term: Id, depth: u8) -> Option<Id> {
        if sum == term {
            return Some(Id::ZERO);
        }
        let depth = depth.checked_sub(1)?;
        match self.node(sum) {
            Node::Add(a, b) => [(a, b), (b, a)].into_iter().find_map(|(with, other)| {
                let rest = self.without_term(with, term, depth)?;
                Some(self.add(rest, other))
            }),
            Node::Sub(a, b) if a == term => Some(self.neg(b)),
            _ => None,
        }
    }

    /// Adds in pairs, which keeps the chain of dependent additions short.
    pub fn sum(&mut self, terms: impl IntoIterator<Item = Id>) -> Id {
        let mut terms: Vec<Id> = terms.into_iter().filter(|&term| term != Id::ZERO).collect();
        while terms.len() > 1 {
            terms = terms.chunks(2).map(|pair| self.add(pair[0], pair.get(1).copied().unwrap_or(Id::ZERO))).collect();
        }
        terms.first().copied().unwrap_or(Id::ZERO)
    }

    pub fn dot(&mut self, a: &[Id], b: &[Id]) -> Id {
        let terms: Vec<Id> = a.iter().zip(b).map(|(&a, &b)| self.mul(a, b)).collect();
        self.sum(terms)
    }

    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        if let Some(folded) = self.fold(a, b, |a, b| a * b) {
            return folded;
        }
        let ((a_negative, a), (b_negative, b)) = (self.unsigned(a), self.unsigned(b));
        let (a, b) = if self.value(b).is_some() || (self.value(a).is_none() && b < a) { (b, a) } else { (a, b) };
        let product = match self.node(b) {
            _ if a == Id::ZERO => Id::ZERO,
            _ if a == Id::ONE => b,
            Node::Mul(factor, rest) if self.value(a).is_some() && self.value(factor).is_some() => {
                let merged = self.mul(a, factor);
                self.mul(merged, rest)
            }
            _ => self.intern(Node::Mul(a, b)),
        };
        self.signed(a_negative != b_negative, product)
    }

    pub fn scale(&mut self, factor: f64, a: Id) -> Id {
        let factor = self.constant(factor);
        self.mul(factor, a)
    }

    /// A quotient is a product with a reciprocal, which its derivatives then share.
    pub fn div(&mut self, a: Id, b: Id) -> Id {
        self.fold(a, b, |a, b| a / b).unwrap_or_else(|| {
            let reciprocal = self.apply(Func::Recip, b);
            self.mul(a, reciprocal)
        })
    }

    pub fn apply(&mut self, func: Func, a: Id) -> Id {
        if let Some(value) = self.value(a) {
            return self.constant(func.of(value));
        }
        let (negative, magnitude) = self.unsigned(a);
        match func {
            Func::Cos | Func::Cosh | Func::Abs => self.intern(Node::Apply(func, magnitude)),
            Func::Recip | Func::Sin | Func::Asin | Func::Atan | Func::Sinh | Func::Tanh => {
                let odd = self.intern(Node::Apply(func, magnitude));
                self.signed(negative, odd)
            }
            Func::Acos | Func::Exp | Func::Ln | Func::Sqrt => self.intern(Node::Apply(func, a)),
        }
    }

    pub fn atan2(&mut self, y: Id, x: Id) -> Id {
        self.fold(y, x, libm::atan2).unwrap_or_else(|| self.intern(Node::Atan2(y, x)))
    }

    pub fn pow(&mut self, base: Id, exponent: Id) -> Id {
        if let Some(folded) = self.fold(base, exponent, libm::pow) {
            return folded;
        }
        match self.value(exponent) {
            Some(0.5) => self.apply(Func::Sqrt, base),
            Some(power) if power.fract() == 0.0 && power.abs() <= PRODUCT_POWER => {
                let product = self.whole_power(base, power.abs() as u32);
                if power < 0.0 { self.apply(Func::Recip, product) } else { product }
            }
            _ => self.intern(Node::Pow(base, exponent)),
        }
    }

    fn whole_power(&mut self, base: Id, power: u32) -> Id {
        match (power, self.node(base)) {
            (0, _) => Id::ONE,
            (1, _) => base,
            // `norm(e)^2` is smooth at zero.
            (_, Node::Apply(Func::Sqrt, square)) if power.is_multiple_of(2) && self.is_sum_of_squares(square) => {
                self.whole_power(square, power / 2)
            }
            _ => {
                let half = self.whole_power(base, power / 2);
                let square = self.mul(half, half);
                if power.is_multiple_of(2) { square } else { self.mul(square, base) }
            }
        }
    }

    fn is_sum_of_squares(&self, id: Id) -> bool {
        let mut stack = vec![id];
        for _ in 0..2 * crate::limits::MATRIX_SIDE {
            match stack.pop().map(|id| self.node(id)) {
                None => return true,
                Some(Node::Add(a, b)) => stack.extend([a, b]),
                Some(Node::Mul(a, b)) if a == b => {}
                Some(_) => return false,
            }
        }
        false
    }

    pub fn select(&mut self, [a, b, then, otherwise]: [Id; 4]) -> Id {
        match self.value(a).zip(self.value(b)) {
            _ if then == otherwise => then,
            Some((a, b)) => {
                if selects_first(a, b) {
                    then
                } else {
                    otherwise
                }
            }
            None => self.intern(Node::Select([a, b, then, otherwise])),
        }
    }

    pub fn max(&mut self, a: Id, b: Id) -> Id {
        self.select([a, b, a, b])
    }

    /// Compares the negatives, so that a NaN on either side is passed over, as in `max`.
    pub fn min(&mut self, a: Id, b: Id) -> Id {
        let (minus_a, minus_b) = (self.neg(a), self.neg(b));
        self.select([minus_a, minus_b, a, b])
    }
}
