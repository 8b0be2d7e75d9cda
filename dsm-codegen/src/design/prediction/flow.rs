//! The plant and the backup flow on numbers, as the runtime integrates them.

use super::leap::Leap;
use crate::design::numerics::sampling::{Sampler, norm};
use crate::design::rest::region::Point;
use crate::design::rest::system::System;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Model, Subject};

/// A fastest rate is read from this many steps of the power method, after as many to settle.
const POWER_STEPS: u8 = 6;

/// One Runge–Kutta step of length `Time`, of the variables of `kinds` in a row.
pub(crate) fn rk4(graph: &mut Graph, field: &[Id], kinds: &[Kind]) -> Vec<Id> {
    let n = field.len() / kinds.len();
    let start: Vec<Id> = kinds.iter().flat_map(|&kind| graph.vars(kind, n)).collect();
    let h = graph.var(Kind::Time, 0);
    let advance = |graph: &mut Graph, from: &[Id], share: f64, rate: &[Id]| -> Vec<Id> {
        let length = graph.scale(share, h);
        from.iter().zip(rate).map(|(&from, &rate)| graph.dot(&[Id::ONE, length], &[from, rate])).collect()
    };
    let (mut rate, mut end) = (field.to_vec(), advance(graph, &start, 1.0 / 6.0, field));
    for (reach, weight) in [(0.5, 1.0 / 3.0), (0.5, 1.0 / 3.0), (1.0, 1.0 / 6.0)] {
        let stage = advance(graph, &start, reach, &rate);
        rate = kinds
            .iter()
            .zip(stage.chunks(n))
            .fold(field.to_vec(), |rate, (&kind, values)| graph.substitute(&rate, kind, values));
        end = advance(graph, &end, weight, &rate);
    }
    end
}

/// At the share `t` of a span `h`, the cubic through its start and its end, each with its rate.
pub(super) fn cubic([start, first, end, last]: [&[f64]; 4], h: f64, t: f64) -> Vec<f64> {
    let (rise, bulge, mut x, mut i) = (t * t * (3.0 - 2.0 * t), h * t * (1.0 - t), start.to_vec(), 0);
    while i < x.len() {
        x[i] += rise * (end[i] - start[i]) + bulge * ((1.0 - t) * first[i] - t * last[i]);
        i += 1;
    }
    x
}

/// The nodes of a rollout, and how it gets to each.
#[derive(Clone, Debug, Default)]
pub(crate) struct Course {
    pub nodes: Vec<f64>,
    /// For each node, which of the `leaps` leads there, unless a Runge–Kutta step does.
    pub leap_to: Vec<Option<usize>>,
    pub leaps: Vec<Leap>,
    /// The row and column of each entry of a leap.
    pub pattern: Vec<[usize; 2]>,
}

impl Course {
    /// By Runge–Kutta steps alone.
    pub fn through(nodes: &[f64]) -> Self {
        Self { nodes: nodes.to_vec(), leap_to: vec![None; nodes.len()], ..Self::default() }
    }

    pub fn leap_to(&self, node: usize) -> Option<&Leap> {
        self.leap_to[node].map(|index| &self.leaps[index])
    }

    /// Starts at an earlier `node`, from which `leap` or else a Runge–Kutta step leads on.
    pub fn prepend(&mut self, node: f64, leap: Option<Leap>) {
        self.leaps.extend(leap.clone().filter(|leap| !self.leaps.contains(leap)));
        self.leap_to.insert(1, leap.and_then(|leap| self.leaps.iter().position(|known| *known == leap)));
        self.nodes.insert(0, node);
    }
}

pub(crate) struct Flow {
    closed: Tape,
    open: Tape,
    rate: Tape,
    pi: Tape,
    /// The entries of c along the horizon, and the terminal margins.
    path: Tape,
    terminal: Tape,
    /// The derivatives of the closed loop and of the plant in one direction.
    tangents: [Tape; 2],
}

impl Flow {
    /// `graph` is a scratch copy: four stages of the closed loop would crowd the model's own.
    pub fn new(model: &Model, graph: &mut Graph, system: &System, terminal: &[Id]) -> Self {
        let path = system.entries.iter().filter(|entry| entry.subject != Subject::Reference);
        let path: Vec<Id> = path.map(|entry| entry.margin).collect();
        let fields = [&system.f_pi, &model.dynamics];
        let [closed, open] = fields.map(|field| rk4(graph, field, &[Kind::State]));
        let tangents = fields.map(|field| graph.slopes(field));
        let [closed, open, rate, pi, path, terminal] =
            [&closed[..], &open, &system.f_pi, &system.pi, &path, terminal].map(|roots| Tape::new(graph, roots));
        Self { closed, open, rate, pi, path, terminal, tangents: tangents.map(|roots| Tape::new(graph, &roots)) }
    }

    /// The operations of one step.
    pub fn cost(&self) -> usize {
        self.closed.len() + self.path.len() + 1
    }

    /// The operations spent on integrating so far.
    pub fn work(&self) -> usize {
        self.closed.work + self.open.work
    }

    pub fn select(&mut self, point: &Point) {
        let Self { closed, open, rate, pi, path, terminal, tangents: [a, b] } = self;
        for tape in [closed, open, rate, pi, path, terminal, a, b] {
            point.load(tape);
        }
    }

    /// f_π.
    pub fn rate(&mut self, x: &[f64]) -> Vec<f64> {
        self.rate.set(Kind::State, x).run().to_vec()
    }

    /// The backup flow over `span`, in `steps` steps.
    pub fn follow(&mut self, x: &[f64], span: f64, steps: usize) -> Vec<f64> {
        integrate(&mut self.closed, x, span, steps)
    }

    /// Holds and returns the backup input for a `period` that starts at `x`: π of the flow's mean, to so many `terms`.
    pub fn hold_backup(&mut self, x: &[f64], period: f64, terms: u8) -> Vec<f64> {
        let mean = (2..=terms + 1).rev().fold(x.to_vec(), |mean, k| {
            x.iter().zip(self.rate(&mean)).map(|(x, rate)| x + period / f64::from(k) * rate).collect()
        });
        let u = self.pi.set(Kind::State, &mean).run().to_vec();
        self.open.set(Kind::Input, &u);
        u
    }

    /// The plant under the input that is held.
    pub fn coast(&mut self, x: &[f64], span: f64, steps: usize) -> Vec<f64> {
        integrate(&mut self.open, x, span, steps)
    }

    pub fn margins(&mut self, x: &[f64]) -> &[f64] {
        self.path.set(Kind::State, x).run()
    }

    pub fn terminal(&mut self, x: &[f64]) -> Vec<f64> {
        self.terminal.set(Kind::State, x).run().to_vec()
    }

    /// Where the flow from `x` is at the end of `course`.
    pub fn end(&mut self, x: &[f64], course: &Course) -> Vec<f64> {
        (1..course.nodes.len()).fold(x.to_vec(), |x, k| match course.leap_to(k) {
            Some(leap) => {
                let [_, end] = leap.from(&course.pattern, &x, &self.rate(&x), |x| self.rate(x));
                end
            }
            None => self.follow(&x, course.nodes[k] - course.nodes[k - 1], 1),
        })
    }

    /// ∂f_π/∂x at `x`, column by column.
    pub fn jacobian(&mut self, x: &[f64]) -> Vec<f64> {
        let unit = |j: usize| (0..x.len()).map(|i| f64::from(i == j)).collect::<Vec<f64>>();
        (0..x.len())
            .flat_map(|j| self.tangents[0].set(Kind::State, x).set(Kind::Rate, &unit(j)).run().to_vec())
            .collect()
    }

    /// Whether the flow from `x` keeps every limit at `nodes`, and ends in the terminal set.
    pub fn is_safe(&mut self, x: &[f64], nodes: &[f64]) -> bool {
        let (holds, mut x) = (|margins: &[f64]| margins.iter().all(|&margin| margin >= 0.0), x.to_vec());
        for span in nodes.windows(2) {
            if !holds(self.margins(&x)) {
                return false;
            }
            x = self.follow(&x, span[1] - span[0], 1);
        }
        x.iter().all(|x| x.is_finite()) && holds(self.margins(&x)) && holds(&self.terminal(&x))
    }

    /// About the fastest rate at `x`: of the closed loop, and of the plant under π.
    pub fn fastest_rates(&mut self, x: &[f64], reach: &[f64]) -> [f64; 2] {
        self.tangents[1].set(Kind::Input, self.pi.set(Kind::State, x).run());
        self.tangents.each_mut().map(|tape| {
            let (mut z, mut growth) = (Sampler::new().direction(x.len()), 0.0);
            for step in 0..2 * POWER_STEPS {
                let along: Vec<f64> = z.iter().zip(reach).map(|(z, reach)| z * reach).collect();
                let image = tape.set(Kind::State, x).set(Kind::Rate, &along).run().iter().zip(reach);
                z = image.map(|(image, reach)| image / reach).collect();
                let length = norm(&z);
                if !length.is_normal() {
                    return 0.0;
                }
                z.iter_mut().for_each(|z| *z /= length);
                growth += if step < POWER_STEPS { 0.0 } else { libm::log(length) };
            }
            libm::exp(growth / f64::from(POWER_STEPS))
        })
    }
}

fn integrate(step: &mut Tape, x: &[f64], span: f64, steps: usize) -> Vec<f64> {
    let mut x = x.to_vec();
    step.set(Kind::Time, &[span / steps as f64]);
    for _ in 0..steps {
        let next = step.set(Kind::State, &x).run();
        x.copy_from_slice(next);
    }
    x
}
