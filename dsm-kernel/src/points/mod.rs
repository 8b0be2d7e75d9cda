//! The points that arrive at run time, and the geometry of a polygon.

mod polygon;
mod tree;

pub use polygon::EDGES;
pub(crate) use polygon::Polygon;
pub(crate) use tree::Group;
pub use tree::Points;
