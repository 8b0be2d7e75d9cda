//! The interpreted and the compiled filter give the same bits.
//!
//! Where the target fuses a product and a sum, generated code rounds less often, and the two only come close.

use crate::cases::*;
use crate::support::*;
use dsm_models::*;
use dsm_runtime::{Filter, Model, Real};
use dsm_sim::{Answer, Compiled, Controller, Interpreted, MonteCarlo, Run, SafetyFilter, Simulation, Source};

const FUSES: bool = cfg!(any(target_feature = "fma", all(target_arch = "aarch64", target_feature = "neon")));
/// One of each kind of hostile controller and of start, each of this many periods.
const HOSTILE: (usize, f64) = (5, 300.0);

fn bits(values: &[f64]) -> Vec<u64> {
    // The sign and the payload of a NaN depend on the order of operands, which the optimiser chooses.
    values.iter().map(|value| if value.is_nan() { u64::MAX } else { value.to_bits() }).collect()
}

fn numbers(out: &Answer) -> Vec<f64> {
    [&out.u[..], &out.w, &[out.margin, out.uncertainty_used], out.limit.map(|limit| limit.tau).as_slice()].concat()
}

#[track_caller]
fn assert_same(what: &str, interpreted: &Answer, compiled: &Answer) {
    let all = |out: &Answer| {
        (bits(&numbers(out)), out.status, out.limit.map(|limit| (limit.name, limit.index)), out.iterations)
    };
    assert!(all(interpreted) == all(compiled), "{what}\ninterpreted: {interpreted:?}\n   compiled: {compiled:?}");
}

#[track_caller]
fn assert_same_values(what: &str, interpreted: &[f64], compiled: &[f64]) {
    if FUSES {
        assert_close(what, interpreted, compiled, 1e-3 * peak(compiled).max(1.0));
    } else {
        assert!(bits(interpreted) == bits(compiled), "{what}\ninterpreted: {interpreted:?}\n   compiled: {compiled:?}");
    }
}

/// A run with the whole output of each step.
type Record = (Run, Vec<Answer>);

fn record<F: SafetyFilter>(
    simulation: &mut Simulation,
    filter: F,
    step: fn(&mut F, &[f64], &[f64], &[f64]) -> Answer,
) -> Record {
    let mut answers = Vec::new();
    let mut watched = Stepped(filter, |filter: &mut F, x: &[f64], u: &[f64], w: &[f64]| {
        let answer = step(filter, x, u, w);
        answers.push(answer.clone());
        answer
    });
    (simulation.run(Controller::Filter(&mut watched)).unwrap(), answers)
}

/// Each scenario, and then hostile runs, which take the filter to its limits.
fn simulations(model: &Compiled, filter: &Interpreted) -> Vec<(String, Simulation)> {
    let own = |name: String| (name.clone(), Simulation::new(model, Some(&name)).unwrap());
    let mut all: Vec<_> = model.scenarios().into_iter().map(|scenario| own(scenario.name)).collect();
    let mut base = all[0].1.clone();
    base.scenario.duration = HOSTILE.1 * model.report().period;
    for number in (0..HOSTILE.0).filter(|_| !FUSES) {
        let drawn = MonteCarlo { seed: 2, hostile: true }.draw(&base, &mut filter.clone(), number).unwrap();
        all.push((format!("hostile run {number}"), drawn));
    }
    all
}

fn compare_runs(model: &Compiled, filter: &Interpreted, compiled: &dyn Fn(&mut Simulation) -> Record) {
    let scales = model.plant().state_reach;
    for (name, mut simulation) in simulations(model, filter) {
        let (ours, theirs) =
            (record(&mut simulation, filter.clone(), Interpreted::step_with), compiled(&mut simulation));
        assert!(!ours.1.is_empty() && ours.1.len() == theirs.1.len(), "{name}");
        assert_eq!(ours.0.summary.holds(), theirs.0.summary.holds(), "{name}");
        for (k, (a, b)) in ours.0.samples.iter().zip(&theirs.0.samples).enumerate() {
            if !FUSES {
                assert_same(&format!("{name}, step {k}"), &ours.1[k], &theirs.1[k]);
            }
            let gaps = Vec::from_iter((0..scales.len()).map(|i| (a.x[i] - b.x[i]) / scales[i]));
            assert!(peak(&gaps) <= 0.02, "{name}, step {k}: {gaps:?}");
        }
    }
}

fn prepare<T>(path: &str) -> (Compiled, Interpreted) {
    let model = Source::read(root().join(path)).unwrap().compile().unwrap();
    let filter = if size_of::<T>() == 4 { Interpreted::single(&model) } else { Interpreted::double(&model) };
    (model, filter)
}

fn steps<M: Model, T: Real>(new: Filter<M, T>, path: &str) {
    let (model, filter) = prepare::<T>(path);
    compare_runs(&model, &filter, &|simulation| {
        record(simulation, new.clone(), |filter, x, u, w| {
            filter.step_with(&array(x), &array(u), &array(w)).convert(T::into, vector, vector)
        })
    });
}

/// `solve`, `margin` and `sensitivities`, at states from each run.
fn analysis<M: Model, T: Real>(mut compiled: Filter<M, T>, path: &str) {
    let (model, mut filter) = prepare::<T>(path);
    let tau = 0.3 * model.report().horizon.max(1.0);
    for (name, mut simulation) in simulations(&model, &filter) {
        let run = simulation.run(Controller::Filter(&mut filter.clone())).unwrap();
        for sample in run.samples.iter().step_by(run.samples.len() / 20) {
            let (x, v, what) = (array(&sample.x), array(&sample.v), format!("{name}, t = {}", sample.t));
            let ours = filter.solve(&sample.x, &sample.v, &sample.kappa, &sample.rho);
            let theirs =
                compiled.solve(&x, &v, &array(&sample.kappa), &array(&sample.rho)).convert(T::into, vector, vector);
            if !FUSES {
                assert_same(&what, &ours, &theirs);
            }
            assert_same_values(&what, &ours.u, &theirs.u);
            assert_same_values(&what, &[filter.margin(&sample.x, &sample.v)], &[compiled.margin(&x, &v).into()]);
            let flow = compiled.sensitivities(&x, &v, T::of(tau));
            let flow = [vector(flow.phi), matrix(flow.sx).concat(), matrix(flow.sv).concat()];
            assert_same_values(&what, &filter.sensitivities(&sample.x, &sample.v, tau).concat(), &flow.concat());
        }
    }
}

/// A module for each model, with a test for each comparison. Those in brackets need the feature `all-filters`.
macro_rules! agree {
    ($($name:ident $filter:ident $path:literal: $($test:ident)* [$($more:ident)*];)*) => {
        const PATHS: &[&str] = &[$($path),*];
        $(mod $name {
            $(#[test]
            fn $test() {
                super::$test(super::$filter::new(), $path);
            })*
            $(#[test]
            #[cfg(feature = "all-filters")]
            fn $more() {
                super::$more(super::$filter::new(), $path);
            })*
        })*
    };
}

fn steps_f32<M: Model>(filter: Filter<M, f32>, path: &str) {
    steps(filter, path);
}

fn steps_f64<M: Model>(filter: Filter<M, f64>, path: &str) {
    steps(filter, path);
}

fn analysis_f32<M: Model>(filter: Filter<M, f32>, path: &str) {
    analysis(filter, path);
}

fn analysis_f64<M: Model>(filter: Filter<M, f64>, path: &str) {
    analysis(filter, path);
}

agree! {
    // Balls, and a mixed limit.
    battery Battery "models/battery.dsm": steps_f32 [steps_f64 analysis_f32];
    cart_pole CartPole "models/cart_pole.dsm": steps_f32 [steps_f64 analysis_f64];
    cruise_control CruiseControl "models/cruise_control.dsm": [steps_f32 steps_f64];
    double_integrator DoubleIntegrator "models/double_integrator.dsm": steps_f32 steps_f64 analysis_f32 analysis_f64 [];
    geofence Geofence "models/geofence.dsm": [steps_f32 steps_f64];
    governed_cart_pole GovernedCartPole "models/governed_cart_pole.dsm": [steps_f32 steps_f64];
    loiter Loiter "models/loiter.dsm": [steps_f32 steps_f64];
    motor Motor "models/motor.dsm": [steps_f32 steps_f64];
    planar_quadrotor PlanarQuadrotor "models/planar_quadrotor.dsm": [steps_f32 steps_f64 analysis_f32];
    quadrotor Quadrotor "models/quadrotor.dsm": steps_f32 [steps_f64 analysis_f32 analysis_f64];
    real_cart_pole RealCartPole "models/real_cart_pole.dsm": steps_f32 [steps_f64];
    teleoperated_drone TeleoperatedDrone "models/teleoperated_drone.dsm": [steps_f32 steps_f64];
    two_link_arm TwoLinkArm "models/two_link_arm.dsm": [steps_f32 steps_f64 analysis_f64];
    warehouse Warehouse "models/warehouse.dsm": steps_f32 [steps_f64 analysis_f64];
    solved_and_slew Drain "tests/cases/models/drain.dsm": steps_f32 [steps_f64 analysis_f64];
    exponential_steps Servo "tests/cases/plants/servo.dsm": steps_f32 [steps_f64 analysis_f32 analysis_f64];
    loops Elbow "tests/cases/robots/elbow.dsm": [steps_f32 steps_f64];
    constraint_family Forest "tests/cases/robots/forest.dsm": steps_f32 [steps_f64];
    sparse_rows Swarm "tests/cases/robots/swarm.dsm": analysis_f64 [steps_f32 steps_f64];
    second_law TwoLaws "tests/cases/two_laws.dsm": steps_f32 [steps_f64];
    every_function EveryFunction "tests/every_function.dsm": steps_f64 [steps_f32 analysis_f64];
}

#[test]
fn no_bundled_model_is_left_out() {
    let files =
        root().join("models").read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    for file in files.filter(|file| file.ends_with(".dsm")) {
        assert!(PATHS.contains(&format!("models/{file}").as_str()), "{file}");
    }
}

#[test]
fn the_cases_have_the_forms_that_they_stand_for() {
    for (path, form) in [
        ("models/battery.dsm", "Ball::"),
        ("models/battery.dsm", "fn held_outputs"),
        ("tests/cases/robots/forest.dsm", "fn enclose_families"),
        ("tests/cases/robots/forest.dsm", "for k in"),
        ("tests/cases/robots/swarm.dsm", "Sparse<"),
        ("tests/cases/two_laws.dsm", "fn second_law"),
    ] {
        assert!(compile(&read(path)).rust().contains(form), "{path} has no `{form}`");
    }
}
