//! `dynamics`, `equilibrium` and `prestabilizer`.

use super::Lowering;
use super::rest::Entries;
use crate::design::{least_eigenvalue, least_relative_eigenvalue};
use crate::diagnostic::{Diagnostic, Loc, brief};
use crate::graph::{Id, Kind};
use crate::model::{At, Policy, Symbol};
use crate::syntax::{Block, Entry, Expr, Name, PolicySyntax, Syntax};
use nalgebra::DMatrix;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Definiteness {
    Semi,
    Strict,
}

impl Lowering<'_> {
    /// The value of each of `symbols` that has an entry, unless that entry is wrong. `spell` shows how one is written.
    fn given(
        &mut self,
        entries: &[(&Name, &Expr)],
        symbols: &[Symbol],
        (what, allowed): (&str, &[Kind]),
        spell: fn(&str) -> String,
    ) -> Option<Vec<Option<Option<At<Id>>>>> {
        let mut values: Vec<Option<Option<At<Id>>>> = vec![None; symbols.len()];
        let mut misnamed = false;
        for &(name, expr) in entries {
            let value = self.scalar_of(expr, what, allowed).map(|value| At { value, loc: expr.loc });
            let names = || symbols.iter().map(|symbol| symbol.name.as_str());
            match names().position(|known| known == name.text) {
                Some(index) if values[index].replace(value).is_none() => {}
                Some(_) => self.findings.push(
                    Diagnostic::error(name.loc, format!("`{}` is given twice", spell(&name.text))).help("remove one"),
                ),
                None => {
                    misnamed = true;
                    let all = format!("it sets `{}`", names().map(spell).collect::<Vec<_>>().join("`, `"));
                    let error = Diagnostic::error(name.loc, format!("this block cannot set `{}`", spell(&name.text)));
                    self.findings.push(error.suggest(&name.text, names(), &all));
                }
            }
        }
        (!misnamed).then_some(values)
    }

    /// The same, where each must have one in this `block`.
    fn assign(
        &mut self,
        entries: &[(&Name, &Expr)],
        symbols: &[Symbol],
        block: Loc,
        what: &str,
        allowed: &[Kind],
        spell: fn(&str) -> String,
    ) -> Option<Vec<At<Id>>> {
        let values = self.given(entries, symbols, (what, allowed), spell)?;
        let missing: Vec<String> = symbols
            .iter()
            .zip(&values)
            .filter(|(_, value)| value.is_none())
            .map(|(symbol, _)| spell(&symbol.name))
            .collect();
        if let Some(first) = missing.first() {
            return self.fail(block, format!("no entry for `{}`", missing.join("`, `")), format!("add `{first} = …;`"));
        }
        values.into_iter().map(Option::flatten).collect()
    }

    fn assignments<'e>(&mut self, block: &'e Block<Entry>) -> Vec<(&'e Name, &'e Expr)> {
        block.items.iter().inspect(|entry| _ = self.plain(entry)).map(|entry| (&entry.key, &entry.value)).collect()
    }

    pub(super) fn dynamics(&mut self, syntax: &Syntax) -> Option<Vec<Id>> {
        let block = self.required(syntax.dynamics.as_ref(), "dynamics", "dynamics { der(x) = …; }")?;
        let is_discrete = block.items.first().is_some_and(|entry| entry.key.text == "next" && entry.argument.is_some());
        let (word, what, mut entries) =
            if is_discrete { ("next", "next states", Vec::new()) } else { ("der", "time derivatives", Vec::new()) };
        for entry in &block.items {
            let state = entry.argument.as_ref().unwrap_or(&entry.key);
            if entry.key.text != word || entry.argument.is_none() || entry.adds {
                self.fail::<()>(
                    entry.key.loc,
                    format!("`dynamics` holds {what}"),
                    format!("write `{word}({}) = …;`", state.text),
                );
            }
            entries.push((state, &entry.value));
        }
        let allowed = [Kind::State, Kind::Input, Kind::Param];
        let spell: fn(&str) -> String =
            if is_discrete { |name| format!("next({name})") } else { |name| format!("der({name})") };
        let given = self.assign(&entries, &self.states.clone(), block.loc, "the dynamics", &allowed, spell)?;
        self.provenance.is_discrete = is_discrete;
        let rates = if is_discrete {
            self.continuous(&given, syntax, block.loc)?
        } else {
            given.iter().map(|rate| rate.value).collect()
        };
        self.define_waiting(syntax, &rates);
        Some(rates)
    }

    pub(super) fn affine_in_inputs(&mut self, At { value, loc }: At<Id>, help: &str) -> Option<Id> {
        let bent = self.graph.nonlinear_nodes(value, Kind::Input);
        let Some(&first) = bent.first() else { return Some(value) };
        let loc = bent.iter().find_map(|id| self.provenance.origins.get(id).copied()).unwrap_or(loc);
        self.fail(
            loc,
            format!("this limit on {} is neither flat nor convex", self.first_read(&[first], Kind::Input)?),
            help,
        )
    }

    /// What the model gives of x̄(v) and ū(v). A state on the right stands for its own equilibrium value. The design
    /// chooses a place for each of the `exogenous`, and for each state that is left standing for itself.
    pub(super) fn equilibrium(&mut self, syntax: &Syntax, exogenous: &[usize]) -> Option<Entries> {
        let (n, symbols) = (self.states.len(), [&self.states[..], &self.inputs].concat());
        let own = [self.graph.vars(Kind::State, n), self.graph.vars(Kind::Input, self.inputs.len())].concat();
        self.provenance.equilibrium = syntax.equilibrium.as_ref().map_or(self.anchor, |block| block.loc);
        let entries = match &syntax.equilibrium {
            None if self.references.is_empty() => {
                return Some(Entries {
                    values: [&own[..n], &vec![Id::ZERO; own.len() - n]].concat(),
                    open: Vec::new(),
                });
            }
            // A written law tells what the references mean.
            None if matches!(syntax.prestabilizer, Some(PolicySyntax::Explicit(_))) => Vec::new(),
            block => {
                let block = self.required(block.as_ref(), "equilibrium", "equilibrium { x = v; }")?;
                self.assignments(block)
            }
        };
        let allowed = [Kind::Reference, Kind::State, Kind::Param];
        let given = self.given(&entries, &symbols, ("the equilibrium", &allowed), str::to_owned)?;
        let given: Vec<Option<At<Id>>> =
            given.into_iter().map(|entry| entry.map_or(Some(None), |value| value.map(Some))).collect::<Option<_>>()?;
        for entry in given.iter().flatten() {
            if let Some(&i) = self.graph.variables(&[entry.value], Kind::State).iter().find(|i| exogenous.contains(i)) {
                let message = format!("`{}` has no entry here, so it has no value at rest", symbols[i].name);
                return self.fail(entry.loc, message, "only constraints may read a state that never rests");
            }
        }
        let open: Vec<usize> = (0..own.len()).filter(|i| given[*i].is_none() && !exogenous.contains(i)).collect();
        let left_out = |i: usize| if open.contains(&i) { own[i] } else { Id::ZERO };
        let mut values: Vec<Id> = (0..own.len()).map(|i| given[i].map_or(left_out(i), |entry| entry.value)).collect();
        let itself: Vec<usize> = (0..n).filter(|&i| values[i] == own[i]).collect();
        let waits =
            |this: &Self, value: Id| this.graph.variables(&[value], Kind::State).iter().any(|i| !itself.contains(i));
        for _ in 0..n {
            let known: Vec<Id> = (0..n).map(|i| if waits(self, values[i]) { own[i] } else { values[i] }).collect();
            values = self.graph.substitute(&values, Kind::State, &known);
        }
        if let Some(i) = values.iter().position(|&value| waits(self, value)) {
            let message = format!("the equilibrium of `{}` is defined in terms of itself", symbols[i].name);
            return self.fail(given[i]?.loc, message, "give it as a function of the references, or leave it out");
        }
        Some(Entries { values, open })
    }

    pub(super) fn explicit_policy(&mut self, block: &Block<Entry>, what: &str, allowed: &[Kind]) -> Option<Vec<Id>> {
        let entries = self.assignments(block);
        let values = self.assign(&entries, &self.inputs.clone(), block.loc, what, allowed, str::to_owned)?;
        Some(values.iter().map(|entry| entry.value).collect())
    }

    pub(super) fn policy(&mut self, syntax: Option<&PolicySyntax>) -> Option<Policy> {
        let syntax = self.required(syntax, "prestabilizer", "prestabilizer lqr {}")?;
        let (PolicySyntax::Explicit(block) | PolicySyntax::Lqr(block)) = syntax;
        self.provenance.prestabilizer = block.loc;
        if let PolicySyntax::Explicit(_) = syntax {
            return self
                .explicit_policy(block, "the prestabilizer", &[Kind::State, Kind::Reference, Kind::Param])
                .map(Policy::Explicit);
        }
        let [q, r, at] = self.keyed(&block.items, ["q", "r", "at"], "`lqr`");
        let q = q.and_then(|entry| self.weight(entry, Kind::State, Definiteness::Semi));
        let r = r.and_then(|entry| self.weight(entry, Kind::Input, Definiteness::Strict));
        let at = at.and_then(|at| {
            let point = self.numbers(&at.value, "`at`", Kind::Reference)?;
            let outside = self
                .references
                .iter()
                .zip(&point)
                .find(|(symbol, v)| symbol.range.is_some_and(|range| !(range.low..=range.high).contains(v)));
            match outside {
                Some((symbol, _)) => {
                    self.fail(at.value.loc, format!("`at` is outside the range of `{}`", symbol.name), "move it inside")
                }
                None => Some(point),
            }
        });
        Some(Policy::Lqr { q, r: r.map(|r| r.value), at })
    }

    /// A symmetric matrix with a row for each variable of `like`.
    pub(super) fn weight(&mut self, entry: &Entry, like: Kind, definiteness: Definiteness) -> Option<At<DMatrix<f64>>> {
        let (key, loc) = (format!("`{}`", entry.key.text), entry.value.loc);
        let value = self.evaluate(&entry.value)?;
        self.restrict(&value.entries, loc, &key, &[])?;
        let (role, n) = self.symbols(like).map(|(role, symbols)| (role.keyword(), symbols.len()))?;
        if (value.rows, value.columns) != (n, n) {
            let help = format!("give `diag(…)` one weight for each {role}, with a point as the decimal mark");
            return self.fail(loc, format!("{key} must be {n}×{n}, but this is {}", value.shape()), help);
        }
        let matrix = DMatrix::from_fn(n, n, |i, j| self.graph.value(value.at(i, j)).unwrap_or(f64::NAN));
        if (&matrix - matrix.transpose()).amax() > 1e-9 * matrix.amax() {
            return self.fail(loc, format!("{key} is not symmetric"), "entry [i, j] must equal entry [j, i]");
        }
        let (least, relative) = (least_eigenvalue(&matrix), least_relative_eigenvalue(&matrix));
        let (fine, wanted) = match definiteness {
            Definiteness::Semi => (relative >= -1e-12 || least >= -1e-12 * matrix.amax(), "semidefinite"),
            Definiteness::Strict => (relative > 1e-14, "definite"),
        };
        if !fine {
            return self.fail(
                loc,
                format!("{key} is not positive {wanted}: it has the eigenvalue {}", brief(least)),
                "use positive weights on the diagonal",
            );
        }
        Some(At { value: (&matrix + matrix.transpose()) * 0.5, loc })
    }
}
