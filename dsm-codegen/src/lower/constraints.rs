//! Constraints, the ranges of inputs and references, and the terminal margin.

use super::Lowering;
use super::blocks::Definiteness;
use crate::diagnostic::{Diagnostic, Loc};
use crate::graph::{Id, Kind};
use crate::limits;
use crate::model::{At, Constraint, Subject, Terminal};
use crate::syntax::{Expr, ExprKind, Name, Relation, Role, Syntax, TerminalSyntax};
use std::collections::BTreeSet;

const MOVING: [Kind; 3] = [Kind::State, Kind::Input, Kind::Reference];

pub(super) fn bounded(name: &Name, subject: Subject, value: Id, [lower, upper]: [Option<Id>; 2]) -> Constraint {
    Constraint { name: name.text.clone(), loc: name.loc, subject, value, lower, upper, alpha: None, tightening: None }
}

impl Lowering<'_> {
    /// In the order of c(x, v).
    pub(super) fn constraints(&mut self, syntax: &Syntax) -> Vec<Constraint> {
        let mut all = self.relations(&syntax.constraints);
        for (index, input) in self.inputs.clone().into_iter().enumerate() {
            let declaration =
                syntax.declarations.iter().find(|other| other.role == Role::Input && other.name.text == input.name);
            let range = declaration.and_then(|found| Some((&found.name, found.range.as_ref()?)));
            let Some((name, [low, high])) = range.filter(|(_, ends)| !self.is_endless(ends)) else { continue };
            let Some((lower, upper)) = self.scalar_of(low, "an input's range", &[Kind::Param]).zip(self.scalar_of(
                high,
                "an input's range",
                &[Kind::Param],
            )) else {
                continue;
            };
            self.check_order(self.at_defaults(lower), self.at_defaults(upper), low.loc.to(high.loc));
            all.push(bounded(
                name,
                Subject::Input(index),
                self.graph.var(Kind::Input, index),
                [Some(lower), Some(upper)],
            ));
        }
        for (index, reference) in self.references.iter().enumerate() {
            let Some(range) = reference.range else { continue };
            let bounds = [range.low, range.high].map(|bound| Some(self.graph.constant(bound)));
            let name = Name { text: reference.name.clone(), loc: reference.loc };
            all.push(bounded(&name, Subject::Reference, self.graph.var(Kind::Reference, index), bounds));
        }
        let mut names = BTreeSet::new();
        for constraint in all.iter().rev() {
            if !constraint.sides().into_iter().all(|(name, ..)| names.insert(name)) {
                let message =
                    format!("the name `{}` is taken by the range of an input or a reference", constraint.name);
                self.fail::<()>(constraint.loc, message, "rename this constraint");
            }
        }
        if all.is_empty() && syntax.constraints.is_empty() {
            self.required::<()>(None, "constraints", "constraints { name: a <= b; }");
        }
        all
    }

    fn relations(&mut self, relations: &[Relation]) -> Vec<Constraint> {
        if let Some(extra) = relations.get(limits::CONSTRAINTS) {
            self.within_limit(relations.len(), limits::CONSTRAINTS, "constraints", extra.name.loc);
            return Vec::new();
        }
        let (mut names, mut all) = (BTreeSet::new(), Vec::new());
        for relation in relations {
            for (name, constraints) in
                self.for_each_row(relation, |this, set| this.relation(relation, set)).unwrap_or_default()
            {
                if !names.insert(name.clone()) {
                    let help = "rename one of them; in a loop, give it the counter, as in `name[i]: …`";
                    self.fail::<()>(relation.name.loc, format!("a second constraint is named `{name}`"), help);
                }
                all.extend(constraints);
            }
            if self.within_limit(names.len(), limits::CONSTRAINTS, "constraints", relation.name.loc).is_none() {
                return Vec::new();
            }
        }
        all
    }

    /// The name and the constraints of each entry. One that reads the surroundings, or holds for each row of a `set`, has none.
    fn relation(
        &mut self,
        Relation { name, sides, options, .. }: &Relation,
        set: Option<usize>,
    ) -> Option<Vec<(String, Vec<Constraint>)>> {
        let [alpha, tightening] = self.keyed(options, ["alpha", "tightening"], "a constraint");
        let alpha = alpha.and_then(|entry| self.class_k(entry));
        let tightening = tightening.and_then(|entry| {
            let amount = self.scalar_of(&entry.value, "a tightening", &[Kind::Param])?;
            if self.at_defaults(amount) < 0.0 {
                return self.fail(
                    entry.value.loc,
                    "a tightening cannot be negative",
                    "it is a distance inside the bound",
                );
            }
            Some(amount)
        });
        let places = || sides.iter().flatten().map(|term| term.loc);
        let loc = places().min()?.to(places().max()?);
        let rows = self.entries_of_sides(sides, loc)?;
        let each = rows.iter().enumerate().map(|(k, sides)| {
            let name = if rows.len() > 1 { name.at(k as f64) } else { name.clone() };
            let sides = &self.without_endless(sides);
            if sides.iter().all(|terms| terms.len() < 2) {
                return Some((name.text, Vec::new()));
            }
            self.finite(&sides.concat(), loc)?;
            if sides.iter().flatten().any(|&id| self.graph.reads(id, &[Kind::Change])) {
                return self.slew(&name, sides, loc).map(|slew| (name.text, vec![slew]));
            }
            if set.is_some() || sides.iter().flatten().any(|&id| self.graph.reads(id, &Kind::SURROUNDINGS)) {
                return self
                    .surrounding((&name, loc), sides, set, [alpha, tightening])
                    .map(|()| (name.text, Vec::new()));
            }
            let ids = self.joined(sides);
            let parts = self.comparison(&name, &ids, loc)?;
            Some((name.text, parts.into_iter().map(|part| Constraint { alpha, tightening, ..part }).collect()))
        });
        each.collect()
    }

    /// A plain constraint loses the bounds that a continuous joint does not have.
    fn without_endless(&self, sides: &[Vec<Id>]) -> Vec<Vec<Id>> {
        let [terms] = sides else { return sides.to_vec() };
        let is_at = |end: Option<&Id>, value: f64| usize::from(end.and_then(|&id| self.graph.value(id)) == Some(value));
        vec![terms[is_at(terms.first(), f64::NEG_INFINITY)..terms.len() - is_at(terms.last(), f64::INFINITY)].to_vec()]
    }

    fn comparison(&mut self, name: &Name, ids: &[Id], loc: Loc) -> Option<Vec<Constraint>> {
        self.check_variables(ids, At { value: name, loc })?;
        let moves = |id: Id| self.graph.reads(id, &MOVING);
        Some(match *ids {
            [low, value, high] if !moves(low) && !moves(high) => {
                self.check_order(self.at_defaults(low), self.at_defaults(high), loc)?;
                vec![bounded(name, self.classify(value), value, [Some(low), Some(high)])]
            }
            [low, value, high] => {
                let part = |suffix: &str| Name { text: format!("{}.{suffix}", name.text), loc: name.loc };
                vec![self.one_sided(&part("upper"), value, high), self.one_sided(&part("lower"), low, value)]
            }
            _ => vec![self.one_sided(name, *ids.first()?, *ids.last()?)],
        })
    }

    /// For each entry, the terms, least first. `abs(a) <= b` becomes −b ≤ a ≤ b, which is smooth.
    pub(super) fn comparison_terms(&mut self, terms: &[Expr]) -> Option<Vec<Vec<Id>>> {
        let magnitude = if let [first, _] = terms { self.inside_abs(first) } else { None };
        let terms = [magnitude.as_slice(), &terms[usize::from(magnitude.is_some())..]].concat();
        let mut values = self.evaluate_all(&terms)?;
        let length = values.iter().map(|value| value.entries.len()).max()?;
        for (value, term) in values.iter().zip(&terms) {
            if value.as_vector().is_none_or(|entries| ![1, length].contains(&entries.len())) {
                let message = format!("the sides of this constraint do not match: this is {}", value.shape());
                return self.fail(term.loc, message, "each is a scalar, or a vector as long as the others");
            }
        }
        if magnitude.is_some() {
            values.insert(0, values[1].map(|bound| self.graph.neg(bound)));
        }
        Some((0..length).map(|k| values.iter().map(|value| value.entries[k % value.entries.len()]).collect()).collect())
    }

    /// The `a` of `abs(a)`.
    fn inside_abs(&self, term: &Expr) -> Option<Expr> {
        match &term.kind {
            ExprKind::Call(name, arguments)
                if name.text == "abs" && !self.is_function("abs") && arguments.len() == 1 =>
            {
                arguments.first().cloned()
            }
            ExprKind::Within(counters, inner) => Some(self.inside_abs(inner)?.within(counters)),
            _ => None,
        }
    }

    fn one_sided(&mut self, name: &Name, less: Id, more: Id) -> Constraint {
        let (value, bounds) = match [less, more].map(|id| self.graph.reads(id, &MOVING)) {
            [true, false] => (less, [None, Some(more)]),
            [false, true] => (more, [Some(less), None]),
            _ => (self.graph.sub(more, less), [Some(Id::ZERO), None]),
        };
        bounded(name, self.classify(value), value, bounds)
    }

    pub(super) fn classify(&self, value: Id) -> Subject {
        match [Kind::Input, Kind::State].map(|kind| self.graph.reads(value, &[kind])) {
            [true, true] => Subject::Mixed,
            [true, _] => Subject::Face,
            [_, true] => Subject::State,
            _ => Subject::Reference,
        }
    }

    /// Refuses what the QP cannot hold: inputs beside references, or a U that is not convex.
    fn check_variables(&mut self, ids: &[Id], At { value: name, loc }: At<&Name>) -> Option<()> {
        let Some(input) = self.first_read(ids, Kind::Input) else {
            if !ids.iter().any(|&id| self.graph.reads(id, &MOVING)) {
                let warning =
                    Diagnostic::warning(loc, format!("`{}` involves no state, input or reference", name.text));
                self.findings.push(warning.help("the filter cannot influence it"));
            }
            return Some(());
        };
        if let Some(other) = self.first_read(ids, Kind::Reference) {
            let help = "a constraint on an input may read states, but no reference";
            return self.fail(loc, format!("`{}` mixes {input} and {other}", name.text), help);
        } else if self.first_read(ids, Kind::State).is_some() {
            return Some(());
        }
        let help = "U must be convex: write a sum of squares, or a norm, below one bound";
        if let [less, more] = *ids {
            let excess = self.graph.sub(less, more);
            if self.graph.is_convex(excess, Kind::Input) {
                return Some(());
            }
        }
        ids.iter().try_for_each(|&value| self.affine_in_inputs(At { value, loc }, help).map(drop))
    }

    pub(super) fn terminal(&mut self, syntax: Option<&TerminalSyntax>) -> Option<Terminal> {
        let choices = "write `terminal lyapunov {}`, `terminal { name: a >= b; }` or `terminal none;`";
        self.provenance.terminal = match syntax {
            None => self.anchor,
            Some(TerminalSyntax::Lyapunov(block)) => block.loc,
            Some(TerminalSyntax::Margins(block)) => block.loc,
            Some(TerminalSyntax::None(loc)) => *loc,
        };
        match syntax {
            None => Some(Terminal::Lyapunov { alpha: None, level: None, p: None }),
            Some(TerminalSyntax::None(_)) => Some(Terminal::None),
            Some(TerminalSyntax::Margins(block)) if block.items.is_empty() => {
                self.fail(block.loc, "this `terminal` has no margin", choices)
            }
            Some(TerminalSyntax::Margins(block)) => {
                let (known, margins) = (self.surroundings.limits.len(), self.relations(&block.items));
                for own in self.surroundings.limits.split_off(known) {
                    let help = "write it among the constraints, which hold after the horizon too";
                    self.fail::<()>(own.loc, "a terminal margin cannot read points, an age or a polygon", help);
                }
                for margin in &margins {
                    self.restrict(
                        &[margin.value],
                        margin.loc,
                        "a terminal margin",
                        &[Kind::State, Kind::Reference, Kind::Param],
                    );
                }
                Some(Terminal::Margins(margins))
            }
            Some(TerminalSyntax::Lyapunov(block)) => {
                let [alpha, level, p] = self.keyed(&block.items, ["alpha", "level", "p"], "`terminal lyapunov`");
                Some(Terminal::Lyapunov {
                    alpha: alpha.and_then(|entry| self.class_k(entry)),
                    level: level.and_then(|entry| self.positive(entry)),
                    p: p.and_then(|entry| self.weight(entry, Kind::State, Definiteness::Strict)),
                })
            }
        }
    }
}
