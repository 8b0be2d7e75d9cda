//! The cart-pole's filter in a `static`, called from a timer interrupt at 1 kHz.
#![no_std]
#![no_main]

use cortex_m_rt::{entry, exception};
use dsm_firmware::{Board, cart_pole, run_timer};
use dsm_runtime::prelude::*;

dsm_filter!(include "../models/cart_pole.dsm");

#[entry]
fn main() -> ! {
    run_timer::<CartPoleModel>()
}

#[exception]
fn SysTick() {
    // cortex-m-rt turns these into `&mut`, since a handler cannot interrupt itself.
    static mut FILTER: CartPole<f32> = CartPole::new();
    static mut BOARD: Board<CartPoleModel> = Board::new(cart_pole::START, 8000);

    let x = BOARD.measure();
    if BOARD.is_starting() && FILTER.reset(&x, &[x[0]]).is_err() {
        return BOARD.shut_down();
    }
    let (u_nominal, target) = BOARD.command(cart_pole::nominal(x), [cart_pole::TARGET]);
    let out = BOARD.timed(|| FILTER.step(&x, &u_nominal, &target));
    BOARD.apply(FILTER, &u_nominal, &out);
}
