//! How far each entry of c can bend below its tangent in the terminal set.

use super::ellipsoid::Ellipsoid;
use crate::design::numerics::linear::{Matrix, Times, least_eigenvalue};
use crate::design::numerics::sampling::{largest, median, norm, rough};
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Basis;
use crate::graph::{Func, Graph, Id, Kind};
use crate::indices::families;

use std::collections::BTreeMap;

/// An eigenvalue this small beside its matrix is zero.
const NOISE: f64 = 1e-12;

/// A sampled bend is raised by this factor, or the runtime's own bound would refuse many proposals.
const CAUTION: f64 = 2.0;
/// An equilibrium with less than this share of a scale is inside the default tightening.
const LEAST_ROOM: f64 = 0.01;
/// No limit of a loop gets less than this share of the largest bend among them.
const LEAST_OF_FAMILY: f64 = 1e-3;
/// This many searches get a full effort each.
const FULL_SEARCHES: usize = 2;

/// The entry holds where V ≤ c̄² / (h P⁻¹ hᵀ + σ + 2μc̄).
#[derive(Clone, Copy)]
pub(crate) struct Concavity {
    /// At a kink no μ would do, and this takes its place.
    pub sigma: f64,
    /// It may read the params and the reference. Infinite if c is not finite in the set.
    pub mu: Id,
    /// Whether c ≥ c̄ + h·(x − x̄) − μV for every param and state. If not, the runtime bounds c itself.
    pub is_proved: bool,
}

pub(crate) fn concavities(
    graph: &mut Graph,
    Basis { system, scaling, .. }: Basis<'_>,
    ellipsoid: &mut Ellipsoid,
    points: &[Point],
    radius: f64,
    scales: &[f64],
) -> Vec<Concavity> {
    let prove = |margin: Id| match graph.degree(margin, Kind::State) {
        _ if graph.is_convex(margin, Kind::State) => Some(Id::ZERO),
        Some(0..=2) => Some(of_quadratic(graph, margin, &ellipsoid.axes, &scaling.states)),
        _ => None,
    };
    let proved: Vec<Option<Id>> = system.margins().into_iter().map(prove).collect();
    let share = proved.iter().filter(|mu| mu.is_none()).count().div_ceil(FULL_SEARCHES);
    let survey = ellipsoid.survey(if share > 0 { points } else { &[] }, radius);
    let sampled = proved.iter().zip(&system.entries).enumerate().map(|(i, (proved, entry))| match proved {
        Some(_) => [0.0; 2],
        None => ellipsoid.steepening(i, &survey, LEAST_ROOM * scales[entry.constraint], share),
    });
    let (sampled, mut all): (Vec<[f64; 2]>, _) = (sampled.collect(), BTreeMap::new());
    // The limits of one loop get margins of one form, so that they stay a loop.
    for (_, members) in families(system.entries.iter().map(|entry| entry.name.as_str())) {
        // Either covers the samples alone. The better one leaves the larger set at a usual equilibrium.
        let prefers_sigma = |&&i: &&usize| {
            let [sigma, mu] = sampled[i];
            sigma < 2.0 * mu * median(points.iter().map(|point| point.c[i]))
        };
        let is_finite = members.iter().all(|&i| sampled[i][1].is_finite());
        let is_kinked = is_finite && 2 * members.iter().filter(prefers_sigma).count() > members.len();
        let own = |i: usize| sampled[i][usize::from(!is_kinked)];
        let least = LEAST_OF_FAMILY * largest(members.iter().map(|&i| own(i)).filter(|bend| bend.is_finite()));
        for &i in &members {
            let bend = rough(CAUTION * largest([own(i), least]));
            let [sigma, mu] = if is_kinked { [bend, 0.0] } else { [0.0, bend] };
            let mu = proved[i].unwrap_or_else(|| graph.constant(mu));
            all.insert(
                i,
                Concavity { sigma: if proved[i].is_some() { 0.0 } else { sigma }, mu, is_proved: proved[i].is_some() },
            );
        }
    }
    all.into_values().collect()
}

/// With the Hessian H, μ is the largest eigenvalue of −WᵀHW/2. Where H reads the params or the
/// reference, Gershgorin's discs bound it by a formula.
fn of_quadratic(graph: &mut Graph, margin: Id, axes: &Matrix, scaling: &[f64]) -> Id {
    let (read, half) = (graph.variables(&[margin], Kind::State), graph.scale(0.5, margin));
    let gradient: Vec<Id> = read.iter().flat_map(|&i| graph.partials(&[half], Kind::State, i)).collect();
    let hessian: Vec<Vec<Id>> = read.iter().map(|&i| graph.partials(&gradient, Kind::State, i)).collect();
    if let Some(entries) = hessian.concat().into_iter().map(|entry| graph.value(entry)).collect::<Option<Vec<f64>>>() {
        let axes = axes.select_rows(&read);
        let whitened = axes.transpose().times(&Matrix::from_vec(read.len(), read.len(), entries)).times(&axes);
        let mu = -least_eigenvalue(&whitened);
        return graph.constant(if mu <= NOISE * whitened.amax() { 0.0 } else { mu });
    }
    let discs = read.iter().zip(&hessian).map(|(&i, row)| {
        let terms = read.iter().zip(row).map(|(&j, &entry)| {
            let size = if i == j { graph.neg(entry) } else { graph.apply(Func::Abs, entry) };
            graph.scale(scaling[j] / scaling[i], size)
        });
        let terms: Vec<Id> = terms.collect();
        let (disc, extent) = (graph.sum(terms), norm(&axes.row(i).iter().copied().collect::<Vec<_>>()));
        let positive = graph.max(disc, Id::ZERO);
        graph.scale(extent * extent, positive)
    });
    let discs: Vec<Id> = discs.collect();
    graph.sum(discs)
}
