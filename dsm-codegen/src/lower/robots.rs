//! `urdf`, and the functions of a robot.

use super::Lowering;
use super::bindings::{Asked, Meaning};
use super::value::Value;
use crate::diagnostic::{Diagnostic, Loc, brief};
use crate::graph::Id;
use crate::limits;
use crate::model::At;
use crate::robot::{self, Chain, Joint};
use crate::syntax::{Expr, ExprKind};
use std::rc::Rc;

/// A base that leans by less than this many radians is upright.
const LEVEL: f64 = 2e-3;

/// With their usage.
pub(super) const FUNCTIONS: [(&str, &str); 12] = [
    ("urdf", "\"file.urdf\", \"base_link\", \"tip_link\""),
    ("joints", "robot"),
    ("lower_limits", "robot"),
    ("upper_limits", "robot"),
    ("speed_limits", "robot"),
    ("effort_limits", "robot"),
    ("friction", "robot"),
    ("mass_matrix", "robot, q"),
    ("bias", "robot, q, dq"),
    ("position", "robot, \"link\", q"),
    ("rotation", "robot, \"link\", q"),
    ("jacobian", "robot, \"link\", q"),
];

impl Lowering<'_> {
    /// Notes the shorter form of each bias + M·a that the model may have written.
    pub(super) fn note_torques(&mut self) {
        for product in &self.provenance.products {
            let Some(mass) = self.asked.iter().find(|each| each.dq.is_none() && each.result == product.matrix) else {
                continue;
            };
            let is_its_bias = |each: &&Asked| Rc::ptr_eq(&each.chain, &mass.chain) && each.q == mass.q;
            if let Some((bias, dq)) =
                self.asked.iter().filter(is_its_bias).find_map(|each| Some(each).zip(each.dq.as_ref()))
            {
                let torques = mass.chain.torques(&mut self.graph, [&mass.q, dq, &product.vector]);
                let sums = bias.result.iter().zip(&product.result).map(|(&a, &b)| self.graph.add(a, b));
                self.provenance.torques.extend(sums.zip(torques));
            }
        }
    }

    /// What a file says of a robot, and its `bias` leaves out.
    pub(super) fn warn_of_biases(&mut self) {
        for Asked { chain, loc, .. } in self.asked.iter().filter(|each| each.dq.is_some()) {
            let is_ignored = !self.with_friction.iter().any(|own| Rc::ptr_eq(own, chain));
            if let Some(Joint { name, friction, .. }) =
                chain.joints.iter().find(|joint| joint.friction > 0.0 && is_ignored)
            {
                let message = format!(
                    "the model ignores the dry friction that the file gives its joints, such as {} for `{name}`",
                    brief(*friction)
                );
                let help = "a joint that sticks and slips can break a limit; declare it as a disturbance, as in \"An arm with dry friction\" in docs/recipes.md, or write `let _cancelled = friction(…);` if the drives cancel it";
                self.findings.push(Diagnostic::warning(*loc, message).help(help));
            }
            if chain.tilt > LEVEL {
                let message = format!(
                    "gravity is taken along −z of the base, which the file mounts at {}° to its root",
                    brief(chain.tilt.to_degrees())
                );
                self.findings.push(
                    Diagnostic::warning(*loc, message).help("begin the chain at the root, if that link stands upright"),
                );
            }
        }
    }

    pub(super) fn urdf(&mut self, arguments: &[Expr], loc: Loc) -> Option<Rc<Chain>> {
        let [file, base, tip] = arguments else { return self.misused("urdf", loc) };
        let [name, from, to] = [self.text(file)?, self.text(base)?, self.text(tip)?];
        let text = match self.files.read(&name) {
            Ok(text) => text,
            Err(cause) => return self.fail(file.loc, cause, "the path is relative to the model file"),
        };
        let ends = [At { value: from.as_str(), loc: base.loc }, At { value: to.as_str(), loc: tip.loc }];
        let chain = robot::parse(&name, &text, file.loc).and_then(|robot| Chain::new(&robot, ends, loc));
        let chain = self.findings.keep(chain)?;
        if let Some(line) = chain.leftover {
            let message = format!("`{name}` has a Xacro macro at its line {line}, which is passed over");
            self.findings.push(
                Diagnostic::warning(file.loc, message).help(format!("if it adds a link or a mass, {}", robot::EXPAND)),
            );
        }
        self.within_limit(chain.joints.len(), limits::STATES, "joints", loc).map(|()| Rc::new(chain))
    }

    pub(super) fn ask_robot(&mut self, function: &str, arguments: &[Expr], loc: Loc) -> Option<Value> {
        if function == "urdf" {
            return self.fail(loc, "a robot needs a name of its own", "write `const arm = urdf(…);`");
        }
        let Some((first, rest)) = arguments.split_first() else { return self.misused(function, loc) };
        let Meaning::Robot(chain) = self.meaning(first)? else { return self.misused(function, loc) };
        let n = chain.joints.len();
        if let Some(joint) = matches!(function, "mass_matrix" | "bias").then(|| chain.massless_joint()).flatten() {
            let message = format!("the joint `{}` moves no mass", joint.name);
            return self.fail(loc, message, "give the links behind it an <inertial>, or end the chain before it");
        }
        match (function, rest) {
            ("joints", []) => Some(Value::scalar(self.graph.constant(n as f64))),
            ("lower_limits", []) => self.joint_limits(&chain, "position", loc, |joint| Some(joint.range?[0])),
            ("upper_limits", []) => self.joint_limits(&chain, "position", loc, |joint| Some(joint.range?[1])),
            ("speed_limits", []) => self.joint_limits(&chain, "velocity", loc, |joint| joint.speed),
            ("effort_limits", []) => self.joint_limits(&chain, "effort", loc, |joint| joint.effort),
            ("friction", []) => {
                self.with_friction.push(Rc::clone(&chain));
                self.joint_limits(&chain, "friction", loc, |joint| Some(joint.friction))
            }
            ("jacobian", [link, q]) => {
                let (name, q) = self.text(link).zip(self.per_joint(q, n))?;
                let link = self.findings.keep(chain.link(At { value: &name, loc: link.loc }))?;
                let columns = chain.jacobian(&mut self.graph, link, &q);
                Some(Value::from_fn(6, n, |i, j| columns[j][i / 3][i % 3]))
            }
            ("mass_matrix", [q]) => {
                let q = self.per_joint(q, n)?;
                let result = chain.mass_matrix(&mut self.graph, &q);
                self.asked.push(Asked { chain, loc, q, dq: None, result: result.clone() });
                Some(Value { rows: n, columns: n, entries: result })
            }
            ("bias", [q, dq]) => {
                let (q, dq) = self.per_joint(q, n).zip(self.per_joint(dq, n))?;
                let result = chain.torques(&mut self.graph, [&q, &dq, &vec![Id::ZERO; n]]);
                self.asked.push(Asked { chain, loc, q, dq: Some(dq), result: result.clone() });
                Some(Value::column(result))
            }
            ("position" | "rotation", [link, q]) => {
                let (name, q) = self.text(link).zip(self.per_joint(q, n))?;
                let link = self.findings.keep(chain.link(At { value: &name, loc: link.loc }))?;
                let (rotation, position) = chain.pose(&mut self.graph, link, &q);
                let rotation = Value::from_fn(3, 3, |i, j| rotation[i][j]);
                Some(if function == "position" { Value::column(position.to_vec()) } else { rotation })
            }
            _ => self.misused(function, loc),
        }
    }

    fn misused<T>(&mut self, function: &str, loc: Loc) -> Option<T> {
        let usage = FUNCTIONS.iter().find(|&&(known, _)| known == function).map_or("", |own| own.1);
        self.fail(loc, format!("`{function}` cannot take these arguments"), format!("write `{function}({usage})`"))
    }

    /// What `expr` stands for, which need not be numbers.
    fn meaning(&mut self, expr: &Expr) -> Option<Meaning> {
        match &expr.kind {
            ExprKind::Text(text) => Some(Meaning::Text(text.clone())),
            ExprKind::Name(name) if !self.locals.contains_key(name) && self.bindings.contains_key(name) => {
                let binding = self.bindings.get_mut(name)?;
                binding.used = true;
                binding.meaning.clone()
            }
            _ => self.evaluate(expr).map(Meaning::Numbers),
        }
    }

    fn text(&mut self, expr: &Expr) -> Option<String> {
        match self.meaning(expr)? {
            Meaning::Text(text) => Some(text),
            _ => self.fail(expr.loc, "this must be a text", "write it in double quotes"),
        }
    }

    fn per_joint(&mut self, expr: &Expr, n: usize) -> Option<Vec<Id>> {
        let value = self.evaluate(expr)?;
        match value.as_vector() {
            Some(entries) if entries.len() == n => Some(value.entries),
            Some([Id::ZERO]) => Some(vec![Id::ZERO; n]),
            _ => {
                let message = format!("the robot has {n} joints, but this is {}", value.shape());
                self.fail(expr.loc, message, "give an entry for each joint that moves, from the base on")
            }
        }
    }

    fn joint_limits(&mut self, chain: &Chain, what: &str, loc: Loc, limit: fn(&Joint) -> Option<f64>) -> Option<Value> {
        let each = chain.joints.iter().map(|joint| match limit(joint) {
            Some(bound) => {
                self.endless = self.endless.take().or_else(|| bound.is_infinite().then(|| joint.name.clone()));
                Some(self.graph.constant(bound))
            }
            None => {
                let message = format!("the file gives the joint `{}` no {what} limit", joint.name);
                self.fail(loc, message, "add one to its <limit>, or write the limits here as a vector")
            }
        });
        each.collect::<Option<Vec<Id>>>().map(Value::column)
    }
}
