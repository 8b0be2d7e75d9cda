/* Two filters in one C program: the cart-pole in float and the planar quadrotor in double.
 * docs/firmware.md says how to build it. It prints each period's arguments and result. */
#include "cart_pole.h"
#include "planar_quadrotor.h"

#include <stdio.h>

static cart_pole_filter cart;
static planar_quadrotor_filter drone;

static int run_cart(void) {
    float x[CART_POLE_STATES], u_rest[CART_POLE_INPUTS], rate[CART_POLE_STATES];
    const float v[] = {0.0f}, target[] = {4.0f};
    cart_pole_output out;

    cart_pole_init(&cart);
    cart_pole_equilibrium(&cart, v, x, u_rest);
    if (cart_pole_reset(&cart, x, v, NULL) != CART_POLE_OK) return 1;
    for (int k = 0; k < 3000; k++) {
        const float u_nominal[] = {35.0f * (x[CART_POLE_STATE_X] - target[0]) - 150.0f * (x[CART_POLE_STATE_THETA] - 3.14159265f)
            + 20.0f * x[CART_POLE_STATE_DX] - 50.0f * x[CART_POLE_STATE_DTHETA]};
        if (cart_pole_step(&cart, x, u_nominal, target, &out) > CART_POLE_MODIFIED) return 1;
        printf("cart %s %d %.9g %.9g %.9g %.9g %.9g", cart_pole_limit_name(out.limit), (int)out.status, x[0], x[1], x[2], x[3], u_nominal[0]);
        printf(" %.9g %.9g %.9g\n", out.u[0], out.w[0], out.margin);

        /* A stand-in for the plant. */
        cart_pole_dynamics(&cart, x, out.u, rate);
        for (int i = 0; i < CART_POLE_STATES; i++) x[i] += CART_POLE_PERIOD * rate[i];
    }
    return 0;
}

/* A pilot holds both rotors at full thrust, under an obstacle. */
static int run_drone(void) {
    double x[PLANAR_QUADROTOR_STATES] = {0.0, 1.0}, rate[PLANAR_QUADROTOR_STATES];
    const double u_nominal[] = {10.0, 10.0}, w_nominal[] = {0.0, 0.0};
    planar_quadrotor_params params;
    planar_quadrotor_output out;

    planar_quadrotor_init(&drone);
    planar_quadrotor_get_params(&drone, &params);
    params.obstacle_y = 0.1;
    params.obstacle_z = 2.0;
    if (planar_quadrotor_set_params(&drone, &params, x, NULL) > PLANAR_QUADROTOR_UNSAFE) return 1;
    if (planar_quadrotor_start(&drone, x, NULL) != PLANAR_QUADROTOR_OK) return 1;
    for (int k = 0; k < 500; k++) {
        if (planar_quadrotor_step_with(&drone, x, u_nominal, w_nominal, &out) > PLANAR_QUADROTOR_FALLBACK) return 1;
        printf("drone %s %d", planar_quadrotor_limit_name(out.limit), (int)out.status);
        for (int i = 0; i < PLANAR_QUADROTOR_STATES; i++) printf(" %.17g", x[i]);
        printf(" %.17g %.17g %.17g %.17g %.17g\n", out.u[0], out.u[1], out.w[0], out.w[1], out.margin);

        planar_quadrotor_dynamics(&drone, x, out.u, rate);
        for (int i = 0; i < PLANAR_QUADROTOR_STATES; i++) x[i] += PLANAR_QUADROTOR_PERIOD * rate[i];
    }
    return 0;
}

int main(void) {
    return run_cart() || run_drone();
}
