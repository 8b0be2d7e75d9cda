//! Allocates, computes in f64 and can panic, to show that the audit of an image notices each.
#![no_std]
#![no_main]

extern crate alloc;

use core::hint::black_box;
use dsm_firmware as _;

#[global_allocator]
static HEAP: embedded_alloc::LlffHeap = embedded_alloc::LlffHeap::empty();

#[cortex_m_rt::entry]
fn main() -> ! {
    loop {
        let values = black_box(alloc::vec![1.5_f64; 3]);
        black_box(values[black_box(1)] * values[0]);
    }
}
