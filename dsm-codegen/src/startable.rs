//! Asks the finished filter whether it accepts a start. Each rollout makes its own tube, so only the kernel can tell.

use crate::design::Design;
use crate::diagnostic::{Diagnostic, brief};
use crate::interpret::Tapes;
use crate::model::Model;
use crate::program::Program;
use dsm_kernel::filter::Filter;
use dsm_kernel::numbers::{tabulate, zeros};

/// A warning if a filter with a tube refuses a plant at each rest that the build knows.
pub(crate) fn warning(model: &Model, design: &Design, program: &Program) -> Option<Diagnostic> {
    design.level.filter(|_| model.imperfections.has_tube())?;
    let tapes = Tapes::new(model, program);
    let filter: Filter<Tapes, f64> = zeros(&tapes);
    let each = design
        .rests(model)
        .map(|(x, v)| filter.check(&tapes, &tabulate(&tapes, |i| x[i]), &tabulate(&tapes, |i| v[i])).err());
    let nearest = each.collect::<Option<Vec<_>>>()?.into_iter().max_by(|a, b| a.margin.total_cmp(&b.margin))?;
    let why = nearest.limit.map_or("the tube has no bound there".into(), |limit| {
        format!("at best `{}` has the margin {}", limit.name, brief(nearest.margin))
    });
    let message = format!("the filter refuses every start at rest that the build has tried: {why}");
    let help = "the declarations take too much room; smaller ones, a stiffer prestabilizer or a longer horizon would leave more";
    Some(Diagnostic::warning(model.header.name.loc, message).help(help))
}
