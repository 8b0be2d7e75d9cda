//! `urdf`, and the functions of a robot.

use super::Lowering;
use super::bindings::{Asked, Meaning};
use super::value::Value;
use crate::diagnostic::Loc;
use crate::graph::Id;
use crate::limits;
use crate::model::At;
use crate::robot::{self, Chain, Joint};
use crate::syntax::{Expr, ExprKind};
use std::rc::Rc;

/// With their usage.
pub(super) const FUNCTIONS: [(&str, &str); 10] = [
    ("urdf", "\"file.urdf\", \"base_link\", \"tip_link\""),
    ("joints", "robot"),
    ("lower_limits", "robot"),
    ("upper_limits", "robot"),
    ("speed_limits", "robot"),
    ("effort_limits", "robot"),
    ("mass_matrix", "robot, q"),
    ("bias", "robot, q, dq"),
    ("position", "robot, \"link\", q"),
    ("rotation", "robot, \"link\", q"),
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
            ("mass_matrix", [q]) => {
                let q = self.per_joint(q, n)?;
                let result = chain.mass_matrix(&mut self.graph, &q);
                self.asked.push(Asked { chain, q, dq: None, result: result.clone() });
                Some(Value { rows: n, columns: n, entries: result })
            }
            ("bias", [q, dq]) => {
                let (q, dq) = self.per_joint(q, n).zip(self.per_joint(dq, n))?;
                let result = chain.torques(&mut self.graph, [&q, &dq, &vec![Id::ZERO; n]]);
                self.asked.push(Asked { chain, q, dq: Some(dq), result: result.clone() });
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
        let (_, usage) = FUNCTIONS.iter().find(|&&(known, _)| known == function)?;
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
            Some(bound) => Some(self.graph.constant(bound)),
            None => {
                let message = format!("the file gives the joint `{}` no {what} limit", joint.name);
                self.fail(loc, message, "add one to its <limit>, or write the limits here as a vector")
            }
        });
        each.collect::<Option<Vec<Id>>>().map(Value::column)
    }
}
