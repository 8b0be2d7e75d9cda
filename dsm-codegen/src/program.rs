//! The functions and tables that the runtime needs, as graph nodes. The emitter only spells them.

use crate::design::{Design, check_size};
use crate::diagnostic::Diagnostic;
use crate::graph::{Func, Graph, Id, Kind, Node};
use crate::limits;
use crate::model::{Model, Side, Subject};
use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_2;

/// Rows are stored this many at a time, as in the runtime.
pub(crate) const BLOCK: usize = 8;

/// An argument that a function reads.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Argument {
    pub kind: Kind,
    pub len: usize,
    pub is_jet: bool,
}

/// An argument that a function fills.
#[derive(Clone, Debug)]
pub(crate) enum Filled {
    Vector(Vec<Id>),
    /// Bounds that f32 must not widen by rounding.
    Bounds(Side, Vec<Id>),
    Matrix {
        rows: Vec<Vec<Id>>,
        columns: usize,
    },
    Jet {
        values: Vec<Id>,
        tangents: Vec<Id>,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct Function {
    pub name: &'static str,
    pub doc: &'static str,
    pub reads: Vec<Argument>,
    pub fills: Vec<(&'static str, Filled)>,
    /// For the right-hand side of an ODE, whose values and columns are spelt as two functions:
    /// the nodes that the first hands to the second.
    pub shared: Option<Vec<Id>>,
}

/// The angles that rest at a whole number of quarter turns, for every reference.
pub(crate) type RestAngles = BTreeMap<Id, i8>;

impl Function {
    pub fn roots(&self) -> Vec<Id> {
        let each = self.fills.iter().flat_map(|(_, filled)| match filled {
            Filled::Vector(values) | Filled::Bounds(_, values) => values.clone(),
            Filled::Matrix { rows, .. } => rows.concat(),
            Filled::Jet { values, tangents } => [&values[..], tangents].concat(),
        });
        each.collect()
    }
}

/// The entries of c(x, v) on the two sides of a quantity.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sides {
    pub lower: Option<usize>,
    pub upper: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub functions: Vec<Function>,
    /// For each quantity along the horizon: its sides, and whether it limits the plant itself.
    pub outputs: Vec<(Sides, bool)>,
    /// For each input, then each face of U.
    pub input_sides: Vec<Option<Sides>>,
    /// α for each output, then each terminal margin.
    pub alphas: Vec<Id>,
    pub rest_angles: RestAngles,
    pub hold_steps: u8,
    pub gamma: f64,
    /// The most rows that the QP can have.
    pub rows: usize,
    /// Those of them that belong to no node of the grid.
    pub loose_rows: usize,
}

/// Jets for several vectors, from one pass so that they share their work.
fn jets<const N: usize>(graph: &mut Graph, vectors: [&[Id]; N], kinds: &[Kind]) -> [Filled; N] {
    let mut tangents = graph.tangents(&vectors.concat(), kinds).into_iter();
    vectors
        .map(|values| Filled::Jet { values: values.to_vec(), tangents: tangents.by_ref().take(values.len()).collect() })
}

/// What the columns of `jet` read of its values' work, and of the variables.
fn shared_nodes(graph: &Graph, jet: &Filled) -> Vec<Id> {
    let Filled::Jet { values, tangents } = jet else { return Vec::new() };
    let known = graph.reachable(values);
    let has = |node: Node| graph.find(node).is_some_and(|id| known.binary_search(&id).is_ok());
    let is_shared = |id: Id| match graph.node(id) {
        Node::Const(_) => false,
        Node::Var(var) => !Kind::TANGENTS.contains(&var.kind),
        // One call gives both.
        Node::Apply(Func::Sin | Func::Cos, angle) => {
            has(Node::Apply(Func::Sin, angle)) || has(Node::Apply(Func::Cos, angle))
        }
        node => has(node),
    };
    graph.reachable_until(tangents, is_shared).into_iter().filter(|&id| is_shared(id)).collect()
}

/// A rollout ends near rest, so these angles of `roots` get a sine and cosine without a reduction.
fn rest_angles(model: &mut Model, roots: &[Id]) -> RestAngles {
    let graph = &mut model.graph;
    let angle =
        |id: Id| if let Node::Apply(Func::Sin | Func::Cos, angle) = graph.node(id) { Some(angle) } else { None };
    let angles: Vec<Id> = graph.reachable(roots).into_iter().filter_map(angle).collect();
    let at_rest = graph.substitute(&angles, Kind::State, &model.x_bar);
    let each = angles.into_iter().zip(at_rest).filter_map(|(angle, at_rest)| {
        let quarters = graph.value(at_rest)? / FRAC_PI_2;
        (quarters.abs() < 2.5 && (quarters - quarters.round()).abs() < 0.2).then(|| (angle, quarters.round() as i8))
    });
    each.collect()
}

impl Program {
    pub fn function(&self, name: &str) -> Option<&Function> {
        self.functions.iter().find(|function| function.name == name)
    }

    pub fn new(model: &mut Model, design: &Design) -> Result<Self, Diagnostic> {
        let having = |wanted: fn(Subject) -> bool| -> Vec<usize> {
            (0..model.constraints.len()).filter(|&i| wanted(model.constraints[i].subject)).collect()
        };
        let (outputs, faces) =
            (having(|subject| subject != Subject::Reference), having(|subject| subject == Subject::Face));
        let ranges: Vec<Option<usize>> = (0..model.inputs.len())
            .map(|j| model.constraints.iter().position(|c| c.subject == Subject::Input(j)))
            .collect();
        let sides = |constraint: usize| {
            let entry = |side: Side| {
                design.system.entries.iter().position(|entry| entry.constraint == constraint && entry.side == side)
            };
            Sides { lower: entry(Side::Lower), upper: entry(Side::Upper) }
        };
        let period = model.settings.period.value;
        // Short enough steps to see the plant between samples, and to integrate it stably.
        let hold_steps = (period * design.bandwidth.max(design.open_bandwidth) / 0.08)
            .min(8.0)
            .max(period * design.open_bandwidth)
            .ceil()
            .clamp(1.0, 255.0) as u8;
        // A grid that resolves an output has several steps between two of its extremes.
        let samples = design.grid.nodes.len() + design.grid.nodes.len() / 2 + usize::from(hold_steps) - 1;
        let rows = outputs.len() * samples + design.terminal.len() + ranges.len() + faces.len();
        if rows * (model.inputs.len() + model.references.len() + 3) > limits::QP_NUMBERS {
            let message =
                format!("the QP would have {rows} rows, which is over the limit of {} numbers", limits::QP_NUMBERS);
            return Err(Diagnostic::error(model.settings.horizon.loc, message)
                .help("shorten the horizon, or use fewer steps or constraints"));
        }
        let path_alphas = outputs.iter().map(|&i| model.constraints[i].alpha.unwrap_or(model.settings.alpha));
        let program = Self {
            outputs: outputs.iter().map(|&i| (sides(i), model.constraints[i].subject == Subject::State)).collect(),
            input_sides: ranges
                .iter()
                .copied()
                .chain(faces.iter().copied().map(Some))
                .map(|found| found.map(sides))
                .collect(),
            alphas: path_alphas.chain(design.terminal.iter().map(|margin| margin.alpha)).collect(),
            functions: functions(model, design, &outputs, &ranges, &faces),
            rest_angles: rest_angles(model, &[&design.system.f_pi[..], &design.system.bounded].concat()),
            gamma: (6.0 * design.bandwidth * period).min(0.5),
            hold_steps,
            rows,
            loose_rows: rows - outputs.len() * design.grid.nodes.len(),
        };
        check_size(model, &model.graph).map(|()| program)
    }
}

fn functions(
    model: &mut Model,
    design: &Design,
    outputs: &[usize],
    ranges: &[Option<usize>],
    faces: &[usize],
) -> Vec<Function> {
    use Kind::{Input, Param, Rate, Reference, Share, State, Tightening};
    let (system, m) = (&design.system, model.inputs.len());
    let plain = |kind: Kind, len: usize| Argument { kind, len, is_jet: false };
    let jet = |argument: Argument| Argument { is_jet: true, ..argument };
    let (p, x, u) = (plain(Param, model.params.len()), plain(State, model.states.len()), plain(Input, m));
    let (v, rate) = (plain(Reference, model.references.len()), plain(Rate, model.states.len()));
    let graph = &mut model.graph;

    let [plant] = jets(graph, [&model.dynamics], &[State, Input]);
    let [closed_loop] = jets(graph, [&system.f_pi], &[State, Reference]);
    let [x_bar] = jets(graph, [&model.x_bar], &[Reference]);
    let [c] = jets(graph, [&system.margins()], &[State, Reference]);
    let values: Vec<Id> = outputs.iter().map(|&i| system.bounded[i]).collect();
    let slopes = graph.slopes(&values);
    let [output, slope] = jets(graph, [&values, &slopes], &[State, Reference, Rate]);
    let margins: Vec<Id> = design.terminal.iter().map(|margin| margin.value).collect();
    let [terminal] = jets(graph, [&margins], &[State, Reference]);
    let terminal_slopes = Filled::Vector(graph.slopes(&margins));

    let (below, above) = (graph.constant(f64::NEG_INFINITY), graph.constant(f64::INFINITY));
    let bounds = |i: Option<usize>| {
        i.map_or((below, above), |i| {
            (model.constraints[i].lower.unwrap_or(below), model.constraints[i].upper.unwrap_or(above))
        })
    };
    let (lower, upper) = outputs.iter().map(|&i| bounds(Some(i))).unzip();
    let (input_lower, input_upper) = ranges.iter().map(|&i| bounds(i)).unzip();
    let (mut normals, mut face_lower, mut face_upper) = (Vec::new(), Vec::new(), Vec::new());
    for &i in faces {
        let (face, (low, high)) = ([model.constraints[i].value], bounds(Some(i)));
        let constant = graph.substitute(&face, Input, &vec![Id::ZERO; m])[0];
        normals.push((0..m).flat_map(|j| graph.partials(&face, Input, j)).collect());
        face_lower.push(graph.sub(low, constant));
        face_upper.push(graph.sub(high, constant));
    }

    let function =
        |name, doc, reads: &[Argument], fills| Function { name, doc, reads: reads.to_vec(), fills, shared: None };
    let field = |name, doc, reads: &[Argument], rate: Filled| Function {
        shared: Some(shared_nodes(graph, &rate)),
        ..function(name, doc, reads, vec![("rate", rate)])
    };
    let scales = outputs.iter().map(|&i| design.scales.constraints[i]).collect();
    vec![
        field("plant", "ẋ = f(x) + g(x)u.", &[p, jet(x), jet(u)], plant),
        field("closed_loop", "Φ′ = f_π(Φ, v).", &[p, jet(x), jet(v)], closed_loop),
        function(
            "equilibrium",
            "x̄(v) and ū(v).",
            &[p, jet(v)],
            vec![("state", x_bar), ("input", Filled::Vector(model.u_bar.clone()))],
        ),
        function("prestabilizer", "π(x, v).", &[p, x, v], vec![("input", Filled::Vector(system.pi.clone()))]),
        function("constraints", "c(x, v).", &[p, jet(x), jet(v)], vec![("constraints", c)]),
        function(
            "outputs",
            "The bounded quantities and their slopes in τ. Their columns are the QP's rows.",
            &[p, jet(x), jet(rate), jet(v)],
            vec![("output", output), ("slope", slope)],
        ),
        function(
            "terminal",
            "Δ_F(x, v) and its slopes in τ.",
            &[p, plain(Tightening, system.entries.len()), plain(Share, 1), jet(x), rate, jet(v)],
            vec![("margin", terminal), ("slope", terminal_slopes)],
        ),
        function(
            "output_bounds",
            "The bounds and scales of the outputs, and the default tightening.",
            &[p],
            vec![
                ("lower", Filled::Vector(lower)),
                ("upper", Filled::Vector(upper)),
                ("scale", Filled::Vector(scales)),
                ("tightening", Filled::Vector(design.scales.tightening.clone())),
            ],
        ),
        function(
            "input_set",
            "U.",
            &[p],
            vec![
                ("lower", Filled::Bounds(Side::Lower, input_lower)),
                ("upper", Filled::Bounds(Side::Upper, input_upper)),
                ("normals", Filled::Matrix { rows: normals, columns: m }),
                ("face_lower", Filled::Vector(face_lower)),
                ("face_upper", Filled::Vector(face_upper)),
            ],
        ),
    ]
}
