//! The entries that an equilibrium leaves out, as expressions of the others and the params.
//!
//! Solutions on numbers, across the ranges, guide each choice. An entry that is the same in all is a constant. Those that
//! one equation gives in closed form are taken from it. The rest take a fixed number of Newton's steps from one solution, so
//! that they are expressions too, and have exact derivatives like any other.

use super::balance::{Balance, Rest};
use super::closed_form::{Solution, isolated, reads};
use crate::design::{Sampler, largest, rough};
use crate::graph::{Graph, Id, Kind, Tape};
use crate::lower::solve::solved;
use crate::lower::value::Value;
use crate::model::Interval;
use std::collections::HashMap;

/// The ways that are followed from the first solution: as many as this much work allows, within these bounds.
const WAY_WORK: usize = 400_000;
const WAYS: [usize; 2] = [12, 48];
/// An entry without bounds goes between these powers of ten of its size.
const DECADES: [f64; 2] = [-0.5, 1.5];
/// Values that differ by less than this share of a size are the same. A formula must agree to the second.
const SAME: f64 = 1e-9;
const AGREEMENT: f64 = 1e-7;
/// Newton's method goes from the first solution in one of these numbers of stages, and then takes up to so many more steps.
const STAGES: [u8; 5] = [1, 2, 4, 8, 16];
const FINAL_STEPS: usize = 6;
/// Its last step may be this share of a size. What is left is then about its square.
const LAST_STEP: f64 = 1e-4;

/// A square system, with solutions of it.
pub(super) struct Guided<'a> {
    pub balance: &'a mut Balance,
    /// The variable of each entry.
    pub nodes: &'a [Id],
    pub first: Rest,
    sizes: Vec<f64>,
    /// Solutions inside the limits, beginning with the first, and the points that the ways aimed at.
    inside: Vec<Rest>,
    goals: Vec<Rest>,
    /// Whether each entry was the same all along every way.
    is_constant: Vec<bool>,
}

/// Expressions for some entries, and margins that are negative where those are wrong.
#[derive(Default)]
pub(super) struct Solved {
    pub values: HashMap<Id, Id>,
    pub conditions: Vec<Id>,
}

impl Solved {
    fn add(&mut self, graph: &mut Graph, new: HashMap<Id, Id>, equations: &mut Vec<Id>) {
        // The order of the nodes must not follow that of a hash.
        let mut known: Vec<(Id, Id)> = self.values.drain().collect();
        known.sort_unstable();
        let (keys, values): (Vec<Id>, Vec<Id>) = known.into_iter().unzip();
        self.values = keys.into_iter().zip(graph.replace(&values, new.clone())).chain(new.clone()).collect();
        self.conditions = graph.replace(&self.conditions, new.clone());
        *equations = graph.replace(equations, new);
    }
}

impl<'a> Guided<'a> {
    /// It moves the `known` entries and the `params` that have a range.
    pub fn new(
        balance: &'a mut Balance,
        (nodes, first): (&'a [Id], Rest),
        system: (&[usize], &[usize]),
        (known, params): (&[usize], &[Option<Interval>]),
    ) -> Self {
        let (sizes, mut sampler) = (balance.local(&first).sizes, Sampler::new());
        let (mut inside, mut goals, mut is_constant) = (vec![first.clone()], Vec::new(), vec![true; nodes.len()]);
        for way in 0..(WAY_WORK / balance.cost()).clamp(WAYS[0], WAYS[1]) {
            let mut goal = first.clone();
            let place = |sampler: &mut Sampler| if way % 3 == 0 { sampler.share() } else { sampler.share().round() };
            for &k in known {
                let far = sizes[k] * sampler.magnitude(DECADES[0], DECADES[1]);
                let [low, high] = balance.bounds[k];
                let range = Interval { low: low.unwrap_or(first.z[k] - far), high: high.unwrap_or(first.z[k] + far) };
                goal.z[k] = range.at(place(&mut sampler));
            }
            for (p, range) in goal.p.iter_mut().zip(params) {
                *p = range.map_or(*p, |range| range.at(place(&mut sampler)));
            }
            let mut all = balance.follow(&first, &goal, system, 1.0);
            let is_same = |j: usize| all.iter().all(|own| (own.z[j] - first.z[j]).abs() <= SAME * sizes[j]);
            is_constant = (0..nodes.len()).map(|j| is_constant[j] && is_same(j)).collect();
            all.retain(|own| balance.is_inside(own, |_| true));
            inside.extend([all.len() / 2, all.len().saturating_sub(1)].into_iter().filter_map(|k| all.get(k).cloned()));
            goals.push(goal);
        }
        Self { balance, nodes, first, sizes, inside, goals, is_constant }
    }

    /// The values of `roots` at each of these `points`.
    fn at_each(&self, graph: &Graph, roots: &[Id], points: &[Rest]) -> Vec<Vec<f64>> {
        let mut tape = Tape::new(graph, roots);
        points.iter().map(|own| own.load(&self.balance.variables, &mut tape).run().to_vec()).collect()
    }

    /// At how many solutions the `values` miss these `entries`.
    fn misses(&self, graph: &Graph, values: &[Id], entries: &[usize]) -> usize {
        let each = self.at_each(graph, values, &self.inside).into_iter().zip(&self.inside);
        let error = |(values, own): (Vec<f64>, &Rest)| {
            largest(values.iter().zip(entries).map(|(value, &j)| (value - own.z[j]).abs() / self.sizes[j]))
        };
        each.map(error).filter(|&error| error > AGREEMENT).count()
    }

    /// The `dependent` entries, from the equations at these `rows`.
    pub fn solve(
        &mut self,
        graph: &mut Graph,
        equations: &[Id],
        (rows, dependent): (&[usize], &[usize]),
    ) -> Option<Solved> {
        let (constant, moving): (Vec<usize>, Vec<usize>) = dependent.iter().partition(|&&j| self.is_constant[j]);
        let (rows, mut open) = self.balance.local(&self.first).pivots(rows, &[&moving]);
        let (mut equations, mut solved): (Vec<Id>, _) =
            (rows.iter().map(|&i| equations[i]).collect(), Solved::default());
        let constants = constant.into_iter().map(|j| {
            let value = self.first.z[j];
            (self.nodes[j], graph.constant(if value.abs() <= SAME * self.sizes[j] { 0.0 } else { value }))
        });
        let constants = constants.collect();
        solved.add(graph, constants, &mut equations);
        (open.len() == moving.len()).then_some(())?;
        while let Some((i, k, Solution { value, conditions })) = self.next_closed_form(graph, &equations, &open) {
            equations.remove(i);
            solved.conditions.extend(conditions);
            solved.add(graph, [(self.nodes[open.remove(k)], value)].into(), &mut equations);
        }
        let mut last_step = None;
        if !open.is_empty() {
            let (values, margin) = self.by_newton(graph, &equations, &open)?;
            solved.add(graph, open.iter().map(|&j| self.nodes[j]).zip(values).collect(), &mut equations);
            last_step = Some(margin);
        }
        // A condition that holds wherever the ways aimed is left to the checks that a written equilibrium gets.
        solved
            .conditions
            .retain(|&own| self.at_each(graph, &[own], &self.goals).concat().iter().any(|&value| value < 0.0));
        solved.conditions.extend(last_step);
        Some(solved)
    }

    /// An equation and an `open` entry that it gives, by their places. Equations with few of those go first.
    fn next_closed_form(
        &self,
        graph: &mut Graph,
        equations: &[Id],
        open: &[usize],
    ) -> Option<(usize, usize, Solution)> {
        let variables = &self.balance.variables;
        let read = |&equation: &Id| {
            (0..open.len()).filter(|&k| reads(graph, equation, variables[open[k]])).collect::<Vec<usize>>()
        };
        let mut each: Vec<(usize, Vec<usize>)> = equations.iter().map(read).enumerate().collect();
        each.sort_by_key(|(_, read)| read.len());
        each.into_iter().find_map(|(i, read)| {
            let slopes = read
                .iter()
                .flat_map(|&k| graph.partials(&[equations[i]], variables[open[k]].kind, variables[open[k]].index));
            let slopes: Vec<Id> = slopes.collect();
            let slopes = self.at_each(graph, &slopes, &self.inside);
            let mut places: Vec<usize> =
                (0..read.len()).filter(|&at| slopes.iter().all(|own| own[at] * slopes[0][at] > 0.0)).collect();
            let steepness = |at: usize| (slopes[0][at] * self.sizes[open[read[at]]]).abs();
            places.sort_by(|&a, &b| steepness(b).total_cmp(&steepness(a)));
            places.into_iter().map(|at| read[at]).find_map(|k| {
                let is_negative = |graph: &Graph, id: Id| self.at_each(graph, &[id], &self.inside[..1])[0][0] < 0.0;
                let solution = isolated(graph, equations[i], variables[open[k]], is_negative)?;
                (self.misses(graph, &[solution.value], &open[k..=k]) == 0).then_some((i, k, solution))
            })
        })
    }

    /// The `open` entries by the fewest steps that find every known solution, or else most. Also a margin of the last step.
    fn by_newton(&self, graph: &mut Graph, equations: &[Id], open: &[usize]) -> Option<(Vec<Id>, Id)> {
        let variables = open.iter().map(|&j| self.balance.variables[j]);
        let columns: Vec<Id> = variables.flat_map(|var| graph.partials(equations, var.kind, var.index)).collect();
        let system = [equations, &columns].concat();
        let mut tried = Vec::new();
        for stages in STAGES {
            let mut scratch = graph.clone();
            let iterates = self.iterates(&mut scratch, &system, open, (stages, FINAL_STEPS))?;
            let each = iterates.iter().enumerate().skip(stages.into());
            tried.extend(each.map(|(steps, values)| (self.misses(&scratch, values, open), steps, stages)));
        }
        // One step more makes the derivatives as exact as the values.
        let (_, steps, stages) = tried.into_iter().min()?;
        let mut iterates = self.iterates(graph, &system, open, (stages, steps + 1 - usize::from(stages)))?;
        let (last, before) = (iterates.pop()?, iterates.pop()?);
        let shares = (0..open.len()).map(|k| {
            let (step, size) = (graph.sub(last[k], before[k]), self.sizes[open[k]].max(self.first.z[open[k]].abs()));
            graph.scale(rough((LAST_STEP * size).recip()), step)
        });
        let shares: Vec<Id> = shares.collect();
        let square = graph.dot(&shares, &shares);
        Some((last, graph.sub(Id::ONE, square)))
    }

    /// The first solution, and Newton's iterates from it. In each of the `stages`, what is known moves a share of its way.
    /// The `system` is the equations and then the columns of their Jacobian.
    fn iterates(
        &self,
        graph: &mut Graph,
        system: &[Id],
        open: &[usize],
        (stages, more): (u8, usize),
    ) -> Option<Vec<Vec<Id>>> {
        let (n, params) = (open.len(), graph.vars(Kind::Param, self.first.p.len()));
        let known = (0..self.nodes.len()).filter(|j| !open.contains(j)).map(|j| (self.nodes[j], self.first.z[j]));
        let used = graph.reachable(system);
        let known: Vec<(Id, f64)> = known
            .chain(params.into_iter().zip(self.first.p.clone()))
            .filter(|own| used.binary_search(&own.0).is_ok())
            .collect();
        let mut all = vec![open.iter().map(|&j| graph.constant(self.first.z[j])).collect::<Vec<Id>>()];
        for step in 1..=usize::from(stages) + more {
            let (share, now) = (step as f64 / f64::from(stages), all[all.len() - 1].clone());
            let on_the_way = known.iter().filter(|_| share < 1.0).map(|&(node, first)| {
                let (moved, left) = (graph.scale(share, node), graph.constant((1.0 - share) * first));
                (node, graph.add(moved, left))
            });
            let values = on_the_way.chain(open.iter().map(|&j| self.nodes[j]).zip(now.clone())).collect();
            let here = graph.replace(system, values);
            let change =
                solved(graph, &Value::from_fn(n, n, |i, j| here[n + j * n + i]), &Value::column(here[..n].to_vec()))?;
            all.push(now.into_iter().zip(change.entries).map(|(now, change)| graph.sub(now, change)).collect());
        }
        Some(all)
    }
}
