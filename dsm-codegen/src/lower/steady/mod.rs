//! The equilibrium, where a model gives only a part of it or none.

mod balance;
mod closed_form;
mod reference;
mod solution;

pub(crate) use reference::{Coordinate, Equilibria, equilibria};

use super::Lowering;
use super::constraints::bounded;
use super::rest::{AtRest, Entries};
use crate::graph::{Id, Kind, Var};
use crate::model::{At, Constraint, Interval};
use crate::syntax::Name;
use balance::{Balance, Local, Miss, NEGLIGIBLE, Pivots, Rest};
use solution::{Guided, Solved};

const MANOEUVRE: &str =
    "a plant that cannot rest needs a manoeuvre as its backup: see \"It cannot stop\" in docs/recipes.md";

/// What is zero at rest, and what is not negative there, with their names.
struct Equations {
    rates: Vec<Id>,
    margins: Vec<Id>,
    rate_names: Vec<String>,
    margin_names: Vec<At<String>>,
}

impl Lowering<'_> {
    /// The states, the inputs and the references.
    fn entries(&mut self) -> (Vec<Var>, Vec<Id>) {
        let counts = [
            (Kind::State, self.states.len()),
            (Kind::Input, self.inputs.len()),
            (Kind::Reference, self.references.len()),
        ];
        let each = counts.into_iter().flat_map(|(kind, count)| (0..count).map(move |index| Var { kind, index }));
        each.map(|var| (var, self.graph.var(var.kind, var.index))).unzip()
    }

    /// `roots` with these `values` for the states and the inputs.
    fn resting(&mut self, roots: &[Id], values: &[Id]) -> Vec<Id> {
        let nodes = self.entries().1;
        self.graph.replace(roots, nodes.into_iter().zip(values.iter().copied()).collect())
    }

    fn equations(
        &mut self,
        AtRest { dynamics, exogenous, invariants, constraints }: AtRest<'_>,
        values: &[Id],
    ) -> Equations {
        let mut rates = dynamics.to_vec();
        // M⁻¹τ is zero where τ is, which is far shorter.
        for own in self
            .provenance
            .solutions
            .iter()
            .filter(|own| own.result.iter().all(|id| *id != Id::ZERO && dynamics.contains(id)))
        {
            rates
                .iter_mut()
                .for_each(|rate| *rate = own.result.iter().position(|id| id == rate).map_or(*rate, |k| own.vector[k]));
        }
        let own = (0..rates.len())
            .filter(|i| !exogenous.contains(i))
            .map(|i| (rates[i], format!("`der({})`", self.states[i].name)));
        let (rates, rate_names): (Vec<Id>, _) =
            own.chain(invariants.iter().map(|each| (each.value, "an invariant".into()))).unzip();
        let (mut margins, mut margin_names) = (Vec::new(), Vec::new());
        for own in constraints {
            if self.graph.variables(&[own.value], Kind::State).iter().all(|i| !exogenous.contains(i)) {
                margins.extend(own.margins(&mut self.graph));
                margin_names.extend(own.sides().into_iter().map(|(value, ..)| At { value, loc: own.loc }));
            }
        }
        Equations {
            rates: self.resting(&rates, values),
            margins: self.resting(&margins, values),
            rate_names,
            margin_names,
        }
    }

    fn no_equilibrium(&mut self, equations: &Equations, miss: &Miss, what: &str) {
        let (loc, message, help) = match *miss {
            Miss::Equation(i) => {
                let name = equations.rate_names.get(i).map_or("the prestabilizer's error", String::as_str);
                (
                    self.provenance.equilibrium,
                    format!("{what}: the search found nothing that brings {name} to zero with the others"),
                    "check the dynamics",
                )
            }
            Miss::Margin(i) => {
                let At { value: name, loc } = &equations.margin_names[i];
                (
                    *loc,
                    format!("{what} inside its limits: those that the search found break `{name}`"),
                    "widen that limit",
                )
            }
        };
        self.fail::<()>(loc, message, format!("{help}; {MANOEUVRE}"));
    }

    /// x̄ and ū with their open entries solved for, and constraints that refuse a reference at which that fails.
    /// Where the plant leaves an entry undetermined, a `law` that is written out settles it.
    pub(super) fn solve_equilibrium(
        &mut self,
        Entries { values, open }: Entries,
        plant: AtRest<'_>,
        law: &[Id],
    ) -> Option<(Vec<Id>, Vec<Constraint>)> {
        if open.is_empty() {
            return Some((values, Vec::new()));
        } else if self.findings.has_errors() {
            return None;
        }
        let ((variables, nodes), n, loc) = (self.entries(), self.states.len(), self.provenance.equilibrium);
        let known: Vec<usize> = (0..nodes.len())
            .filter(|&j| values.get(j).is_none_or(|&own| own == nodes[j]) && !open.contains(&j))
            .collect();
        let mut equations = self.equations(plant, &values);
        let (mut balance, mut first, mut system) = self.first_rest(&equations, [&open, &known])?;
        if system.1.len() < open.len() && !law.is_empty() {
            let errors: Vec<Id> = law.iter().zip(&nodes[n..]).map(|(&pi, &u)| self.graph.sub(pi, u)).collect();
            equations.rates.extend(self.resting(&errors, &values));
            (balance, first, system) = self.first_rest(&equations, [&open, &known])?;
        }
        if let Some(&i) = open.iter().find(|&&j| j < n && !system.1.contains(&j)) {
            let name = self.states[i].name.clone();
            let help = format!(
                "give it a reference, as in `{name} = v;`, or write `{name} = {name};` if it may rest anywhere"
            );
            return self.fail(loc, format!("the dynamics do not determine `{name}` at rest"), help);
        }
        let local = balance.local(&first);
        for &spare in open.iter().filter(|j| !system.1.contains(j)) {
            equations.rates.push(self.least_effort(&local, (&first, &nodes), (&system.0, &open), spare));
        }
        if system.1.len() < open.len() {
            balance = Balance::new(&mut self.graph, &variables, [&equations.rates, &equations.margins], &self.defaults);
            system = balance.local(&first).pivots(&(0..balance.equations).collect::<Vec<usize>>(), &[&open]);
        }

        let (system, params): (_, Vec<Option<Interval>>) =
            ((&system.0[..], &system.1[..]), self.params.iter().map(|param| param.range).collect());
        let solved = Guided::new(&mut balance, (&nodes, first), system, (&known, &params)).solve(
            &mut self.graph,
            &equations.rates,
            system,
        );
        let Some(Solved { values: solved, conditions }) = solved.filter(|own| own.values.len() == open.len()) else {
            return self.fail(
                loc,
                "the equilibrium cannot be solved for the entries that are left out",
                "write more of them",
            );
        };
        self.check_size(loc)?;
        let (count, each) = (conditions.len(), conditions.into_iter().enumerate());
        let conditions = each.map(|(k, margin)| {
            let name = Name { text: "equilibrium.solved".into(), loc };
            bounded(
                &if count > 1 { name.at(k as f64) } else { name },
                self.classify(margin),
                margin,
                [Some(Id::ZERO), None],
            )
        });
        let conditions = conditions.collect();
        Some((self.graph.replace(&values, solved), conditions))
    }

    /// One admissible solution, and the rows that determine as many `open` entries there as they can.
    fn first_rest(&mut self, equations: &Equations, [open, known]: [&[usize]; 2]) -> Option<(Balance, Rest, Pivots)> {
        let variables = self.entries().0;
        let mut balance =
            Balance::new(&mut self.graph, &variables, [&equations.rates, &equations.margins], &self.defaults);
        let first = balance.search(&[open, known].concat(), &self.defaults);
        let first =
            first.map_err(|miss| self.no_equilibrium(equations, &miss, "no equilibrium has these entries")).ok()?;
        let (states, inputs): (Vec<usize>, Vec<usize>) = open.iter().partition(|&&j| j < self.states.len());
        let system = balance.local(&first).pivots(&(0..balance.equations).collect::<Vec<usize>>(), &[&states, &inputs]);
        Some((balance, first, system))
    }

    /// An equation for a `spare` input. It keeps the equilibria at right angles to the direction in which that input can be
    /// traded for others, so that all share the effort in proportion to their sizes.
    fn least_effort(
        &mut self,
        local: &Local,
        (first, nodes): (&Rest, &[Id]),
        system: (&[usize], &[usize]),
        spare: usize,
    ) -> Id {
        let aims: Vec<f64> = system.0.iter().map(|&i| -local.slopes[(i, spare)]).collect();
        let mut trade = local.least_step(system, &aims).unwrap_or_else(|| vec![0.0; nodes.len()]);
        trade[spare] += 1.0;
        let terms = (0..nodes.len()).filter(|&j| trade[j].abs() > NEGLIGIBLE).map(|j| {
            let own = self.graph.constant(first.z[j]);
            let change = self.graph.sub(nodes[j], own);
            self.graph.scale(trade[j] / local.sizes[j], change)
        });
        let terms: Vec<Id> = terms.collect();
        self.graph.sum(terms)
    }
}
