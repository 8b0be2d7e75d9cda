//! The motor's filter at 10 kHz. `cart_pole.rs` explains the pattern.
#![no_std]
#![no_main]

use cortex_m_rt::{entry, exception};
use dsm_firmware::{Board, run_timer};
use dsm_runtime::prelude::*;

dsm_filter!(include "../models/motor.dsm");

/// More current than the motor may have.
const TARGET: [f32; 2] = [-60.0, 200.0];

fn nominal([i_d, i_q]: [f32; 2]) -> [f32; 2] {
    let (l_d, l_q, resistance, flux, speed) = (107e-6, 150e-6, 18.15e-3, 13.8e-3, 1000.0);
    [
        resistance * i_d - speed * l_q * i_q + 3000.0 * l_d * (TARGET[0] - i_d),
        resistance * i_q + speed * (l_d * i_d + flux) + 3000.0 * l_q * (TARGET[1] - i_q),
    ]
}

#[entry]
fn main() -> ! {
    run_timer::<MotorModel>()
}

#[exception]
fn SysTick() {
    static mut FILTER: Motor<f32> = Motor::new();
    static mut BOARD: Board<MotorModel> = Board::new([0.0; 2], 500);

    let x = BOARD.measure();
    if BOARD.is_starting() && FILTER.reset(&x, &x).is_err() {
        return BOARD.shut_down();
    }
    let (u_nominal, target) = BOARD.command(nominal(x), TARGET);
    let out = BOARD.timed(|| FILTER.step(&x, &u_nominal, &target));
    BOARD.apply(FILTER, &u_nominal, &out);
}
