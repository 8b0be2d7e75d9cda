//! Other methods, as rewrites of a model.

use crate::safeguard::Safeguard;
use crate::syntax::{Expr, ExprKind, Operator, PolicySyntax, Role, Syntax, TerminalSyntax};

/// Which filter to build from a model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Variant {
    /// The model's own.
    AsWritten,
    /// The Lyapunov DSM-CBF: `horizon = 0`.
    Lyapunov,
    /// The backup CBF, which has no reference. Its policy is the model's `backup` block with no
    /// terminal margin, or else the prestabilizer.
    Backup {
        /// The value at which the reference is frozen.
        reference: Vec<f64>,
    },
    /// The filter that takes the plant for the model: no `uncertain`, `disturbance`, `sensors` or `delay`.
    Unaware,
    /// The model's own filter without one safeguard, to show that tests notice.
    #[doc(hidden)]
    Without(Safeguard),
}

impl Variant {
    pub(crate) fn rewrite(&self, syntax: &mut Syntax) {
        match self {
            Self::AsWritten => {}
            Self::Without(safeguard) => syntax.without = Some(*safeguard),
            Self::Unaware => {
                for declaration in syntax.declarations.iter_mut().filter(|declaration| declaration.role.is_unknown()) {
                    let middle = declaration.range.take().map(|[low, high]| {
                        let (loc, sum) =
                            (low.loc, vec![(Operator::Add, high), (Operator::Div, Expr::number(2.0, low.loc))]);
                        Expr { kind: ExprKind::Chain(Box::new(low), sum), loc }
                    });
                    (declaration.role, declaration.value) = (Role::Const, declaration.value.take().or(middle));
                }
                syntax.settings.iter_mut().for_each(|block| block.items.retain(|entry| entry.key.text != "delay"));
                syntax.sensors = None;
                syntax.scenarios.iter_mut().for_each(|scenario| scenario.plant = None);
            }
            Self::Lyapunov => {
                let entries = syntax.settings.iter_mut().flat_map(|block| &mut block.items);
                entries
                    .filter(|entry| entry.key.text == "horizon")
                    .for_each(|entry| entry.value = Expr::number(0.0, entry.value.loc));
                syntax.terminal.take_if(|terminal| matches!(terminal, TerminalSyntax::None(_)));
                default_terminal(syntax);
            }
            Self::Backup { reference } => {
                let references =
                    syntax.declarations.iter_mut().filter(|declaration| declaration.role == Role::Reference);
                for (declaration, &value) in references.zip(reference) {
                    (declaration.role, declaration.range) = (Role::Const, None);
                    declaration.value = Some(Expr::number(value, declaration.name.loc));
                    syntax.angles.retain(|(angle, _)| angle.text != declaration.name.text);
                }
                if let Some(PolicySyntax::Lqr(block)) = &mut syntax.prestabilizer {
                    block.items.retain(|entry| entry.key.text != "at");
                }
                if let Some(block) = syntax.backup.take() {
                    (syntax.terminal, syntax.second) = (Some(TerminalSyntax::None(block.loc)), None);
                    (syntax.prestabilizer, syntax.is_saturated) = (Some(PolicySyntax::Explicit(block)), false);
                }
                default_terminal(syntax);
                syntax.scenarios.clear();
            }
        }
    }
}

fn default_terminal(syntax: &mut Syntax) {
    let loc = syntax.header.as_ref().map(|header| header.name.loc).unwrap_or_default();
    syntax.terminal.get_or_insert(TerminalSyntax::Lyapunov(crate::syntax::Block { loc, items: Vec::new() }));
}
