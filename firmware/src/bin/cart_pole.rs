//! The cart-pole's filter in a `static`, called from a timer interrupt at 1 kHz.
#![no_std]
#![no_main]

use core::f32::consts::PI;
use cortex_m_rt::{entry, exception};
use dsm_firmware::{Board, run_timer};
use dsm_runtime::prelude::*;

dsm_filter!(include "../models/cart_pole.dsm");

const TARGET: f32 = 4.0;

/// Fast, and unsafe on its own.
fn nominal([x, theta, dx, dtheta]: [f32; 4]) -> [f32; 1] {
    [35.0 * (x - TARGET) - 150.0 * (theta - PI) + 20.0 * dx - 50.0 * dtheta]
}

#[entry]
fn main() -> ! {
    run_timer::<CartPoleModel>()
}

#[exception]
fn SysTick() {
    // cortex-m-rt turns these into `&mut`, since a handler cannot interrupt itself.
    static mut FILTER: CartPole<f32> = CartPole::new();
    static mut STARTED: bool = false;
    static mut BOARD: Board<CartPoleModel> = Board::new([0.0, PI, 0.0, 0.0], 8000);

    let x = BOARD.measure();
    if !*STARTED && FILTER.reset(&x, &[x[0]]).is_err() {
        return BOARD.shut_down();
    }
    *STARTED = true;
    let u_nominal = nominal(x);
    let out = BOARD.timed(|| FILTER.step(&x, &u_nominal, &[TARGET]));
    BOARD.apply(FILTER, &u_nominal, &out);
}
