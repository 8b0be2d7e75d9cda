//! `cargo bench -p dsm-models`: a step of each bundled model's task, compiled and interpreted.

use dsm_models::*;
use dsm_sim::{Compiled, Controller, Interpreted, SafetyFilter, Sample, Simulation, Source};
use std::error::Error;
use std::path::Path;
use std::time::Instant;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The filters take turns this often, so that a busy spell of the machine hits none alone.
const ROUNDS: usize = 12;
const MOST_CALLS: usize = 1000;

/// Each filter's median time over `calls`, in microseconds. Each call keeps its best timing.
fn medians(mut filters: [&mut dyn SafetyFilter; 2], calls: &[Sample]) -> Result<[f64; 2]> {
    let (first, mut best) = (calls.first().ok_or("no calls")?, [(); 2].map(|()| vec![f64::INFINITY; calls.len()]));
    for _ in 0..ROUNDS {
        for (filter, best) in filters.iter_mut().zip(&mut best) {
            filter.begin(&first.x, Some(&first.v))?;
            for (call, best) in calls.iter().zip(best) {
                let start = Instant::now();
                filter.decide(&call.measured, &call.kappa, &call.rho);
                *best = best.min(1e6 * start.elapsed().as_secs_f64());
            }
        }
    }
    Ok(best.map(|mut times| *times.select_nth_unstable_by(calls.len() / 2, f64::total_cmp).1))
}

fn compare(
    model: &Compiled,
    mut compiled: impl SafetyFilter + Clone,
    mut interpreted: impl SafetyFilter,
) -> Result<()> {
    // A scenario may change the params of the filter that it runs.
    let calls = Simulation::new(model, None)?.run(Controller::Filter(&mut compiled.clone()))?.samples;
    let [fast, slow] = medians([&mut compiled, &mut interpreted], &calls[..calls.len().min(MOST_CALLS)])?;
    print!(" {fast:9.2} {slow:12.2} {:6.1}", slow / fast);
    Ok(())
}

fn main() -> Result<()> {
    println!("{:<20} f32: compiled  interpreted  ratio  f64: compiled  interpreted  ratio", "median µs a step");
    macro_rules! each {
        ($($stem:ident $filter:ident),*) => {$(
            let file = Path::new(env!("CARGO_MANIFEST_DIR")).join(concat!(stringify!($stem), ".dsm"));
            let model = Source::read(file)?.compile()?;
            print!("{:<24}", stringify!($stem));
            compare(&model, $filter::<f32>::new(), Interpreted::single(&model))?;
            print!("     ");
            compare(&model, $filter::<f64>::new(), Interpreted::double(&model))?;
            println!();
        )*};
    }
    each! {
        battery Battery, cart_pole CartPole, cruise_control CruiseControl, double_integrator DoubleIntegrator,
        governed_cart_pole GovernedCartPole, loiter Loiter, motor Motor, planar_quadrotor PlanarQuadrotor,
        quadrotor Quadrotor, real_cart_pole RealCartPole, teleoperated_drone TeleoperatedDrone, two_link_arm TwoLinkArm
    }
    Ok(())
}
