//! The quadrotor's filter at 500 Hz. `cart_pole.rs` explains the pattern.
#![no_std]
#![no_main]

use cortex_m_rt::{entry, exception};
use dsm_firmware::{Board, run_timer};
use dsm_runtime::prelude::*;

dsm_filter!(include "../models/quadrotor.dsm");

/// Outside the fence.
const TARGET: [f32; 3] = [4.0, 2.0, 0.5];
const HOVER: [f32; 12] = [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];

fn nominal([x, y, z, roll, pitch, yaw, dx, dy, dz, p, q, r]: [f32; 12]) -> [f32; 4] {
    [
        9.81 - 56.569 * (z - TARGET[2]) - 15.269 * dz,
        2.828 * (y - TARGET[1]) - 5.57 * roll + 1.874 * dy - 0.641 * p,
        -2.828 * (x - TARGET[0]) - 5.57 * pitch - 1.874 * dx - 0.641 * q,
        -0.566 * yaw - 0.186 * r,
    ]
}

#[entry]
fn main() -> ! {
    run_timer::<QuadrotorModel>()
}

#[exception]
fn SysTick() {
    static mut FILTER: Quadrotor<f32> = Quadrotor::new();
    static mut BOARD: Board<QuadrotorModel> = Board::new(HOVER, 3000);

    let x = BOARD.measure();
    if BOARD.is_starting() && FILTER.reset(&x, &[x[0], x[1], x[2]]).is_err() {
        return BOARD.shut_down();
    }
    let (u_nominal, target) = BOARD.command(nominal(x), TARGET);
    let out = BOARD.timed(|| FILTER.step(&x, &u_nominal, &target));
    BOARD.apply(FILTER, &u_nominal, &out);
}
