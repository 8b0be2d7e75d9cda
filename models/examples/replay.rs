//! The cart-pole's filter on recorded calls, for the Python package's test to compare with.
//!
//! It reads x, κ and the target from each line of its input, and writes the bits of u. The first line also starts it.

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let mut filter = dsm_models::CartPole::<f32>::new();
    for (count, line) in std::io::stdin().lines().enumerate() {
        let numbers = line?.split(' ').map(str::parse).collect::<Result<Vec<f32>, _>>()?;
        let [x @ .., kappa, target]: [f32; 6] = numbers[..].try_into()?;
        if count == 0 {
            filter.start(&x)?;
        }
        println!("{}", filter.step(&x, &[kappa], &[target]).u[0].to_bits());
    }
    Ok(())
}
