//! The designed model as plain Python, for comparing with other tools.

use crate::design::Design;
use crate::graph::{Func, Id, Kind, Node, Tape};
use crate::model::{Model, Subject};

pub(crate) fn python(model: &Model, design: &Design) -> String {
    let on_path = design.system.entries.iter().filter(|entry| entry.subject != Subject::Reference);
    let of_path =
        on_path.clone().map(|entry| model.constraints[entry.constraint].alpha.unwrap_or(model.settings.alpha));
    let alphas: Vec<Id> = of_path.chain(design.terminal.iter().map(|margin| margin.alpha)).collect();
    let gains = Tape::new(&model.graph, &alphas).set(Kind::Margin, &[1.0]).run().to_vec();
    let functions: [(&str, Vec<Id>); 5] = [
        ("prestabilizer", design.system.pi.clone()),
        ("dynamics", model.dynamics.clone()),
        ("closed_loop", design.system.f_pi.clone()),
        ("path", on_path.map(|entry| entry.margin).collect()),
        ("terminal", design.terminal.iter().map(|margin| margin.value).collect()),
    ];
    let mut lines = vec![format!("GAINS = {gains:?}\nETA = {:?}\n", design.cost.sqrt_eta.powi(2))];
    for (name, roots) in functions {
        lines.push(format!("def {name}(m, x, u, v):"));
        let t = |id: Id| format!("t{}", id.index());
        for id in model.graph.reachable(&roots) {
            let value = match model.graph.node(id) {
                Node::Const(bits) => format!("float('{:?}')", f64::from_bits(bits)),
                Node::Var(var) => match var.kind {
                    Kind::State => format!("x[{}]", var.index),
                    Kind::Input => format!("u[{}]", var.index),
                    Kind::Reference => format!("v[{}]", var.index),
                    Kind::Param => format!("{:?}", model.defaults[var.index]),
                    _ => "0.0".into(),
                },
                Node::Neg(a) => format!("-{}", t(a)),
                Node::Add(a, b) => format!("{} + {}", t(a), t(b)),
                Node::Sub(a, b) => format!("{} - {}", t(a), t(b)),
                Node::Mul(a, b) => format!("{} * {}", t(a), t(b)),
                Node::Apply(Func::Recip, a) => format!("1 / {}", t(a)),
                Node::Apply(Func::Ln, a) => format!("m.log({})", t(a)),
                Node::Apply(Func::Abs, a) => format!("m.fabs({})", t(a)),
                Node::Apply(func, a) => format!("m.{}({})", func.name(), t(a)),
                Node::Atan2(y, x) => format!("m.atan2({}, {})", t(y), t(x)),
                Node::Pow(base, exponent) => format!("{} ** {}", t(base), t(exponent)),
                Node::Select([a, b, then, otherwise]) => {
                    format!("m.if_else({} >= {}, {}, {})", t(a), t(b), t(then), t(otherwise))
                }
            };
            lines.push(format!("    {} = {value}", t(id)));
        }
        lines.push(format!("    return [{}]\n", roots.into_iter().map(t).collect::<Vec<_>>().join(", ")));
    }
    lines.join("\n")
}
