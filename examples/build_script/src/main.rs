//! Drives a mass at a wall with full force, through a filter that `build.rs` generated.

include!(concat!(env!("OUT_DIR"), "/filter.rs"));

fn final_position() -> Result<f64, dsm_runtime::Unsafe<f64>> {
    let (mut filter, mut x) = (DoubleIntegrator::<f64>::new(), [0.0, 0.0]);
    let h = filter.period();
    filter.start(&x)?;
    for _ in 0..1000 {
        let [u] = filter.step_with(&x, &[1.0], &[0.0]).u;
        x = [x[0] + h * x[1] + 0.5 * h * h * u, x[1] + h * u];
    }
    Ok(x[0])
}

fn main() -> Result<(), dsm_runtime::Unsafe<f64>> {
    println!("the wall is at 1, and the mass stops at {:.3}", final_position()?);
    Ok(())
}

#[test]
fn it_stops_just_short_of_the_wall() {
    assert!((0.98..1.0).contains(&final_position().unwrap()));
}
