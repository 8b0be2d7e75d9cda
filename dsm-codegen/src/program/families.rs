//! Finds the limits that differ only in their numbers, such as a sphere's distances from many obstacles.
//! A rollout follows a working set of each such family, whose numbers are then variables.

use crate::design::Design;
use crate::graph::{Id, Kind};
use crate::model::{Model, Subject};
use std::collections::HashMap;

/// The size of a working set, unless the model says otherwise. A family is at least this many times as large.
const WORKING_SET: usize = 6;
const MEMBERS_A_PLACE: usize = 3;
/// A node that this many limits read is one of their common features.
const COMMON: usize = 5;

#[derive(Clone, Debug)]
pub(crate) struct Family {
    /// By their places in the model's constraints.
    pub members: Vec<usize>,
    /// For each, the params and numbers in which it differs from the others.
    pub leaves: Vec<Vec<Id>>,
    /// What each place of its working set bounds.
    pub working: Vec<Id>,
}

/// Without a horizon there is little to save. A second law's calibration is for every limit.
pub(super) fn find(model: &mut Model, design: &Design, outputs: &[usize]) -> Vec<Family> {
    if design.grids.fine.nodes.len() == 1 || design.dual_mode.is_some() {
        return Vec::new();
    }
    let (graph, system) = (&mut model.graph, &design.system);
    let is_candidate = |&i: &usize| {
        let each = &model.constraints[i];
        let is_plain = each.subject == Subject::State && each.lower.is_some() != each.upper.is_some();
        is_plain
            && each.name.contains('[')
            && system.entries_of(i).all(|entry| system.entries[entry].is_lasting())
            && graph.is_curved(each.value)
    };
    let (candidates, mut readers): (Vec<usize>, _) =
        (outputs.iter().copied().filter(is_candidate).collect(), vec![0; graph.len()]);
    for &i in &candidates {
        graph
            .reachable_until(&[system.bounded[i]], |id| readers[id.index()] >= COMMON)
            .iter()
            .for_each(|id| readers[id.index()] += 1);
    }
    let is_common = |id: Id| readers[id.index()] >= COMMON && graph.reads(id, &[Kind::State, Kind::Reference]);
    let mut groups = Vec::new();
    for i in candidates {
        let (each, (pattern, leaves)) = (&model.constraints[i], graph.pattern(&[system.bounded[i]], is_common));
        let variables: Vec<Id> =
            leaves.iter().copied().filter(|&id| graph.reads(id, &[Kind::State, Kind::Reference])).collect();
        let form = (pattern, variables, each.lower.is_some(), each.alpha);
        match groups.iter().position(|(known, _): &(_, Vec<(usize, Vec<Id>)>)| *known == form) {
            Some(group) => groups[group].1.push((i, leaves)),
            None => groups.push((form, vec![(i, leaves)])),
        }
    }
    let (count, mut numbers) = (model.settings.caps.near.unwrap_or(WORKING_SET), 0);
    let families = groups.into_iter().filter(|(_, members)| members.len() >= MEMBERS_A_PLACE * count).map(
        |((pattern, ..), members)| {
            let (first, own) = &members[0];
            let varying: Vec<usize> =
                (0..own.len()).filter(|&k| members.iter().any(|(_, other)| other[k] != own[k])).collect();
            let working = (0..count).map(|_| {
                let mut map: HashMap<Id, Id> = pattern.shared().map(|id| (id, id)).collect();
                for &k in &varying {
                    map.insert(own[k], graph.var(Kind::Working, numbers));
                    numbers += 1;
                }
                graph.replace(&[system.bounded[*first]], map)[0]
            });
            let (working, leaves) =
                (working.collect(), members.iter().map(|(_, all)| varying.iter().map(|&k| all[k]).collect()));
            Family { working, leaves: leaves.collect(), members: members.iter().map(|&(i, _)| i).collect() }
        },
    );
    families.collect()
}

impl Family {
    pub fn working_numbers(&self) -> usize {
        self.working.len() * self.leaves[0].len()
    }
}
