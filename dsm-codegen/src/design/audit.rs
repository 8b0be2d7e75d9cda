//! The passes stop at their first error. This finds the others that do not depend on it.

use super::fault::Fault;
use super::rest::jacobian::Linearisable;
use super::rest::region::Point;
use super::rest::stability::Lineariser;
use super::rest::system::{DesignPoint, System, restless};
use crate::diagnostic::Diagnostic;
use crate::graph::Graph;
use crate::model::Problem;

/// `first`, and whatever else is wrong at `point`.
pub(super) fn all_errors(
    graph: &mut Graph,
    model: &Problem,
    mut plant: Linearisable,
    point: &Point,
    first: Fault,
) -> Vec<Diagnostic> {
    let of_plant: Vec<Fault> =
        plant.at(graph, model, point).map(|open| restless(model, point, &open).collect()).unwrap_or_default();
    let at = DesignPoint { origin: point.clone(), centre: point.clone(), plant };
    let of_loop = System::close(graph, model, &at)
        .and_then(|system| Lineariser::new(graph, model, &system, &at).faults(graph, point));
    let mut all = vec![first];
    for fault in of_plant.into_iter().chain(of_loop.unwrap_or_else(|fault| vec![fault])) {
        if !all.iter().any(|known| known.is_same(&fault)) {
            all.push(fault);
        }
    }
    all.into_iter().map(|fault| fault.error).collect()
}
