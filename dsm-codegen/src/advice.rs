//! A message offers a number only once a build with that number has worked.

use crate::diagnostic::{Change, Diagnostic, Offer};
use crate::syntax::{Entry, Expr, ExprKind, Name, Operator, Syntax, TerminalSyntax};

/// `diagnostic`, whose help ends with the first of its offers that `is_cured` by the change of `syntax`.
pub(crate) fn tried(
    mut diagnostic: Diagnostic,
    syntax: &Syntax,
    mut is_cured: impl FnMut(&Syntax) -> bool,
) -> Diagnostic {
    let offers = std::mem::take(&mut diagnostic.offers);
    let Some(Offer { text, .. }) = offers.into_iter().find(|offer| {
        let mut changed = Syntax { is_trial: true, ..syntax.clone() };
        offer.changes.iter().all(|change| apply(change, &mut changed).is_some()) && is_cured(&changed)
    }) else {
        return diagnostic;
    };
    diagnostic.extend_help(&text);
    diagnostic
}

/// `None` if the change would make it a model of another plant.
fn apply(change: &Change, syntax: &mut Syntax) -> Option<()> {
    match *change {
        Change::Setting("period", _) if syntax.dynamics.as_ref()?.items.first()?.key.text == "next" => return None,
        Change::Setting(key, value) => {
            let block = syntax.settings.as_mut()?;
            let loc = block.items.iter().find(|entry| entry.key.text == key).map_or(block.loc, |entry| entry.value.loc);
            block.items.retain(|entry| entry.key.text != key);
            let (key, value) = (Name { text: key.into(), loc }, Expr::number(value, loc));
            block.items.push(Entry { key, argument: None, adds: false, value, rolled: Default::default() });
        }
        Change::Level(level) => {
            let Some(TerminalSyntax::Lyapunov(block)) = &mut syntax.terminal else { return None };
            let entry = block.items.iter_mut().find(|entry| entry.key.text == "level")?;
            entry.value = Expr::number(level, entry.value.loc);
        }
        Change::Unknown { ref name, stated, share } => {
            let own = syntax.declarations.iter_mut().find(|each| each.name.text == *name)?;
            own.range = Some(own.range.take()?.map(|end| between(&Expr::number(stated, end.loc), &end, share)));
        }
        Change::Sensor(ref name, share) => {
            let entry = syntax.sensors.as_mut()?.items.iter_mut().find(|entry| entry.key.text == *name)?;
            entry.value = between(&Expr::number(0.0, entry.value.loc), &entry.value, share);
        }
    }
    Some(())
}

/// (`to` − `from`)·`share` + `from`.
fn between(from: &Expr, to: &Expr, share: f64) -> Expr {
    let rest = vec![
        (Operator::Sub, from.clone()),
        (Operator::Mul, Expr::number(share, to.loc)),
        (Operator::Add, from.clone()),
    ];
    Expr { kind: ExprKind::Chain(Box::new(to.clone()), rest), loc: to.loc }
}
