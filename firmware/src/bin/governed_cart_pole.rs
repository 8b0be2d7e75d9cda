//! The cart-pole under `method = governor`, which only moves the reference. `cart_pole.rs` explains the pattern.
#![no_std]
#![no_main]

use cortex_m_rt::{entry, exception};
use dsm_firmware::{Board, cart_pole, run_timer};
use dsm_runtime::prelude::*;

dsm_filter!(include "../models/governed_cart_pole.dsm");

#[entry]
fn main() -> ! {
    run_timer::<GovernedCartPoleModel>()
}

#[exception]
fn SysTick() {
    static mut FILTER: GovernedCartPole<f32> = GovernedCartPole::new();
    static mut BOARD: Board<GovernedCartPoleModel> = Board::new(cart_pole::START, 12_000);

    let x = BOARD.measure();
    if BOARD.is_starting() && FILTER.reset(&x, &[x[0]]).is_err() {
        return BOARD.shut_down();
    }
    let (unused, target) = BOARD.command([0.0], [cart_pole::TARGET]);
    let out = BOARD.timed(|| FILTER.step(&x, &unused, &target));
    BOARD.apply(FILTER, &unused, &out);
}
