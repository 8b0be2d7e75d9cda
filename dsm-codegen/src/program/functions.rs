//! The functions of the kernel's traits.

use super::families::Family;
use super::function::{Argument, Filled, Function, hoist};
use super::outputs::Bounded;
use crate::design::Design;
use crate::graph::{Graph, Id, Kind};
use crate::model::{Constraint, Model, Side, Subject, rate_bounds};

/// Jets for several vectors, from one pass so that they share their work.
fn jets<const N: usize>(graph: &mut Graph, vectors: [&[Id]; N], kinds: &[Kind]) -> [Filled; N] {
    let mut tangents = graph.tangents(&vectors.concat(), kinds).into_iter();
    vectors
        .map(|values| Filled::Jet { values: values.to_vec(), tangents: tangents.by_ref().take(values.len()).collect() })
}

/// An ODE's jet. With uncertain constants it comes from the `real` rates, at the `stated` values.
fn ode(graph: &mut Graph, rates: &[Id], real: Option<&[Id]>, stated: &Stated, kinds: [Kind; 2]) -> Filled {
    let Some(real) = real else {
        let [jet] = jets(graph, [rates], &kinds);
        return jet;
    };
    let real = graph.substitute(real, Kind::Unknown, &stated.disturbances);
    let tangents = graph.tangents(&real, &[kinds[0], kinds[1], Kind::Unknown]);
    let [values, tangents] = [real, tangents].map(|roots| graph.substitute(&roots, Kind::Unknown, &stated.all));
    Filled::Jet { values, tangents }
}

/// What the law's late view adds to the closed loop's columns of the uncertain constants: it acts on
/// a prediction that has `missed` their latest effect.
fn lateness(graph: &mut Graph, dynamics: &[Id], design: &Design, real_loop: &[Id], stated: &Stated) -> Vec<Id> {
    let (pi, missed) = (&design.system.pi, &design.tube.table.missed);
    let real = graph.substitute(real_loop, Kind::Unknown, &stated.disturbances);
    let surprise = graph.tangents(&real, &[Kind::Unknown]);
    let surprise = graph.substitute(&surprise, Kind::Unknown, &stated.all);
    let error = missed.row_iter().map(|row| {
        let weights: Vec<Id> = row.iter().map(|&weight| graph.constant(-weight)).collect();
        graph.dot(&weights, &surprise)
    });
    let (error, feedback) = (error.collect::<Vec<Id>>(), graph.slopes(pi));
    let (du, by_input) = (graph.substitute(&feedback, Kind::Rate, &error), graph.tangents(dynamics, &[Kind::Input]));
    let by_input = graph.substitute(&by_input, Kind::Input, pi);
    graph.substitute(&by_input, Kind::DInput, &du)
}

/// What to put in place of the unknowns: for the disturbances alone, and for all.
struct Stated {
    disturbances: Vec<Id>,
    all: Vec<Id>,
}

pub(super) fn functions(model: &mut Model, design: &Design, bounded: &Bounded) -> Vec<Function> {
    let Bounded { families, ranges, faces, curves, .. } = bounded;
    let outputs: Vec<usize> = bounded.outputs.iter().map(|output| output.constraint).collect();
    use Kind::{Input, Param, Rate, Reference, Share, State, Tightening, Unknown, Width, Working};
    let (system, m) = (&design.system, model.inputs.len());
    let plain = |kind: Kind, len: usize| Argument { kind, len, is_jet: false };
    let jet = |argument: Argument| Argument { is_jet: true, ..argument };
    let (p, x, u) = (plain(Param, model.params.len()), plain(State, model.states.len()), plain(Input, m));
    let (v, rate) = (plain(Reference, model.references.len()), plain(Rate, model.states.len()));
    let graph = &mut model.graph;

    let (real, constants) = (&model.imperfections, model.imperfections.constants());
    let (uncertain, unknown) = (jet(plain(Unknown, constants)), plain(Unknown, real.unknowns.len()));
    let width = plain(Width, if real.has_tube() { system.entries.len() + 1 } else { 0 });
    let all: Vec<Id> = real.sizes.stated.iter().map(|&value| graph.constant(value)).collect();
    let stated = Stated { disturbances: [&graph.vars(Unknown, constants), &all[constants..]].concat(), all };
    let real_loop = (constants > 0).then(|| graph.substitute(&real.dynamics, Input, &system.pi));
    let [held_rates, real_rates] = [&model.dynamics, &real.dynamics].map(|rates| model.slews.held(rates));
    let plant = ode(graph, &held_rates, (constants > 0).then_some(&real_rates), &stated, [State, Input]);
    let mut closed_loop = ode(graph, &system.f_pi, real_loop.as_deref(), &stated, [State, Reference]);
    if let (Some(real_loop), Filled::Jet { tangents, .. }) = (&real_loop, &mut closed_loop) {
        let late = lateness(graph, &model.dynamics, design, real_loop, &stated);
        tangents.iter_mut().zip(late).for_each(|(tangent, late)| *tangent = graph.add(*tangent, late));
    }
    let [x_bar] = jets(graph, [&model.x_bar], &[Reference]);
    // The kernel fills in the limits on the surroundings.
    let c = [system.margins(), vec![Id::ZERO; design.surroundings.limits.len()]].concat();
    let [c] = jets(graph, [&c], &[State, Reference]);
    let members: Vec<usize> = families.iter().flat_map(|family| family.members.iter().copied()).collect();
    let (own, places) = (&outputs[..outputs.len() - members.len()], || {
        families.iter().flat_map(|family| family.working.iter().copied())
    });
    let working = plain(Working, families.iter().map(Family::working_numbers).sum());
    let values: Vec<Id> = own.iter().map(|&i| system.bounded[i]).chain(places()).collect();
    let is_mixed = |i: usize| model.constraints[i].subject == Subject::Mixed;
    let held = own.iter().map(|&i| if is_mixed(i) { model.constraints[i].value } else { system.bounded[i] });
    let held: Vec<Id> = held.chain(places()).collect();
    let is_curved: Vec<bool> =
        values.iter().zip(&held).map(|(&a, &b)| graph.is_curved(a) || graph.is_curved(b)).collect();
    let subject = |i: usize| own.get(i).map_or(Subject::State, |&constraint| model.constraints[constraint].subject);
    let unknown_range = graph.constant(f64::NAN);
    let mut observe = |values: &[Id], kinds: &[Kind]| {
        let slopes = graph.slopes(values);
        let [output, slope] = jets(graph, [values, &slopes], kinds);
        let ranges = |wanted: fn(Subject) -> bool| {
            let own = |all: &[Id]| {
                Filled::Ranges(
                    (0..all.len())
                        .map(|i| {
                            if (is_curved[i] || subject(i) == Subject::Mixed) && wanted(subject(i)) {
                                all[i]
                            } else {
                                unknown_range
                            }
                        })
                        .collect(),
                )
            };
            vec![("output", own(values)), ("slope", own(&slopes))]
        };
        let parts: [fn(Subject) -> bool; 3] =
            [|of| of == Subject::State, |of| of != Subject::State, |of| of == Subject::Mixed];
        (vec![("output", output), ("slope", slope)], parts.map(ranges))
    };
    let (observed, [of_plant, of_law, _]) = observe(&values, &[State, Reference, Rate]);
    let held = (held != values).then(|| observe(&held, &[State, Input, Reference, Rate]));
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
    let (input_lower, input_upper): (Vec<Id>, Vec<Id>) = ranges.iter().map(|&i| bounds(i)).unzip();
    let (mut normals, mut face_lower, mut face_upper) = (Vec::new(), Vec::new(), Vec::new());
    for &i in faces {
        let (face, (low, high)) = ([model.constraints[i].value], bounds(Some(i)));
        let constant = graph.substitute(&face, Input, &vec![Id::ZERO; m])[0];
        normals.push((0..m).flat_map(|j| graph.partials(&face, Input, j)).collect());
        face_lower.push(if low == below { low } else { graph.sub(low, constant) });
        face_upper.push(if high == above { high } else { graph.sub(high, constant) });
    }
    let curves: Vec<&Constraint> = curves.iter().map(|&i| &model.constraints[i]).collect();
    let sides =
        curves.iter().flat_map(|each| each.sides().into_iter().map(|(_, side, bound)| (each.value, side, bound)));
    let (inside, sizes): (Vec<Id>, Vec<Id>) =
        sides.map(|(value, side, bound)| (side.margin(graph, value, bound), bound)).unzip();
    let [inside] = jets(graph, [&inside], &[Input]);
    let normal_errors =
        normals.iter().map(|row: &Vec<Id>| row.iter().map(|&entry| graph.rounding(entry)).collect()).collect();
    let [input_lower, input_upper, face_lower, face_upper] = [input_lower, input_upper, face_lower, face_upper]
        .map(|bounds| bounds.into_iter().map(|bound| [bound, graph.rounding(bound)]).collect());

    let function = Function::new;
    let plant = function("plant", "ẋ = f(x, u).", &[p, jet(x), jet(u), uncertain], vec![("rate", plant)]);
    let mut closed_loop = function(
        "closed_loop",
        "Φ′ = f_π(Φ, v), and S′ = A S + B ∂v for each column of S.",
        &[p, jet(x), jet(v), uncertain],
        vec![("rate", closed_loop)],
    );
    let mut bounded = function(
        "outputs",
        "The bounded quantities and their slopes in τ. Their columns are the QP's rows.",
        &[p, working, jet(x), jet(rate), jet(v)],
        observed,
    );
    let ranges = |name, doc, fills| function(name, doc, &[p, working, x, rate, v], fills);
    let mut enclose = ranges("enclose", "The ranges of the curved limits on the plant, and of their slopes.", of_plant);
    let mut enclose_law = ranges("enclose_law", "The same for those that read π.", of_law);
    let curved =
        values.iter().zip(&is_curved).map(|(&value, &is_curved)| if is_curved { value } else { unknown_range });
    let fills = vec![("output", Filled::Ranges(curved.collect()))];
    let mut enclose_values = function("enclose_values", "The ranges of all curved limits.", &[p, working, x, v], fills);
    let hoisted = [&mut closed_loop, &mut bounded, &mut enclose, &mut enclose_law, &mut enclose_values];
    let fixed = Filled::Vector(hoist(graph, hoisted));
    let scales = outputs.iter().map(|&i| design.scales.constraints[i]).collect();
    let rates = vec![("rate", Filled::Vector(if real.unknowns.is_empty() { held_rates } else { real_rates }))];
    let real_plant =
        function("real_plant", "The plant for other values of what is unknown.", &[p, x, u, unknown], rates);
    let mut all = vec![
        plant,
        function("fixed", "What stays the same along a rollout.", &[p, v], vec![("fixed", fixed)]),
        closed_loop,
        function(
            "equilibrium",
            "x̄(v) and ū(v).",
            &[p, jet(v)],
            vec![("state", x_bar), ("input", Filled::Vector(model.u_bar.clone()))],
        ),
        function("prestabilizer", "π(x, v).", &[p, x, v], vec![("input", Filled::Vector(system.pi.clone()))]),
        function("constraints", "c(x, v).", &[p, jet(x), jet(v)], vec![("constraints", c)]),
        bounded,
        enclose,
        function(
            "terminal",
            "Δ_F(x, v) and its slopes in τ.",
            &[p, plain(Tightening, design.tightening.len()), plain(Share, 1), width, jet(x), rate, jet(v)],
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
                ("tightening", Filled::Vector(design.tightening.clone())),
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
                ("normal_errors", Filled::Matrix { rows: normal_errors, columns: m }),
                ("face_lower", Filled::Bounds(Side::Lower, face_lower)),
                ("face_upper", Filled::Bounds(Side::Upper, face_upper)),
            ],
        ),
    ];
    all.extend(
        [enclose_law, enclose_values]
            .into_iter()
            .filter(|function| function.roots().iter().any(|&root| root != unknown_range)),
    );
    all.extend(real.any().then_some(real_plant));
    all.extend((!model.slews.inputs.is_empty()).then(|| {
        let each = model.slews.inputs.iter().map(|&input| rate_bounds(graph, &model.constraints, input));
        let (lower, upper) = each.map(|[lower, upper]| (lower.unwrap_or(below), upper.unwrap_or(above))).unzip();
        let fills = vec![("lower", Filled::Vector(lower)), ("upper", Filled::Vector(upper))];
        function("slew_bounds", "The bounds on the inputs' rates.", &[p], fills)
    }));
    all.extend((!members.is_empty()).then(|| {
        let margins = members.iter().flat_map(|&i| system.entries_of(i)).map(|entry| system.entries[entry].margin);
        let fills = vec![("margin", Filled::Ranges(margins.collect()))];
        function("enclose_families", "The range of the margin of each member of the families.", &[p, x, v], fills)
    }));
    let fills = vec![("margin", inside), ("scale", Filled::Vector(sizes))];
    all.extend(
        (!curves.is_empty()).then(|| {
            function("curves", "How far u is inside each curved face of U, and its bound.", &[p, jet(u)], fills)
        }),
    );
    let second =
        design.dual_mode.as_ref().map(|dual_mode| vec![("input", Filled::Vector(dual_mode.system.pi.clone()))]);
    all.extend(second.map(|fills| function("second_law", "The law of the terminal set.", &[p, x, v], fills)));
    let fills = vec![("output", Filled::Vector(system.rest.as_ref().unwrap_or(&model.x_bar).clone()))];
    all.push(function("rest", "Where a plant at x comes to rest.", &[p, x, v], fills));
    all.extend(held.into_iter().flat_map(|(observed, [.., ranges])| {
        [
            function(
                "held_outputs",
                "`outputs` under a held input.",
                &[p, working, jet(x), jet(rate), jet(u), jet(v)],
                observed,
            ),
            function("held_enclose", "`enclose_law` under a held input.", &[p, x, rate, u, v], ranges),
        ]
    }));
    all
}
