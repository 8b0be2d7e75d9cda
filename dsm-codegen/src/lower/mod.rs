//! Syntax tree to checked model: names, shapes, and what may depend on what.

mod alternatives;
mod bindings;
mod blocks;
mod builtins;
mod circles;
mod constraints;
mod evaluate;
mod exogenous;
mod functions;
mod imperfections;
mod names;
mod rates;
mod rest;
mod robots;
mod scenario;
mod segments;
mod settings;
mod slews;
mod solve;
mod steady;
mod surroundings;
mod table;
mod unroll;
mod value;

pub(crate) use steady::{Coordinate, Equilibria, equilibria};
pub(crate) use unroll::unroll;

use crate::diagnostic::{Diagnostic, Findings, Loc};
use crate::files::Files;
use crate::graph::{Graph, Id, Kind};
use crate::limits;
use crate::model::{At, Constraint, Imperfections, Problem, Provenance, Settings, Slews, Symbol, Terminal};
use crate::robot::Chain;
use crate::surroundings::Surroundings;
use crate::syntax::{Entry, Header, Role, Syntax};
use bindings::{Asked, Binding, Rates};
use rest::AtRest;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use value::Value;

/// `None` stands for an error that is already recorded, so that one mistake gives one message.
struct Lowering<'a> {
    graph: Graph,
    findings: &'a mut Findings,
    files: &'a mut Files,
    bindings: BTreeMap<String, Binding>,
    /// The value of each whole that parts are taken from, by its serial.
    wholes: BTreeMap<usize, Option<Value>>,
    /// How many expressions enclose the current one, across calls.
    depth: usize,
    /// Names that only the current block has. They hide the model's.
    locals: BTreeMap<String, Value>,
    states: Vec<Symbol>,
    inputs: Vec<Symbol>,
    references: Vec<Symbol>,
    params: Vec<Symbol>,
    defaults: Vec<f64>,
    imperfections: Imperfections,
    surroundings: Surroundings,
    /// Whether the unknowns are variables, and not their stated values.
    is_real: bool,
    provenance: Provenance,
    asked: Vec<Asked>,
    /// The robots whose friction the model has asked for.
    with_friction: Vec<Rc<Chain>>,
    /// A continuous joint whose limits it has asked for. From then on, a bound may be infinite.
    endless: Option<String>,
    rates: Rates,
    /// Each `abs`, `min` and `max`.
    kinks: Vec<(At<Id>, String)>,
    /// Where a missing block is reported.
    anchor: Loc,
}

pub(crate) fn lower(syntax: &Syntax, files: &mut Files, findings: &mut Findings) -> Option<(Graph, Problem)> {
    let mut this = Lowering::new(syntax, files, findings);
    let header = this.header(syntax);
    this.declare(&syntax.declarations)?;
    let dynamics = this.dynamics(syntax);
    let is_manoeuvre = syntax.equilibrium.is_none() && this.references.is_empty();
    let entries = syntax.equilibrium.iter().flat_map(|block| &block.items);
    let given: Vec<&str> = entries.map(|entry| entry.key.text.as_str()).collect();
    let exogenous =
        dynamics.as_ref().filter(|_| !is_manoeuvre).map_or(Vec::new(), |rates| this.exogenous(rates, &given));
    let equilibrium = this.equilibrium(syntax, &exogenous);
    let second = syntax.second.as_ref().and_then(|second| this.policy(Some(second)));
    let second = second.map(|value| At { value, loc: this.provenance.prestabilizer });
    let policy = this.policy(syntax.prestabilizer.as_ref());
    if let Some(backup) = &syntax.backup {
        this.explicit_policy(backup, "a backup policy", &[Kind::State, Kind::Param]);
    }
    let mut stated = this.constraints(syntax);
    let terminal = this.terminal(syntax.terminal.as_ref());
    let (settings, weights) = this.settings(syntax.settings.as_ref()).unzip();
    let settings = settings.map(|settings| Settings { without: syntax.without, is_trial: syntax.is_trial, ..settings });
    let (angles, invariants) = (this.angles(&syntax.angles), this.invariants(&syntax.invariants));
    this.sensors(syntax.sensors.as_ref());
    this.note_torques();
    this.warn_of_biases();
    let scenarios = this.scenarios(&syntax.scenarios);
    let (dynamics, equilibrium, policy, terminal) = (dynamics?, equilibrium?, policy?, terminal?);

    let explicit = policy.written();
    this.keep_exogenous_apart(&exogenous, &dynamics, explicit);
    let rest = AtRest { dynamics: &dynamics, exogenous: &exogenous, invariants: &invariants, constraints: &stated };
    let (mut x_bar, conditions) = this.solve_equilibrium(equilibrium, rest, explicit)?;
    let u_bar = x_bar.split_off(dynamics.len());
    stated.extend(conditions);
    let margins: &[Constraint] = if let Terminal::Margins(margins) = &terminal { margins } else { &[] };
    let closed_loop =
        [&dynamics[..], &x_bar, &u_bar, explicit, second.as_ref().map_or(&[][..], |second| second.value.written())]
            .concat();
    let free = this.graph.variables(&x_bar, Kind::State);
    let mut drifts = Vec::new();
    if !free.is_empty() {
        let others = (0..x_bar.len()).filter(|i| !free.contains(i)).map(|i| x_bar[i]);
        let readers = stated.iter().map(|each| each.value).chain(others).chain([&dynamics, explicit].concat());
        let read =
            [this.graph.variables(&readers.collect::<Vec<Id>>(), Kind::State), this.surroundings.states(&this.graph)]
                .concat();
        drifts.extend(free.iter().map(|&i| (i, dynamics[i])).filter(|(i, rate)| *rate != Id::ZERO && read.contains(i)));
        drifts.retain(|_| matches!(terminal, Terminal::Lyapunov { .. }));
    }
    if is_manoeuvre {
        this.allow_manoeuvre(&terminal);
    }
    this.require_ranges(&[&closed_loop[..], &this.imperfections.ends].concat());
    this.allow_slews(&stated, &terminal, second.as_ref().map(|second| second.loc));
    this.warn_of_kinks(
        closed_loop.iter().copied().chain(stated.iter().chain(margins).map(|constraint| constraint.value)).collect(),
    );
    this.warn_of_unused_names(&syntax.used);
    this.provenance.named = this.named_values();
    let constraints = this.real_plant(syntax, &dynamics, &stated, settings.as_ref());
    this.allow_surroundings(&stated, second.as_ref().map(|second| second.loc));
    if let Some(second) = &second {
        this.allow_second_law(second.loc, !exogenous.is_empty() || !free.is_empty());
    }
    let Lowering {
        graph,
        states,
        inputs,
        references,
        params,
        defaults,
        imperfections,
        surroundings,
        provenance,
        findings,
        ..
    } = this;
    let (header, settings) = (header?, settings.filter(|_| !findings.has_errors())?);
    let problem = Problem {
        header,
        graph: (),
        states,
        inputs,
        references,
        params,
        defaults,
        dynamics,
        x_bar,
        u_bar,
        exogenous,
        is_manoeuvre,
        free,
        drifts,
        angles,
        invariants,
        weights: weights?,
        imperfections,
        policy,
        slews: Slews::default(),
        second,
        is_saturated: syntax.is_saturated,
        constraints: constraints?,
        surroundings,
        terminal,
        settings,
        scenarios,
        provenance,
    };
    Some((graph, problem))
}

impl<'a> Lowering<'a> {
    fn new(syntax: &Syntax, files: &'a mut Files, findings: &'a mut Findings) -> Self {
        Self {
            graph: Graph::new(),
            findings,
            files,
            bindings: BTreeMap::new(),
            wholes: BTreeMap::new(),
            depth: 0,
            locals: BTreeMap::new(),
            states: Vec::new(),
            inputs: Vec::new(),
            references: Vec::new(),
            params: Vec::new(),
            defaults: Vec::new(),
            imperfections: Imperfections::default(),
            surroundings: Surroundings::default(),
            is_real: false,
            provenance: Provenance::default(),
            asked: Vec::new(),
            with_friction: Vec::new(),
            endless: None,
            rates: Rates::default(),
            kinks: Vec::new(),
            anchor: syntax.header.as_ref().map(|header| header.name.loc).unwrap_or_default(),
        }
    }

    fn fail<T>(&mut self, loc: Loc, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.findings.push(Diagnostic::error(loc, message).help(help));
        None
    }

    /// `block`, or an error that shows how to write it.
    fn required<T>(&mut self, block: Option<T>, keyword: &str, example: &str) -> Option<T> {
        block.or_else(|| self.fail(self.anchor, format!("the model has no `{keyword}`"), format!("add `{example}`")))
    }

    fn header(&mut self, syntax: &Syntax) -> Option<Header> {
        let header = self.required(syntax.header.clone(), "filter", "pub filter Name;")?;
        if !crate::emit::is_type_name(&header.name.text) {
            return self.fail(
                header.name.loc,
                format!("Rust reserves the name `{}`", header.name.text),
                "choose a name like `MyFilter`",
            );
        }
        Some(header)
    }

    fn within_limit(&mut self, count: usize, limit: usize, what: &str, loc: Loc) -> Option<()> {
        if count <= limit {
            return Some(());
        }
        self.fail(
            loc,
            format!("{count} {what} is over the limit of {limit}"),
            "reduce the model, or split it into several filters",
        )
    }

    fn check_size(&mut self, loc: Loc) -> Option<()> {
        if self.graph.len() <= limits::MODEL_NODES && !self.graph.is_exhausted() {
            return Some(());
        }
        if !self.findings.has_errors() {
            let message = format!("the model's expressions pass the limit of {} operations here", limits::MODEL_NODES);
            self.fail::<()>(loc, message, "simplify them, or split the model into several filters");
        }
        None
    }

    fn symbols(&self, kind: Kind) -> Option<(Role, &[Symbol])> {
        match kind {
            Kind::State => Some((Role::State, &self.states)),
            Kind::Input => Some((Role::Input, &self.inputs)),
            Kind::Reference => Some((Role::Reference, &self.references)),
            Kind::Param => Some((Role::Param, &self.params)),
            _ => None,
        }
    }

    /// Such as "the state `x`", for the first variable of `kind` under `ids`.
    fn first_read(&self, ids: &[Id], kind: Kind) -> Option<String> {
        ids.iter().any(|&id| self.graph.reads(id, &[kind])).then_some(())?;
        let index = *self.graph.variables(ids, kind).first()?;
        Some(match (self.symbols(kind), kind) {
            (Some((role, symbols)), _) => format!("the {} `{}`", role.keyword(), symbols[index].name),
            (_, Kind::Change) => format!("`der({})`", self.inputs[index].name),
            (_, Kind::Row) => "a row of points".into(),
            (_, Kind::Age) => format!("`age({})`", self.surroundings.sets[index].name),
            (_, Kind::Distance) => "a `signed_distance`".into(),
            _ => "the time".into(),
        })
    }

    fn is_infinite(&self, id: Id) -> bool {
        self.graph.value(id).is_some_and(f64::is_infinite)
    }

    /// Refuses `ids` if one is the limit of a continuous joint.
    fn finite(&mut self, ids: &[Id], loc: Loc) -> Option<()> {
        let Some(joint) = self.endless.clone().filter(|_| ids.iter().any(|&id| self.is_infinite(id))) else {
            return Some(());
        };
        let help = "its limits can only be the bounds of a plain constraint, or both ends of a range, which it then does not have";
        self.fail(loc, format!("this is infinite, since the joint `{joint}` is continuous"), help)
    }

    /// Refuses `ids` if they read a variable of a kind that is not `allowed`, or are infinite.
    fn restrict(&mut self, ids: &[Id], loc: Loc, what: &str, allowed: &[Kind]) -> Option<()> {
        self.finite(ids, loc)?;
        let kinds = [
            (Kind::Input, "inputs"),
            (Kind::Change, "their rates"),
            (Kind::State, "states"),
            (Kind::Reference, "references"),
            (Kind::Param, "params"),
            (Kind::Time, "the time"),
            (Kind::Row, "its row"),
            (Kind::Age, "ages"),
            (Kind::Distance, "signed distances"),
        ];
        let Some(culprit) =
            kinds.iter().filter(|(kind, _)| !allowed.contains(kind)).find_map(|&(kind, _)| self.first_read(ids, kind))
        else {
            return Some(());
        };
        let usable: Vec<&str> =
            kinds.iter().filter(|(kind, _)| allowed.contains(kind)).map(|&(_, name)| name).chain(["consts"]).collect();
        self.fail(loc, format!("{what} cannot depend on {culprit}"), format!("it may use only {}", usable.join(", ")))
    }

    /// Files `entries` under `keys`. Only `alpha` takes an argument.
    fn keyed<'e, const N: usize>(
        &mut self,
        entries: &'e [Entry],
        keys: [&str; N],
        what: &str,
    ) -> [Option<&'e Entry>; N] {
        let mut found = [None; N];
        for entry in entries {
            let (key, loc) = (entry.key.text.as_str(), entry.key.loc);
            if !(entry.rolled.loops.is_empty() && entry.rolled.indices.is_empty()) {
                self.fail::<()>(loc, format!("{what} takes no loop and no index"), "give the whole value at once");
            }
            let spelled = match key {
                "α" => "alpha",
                "η" => "eta",
                "Q" => "q",
                "R" => "r",
                "P" => "p",
                _ => key,
            };
            match keys.iter().position(|&known| known == spelled) {
                None => {
                    let error = Diagnostic::error(loc, format!("{what} has no entry `{key}`"));
                    self.findings.push(error.suggest(key, keys, &format!("its entries are `{}`", keys.join("`, `"))));
                }
                Some(index) => {
                    if spelled != "alpha" || entry.adds {
                        self.plain(entry);
                    }
                    if found[index].replace(entry).is_some() {
                        self.fail::<()>(loc, format!("`{key}` is given twice"), "remove one");
                    }
                }
            }
        }
        found
    }

    /// Refuses all but `key = value`.
    fn plain(&mut self, entry: &Entry) -> Option<()> {
        if entry.argument.is_none() && !entry.adds {
            return Some(());
        }
        self.fail(entry.key.loc, "this entry is a plain assignment", format!("write `{} = …;`", entry.key.text))
    }

    fn require_ranges(&mut self, closed_loop: &[Id]) {
        let mut named = BTreeSet::new();
        for index in self.graph.variables(closed_loop, Kind::Param) {
            let Symbol { name, loc, range, .. } = self.params[index].clone();
            // An array's entries have one declaration.
            let (name, length) = name.split_once('[').map_or((&*name, ""), |(array, _)| (array, "[…]"));
            if range.is_none() && named.insert(name.to_owned()) {
                let help = format!(
                    "write `param {name}{length} = … in [low, high];`, so that the build can check the whole range"
                );
                self.fail::<()>(loc, format!("the param `{name}` changes the closed loop, so it needs a range"), help);
            }
        }
    }

    fn warn_of_kinks(&mut self, roots: Vec<Id>) {
        let used = self.graph.reachable(&roots);
        for (kink, name) in &self.kinks {
            if used.binary_search(&kink.value).is_ok() && self.graph.reads(kink.value, &[Kind::State, Kind::Reference])
            {
                let help = match name.as_str() {
                    "abs" => "the filter uses one side's slope at the kink; `sqrt(a^2 + 1e-6)` is smooth",
                    _ => "the filter uses one side's slope at the kink; write two constraints, or saturate with `tanh`",
                };
                self.findings.push(
                    Diagnostic::warning(
                        kink.loc,
                        format!("`{name}` is not smooth, and the method assumes smoothness here"),
                    )
                    .help(help),
                );
            }
        }
    }
}
