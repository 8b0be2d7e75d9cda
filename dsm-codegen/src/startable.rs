//! Asks the finished filter whether it accepts a start. Each rollout has its own tube and neighbours, so only the kernel can tell.

use crate::design::Design;
use crate::diagnostic::{Diagnostic, brief};
use crate::interpret::Tapes;
use crate::model::Model;
use crate::program::Program;
use dsm_kernel::filter::Filter;
use dsm_kernel::numbers::{tabulate, zeros};

/// The references at which a filter accepts a plant at rest, if it refuses the design's own start. The
/// error is the warning for one that accepts none that the build knows.
pub(crate) fn other_starts(model: &Model, design: &Design, program: &Program) -> Result<Vec<Vec<f64>>, Diagnostic> {
    if design.level.is_none() {
        return Ok(Vec::new());
    }
    let tapes = Tapes::new(model, program).without_surroundings();
    let (filter, site): (Filter<Tapes, f64>, _) = (zeros(&tapes), (&tapes, &zeros(&tapes)));
    let start = tabulate(&tapes, |i| design.start[i]);
    let Err(mut nearest) = filter.check(site, &filter.equilibrium(&tapes, &start).0, &start) else {
        return Ok(Vec::new());
    };
    let mut accepted = Vec::new();
    for (x, v) in design.rests(model) {
        match filter.check(site, &tabulate(&tapes, |i| x[i]), &tabulate(&tapes, |i| v[i])) {
            Ok(_) => accepted.push(v.to_vec()),
            Err(refusal) if refusal.margin > nearest.margin => nearest = refusal,
            Err(_) => {}
        }
    }
    if !accepted.is_empty() {
        return Ok(accepted);
    }
    let why = nearest
        .limit
        .filter(|_| nearest.margin.is_finite())
        .map_or("the prediction has no bound there".into(), |limit| {
            format!("at best `{}` has the margin {}", limit.name, brief(nearest.margin))
        });
    let message = format!("the filter refuses every start at rest that the build has tried: {why}");
    let help = if model.imperfections.has_tube() {
        "the declarations take too much room; smaller ones, a stiffer prestabilizer or a longer horizon would leave more"
    } else {
        "try another prestabilizer, less tightening or a shorter period"
    };
    Err(Diagnostic::warning(model.header.name.loc, message).help(help))
}
