//! Limits on the rate of an input.

use super::Lowering;
use super::value::Value;
use crate::diagnostic::Loc;
use crate::graph::{Id, Kind};
use crate::model::{Constraint, Subject, Terminal};
use crate::syntax::Name;

const FORM: &str = "bound the rate of one input by consts or params, as in `abs(der(u)) <= 0.5`; for more, make that input a state, whose `der` is a new input";

impl Lowering<'_> {
    pub(super) fn der_of_inputs(&mut self, value: &Value, loc: Loc) -> Option<Value> {
        if let Some(state) = self.first_read(&value.entries, Kind::State) {
            return self.fail(loc, format!("`der` cannot take an input together with {state}"), FORM);
        }
        self.restrict(&value.entries, loc, "the argument of `der`", &[Kind::Input, Kind::Param])?;
        let (slopes, changes) =
            (self.graph.tangents(&value.entries, &[Kind::Input]), self.graph.vars(Kind::Change, self.inputs.len()));
        Some(Value { entries: self.graph.substitute(&slopes, Kind::DInput, &changes), ..value.clone() })
    }

    /// The constraint whose `sides` read the rate of an input.
    pub(super) fn slew(&mut self, name: &Name, sides: &[Vec<Id>], loc: Loc) -> Option<Constraint> {
        let Some((input, [lower, upper])) = self.bounds_of_rate(sides) else {
            return self.fail(loc, format!("`{}` is no plain bound on the rate of one input", name.text), FORM);
        };
        let bounds: Vec<Id> = lower.into_iter().chain(upper).collect();
        self.restrict(&bounds, loc, "a bound on an input's rate", &[Kind::Param])?;
        if lower.is_some_and(|low| self.at_defaults(low) >= 0.0)
            || upper.is_some_and(|high| self.at_defaults(high) <= 0.0)
        {
            let message = format!("`{}` does not let `{}` move both ways", name.text, self.inputs[input].name);
            return self.fail(
                loc,
                message,
                "the backup must be able to undo a move, so zero must lie strictly inside the bounds",
            );
        }
        self.require_ranges(&bounds);
        let (name, loc, subject) = (name.text.clone(), name.loc, Subject::Rate(input));
        Some(Constraint { name, loc, subject, value: Id::ZERO, lower, upper, alpha: None, tightening: None })
    }

    /// The input and the bounds on its rate, if `sides` is one comparison in which one term is a multiple of that rate.
    fn bounds_of_rate(&mut self, sides: &[Vec<Id>]) -> Option<(usize, [Option<Id>; 2])> {
        let [terms] = sides else { return None };
        let place = terms.iter().position(|&id| self.graph.reads(id, &[Kind::Change]))?;
        let [input] = self.graph.variables(&[terms[place]], Kind::Change)[..] else { return None };
        let slope = self.graph.partials(&[terms[place]], Kind::Change, input)[0];
        let slope =
            self.graph.value(slope).filter(|slope| slope.is_normal() && place <= 1 && terms.len() <= place + 2)?;
        let offset = self.graph.substitute(&[terms[place]], Kind::Change, &vec![Id::ZERO; input + 1])[0];
        let [below, above] = [terms[..place].last(), terms.get(place + 1)].map(|bound| {
            let shifted = self.graph.sub(*bound?, offset);
            Some(self.graph.scale(slope.recip(), shifted))
        });
        Some((input, if slope > 0.0 { [below, above] } else { [above, below] }))
    }

    /// The backup remembers each such input in a state of its own, which nothing that the user writes can read.
    pub(super) fn allow_slews(&mut self, stated: &[Constraint], terminal: &Terminal, second: Option<Loc>) {
        let is_slew = |each: &&Constraint| matches!(each.subject, Subject::Rate(_));
        if let Terminal::Margins(margins) = terminal
            && let Some(own) = margins.iter().find(is_slew)
        {
            self.fail::<()>(
                own.loc,
                "a terminal margin cannot bound the rate of an input",
                "write it among the constraints",
            );
        }
        let Some(Constraint { name, .. }) = stated.iter().find(is_slew) else { return };
        if let Terminal::Lyapunov { p: Some(p), .. } = terminal {
            let message = format!("`p` cannot go with `{name}`: V must also weigh the input whose rate is limited");
            self.fail::<()>(p.loc, message, "leave it out, and the generator finds one");
        }
        if let Some(loc) = second {
            let message =
                format!("a second prestabilizer cannot go with `{name}`: the input would jump when it takes over");
            self.fail::<()>(loc, message, "remove it, and lengthen the horizon instead");
        }
    }
}
