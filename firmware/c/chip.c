/* The cart-pole's filter on a bare core in QEMU. `cargo xtask chips` builds and runs it.
 * It prints the worst step in instructions, the last state of each run, and exits 1 if a limit breaks. */
#include "cart_pole.h"

#include <stdio.h>

static cart_pole_filter filter;
static uint32_t worst;

#ifdef __riscv
static uint32_t instructions(void) {
    uint32_t count;
    /* csrr count, minstret */
    __asm__ volatile(".insn i 0x73, 2, %0, x0, -1278" : "=r"(count));
    return count << 8;
}
enum { INSTRUCTIONS_A_COUNT = 1 };
#else
/* SysTick counts down in 24 bits at 25 MHz, and QEMU runs an instruction a nanosecond. */
static uint32_t instructions(void) {
    volatile uint32_t *const systick = (uint32_t *)0xE000E010;
    systick[1] = 0xFFFFFF;
    systick[0] = 5;
    return -(systick[2] << 8);
}
enum { INSTRUCTIONS_A_COUNT = 40 };
#endif

static void flush_to_zero(void) {
#ifdef FLUSH_TO_ZERO
    volatile float tiny = 1e-37f;
    __builtin_arm_set_fpscr(__builtin_arm_get_fpscr() | 1u << 24);
    printf("flushing %d\n", tiny * 1e-3f == 0.0f);
#endif
}

/* Moves from `offset` to `target`, with a force of `shove` on top that turns round every 0.3 s. */
static int run(float offset, float target, float shove) {
    float x[CART_POLE_STATES] = {offset, 3.14159265f, offset, offset}, rate[CART_POLE_STATES], c[CART_POLE_CONSTRAINTS], v[1];
    cart_pole_output out;

    cart_pole_init(&filter);
    if (cart_pole_start(&filter, x, NULL) != CART_POLE_OK) return 1;
    for (int k = 0; k < 2000; k++) {
        const float u[] = {35.0f * (x[0] - target) - 150.0f * (x[1] - 3.14159265f) + 20.0f * x[2] - 50.0f * x[3] + (k / 300 % 2 ? shove : -shove)};
        const uint32_t before = instructions();
        const cart_pole_status status = cart_pole_step(&filter, x, u, &target, &out);
        const uint32_t took = ((instructions() - before) >> 8) * INSTRUCTIONS_A_COUNT;
        worst = took > worst ? took : worst;

        cart_pole_dynamics(&filter, x, out.u, rate);
        for (int i = 0; i < CART_POLE_STATES; i++) x[i] += CART_POLE_PERIOD * rate[i];
        cart_pole_reference(&filter, v);
        cart_pole_constraints(&filter, x, v, c);
        for (int i = 0; i < CART_POLE_CONSTRAINTS; i++) if (!(c[i] >= 0.0f) || status > CART_POLE_FALLBACK) return 1;
    }
    printf("end %ld %ld\n", (long)(1e6f * x[0]), (long)(1e6f * x[1]));
    return 0;
}

int main(void) {
    flush_to_zero();
    /* The task, a hostile controller, and a state among the least numbers. */
    const int failed = run(0.0f, 4.0f, 0.0f) || run(0.0f, 0.0f, 200.0f) || run(2e-38f, 0.0f, 0.0f);
    printf("worst %lu\n", (unsigned long)worst);
    return failed;
}
