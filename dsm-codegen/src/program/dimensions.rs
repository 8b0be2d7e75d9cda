//! The dimensions of the kernel's traits.

/// Each is named as its associated type is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dimension {
    States,
    Inputs,
    References,
    Slewed,
    Params,
    Uncertain,
    Pipeline,
    Fixed,
    Features,
    Outputs,
    WorkingNumbers,
    Tubed,
    Tracked,
    BoxedInputs,
    Channels,
    Surroundings,
    Sets,
    Rows,
    Groups,
    Width,
    Coordinates,
    Corners,
    Waypoints,
    Near,
    Constraints,
    Terminals,
    Limits,
    Bounded,
    Members,
    Working,
    Widths,
    Faces,
    Curves,
    InputBlocks,
    Variables,
    Lanes,
    Turn,
    LooseRows,
    Blocks,
    Dense,
    Sparse,
    Terms,
    Unknowns,
    Monitored,
    FullColumns,
}

/// The length of each. Columns are not yet padded to whole vectors.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dimensions(pub [usize; Dimension::FullColumns as usize + 1]);

impl Dimensions {
    pub fn new(lengths: impl IntoIterator<Item = (Dimension, usize)>) -> Self {
        let mut all = Self([0; _]);
        lengths.into_iter().for_each(|(dimension, length)| all.0[dimension as usize] = length);
        all
    }

    pub fn of(&self, dimension: Dimension) -> usize {
        self.0[dimension as usize]
    }
}
