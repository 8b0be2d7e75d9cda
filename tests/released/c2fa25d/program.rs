//! A program written against c2fa25d. It must build and run unchanged.

use dsm_runtime::model::{Input, Reference, State};
use dsm_runtime::prelude::*;
use dsm_runtime::{Dim, Filter, Limit, Model, SettingError, Unsafe};
use dsm_sim::{Controller, Curve, MonteCarlo, Simulation, Source, plot};

type Outcome = Result<(), Box<dyn std::error::Error>>;

dsm_filter!(include "../tests/released/c2fa25d/cart.dsm");
dsm_filter!(include "../tests/released/c2fa25d/fleet.dsm");
dsm_filter!(include "../tests/released/c2fa25d/turret.dsm");

dsm_filter! {
    /// A mass under the explicit reference governor.
    pub(crate) filter Governed;
    state x, dx;
    input u in [-1, 1];
    reference v;
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer { u = v - x - 2 * dx; }
    constraints { wall: abs(x) <= 1; }
    settings { period = 0.02; method = governor; }
}

static NEW: Cart<f32> = Cart::new();

fn dimensions<M: Model>() -> (&'static str, [usize; 4]) {
    (M::NAME, [M::States::LEN, M::Inputs::LEN, M::References::LEN, M::PARAMS.len()])
}

/// One period of any filter, which must stay inside its safe set.
fn safe_input<M: Model, T: Real>(
    filter: &mut Filter<M, T>,
    x: State<M, T>,
    nominal: Input<M, T>,
    target: Reference<M, T>,
) -> Input<M, T> {
    let out = filter.step(&x, &nominal, &target);
    match out.status {
        Status::Nominal | Status::Modified | Status::Fallback => {}
        Status::Recovering | Status::BadInput => panic!("{} left its safe set", M::NAME),
    }
    if let Some(Limit { name, index, tau }) = out.limit {
        assert!(M::LIMITS[index] == name && tau.into() >= 0.0);
    }
    out.u
}

/// Each state of a run from `start`. `advance` takes the plant through one period.
fn closed_loop<M: Model, T: Real>(
    mut filter: Filter<M, T>,
    start: State<M, T>,
    (nominal, target): (Input<M, T>, Reference<M, T>),
    steps: usize,
    advance: impl Fn(&Filter<M, T>, State<M, T>, Input<M, T>) -> State<M, T>,
) -> Vec<State<M, T>> {
    assert!(filter.start(&start).is_ok());
    let mut states = vec![start];
    for k in 0..steps {
        let u = safe_input(&mut filter, states[k], nominal, target);
        states.push(advance(&filter, states[k], u));
    }
    states
}

fn midpoint<const N: usize>(x: [f32; N], period: f32, rate: impl Fn(&[f32; N]) -> [f32; N]) -> [f32; N] {
    let moved = |time: f32, rate: [f32; N]| std::array::from_fn(|i| x[i] + time * rate[i]);
    moved(period, rate(&moved(period / 2.0, rate(&x))))
}

fn constants() {
    assert_eq!(dimensions::<CartModel>(), ("Cart", [2, 1, 1, 3]));
    assert_eq!(dimensions::<FleetModel>(), ("Fleet", [6, 6, 0, 1]));
    assert_eq!(CartModel::LIMITS[..3], ["gate[0]", "gate[1]", "track.upper"]);
    let [_, gate, rail] = CartModel::PARAMS else { panic!("three params") };
    assert_eq!((gate.name, f64::pick(gate.default), rail.name), ("gates[1]", 3.0, "rail"));
    assert!(f64::pick(rail.lowest) == f64::NEG_INFINITY && f64::pick(rail.highest) == f64::INFINITY);
    assert_eq!((f32::pick(CartModel::PERIOD), NEW.period()), (0.02, 0.02));
}

fn imperfect_plant() -> Outcome {
    let (mut filter, mut x, mut on_the_way) = (NEW.clone(), [0.0; 2], [0.0; 2]);
    filter.reset(&x, &[0.0])?;
    for k in 0..500 {
        let out = filter.step(&x, &[2.0], &[4.0]);
        let acceleration = std::mem::replace(&mut on_the_way[k % 2], out.u[0]) / 1.05 + 0.08;
        x = [x[0] + 0.02 * (x[1] + 0.01 * acceleration), x[1] + 0.02 * acceleration];
        assert!(x[0] <= 2.0 && out.margin >= 0.0 && out.uncertainty_used <= 1.0, "{out:?}");
    }
    assert!(x[0] > 1.7, "{x:?}");
    assert!(filter.clone().step(&[x[0] - 0.5, x[1]], &[0.0], &[0.0]).uncertainty_used > 1.0);

    let before = filter.checksum();
    assert_eq!((NEW.checksum(), filter.clone().checksum()), (0, before));
    let CartParams { gates, rail } = filter.params();
    assert!(filter.set_params(CartParams { gates: [gates[0], 2.5], rail }, &x)?.margin()? > 0.0);
    assert_ne!(filter.checksum(), before);
    match filter.set_params(CartParams { gates: [2.0, 1.0], rail }, &x)? {
        Standing::Inside { margin } => panic!("{margin}"),
        Standing::Outside(Unsafe { margin, limit }) => {
            assert!(margin < 0.0 && limit.ok_or("no limit")?.name.ends_with("gate[1]"));
        }
    }
    assert_eq!(filter.step(&x, &[2.0], &[4.0]).status, Status::Recovering);
    assert_eq!(filter.step(&[f32::NAN, 0.0], &[2.0], &[4.0]).status, Status::BadInput);
    assert!(matches!(filter.set_params([2.0, 3.0, -1.0].into(), &x), Err(SettingError::EmptyConstraint(_))));
    assert_eq!(<[f32; 3]>::from(filter.params()), [2.0, 1.0, 4.0]);
    Ok(())
}

fn other_plants() {
    let turret = Turret::<f32>::new();
    let [near, turned] =
        [2.5, 2.5 - std::f32::consts::TAU].map(|bearing| turret.prestabilizer(&[bearing, 0.0], &[2.6]));
    assert!((near[0] - turned[0]).abs() < 1e-4);
    let run =
        closed_loop(turret, [2.5, 0.0], ([2.0], [-2.5]), 100, |f, x, u| midpoint(x, f.period(), |x| f.dynamics(x, &u)));
    assert!(run.iter().all(|x| x[1].abs() <= 1.0) && run[100][1] > 0.5, "{run:?}");

    let (start, towards) = ([-1.0, 1.0, 0.0, 0.0, 0.0, 1.5], [0.5, -0.5, 0.0, 0.0, 0.0, 0.0]);
    let run = closed_loop(Fleet::<f32>::new(), start, (towards, []), 100, |f, x, u| {
        midpoint(x, f.period(), |x| f.dynamics(x, &u))
    });
    assert!(run.iter().all(|x| (x[0] - x[1]).hypot(x[3] - x[4]) >= 0.3) && run[100][1] - run[100][0] < 0.35, "{run:?}");

    // A governor ignores the nominal input.
    let run = closed_loop(Governed::<f32>::new(), [0.0; 2], ([-1.0], [3.0]), 1000, |f, x, u| {
        midpoint(x, f.period(), |x| f.dynamics(x, &u))
    });
    assert!(run.iter().all(|x| x[0] <= 1.0) && run[1000][0] > 0.9, "{run:?}");
}

fn simulation() -> Outcome {
    let model = Source::new("cart.dsm", include_str!("cart.dsm")).compile()?;
    let report = model.report();
    assert_eq!((report.name.as_str(), report.delay, report.params[2].default), ("Cart", 0.04, 4.0));
    assert!(model.files().is_empty() && model.rust().contains("CartParams"));
    let mut simulation = Simulation::new(&model, Some("pressed"))?;
    let run = simulation.run(Controller::Filter(&mut Cart::<f32>::new()))?;
    assert!(run.summary.is_safe() && !simulation.run(Controller::Nominal)?.summary.is_safe());
    assert!(plot("cart", &[Curve { label: "filtered", run: &run }])?.starts_with("<svg"));
    let campaign = MonteCarlo { seed: 2, hostile: true }.run(&simulation, 3, Cart::<f32>::new, || ())?;
    assert_eq!((campaign.broken(), campaign.steps()), (0, 1500));
    Ok(())
}

pub fn main() -> Outcome {
    constants();
    other_plants();
    imperfect_plant().and_then(|()| simulation())
}
