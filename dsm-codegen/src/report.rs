//! The facts of a design, for people and scripts.

use crate::compiled::Compiled;
use crate::design::{Cost, Matrix, costs, describe_pole};
use crate::diagnostic::brief;
use crate::graph::Graph;
use crate::graph::{Kind, Tape};
use crate::indices::families;
use crate::model::Symbol;
use crate::program::{Filled, Function};
use crate::surroundings::PointSet;
use dsm_kernel::model::GridNode;
use dsm_kernel::numbers::Real;
use std::fmt;

/// A run-time param.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Param {
    /// Its name in the model.
    pub name: String,
    /// Its doc comment.
    pub doc: Vec<String>,
    /// Its value until one is set.
    pub default: f64,
    /// Its least and greatest value.
    pub range: Option<[f64; 2]>,
}

/// The size of one generated function.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Operations {
    /// The function's name.
    pub function: &'static str,
    /// The operations of each call.
    pub once: usize,
    /// The further operations for each sensitivity column.
    pub per_column: usize,
}

/// What `dsm check` prints. Matrices are lists of rows.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Report {
    /// The filter's name.
    pub name: String,
    /// The filter's doc comment.
    pub doc: Vec<String>,
    /// The entries of x.
    pub states: Vec<String>,
    /// The entries of u.
    pub inputs: Vec<String>,
    /// The entries of v.
    pub references: Vec<String>,
    /// The params.
    pub params: Vec<Param>,
    /// The sets of points.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Vec::is_empty"))]
    pub points: Vec<PointSet>,
    /// The entries of c(x, v). A limit that holds for each row of a set has one entry.
    pub constraints: Vec<String>,
    /// The default tightening of each.
    pub tightening: Vec<f64>,
    /// The error margin of each: the room that a start and every action must keep for the filter's own errors.
    pub guards: Vec<f64>,
    /// The terminal margins.
    pub terminal_margins: Vec<String>,
    /// The name of each such limit for each row.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub row_limits: Vec<String>,
    /// What the generator has chosen for a model that leaves out its reference or its prestabilizer, as model text.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "String::is_empty"))]
    pub chosen: String,
    /// Where K and P are designed.
    pub design_reference: Vec<f64>,
    /// K in π = ū − K(x − x̄), for an LQR prestabilizer.
    pub gain: Option<Vec<Vec<f64>>>,
    /// P, for a Lyapunov terminal margin.
    pub p: Option<Vec<Vec<f64>>>,
    /// The real and imaginary part of each closed-loop pole, slowest first.
    pub poles: Vec<[f64; 2]>,
    /// The level of V, for a Lyapunov terminal margin.
    pub level: Option<f64>,
    /// Whether V is proved to fall inside that level, for every reference and param.
    pub is_proved: bool,
    /// The sample period, in seconds.
    pub period: f64,
    /// The declared delay, in seconds.
    pub delay: f64,
    /// T, in seconds.
    pub horizon: f64,
    /// The slope of α at zero, in 1/s, for the limits that have none of their own.
    pub alpha: f64,
    /// The nodes τ.
    pub grid: Vec<f64>,
    /// The grid's worst error on trial rollouts, as a share of a constraint's scale.
    pub grid_error: f64,
    /// The nodes τ of `step`.
    pub step_grid: Vec<f64>,
    /// How many of its steps are exponential ones.
    pub leaps: usize,
    /// The most rollouts in a step.
    pub rollouts: usize,
    /// The most iterations of the QP in a step, if the model caps them.
    pub iterations: Option<usize>,
    /// The columns of the rows that each renews. Zero for a governor.
    pub fresh_columns: usize,
    /// The most rows that the QP can have.
    pub rows: usize,
    /// The size of each generated function.
    pub operations: Vec<Operations>,
    /// The bytes of an `f32` filter, without its stack.
    pub ram_f32: usize,
    /// The bytes of an `f64` filter, without its stack.
    pub ram_f64: usize,
    /// An estimate of the instructions of a hard `step` on a Cortex-M4F, in `f32`.
    pub instructions: usize,
    /// An estimate of its stack there, in bytes.
    pub stack: usize,
}

impl Operations {
    /// The values of an ODE have an entry of their own, and a second has what its columns add.
    fn of(function: &Function, graph: &Graph) -> Vec<Self> {
        let (once, per_column) = function.operations(graph);
        let columns = ["plant_columns", "closed_loop_columns"]
            .into_iter()
            .find(|name| name.strip_suffix("_columns") == Some(function.name));
        let (Some(columns), [(_, Filled::Jet { values, .. })]) = (columns, &function.fills[..]) else {
            return vec![Self { function: function.name, once, per_column }];
        };
        let own = function.operations_under(graph, values).0;
        vec![
            Self { function: function.name, once: own, per_column: 0 },
            Self { function: columns, once: once - own, per_column },
        ]
    }
}

impl Compiled {
    /// What each declared imperfection costs each limit. It measures the tube again for each.
    pub fn costs(&self) -> Vec<Cost> {
        costs(&self.model, &self.design)
    }

    /// The facts of the design.
    pub fn report(&self) -> Report {
        let Self { model, design, program, .. } = self;
        let names = |symbols: &[Symbol]| symbols.iter().map(|symbol| symbol.name.clone()).collect();
        let rows = |matrix: &Matrix| matrix.row_iter().map(|row| row.iter().copied().collect()).collect();
        let params = model.params.iter().zip(&model.defaults).map(|(Symbol { name, doc, range, .. }, &default)| {
            Param { name: name.clone(), doc: doc.clone(), default, range: range.map(|range| [range.low, range.high]) }
        });
        let operations = program.functions.iter().flat_map(|function| Operations::of(function, &model.graph));
        let nodes = |grid: &[GridNode]| grid.iter().map(|node| f64::pick(node.tau)).collect();
        let [instructions, stack] = self.on_cortex_m4f();
        let error_margin = |constraint: usize| {
            let output = program.bounded.outputs.iter().find(|output| output.constraint == constraint);
            output.map_or(0.0, |output| design.error_margins.outputs[output.place] * design.scales.values[constraint])
        };
        Report {
            name: model.header.name.text.clone(),
            doc: model.header.doc.clone(),
            states: names(model.own_states()),
            inputs: names(&model.inputs),
            references: names(&model.references),
            params: params.collect(),
            points: model.surroundings.sets.clone(),
            constraints: design.constraint_names(model),
            tightening: Tape::new(&model.graph, &design.tightening).set(Kind::Param, &model.defaults).run().to_vec(),
            guards: design
                .system
                .entries
                .iter()
                .map(|entry| error_margin(entry.constraint))
                .chain(design.surroundings.limits.iter().map(|limit| limit.error))
                .collect(),
            terminal_margins: design.terminal.iter().map(|margin| margin.name.clone()).collect(),
            row_limits: model.surroundings.row_names().collect(),
            chosen: self.chosen.text.clone(),
            design_reference: design.reference.clone(),
            gain: design.system.lqr.as_ref().map(|(k, _)| rows(k)),
            p: design.level.map(|_| rows(&design.p)),
            poles: design.poles.iter().map(|pole| [pole.re, pole.im]).collect(),
            level: design.level,
            is_proved: design.is_proved,
            period: model.settings.period.value,
            delay: model.imperfections.sizes.delay,
            horizon: model.settings.horizon.value,
            alpha: model.settings.gain,
            grid: nodes(&program.tables.grids[0]),
            grid_error: design.grids.error,
            step_grid: nodes(&program.tables.grids[1]),
            leaps: program.tables.grids[1].iter().filter(|node| node.exponential.is_some()).count(),
            rollouts: program.tables.gains.rollouts.into(),
            iterations: model.settings.caps.iterations,
            fresh_columns: program.storage.fresh,
            rows: program.storage.rows,
            operations: operations.collect(),
            ram_f32: self.bytes(4),
            ram_f64: self.bytes(8),
            instructions,
            stack,
        }
    }
}

impl Report {
    /// The name of each limit in the order of its index: the constraints, the terminal margins, and then those for each row.
    pub fn limits(&self) -> impl Iterator<Item = &str> {
        self.constraints.iter().chain(&self.terminal_margins).chain(&self.row_limits).map(String::as_str)
    }

    /// That of the limit with this `index`, or nothing if there is none.
    pub fn limit_name(&self, index: usize) -> &str {
        self.constraints
            .iter()
            .chain(&self.terminal_margins)
            .chain(&self.row_limits)
            .nth(index)
            .map_or("", String::as_str)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbers =
            |values: &[f64]| format!("[{}]", values.iter().map(|&value| brief(value)).collect::<Vec<_>>().join(", "));
        let grouped = |names: &[String]| families(names.iter().map(String::as_str));
        let counted = |(name, members): &(String, Vec<usize>)| {
            if name.contains('…') { format!("{name} ×{}", members.len()) } else { name.clone() }
        };
        let joined = |count: usize, groups: Vec<String>| {
            if count == 0 { "none".into() } else { format!("{count}: {}", groups.join(", ")) }
        };
        let listed = |names: &[String]| joined(names.len(), grouped(names).iter().map(counted).collect());
        let params = families(self.params.iter().map(|param| param.name.as_str())).into_iter().map(|group| {
            let default = self.params[group.1[0]].default;
            let is_shared = group.1.iter().all(|&k| self.params[k].default == default);
            if is_shared { format!("{} = {}", counted(&group), brief(default)) } else { counted(&group) }
        });
        // An array of limits shows its largest.
        let of_limits = |values: &[f64]| {
            let largest = |(_, members): (_, Vec<usize>)| members.into_iter().map(|k| values[k]).fold(0.0, f64::max);
            numbers(&grouped(&self.constraints).into_iter().map(largest).collect::<Vec<f64>>())
        };
        let mut lines = vec![
            ("filter", self.name.clone()),
            ("states", listed(&self.states)),
            ("inputs", listed(&self.inputs)),
            ("references", listed(&self.references)),
            ("params", joined(self.params.len(), params.collect())),
            ("constraints", listed(&self.constraints)),
            ("tightening", of_limits(&self.tightening)),
            ("error margin", of_limits(&self.guards)),
            ("designed at", format!("v = {}", numbers(&self.design_reference))),
        ];
        let sets = self.points.iter().map(|set| format!("{}[{}, {}]", set.name, set.capacity, set.width));
        if !self.points.is_empty() {
            lines.insert(5, ("points", joined(self.points.len(), sets.collect())));
        }
        lines.extend(
            self.gain.iter().flatten().enumerate().map(|(i, row)| (if i == 0 { "gain K" } else { "" }, numbers(row))),
        );
        let poles: Vec<String> = self
            .poles
            .iter()
            .filter(|[re, im]| *im >= -1e-6 * re.abs())
            .map(|&[re, im]| describe_pole(re, im))
            .collect();
        let steps: Vec<f64> = self.grid.windows(2).map(|span| span[1] - span[0]).collect();
        let (shortest, longest) =
            steps.iter().fold((f64::INFINITY, 0.0), |(least, most), &h| (h.min(least), h.max(most)));
        let grid = format!(
            "{} steps of {} to {} s, error {:.1e} of scale",
            steps.len(),
            brief(shortest),
            brief(longest),
            self.grid_error
        );
        let unknowns = self.inputs.len() + self.references.len();
        let qp = format!(
            "{unknowns} unknowns, at most {} rows; a rollout renews {} of their columns",
            self.rows, self.fresh_columns
        );
        let delay = if self.delay > 0.0 { format!(", delay {} s", brief(self.delay)) } else { String::new() };
        let basis = if self.is_proved { "proved" } else { "sampled: the proof did not succeed within its budget" };
        let level = self.level.map(|level| format!(", level {}, {basis}", brief(level))).unwrap_or_default();
        lines.extend([
            ("poles", poles.join(", ")),
            ("terminal", format!("{} margins{level}", self.terminal_margins.len())),
            (
                "timing",
                format!(
                    "period {} s, horizon {} s{delay}, alpha {}/s",
                    brief(self.period),
                    brief(self.horizon),
                    brief(self.alpha)
                ),
            ),
            ("grid", if steps.is_empty() { "τ = 0 alone".into() } else { grid }),
            (
                "step",
                format!(
                    "{} steps, {} of them exponential; rollouts: at most {}",
                    self.step_grid.len() - 1,
                    self.leaps,
                    self.rollouts
                ),
            ),
            ("QP", if self.fresh_columns == 0 { "none: this is a governor".into() } else { qp }),
        ]);
        let rough = |count: usize| format!("{:.1e}", count as f64).parse::<f64>().unwrap_or(0.0);
        let counts = ["closed_loop", "outputs", "terminal"].map(|name| {
            let parts = || self.operations.iter().filter(|count| count.function.starts_with(name));
            let (once, per_column): (usize, usize) =
                (parts().map(|part| part.once).sum(), parts().map(|part| part.per_column).sum());
            format!("{name} {once} + {per_column} a column")
        });
        lines.extend([
            ("operations", counts.join(", ")),
            ("RAM", format!("{} bytes in f32, {} in f64, without the stack", self.ram_f32, self.ram_f64)),
            (
                "Cortex-M4F",
                format!(
                    "about {} instructions in a hard step, and {} bytes of stack",
                    rough(self.instructions),
                    rough(self.stack)
                ),
            ),
        ]);
        lines.iter().try_for_each(|(label, text)| writeln!(f, "{label:<12} {text}"))?;
        if !self.chosen.is_empty() {
            write!(
                f,
                "\nThe generator has chosen what follows. Paste it into the model to keep or to tune it.\n\n{}",
                self.chosen
            )?;
        }
        Ok(())
    }
}
