//! ADAPTER: the one place where the design's grids become the kernel's. Until the design has exponential steps of
//! fourth order, both grids are the fine one.

use crate::design::Design;
use dsm_kernel::model::GridNode;
use dsm_kernel::numbers::Constant;

#[derive(Clone, Debug, Default)]
pub(crate) struct Exponentials {
    /// The row and column of each entry of A that is not zero, by rows, and its value.
    pub jacobian: Vec<([usize; 2], f64)>,
    /// The same places of a function of A.
    pub pattern: Vec<[usize; 2]>,
    pub tables: Vec<[Vec<f32>; 4]>,
}

/// The fine grid, that of `step`, the exponential steps, and what puts their error estimate on the common scale.
pub(super) fn courses(design: &Design) -> ([Vec<GridNode>; 2], Exponentials, f64) {
    let nodes: Vec<GridNode> =
        design.grid.nodes.iter().map(|&tau| GridNode { tau: Constant::new(tau), exponential: None }).collect();
    ([nodes.clone(), nodes], Exponentials::default(), 1.0)
}
