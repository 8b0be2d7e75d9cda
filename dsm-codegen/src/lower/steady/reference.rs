//! References that span the admissible equilibria of a plant whose model has none.

use super::Equations;
use super::balance::{Balance, Rest, bounds};
use crate::design::{Sampler, between};
use crate::diagnostic::Findings;
use crate::files::Files;
use crate::graph::{Id, Kind};
use crate::lower::Lowering;
use crate::lower::rest::AtRest;
use crate::model::Interval;
use crate::syntax::Syntax;

/// An entry that can go this many sizes has no end. The way there begins with the second share of a size.
const ENDLESS: f64 = 1e5;
const FIRST_STEP: f64 = 0.1;
/// An end is found to within 2 to the minus this of a step.
const HALVINGS: usize = 14;
/// With several references, the search for their ends goes round this often, each time from other equilibria.
const ROUNDS: usize = 4;
/// A ridge has at most so many steps, and ends with one that adds less than this share to its length.
const RIDGE_STEPS: usize = 24;
const LEAST_GAIN: f64 = 0.01;
/// Each looks ahead by this factor of the one before, and goes this share of what is admissible.
const RIDGE_GROWTH: f64 = 5.0;
const SHORT_OF_THE_END: f64 = 0.8;

/// A state or an input that tells the equilibria apart.
#[derive(Clone, Debug)]
pub(crate) struct Coordinate {
    pub name: String,
    pub is_state: bool,
    pub is_angle: bool,
    /// Its value well inside the limits, and how far the admissible equilibria reach, if they end on both sides.
    pub centre: f64,
    pub range: Option<Interval>,
}

/// The admissible equilibria.
#[derive(Clone, Debug)]
pub(crate) struct Equilibria {
    pub coordinates: Vec<Coordinate>,
    /// The states that the plant reads and that never change.
    pub constants: Vec<String>,
    pub inputs: usize,
}

/// Those of an unrolled `syntax`.
pub(crate) fn equilibria(syntax: &Syntax, files: &mut Files, findings: &mut Findings) -> Option<Equilibria> {
    let mut this = Lowering::new(syntax, files, findings);
    this.declare(&syntax.declarations)?;
    let (dynamics, constraints) = (this.dynamics(syntax), this.constraints(syntax));
    let (angles, invariants) = (this.angles(&syntax.angles), this.invariants(&syntax.invariants));
    let dynamics = dynamics.filter(|_| !this.findings.has_errors())?;
    this.provenance.equilibrium = syntax.dynamics.as_ref()?.loc;

    let (n, unmoved) = (dynamics.len(), this.exogenous(&dynamics, &[]));
    let moved: Vec<Id> = (0..n).filter(|i| !unmoved.contains(i)).map(|i| dynamics[i]).collect();
    let mut constants = this.graph.variables(&moved, Kind::State);
    constants.retain(|&i| dynamics[i] == Id::ZERO);
    let names: Vec<String> = constants.iter().map(|&i| this.states[i].name.clone()).collect();
    let exogenous = this.exogenous(&dynamics, &names.iter().map(String::as_str).collect::<Vec<&str>>());
    let plant =
        AtRest { dynamics: &dynamics, exogenous: &exogenous, invariants: &invariants, constraints: &constraints };
    let (variables, nodes) = this.entries();
    let equations = this.equations(plant, &nodes);
    let mut balance = Balance::new(&mut this.graph, &variables, [&equations.rates, &equations.margins], &this.defaults);
    let moving: Vec<usize> = (0..nodes.len()).filter(|j| !exogenous.contains(j)).collect();
    let first = balance
        .search(&moving, &this.defaults)
        .map_err(|miss| this.no_equilibrium(&equations, &miss, "the plant has no equilibrium"))
        .ok()?;

    // What the equations determine is no reference. That is an input where it can be, and least of all a state with limits.
    let class = |j: usize| if j >= n { 0 } else { 1 + usize::from(balance.bounds[j].iter().all(Option::is_some)) };
    let own: Vec<usize> = moving.into_iter().filter(|j| !constants.contains(j)).collect();
    let classes = [0, 1, 2].map(|wanted| own.iter().copied().filter(|&j| class(j) == wanted).collect::<Vec<usize>>());
    let all: Vec<usize> = (0..balance.equations).collect();
    let (rows, dependent) = balance.local(&first).pivots(&all, &classes.each_ref().map(Vec::as_slice));
    let independent: Vec<usize> = own.into_iter().filter(|j| !dependent.contains(j)).collect();

    // A param may move a limit out of the way, and a range would then keep the plant from following.
    let Equations { margins, .. } = &equations;
    let is_fixed: Vec<bool> = margins.iter().map(|&margin| !this.graph.reads(margin, &[Kind::Param])).collect();
    let fixed: Vec<Id> = margins.iter().zip(&is_fixed).filter(|own| *own.1).map(|own| *own.0).collect();
    let mut walk = Walk {
        balance,
        system: (&rows, &dependent),
        bounds: bounds(&mut this.graph, &variables, &fixed, &this.defaults),
        is_fixed,
    };
    let centre = independent.iter().fold(first, |point, &k| walk.midway(point, k));
    let ranges = walk.ranges(&centre, &independent);
    let symbols = [&this.states[..], &this.inputs].concat();
    let coordinates = independent.into_iter().zip(ranges).map(|(j, range)| Coordinate {
        name: symbols[j].name.clone(),
        is_state: j < n,
        is_angle: angles.states.iter().any(|angle| angle.value == j),
        centre: centre.z[j],
        range,
    });
    Some(Equilibria { coordinates: coordinates.collect(), constants: names, inputs: this.inputs.len() })
}

struct Walk<'a> {
    balance: Balance,
    system: (&'a [usize], &'a [usize]),
    /// Whether each margin is the same for all params, and the bounds from those that are.
    is_fixed: Vec<bool>,
    bounds: Vec<[Option<f64>; 2]>,
}

impl Walk<'_> {
    fn is_inside(&mut self, point: &Rest, for_any_params: bool) -> bool {
        self.balance.is_inside(point, |i| self.is_fixed[i] || !for_any_params)
    }

    /// The admissible equilibria as entry `k` alone goes from `point` towards one `side`, and whether they end. They may have gaps.
    fn along(&mut self, point: &Rest, (k, side): (usize, usize), for_any_params: bool) -> (Vec<Rest>, bool) {
        let (bound, size) = (self.bounds[k][side], self.balance.local(point).sizes[k]);
        let mut goal = point.clone();
        goal.z[k] = bound.unwrap_or(point.z[k] + [-ENDLESS, ENDLESS][side] * size);
        let way = self.balance.follow(point, &goal, self.system, bound.map_or(FIRST_STEP / ENDLESS, |_| 1.0));
        let is_inside: Vec<bool> = way.iter().map(|own| self.is_inside(own, for_any_params)).collect();
        let last = is_inside.iter().rposition(|&own| own).unwrap_or(0);
        let is_endless = bound.is_none() && (way[last].z[k] - point.z[k]).abs() > 0.5 * ENDLESS * size;
        let (mut inside, mut outside) = (way[last].clone(), way.get(last + 1).cloned());
        for _ in 0..HALVINGS {
            let Some(far) = &outside else { break };
            let Some(middle) =
                self.balance.corrected(Rest { z: between(&inside.z, &far.z, 0.5), ..inside.clone() }, self.system)
            else {
                break;
            };
            if self.is_inside(&middle, for_any_params) { inside = middle } else { outside = Some(middle) }
        }
        (way.into_iter().zip(is_inside).filter(|own| own.1).map(|own| own.0).chain([inside]).collect(), !is_endless)
    }

    /// `point` with entry `k` midway between its ends, if it has two and that is admissible.
    fn midway(&mut self, point: Rest, k: usize) -> Rest {
        let [low, high] = [0, 1].map(|side| {
            Some(self.along(&point, (k, side), false)).filter(|way| way.1).and_then(|way| Some(way.0.last()?.z[k]))
        });
        let Some((low, high)) = low.zip(high) else { return point };
        let mut goal = point.clone();
        goal.z[k] = low.midpoint(high);
        let end = self.balance.follow(&point, &goal, self.system, 1.0).pop();
        end.filter(|end| self.is_inside(end, false)).unwrap_or(point)
    }

    /// The last admissible equilibrium from `centre` towards one `side` of entry `k`, midway between the ends of the `others`. Where all
    /// lie in a thin slanting band, no walk along one entry gets far.
    fn ridge(&mut self, centre: &Rest, (k, side): (usize, usize), others: &[usize]) -> Rest {
        let (mut way, mut last) = (self.along(centre, (k, side), false).0, centre.clone());
        for _ in 0..RIDGE_STEPS {
            let Some(end) = way.pop() else { break };
            let short = Rest { z: between(&last.z, &end.z, SHORT_OF_THE_END), ..end };
            let Some(short) = self.balance.corrected(short, self.system).filter(|own| self.is_inside(own, false))
            else {
                break;
            };
            let next = others.iter().filter(|&&j| j != k).fold(short, |point, &j| self.midway(point, j));
            if (next.z[k] - last.z[k]).abs() <= LEAST_GAIN * (next.z[k] - centre.z[k]).abs() {
                break;
            }
            let goal = Rest { z: between(&last.z, &next.z, RIDGE_GROWTH), ..next.clone() };
            let ahead = self.balance.follow(&next, &goal, self.system, 1.0);
            way = ahead.into_iter().take_while(|own| self.is_inside(own, false)).collect();
            last = next;
        }
        last
    }

    /// How far each of the `independent` entries reaches among the admissible equilibria.
    fn ranges(&mut self, centre: &Rest, independent: &[usize]) -> Vec<Option<Interval>> {
        let (mut known, mut sampler) = (vec![centre.clone()], Sampler::new());
        let mut ends: Vec<[Option<f64>; 2]> = independent.iter().map(|&k| [Some(centre.z[k]); 2]).collect();
        for round in 0..if independent.len() > 1 { ROUNDS } else { 1 } {
            for (&k, ends) in independent.iter().zip(&mut ends) {
                for (side, further) in [f64::min, f64::max].into_iter().enumerate() {
                    if ends.contains(&None) || ends[side] == self.bounds[k][side] {
                        continue;
                    }
                    let from = match round {
                        0 => centre.clone(),
                        1 => self.ridge(centre, (k, side), independent),
                        _ => known[sampler.index(known.len())].clone(),
                    };
                    let (way, has_end) = self.along(&from, (k, side), true);
                    ends[side] = way.iter().map(|own| own.z[k]).chain(ends[side]).reduce(further).filter(|_| has_end);
                    known.extend(way.into_iter().filter(|_| has_end));
                }
            }
        }
        ends.into_iter().map(|[low, high]| Some(Interval { low: low?, high: high? })).collect()
    }
}
