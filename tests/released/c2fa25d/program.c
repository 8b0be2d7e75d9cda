/* A program written against c2fa25d. It must build without a warning, as C and as C++, and run unchanged. */
#include "wagon.h"

#include <assert.h>
#include <math.h>
#include <string.h>

static wagon_filter filter, copy;

/* Drives a heavy cart at the first gate, and returns the largest share of the declared uncertainty that it showed. */
static double drive(double push, wagon_real x[WAGON_STATES]) {
    const wagon_real flat_out[WAGON_INPUTS] = {2}, target[WAGON_REFERENCES] = {4}, origin[WAGON_REFERENCES] = {0};
    double on_the_way[2] = {0, 0}, used = 0;
    wagon_output out;
    int k;

    x[WAGON_STATE_X] = x[WAGON_STATE_SPEED] = 0;
    wagon_init(&filter);
    assert(wagon_reset(&filter, x, origin, NULL) == WAGON_OK);
    for (k = 0; k < 500; k++) {
        const double acceleration = on_the_way[k % 2] / 1.05 + push;
        const wagon_status status = wagon_step(&filter, x, flat_out, target, &out);
        assert((int)status == out.status && fabs(out.u[WAGON_INPUT_FORCE]) <= 2);
        on_the_way[k % 2] = out.u[WAGON_INPUT_FORCE];
        x[WAGON_STATE_X] += WAGON_PERIOD * (x[WAGON_STATE_SPEED] + WAGON_PERIOD / 2 * acceleration);
        x[WAGON_STATE_SPEED] += WAGON_PERIOD * acceleration;
        if (out.uncertainty_used > used) used = out.uncertainty_used;
        assert(used > 1 || (x[WAGON_STATE_X] <= 2 && status <= WAGON_FALLBACK));
    }
    return used;
}

int main(void) {
    const wagon_real one[] = {1}, lost[WAGON_STATES] = {NAN, 0};
    wagon_real x[WAGON_STATES], c[WAGON_CONSTRAINTS];
    wagon_params params;
    wagon_standing standing;
    wagon_output out;

    assert(sizeof(wagon_real) == sizeof(double) && sizeof params.gates == 2 * sizeof(double));
    assert(drive(1, x) > 1);
    assert(drive(0.08, x) <= 1 && x[WAGON_STATE_X] > 1.7);

    wagon_get_params(&filter, &params);
    assert(params.gates[0] == 2 && params.gates[1] == 3 && params.rail == 4);
    copy = filter;
    params.gates[1] = 1;
    assert(wagon_set_params(&copy, &params, x, &standing) == WAGON_UNSAFE && standing.margin < 0);
    assert(strstr(wagon_limit_name(standing.limit), "gate[1]") != NULL);
    wagon_constraints(&copy, x, one, c);
    assert(c[WAGON_LIMIT_GATE_0] > 0 && c[WAGON_LIMIT_GATE_1] < 0);
    assert(wagon_step(&copy, x, one, one, &out) == WAGON_RECOVERING);
    params.rail = -1;
    assert(wagon_set_params(&copy, &params, x, &standing) == WAGON_EMPTY_CONSTRAINT);
    c[WAGON_LIMIT_GATE_0] = -1;
    assert(wagon_set_tightening(&copy, c, &standing) == WAGON_BAD_TIGHTENING);

    assert(wagon_step(&filter, lost, one, one, &out) == WAGON_BAD_INPUT && fabs(out.u[0]) <= 2);
    assert(wagon_start(NULL, x, NULL) == WAGON_NULL_FILTER && strcmp(wagon_limit_name(-1), "none") == 0);

    /* An overwritten filter stays damaged until it is made anew. Zeros count as a new one. */
    x[WAGON_STATE_X] = x[WAGON_STATE_SPEED] = 0;
    memset(&copy, 0x5a, sizeof copy);
    assert(wagon_start(&copy, x, NULL) == WAGON_DAMAGED && wagon_step(&copy, x, one, one, &out) == WAGON_BAD_INPUT);
    wagon_init(&copy);
    assert(wagon_start(&copy, x, NULL) == WAGON_OK);
    memset(&copy, 0, sizeof copy);
    assert(wagon_start(&copy, x, &standing) == WAGON_OK && standing.margin > 0);
    return 0;
}
