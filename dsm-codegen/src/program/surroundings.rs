//! The functions and tables of the limits on the surroundings.

use super::dimensions::Dimension;
use super::function::{Argument, Filled, Function};
use crate::design::Design;
use crate::graph::{Id, Kind};
use crate::model::{Model, pipeline};
use crate::surroundings::{Corners, Surrounding};
use dsm_kernel::model as kernel;
use dsm_kernel::numbers::Constant;

/// The rows of a set that get rows in the QP, unless the model says otherwise, and the edges of a polygon, as in the kernel.
const NEAR: usize = 4;
const EDGES: usize = 3;
/// The waypoints that a plan may add at narrow features.
const SPLITS: usize = 96;

/// Each field is what the kernel's method of that name returns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tables {
    pub surroundings: Vec<kernel::Surrounding>,
    pub point_sets: Vec<kernel::PointSet>,
    pub distances: Vec<kernel::Distance>,
    pub steepness: Vec<Constant>,
    pub state_errors: Vec<Constant>,
}

fn near(model: &Model) -> usize {
    model.settings.caps.near.unwrap_or(NEAR)
}

/// The corners that the model gives, of all its polygons.
fn corners(model: &Model) -> Vec<Id> {
    let each = model.surroundings.distances.iter().map(|distance| match &distance.corners {
        Corners::Given(corners) => &corners[..],
        Corners::Set(_) => &[],
    });
    each.flatten().copied().collect()
}

/// The most rows that they have in the QP: for each near row or edge, one at each node of the grid, of the held period and after,
/// and one for a dip in that period.
pub(super) fn rows(model: &Model, design: &Design) -> usize {
    let near = |limit: &Surrounding| match limit.set {
        Some(set) => near(model).min(model.surroundings.sets[set].capacity),
        None if limit.reads(&model.graph, Kind::Distance) => EDGES,
        None => 1,
    };
    let nodes = design.grids.fine.nodes.len() + usize::from(design.error_margins.hold_steps) + 1;
    nodes * model.surroundings.limits.iter().map(near).sum::<usize>()
}

pub(super) fn dimensions(model: &Model, design: &Design) -> [(Dimension, usize); 9] {
    let (given, any) = (&model.surroundings, !model.surroundings.limits.is_empty());
    let (hold_steps, held) = (
        usize::from(design.error_margins.hold_steps),
        pipeline(model.imperfections.sizes.delay, model.settings.period.value).0,
    );
    let splits = if design.narrow.in_flow.is_empty() && design.narrow.in_hold.is_empty() { 0 } else { SPLITS };
    let waypoints = (2 * hold_steps + design.grids.fine.nodes.len()).max(held * hold_steps) + 1 + splits;
    let groups = given.sets.iter().map(|set| set.capacity.div_ceil(2)).sum::<usize>();
    [
        (Dimension::Surroundings, given.limits.len()),
        (Dimension::Sets, given.sets.len()),
        (Dimension::Rows, 2 * groups),
        (Dimension::Groups, groups),
        (Dimension::Width, design.surroundings.width),
        (Dimension::Coordinates, design.surroundings.coordinates),
        (Dimension::Corners, corners(model).len()),
        (Dimension::Waypoints, if any { waypoints } else { 0 }),
        (Dimension::Near, if any { near(model) } else { 0 }),
    ]
}

pub(super) fn functions(model: &mut Model, design: &Design) -> Vec<Function> {
    let (own, corners, graph) = (&design.surroundings, corners(model), &mut model.graph);
    if own.limits.is_empty() {
        return Vec::new();
    }
    let plain = |kind: Kind, len: usize| Argument { kind, len, is_jet: false };
    let (p, x) = (plain(Kind::Param, model.params.len()), plain(Kind::State, model.states.len()));
    let (z, row) = (plain(Kind::Coordinate, own.coordinates), plain(Kind::Row, own.width));
    let mut values = own.of_state.clone();
    values.resize(own.coordinates, Id::ZERO);
    let jet = Filled::Jet { tangents: graph.tangents(&values, &[Kind::State]), values: values.clone() };
    let mut all = vec![
        Function::new(
            "corners",
            "The corners of the model's polygons.",
            &[p],
            vec![("corners", Filled::Vector(corners))],
        ),
        Function::new(
            "coordinates",
            "What the limits on the surroundings read of the state, and its slopes in τ.",
            &[p, Argument { is_jet: true, ..x }, Argument { kind: Kind::Rate, ..x }],
            vec![("coordinates", jet), ("slope", Filled::Vector(graph.slopes(&values)))],
        ),
        Function::new("enclose_coordinates", "Their ranges.", &[p, x], vec![("coordinates", Filled::Ranges(values))]),
    ];
    for (index, &term) in own.limits.iter().flat_map(|limit| &limit.terms).enumerate() {
        let gradient = (0..own.coordinates).flat_map(|j| graph.partials(&[term], Kind::Coordinate, j)).collect();
        let fills = vec![("margin", Filled::Vector(vec![term])), ("slope", Filled::Vector(gradient))];
        let both = [
            Function::new("term", "One side of a limit on the surroundings, and its gradient.", &[p, z, row], fills),
            Function::new("enclose_term", "Its range.", &[p, z, row], vec![("margin", Filled::Ranges(vec![term]))]),
        ];
        all.extend(both.map(|function| Function { index: Some(index), ..function }));
    }
    all
}

impl Tables {
    /// The rows' names begin at `first_name`.
    pub(super) fn new(model: &Model, design: &Design, first_name: usize) -> Self {
        let (given, own) = (&model.surroundings, &design.surroundings);
        let advance =
            |next: &mut usize, by: usize| [std::mem::replace(next, *next + by), *next].map(|place| place as u16);
        let (mut name, mut term, mut row, mut corner) = (first_name, 0, 0, 0);
        let surroundings = given.limits.iter().zip(&own.limits).map(|(limit, own)| kernel::Surrounding {
            rows: limit.set.map(|set| (set as u8, advance(&mut name, given.sets[set].capacity)[0])),
            terms: advance(&mut term, own.terms.len()),
            has_polygon: limit.reads(&model.graph, Kind::Distance),
            has_age: limit.reads(&model.graph, Kind::Age),
            scale: Constant::new(own.scale),
            least_tightening: Constant::new(own.least_tightening),
        });
        let point_sets = given.sets.iter().map(|set| kernel::PointSet {
            name: crate::indices::interned(&set.name),
            capacity: set.capacity as u16,
            width: set.width as u8,
            first: advance(&mut row, set.capacity.next_multiple_of(2))[0],
        });
        let distances = given.distances.iter().zip(&own.points).map(|(distance, point)| kernel::Distance {
            corners: match &distance.corners {
                Corners::Set(set) => kernel::Corners::Set(*set as u8),
                Corners::Given(corners) => kernel::Corners::Given(advance(&mut corner, corners.len())),
            },
            point: point.map(|j| j as u16),
        });
        let errors = design.error_margins.states.iter().filter(|_| !own.limits.is_empty());
        Self {
            surroundings: surroundings.collect(),
            point_sets: point_sets.collect(),
            distances: distances.collect(),
            steepness: own.limits.iter().flat_map(|limit| &limit.steepness).copied().map(Constant::new).collect(),
            state_errors: errors.copied().map(Constant::new).collect(),
        }
    }
}
