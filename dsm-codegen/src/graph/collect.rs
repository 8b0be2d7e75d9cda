//! Collects like terms, so that what a law cancels is gone. Ranges of two terms that cancel would add up.

use super::increments::CANCELLED;
use super::{Func, Graph, Id, Node};
use std::collections::{BTreeMap, HashMap, HashSet};

/// A product: each factor with its power.
type Monomial = BTreeMap<Id, i32>;
/// A sum: each product with its coefficient.
type Terms = BTreeMap<Monomial, f64>;

/// A longer sum stays one factor.
const MOST_TERMS: usize = 64;

fn whole(id: Id) -> Terms {
    Terms::from([(Monomial::from([(id, 1)]), 1.0)])
}

fn product(a: &Terms, b: &Terms) -> Terms {
    let mut all = Terms::new();
    for ((first, left), (second, right)) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
        let mut monomial = first.clone();
        second.iter().for_each(|(&factor, power)| *monomial.entry(factor).or_default() += power);
        monomial.retain(|_, power| *power != 0);
        *all.entry(monomial).or_default() += left * right;
    }
    all
}

fn sum(a: &Terms, sign: f64, b: &Terms) -> Terms {
    let mut all = a.clone();
    b.iter().for_each(|(monomial, coefficient)| *all.entry(monomial.clone()).or_default() += sign * coefficient);
    all.retain(|monomial, coefficient| {
        *coefficient != 0.0 && !b.get(monomial).is_some_and(|term| coefficient.abs() < CANCELLED * term.abs())
    });
    all
}

impl Graph {
    /// Each of `roots` with its like terms collected, if that leaves fewer. It has the same value wherever the root has one.
    pub fn collected(&mut self, roots: &[Id]) -> Vec<Id> {
        let nodes = self.reachable(roots);
        let divisor = |&id: &Id| if let Node::Apply(Func::Recip, a) = self.node(id) { Some(a) } else { None };
        let divisors: HashSet<Id> = nodes.iter().filter_map(divisor).collect();
        // Each node's terms, and how many of them have met on the way.
        let mut known: HashMap<Id, (Terms, usize)> = HashMap::new();
        for &id in &nodes {
            let (of, is_number) = (|operand: Id| &known[&operand].0, |operand: Id| self.value(operand).is_some());
            // An offset such as x − 300 is worth more whole, and a divisor may cancel whole.
            let is_offset =
                |terms: &Terms| terms.keys().flatten().all(|(&id, _)| matches!(self.node(id), Node::Var(_)));
            let factor = |own: Id, other: Id| match of(own) {
                terms if terms.len() == 1 || is_number(other) && !divisors.contains(&own) => terms.clone(),
                terms if is_offset(terms) || divisors.contains(&own) => whole(own),
                // Multiplied out, two sums would give large terms that nearly cancel.
                _ if of(other).len() > 1 && !divisors.contains(&other) => whole(own),
                terms => terms.clone(),
            };
            let mut met: usize = self.node(id).operands().map(|operand| known[&operand].1).max().unwrap_or(0);
            let terms = match self.node(id) {
                Node::Const(bits) => Terms::from([(Monomial::new(), f64::from_bits(bits))]),
                Node::Neg(a) => sum(&Terms::new(), -1.0, of(a)),
                node @ (Node::Add(a, b) | Node::Sub(a, b)) => {
                    met += of(a).keys().filter(|own| !own.is_empty() && of(b).contains_key(own)).count();
                    sum(of(a), if node == Node::Add(a, b) { 1.0 } else { -1.0 }, of(b))
                }
                Node::Mul(a, b) => product(&factor(a, b), &factor(b, a)),
                Node::Apply(Func::Recip, a) => {
                    let single = Some(of(a).clone()).filter(|terms| terms.len() == 1).unwrap_or_else(|| whole(a));
                    let inverse = |monomial: Monomial| monomial.into_iter().map(|(id, power)| (id, -power)).collect();
                    single.into_iter().map(|(monomial, coefficient)| (inverse(monomial), coefficient.recip())).collect()
                }
                _ => whole(id),
            };
            known.insert(id, if terms.len() > MOST_TERMS { (whole(id), 0) } else { (terms, met) });
        }
        let each = roots.iter().map(|root| {
            let (terms, met) = &known[root];
            if *met == 0 && !terms.keys().all(Monomial::is_empty) {
                return *root;
            }
            let terms = terms.iter().map(|(monomial, &coefficient)| {
                let product = monomial.iter().fold(Id::ONE, |product, (&factor, &power)| {
                    let power = self.constant(power.into());
                    let factor = self.pow(factor, power);
                    self.mul(product, factor)
                });
                self.scale(coefficient, product)
            });
            let terms: Vec<Id> = terms.collect();
            self.sum(terms)
        });
        each.collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Kind, Tape, samples::expression};
    use super::*;

    #[test]
    fn a_cancelled_force_is_gone_and_no_value_changes() {
        let (mut random, mut gone) = (fastrand::Rng::with_seed(2), 0);
        for case in 0..500 {
            let mut graph = Graph::new();
            let (leaves, pull) = (graph.vars(Kind::State, 2), graph.var(Kind::Input, 0));
            let [force, other] = [(); 2].map(|()| expression(&mut graph, &mut random, &leaves, 3));
            let (cosine, two) = (graph.apply(Func::Cos, leaves[0]), graph.constant(2.0));
            let (gain, wanted) = (graph.add(cosine, two), graph.sub(pull, force));
            let law = graph.div(wanted, gain);
            let roots = [force, other].map(|force| graph.dot(&[Id::ONE, gain], &[force, law]));
            let collected = graph.collected(&roots);
            let mut tape = Tape::new(&graph, &[&roots[..], &collected, &[force]].concat());
            let values = tape.set(Kind::State, &[random.f64(), -random.f64()]).set(Kind::Input, &[0.7]).run();
            let slack = 1e-9 * (1.0 + values[1].abs() + values[4].abs());
            assert!((0..2).all(|k| (values[k] - values[k + 2]).abs() <= slack) || !slack.is_finite(), "case {case}");
            gone += i32::from(collected[0] == pull);
        }
        // A force that is a polynomial stays whole, as an offset does.
        assert!(gone > 400, "{gone}");
    }
}
