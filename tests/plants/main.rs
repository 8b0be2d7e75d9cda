//! Hostile runs, in f32, on models that the filter was not tuned to.
//!
//! `DSM_PLANTS` is the number of accepted random plants, `DSM_REAL_PLANTS` that of imperfect ones, and
//! `DSM_AWKWARD_PLANTS` that of those which `dsm verify` searches, with `DSM_SEARCH_RUNS` runs each.
//! `DSM_FIRST_PLANT` is the first seed. `DSM_UNITS` is the number of sets of units for each bundled model.

mod campaign;
mod converted;
mod generator;
mod other_units;
mod random;
mod units;
