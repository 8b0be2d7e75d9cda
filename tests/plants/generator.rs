//! Random plants: one to three coupled axes, with random nonlinearities, laws, limits, periods and units.
//!
//! In a template, `X` is the axis's position from its centre, `D` its speed, `Y` the position of
//! the next axis, `U` and `W` their inputs, `A` a random strength and `L` a random length.

use crate::units::{Units, rescaled};
use fastrand::Rng;

/// Forces that depend on the position, and those that need a speed.
const SPRINGS: [&str; 10] = [
    "A * sin(2 * X)",
    "-3 * A * sin(X)",
    "-2 * A * X^3",
    "-A * X^5",
    "A * X",
    "A * (exp(X) - 1)",
    "A * sin(Y - X)",
    "A * X * Y",
    "A * exp(-((X - 0.5) / 0.25)^2)",
    "-A",
];
const DAMPERS: [&str; 5] =
    ["-A * D * sqrt(D^2 + 0.05)", "-A * tanh(4 * D)", "A * (1 - X^2) * D", "-A * D^3", "A * D * cos(Y)"];
const GAINS: [&str; 5] = ["1", "1", "1 + 0.3 * cos(2 * X)", "1 / (1 + 0.3 * X^2)", "gain"];

const POSITION_LIMITS: [&str; 8] = [
    "abs(X) <= L",
    "-L <= X <= 1.3",
    "X <= L",
    "X + L >= 0",
    "(X / L)^2 <= 1",
    "X^4 <= L",
    "abs(X) <= room",
    "cos(X) >= 0.5 * L",
];
const SPEED_LIMITS: [&str; 8] = [
    "abs(D) <= 0.6 * L",
    "D^2 <= 0.4 * L",
    "X + 0.5 * D <= L",
    "D <= 0.2 + sqrt(max(0, L - 0.3 - X))",
    "D <= 0.7 - 0.5 * exp(-((X - 0.4 * L) / 0.02)^2)",
    "D <= 0.25 + abs(X - 0.3 * L)",
    "D^2 + X^2 <= L",
    "abs(D * (1 + X)) <= 0.6 * L",
];
const JOINT_LIMITS: [&str; 9] = [
    "(X - 0.5 * L)^2 + (Y - 0.2)^2 >= 0.2^2",
    "sqrt((X - 0.5 * L)^2 + Y^2) >= 0.02",
    "((X - 0.4 * L) / 0.01)^2 + (Y / 0.3)^2 >= 1",
    "abs(X) + abs(Y) <= L",
    "max(abs(X - 0.5 * L), abs(Y - 0.1)) >= 0.1",
    "exp(-((X + 0.5 * L)^2 + Y^2) / 0.01) <= 0.5",
    "Y <= 0.6 * L + 0.2 * sin(8 * X)",
    "X * Y <= 0.3 * L",
    "abs(U + W) <= 2 * L",
];

/// How a push acts: multiplied by the drive `U` or the state, in one place, or through a table.
const EXPOSURES: [&str; 7] = [
    "1",
    "U / S",
    "(1 + X^2)",
    "2 * exp(-((X - 0.4) / 0.05)^2)",
    "(tanh((X + 0.3) / 0.01) - tanh((X + 0.2) / 0.01))",
    "interp([-2, 0.2, 0.22, 0.3, 0.32, 2], [0.3, 0.3, 2, 2, 0.3, 0.3], min(2, max(-2, X)))",
    "cos(3 * X)",
];
/// What multiplies the drive: the worst of `shift`, in [−1, 1], lies inside its range, or it acts in one place.
const STRENGTHS: [&str; 6] = [
    "strength",
    "strength / load",
    "(1 - 0.08 * sin(3 * shift))",
    "(1 - 0.1 * (1 - (shift - 0.3)^2 / 2)) / 0.9045",
    "(1 - 0.1 * shift * exp(-((X - 0.5) / 0.04)^2))",
    "(1 + 0.1 * shift * interp([-2, -0.4, -0.38, -0.3, 2], [0, 0, 1, 0, 0], min(2, max(-2, X))))",
];
/// Narrow stretches of drag, which are nothing at rest.
const PATCHES: [&str; 2] = [
    "-A * D * interp([-2, 0.3, 0.31, 0.36, 0.37, 2], [0, 0, 1, 1, 0, 0], min(2, max(-2, X)))",
    "-A * D * exp(-((X + 0.45) / 0.02)^2)",
];

/// What a plant has beside its model.
#[derive(Clone, Copy, PartialEq)]
pub enum Flaws {
    None,
    /// It is late, noisy, pushed and uncertain.
    Plain,
    /// Its unknowns are also multiplied, local or not monotone, and it has tables and bounds that are params.
    Awkward,
}

#[derive(Clone, Copy, PartialEq)]
enum Law {
    Lqr,
    /// Cancels the forces, then acts as a spring and a damper.
    Cancelling,
    /// The same through a tanh.
    Saturating,
    /// Cancels only the forces at rest.
    Feedforward,
}

struct Axis {
    /// 1 for a position alone, 2 with a speed, 3 with an actuator's lag as well.
    order: usize,
    /// The backup's natural frequency.
    rate: f64,
    centre: f64,
}

/// The blocks of a model as they grow.
#[derive(Default)]
struct Draft {
    states: Vec<String>,
    inputs: Vec<String>,
    references: Vec<String>,
    dynamics: String,
    equilibrium: String,
    prestabilizer: String,
    limits: Vec<String>,
}

struct Generator {
    rng: Rng,
    axes: Vec<Axis>,
    law: Law,
    draft: Draft,
}

/// A number between two others, even in its logarithm, with three digits.
fn spread(rng: &mut Rng, low: f64, high: f64) -> f64 {
    format!("{:.2e}", low * (high / low).powf(rng.f64())).parse().unwrap_or(low)
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

impl Generator {
    /// One of `templates`, with its numbers drawn.
    fn template(&mut self, templates: &[&str], axis: usize) -> String {
        let strength =
            spread(&mut self.rng, 0.05, 0.6) * self.axes[axis].rate.powi(self.axes[axis].order.min(2) as i32);
        let length = spread(&mut self.rng, 0.7, 1.5);
        pick(&mut self.rng, templates).replace('A', &format!("{strength:.3}")).replace('L', &length.to_string())
    }

    /// A template for `axis`, in its states or `at_rest` in its references.
    fn fill(&self, template: &str, axis: usize, at_rest: bool) -> String {
        let next = (axis + 1) % self.axes.len();
        let position = |i: usize| format!("({}{i} - {})", if at_rest { 'v' } else { 'x' }, self.axes[i].centre);
        let speed = if at_rest { "0".into() } else { format!("dx{axis}") };
        let names = [
            ('X', position(axis)),
            ('Y', position(next)),
            ('D', speed),
            ('U', format!("u{axis}")),
            ('W', format!("u{next}")),
        ];
        names.iter().fold(template.into(), |text, (letter, name)| text.replace(*letter, name))
    }

    fn add_axis(&mut self, i: usize) {
        let Axis { order, rate, centre } = self.axes[i];
        let mut terms: Vec<String> = (0..self.rng.usize(..3)).map(|_| self.template(&SPRINGS, i)).collect();
        terms.push(if order > 1 && self.rng.bool() { self.template(&DAMPERS, i) } else { "0".into() });
        let templates = [terms.join(" + "), self.template(&GAINS, i)];
        let [[force, gain], [force_at_rest, gain_at_rest]] = [false, true]
            .map(|at_rest| templates.each_ref().map(|template| format!("({})", self.fill(template, i, at_rest))));

        let mut limits = vec![self.template(&POSITION_LIMITS, i)];
        limits.extend((order > 1 && self.rng.usize(..4) > 0).then(|| self.template(&SPEED_LIMITS, i)));
        limits.extend((i + 1 < self.axes.len()).then(|| self.template(&JOINT_LIMITS, i)));
        let limits: Vec<String> = limits.iter().map(|limit| self.fill(limit, i, false)).collect();

        let (rng, draft) = (&mut self.rng, &mut self.draft);
        let (size, damping) = (rate.powi(order.min(2) as i32), 2.0 * rate * spread(rng, 0.4, 1.5));
        let [down, up] = [(); 2].map(|()| size * spread(rng, 0.7, 4.0));
        draft.limits.extend(limits);
        draft.states.extend(["x", "dx", "a"].iter().take(order).map(|name| format!("{name}{i}")));
        draft.inputs.push(if rng.usize(..6) == 0 { format!("u{i}") } else { format!("u{i} in [-{down:.3}, {up:.3}]") });
        draft.references.push(if rng.usize(..3) == 0 {
            format!("v{i}")
        } else {
            format!("v{i} in [{centre} - 1.2, {centre} + 1.2]")
        });
        let rest = format!("-{force_at_rest} / {gain_at_rest}");
        let lag = spread(rng, 0.05, 0.25) / rate;
        draft.dynamics += &match order {
            1 => format!("der(x{i}) = {force} + {gain} * u{i}; "),
            2 => format!("der(x{i}) = dx{i}; der(dx{i}) = {force} + {gain} * u{i}; "),
            _ => format!(
                "der(x{i}) = dx{i}; der(dx{i}) = {force} + {gain} * a{i}; der(a{i}) = (u{i} - a{i}) / {lag:.4}; "
            ),
        };
        draft.equilibrium.extend(
            [format!("u{i} = {rest}; x{i} = v{i}; "), format!("dx{i} = 0; "), format!("a{i} = {rest}; ")]
                .into_iter()
                .take(order),
        );
        let pull = format!("{size:.3} * (v{i} - x{i})")
            + &if order > 1 { format!(" - {damping:.3} * dx{i}") } else { String::new() };
        draft.prestabilizer += &match self.law {
            Law::Saturating => {
                format!("u{i} = ({size:.3} * 0.6 * tanh(({pull}) / (0.6 * {size:.3})) - {force}) / {gain}; ")
            }
            Law::Feedforward => format!("u{i} = {rest} + 2 * ({pull}); "),
            Law::Cancelling | Law::Lqr => format!("u{i} = ({pull} - {force}) / {gain}; "),
        };
    }
}

/// Gives `dynamics` an uncertain load and strength, and a push on each axis. Returns their
/// declarations, and the `sensors` of the `states`.
fn spoil(rng: &mut Rng, axes: &[Axis], states: &[String], dynamics: &mut String) -> [String; 2] {
    let [load, strength] = [(); 2].map(|()| spread(rng, 0.02, 0.12));
    let mut declarations = format!("uncertain load = 1 in [1 - {load}, 1 + {load}]; ");
    declarations += &format!("uncertain strength = 1 in [1 - {strength}, 1 + 0.5 * {strength}]; ");
    *dynamics = dynamics.replace(") = (", ") = load * (");
    for (i, Axis { order, rate, .. }) in axes.iter().enumerate() {
        let push = spread(rng, 0.005, 0.06) * rate.powi((*order).min(2) as i32);
        let drive = format!("* {}{i}", if *order < 3 { 'u' } else { 'a' });
        declarations += &format!("disturbance push{i} in [-{push:.4}, {push:.4}]; ");
        *dynamics = dynamics.replace(&format!("{drive};"), &format!("{drive} * strength + push{i};"));
    }
    let errors: Vec<String> = states.iter().map(|state| format!("{state} = {}; ", spread(rng, 2e-4, 4e-3))).collect();
    [declarations, format!("sensors {{ {}}}", errors.concat())]
}

/// Changes what [`spoil`] has added, so that it depends on where the plant is, on its input and on params.
fn complicate(
    rng: &mut Rng,
    axes: &[Axis],
    [declarations, sensors]: &mut [String; 2],
    dynamics: &mut String,
    limits: &mut String,
) {
    *declarations += "uncertain shift = 0 in [-1, 1]; ";
    for (i, &Axis { order, rate, centre }) in axes.iter().enumerate() {
        let size = rate.powi(order.min(2) as i32);
        let patch = if order > 1 && rng.bool() { pick(rng, &PATCHES) } else { "0" };
        let terms = format!("* {} + push{i} * {} + {patch};", pick(rng, &STRENGTHS), pick(rng, &EXPOSURES));
        let names = [
            ('X', format!("(x{i} - {centre})")),
            ('D', format!("dx{i}")),
            ('U', format!("{}{i}", if order < 3 { 'u' } else { 'a' })),
            ('S', format!("{size:.3}")),
            ('A', format!("{:.3}", rate * spread(rng, 0.1, 1.0))),
        ];
        let terms = names.iter().fold(terms, |text, (letter, name)| text.replace(*letter, name));
        *dynamics = dynamics.replace(&format!("* strength + push{i};"), &terms);
    }
    if rng.bool() {
        *declarations =
            format!("param gust = 1 in [0.5, 2]; {}", declarations.replace("push0 in [-", "push0 in [-gust * "));
    }
    if rng.bool() {
        (*declarations, *sensors) =
            (format!("param blur = 1 in [0.5, 3]; {declarations}"), sensors.replacen("x0 = ", "x0 = blur * ", 1));
    }
    if rng.bool() {
        let quantity = pick(rng, &["load * X", "X + 0.1 * sin(3 * shift)", "X / strength"]);
        *limits += &format!("unsure: {} <= 0.9; ", quantity.replace('X', &format!("(x0 - {})", axes[0].centre)));
    }
}

/// The text of plant number `seed`, whose filter is `Plant`.
pub fn plant(seed: u64, flaws: Flaws) -> String {
    let imperfect = flaws != Flaws::None;
    let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..));
    let axes: Vec<Axis> = (0..pick(&mut rng, &[1, 1, 2, 2, 2, 3]))
        .map(|_| Axis {
            order: pick(&mut rng, &[1, 2, 2, 2, 3]),
            rate: spread(&mut rng, 0.6, 2.0),
            centre: pick(&mut rng, &[0.0, 0.0, 0.0, 3.0, 40.0, 300.0]),
        })
        .collect();
    let law = pick(&mut rng, &[Law::Lqr, Law::Cancelling, Law::Saturating, Law::Feedforward]);
    let (slowest, fastest) =
        axes.iter().fold((f64::INFINITY, 0.0), |(low, high), axis| (axis.rate.min(low), axis.rate.max(high)));
    let mut generator = Generator { rng, axes, law, draft: Draft::default() };
    (0..generator.axes.len()).for_each(|i| generator.add_axis(i));
    let Generator {
        mut rng,
        draft: Draft { states, inputs, references, mut dynamics, equilibrium, prestabilizer, limits },
        axes,
        ..
    } = generator;

    let mut weights =
        |count: usize| (0..count).map(|_| spread(&mut rng, 0.3, 3.0).to_string()).collect::<Vec<_>>().join(", ");
    let prestabilizer = match law {
        Law::Lqr => format!("lqr {{ q = diag({}); r = diag({}); }}", weights(states.len()), weights(inputs.len())),
        _ => format!("{{ {prestabilizer}}}"),
    };
    let mut limits: String =
        limits.iter().enumerate().flat_map(|(k, limit)| [format!("limit{k}: {limit}"), "; ".into()]).collect();
    let (period, horizon) =
        (spread(&mut rng, 0.005, 0.2) / fastest, pick(&mut rng, &[0.0, 1.0, 3.0, 5.0, 5.0, 8.0]) / slowest);
    let (alpha, eta) = (spread(&mut rng, 2.0, 100.0), spread(&mut rng, 1e-3, 10.0));
    let tightening = pick(&mut rng, &[0.01, 0.01, 0.01, 0.001, 0.05]);
    let (mut params, mut changes) = (String::new(), String::new());
    for (name, range) in [("gain", " in [0.8, 1.25]"), ("room", pick(&mut rng, &["", " in [0.8, 1.25]"]))] {
        if dynamics.contains(name) || limits.contains(name) {
            params += &format!("param {name} = 1{range}; ");
            changes += &format!("at 0 {{ {name} = {}; }} ", pick(&mut rng, &[0.8, 1.0, 1.1, 1.25]));
        }
    }
    let units = Units::random([states.len(), inputs.len(), references.len()], &mut rng);
    let mut blocks = if imperfect { spoil(&mut rng, &axes, &states, &mut dynamics) } else { Default::default() };
    if flaws == Flaws::Awkward {
        complicate(&mut rng, &axes, &mut blocks, &mut dynamics, &mut limits);
    }
    let [unknowns, sensors] = blocks;
    let delay = if imperfect { format!("delay = {:.5}; ", period * spread(&mut rng, 0.3, 3.0)) } else { String::new() };
    let [states, inputs, references] = [states, inputs, references].map(|names| names.join(", "));
    let natural = format!(
        "pub filter Plant; {params}{unknowns}state {states}; input {inputs}; reference {references};
        dynamics {{ {dynamics}}} equilibrium {{ {equilibrium}}} prestabilizer {prestabilizer} constraints {{ {limits}}}
        {sensors} settings {{ {delay}horizon = {horizon:.2}; period = {period:.5}; alpha = {alpha}; eta = {eta}; tightening = {tightening}; }}"
    );
    // Ten of the slowest time constants, within these numbers of periods.
    let duration = (10.0 / slowest).clamp(200.0 * period, 1000.0 * period) * units.time;
    format!("{}scenario hostile {{ duration = {duration:.3e}; {changes}}}\n", rescaled(&natural, &units))
}
