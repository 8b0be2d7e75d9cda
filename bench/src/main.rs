//! `dsm-bench MODEL CALLS` times a bundled filter. `cargo xtask bench` runs it.

mod timing;

use dsm_runtime::Model;
use std::error::Error;
use timing::{Call, time_all};

fn run<M: Model>(rows: &[Vec<f64>]) {
    time_all(&rows.iter().map(|row| Call::<M>::new(row)).collect::<Vec<_>>());
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, model, calls] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: dsm-bench MODEL CALLS".into());
    };
    let text = std::fs::read_to_string(calls)?;
    let rows: Vec<Vec<f64>> =
        text.lines().map(|line| line.split(' ').map(str::parse).collect()).collect::<Result<_, _>>()?;
    macro_rules! dispatch {
        ($($name:ident $model:ident),*) => {
            match model.as_str() {
                $(stringify!($name) => run::<dsm_models::$model>(&rows),)*
                other => return Err(format!("unknown model `{other}`").into()),
            }
        };
    }
    dsm_models::for_all!(dispatch);
    Ok(())
}
