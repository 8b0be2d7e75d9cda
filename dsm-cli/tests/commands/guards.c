/* Wrong use of the C interface has a defined result. It builds as C and as C++. */
#include "odd.h"

#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* Whichever byte is hit, the filter reports it, or it was in rows that only propose: the params still hold. */
static void damage_is_reported(void) {
    static odd_filter good, hit;
    const float x[] = {0.5f, 0.3f}, u[] = {1.0f};
    odd_output out;
    odd_params params;
    size_t at, reported = 0;

    odd_init(&good);
    odd_get_params(&good, &params);
    params.class_ = 0.65f;
    assert(odd_set_params(&good, &params, x, NULL) == ODD_OK);
    assert(odd_reset(&good, x, NULL, NULL) == ODD_OK);
    for (at = 0; at < sizeof hit; at++) {
        hit = good;
        ((unsigned char *)&hit)[at] ^= (unsigned char)(1 << at % 7);
        if (odd_step(&hit, x, u, NULL, &out) == ODD_BAD_INPUT) reported++;
        else {
            odd_params kept;
            odd_get_params(&hit, &kept);
            assert(memcmp(&kept, &params, sizeof kept) == 0 && out.status != ODD_RECOVERING && out.u[0] < u[0]);
        }
    }
    assert(reported >= 16 + sizeof params);

    /* Overwritten or wiped, it stays damaged until it is initialised. */
    for (at = 0; at < 2; at++) {
        memset(&hit, at ? 0xa5 : 0, sizeof hit);
        assert(odd_step(&hit, x, u, NULL, &out) == ODD_BAD_INPUT && out.u[0] == 0.0f);
        assert(odd_reset(&hit, x, NULL, NULL) == ODD_DAMAGED && odd_set_params(&hit, &params, x, NULL) == ODD_DAMAGED);
        assert(odd_step(&hit, x, u, NULL, &out) == ODD_BAD_INPUT);
    }
    odd_get_params(&hit, &params);
    assert(isnan(params.class_));
    odd_init(&hit);
    assert(odd_step(&hit, x, u, NULL, &out) != ODD_BAD_INPUT);
}

int main(void) {
    odd_filter filter;
    odd_output out;
    odd_params params;
    odd_standing standing;
    const float x[] = {0.5f, 0.0f}, outside[] = {2.0f, 0.0f}, u[] = {0.25f};
    float amounts[ODD_CONSTRAINTS];

    odd_init(&filter);
    assert(odd_step(&filter, x, u, NULL, &out) == ODD_NOMINAL && out.u[0] == u[0] && out.limit == -1);
    assert(odd_solve(&filter, x, NULL, u, NULL, &out) == ODD_NOMINAL);

    assert(odd_step(&filter, NULL, u, NULL, &out) == ODD_BAD_INPUT && out.u[0] >= -1.0f && out.u[0] <= 1.0f);
    assert(odd_step(NULL, x, u, NULL, &out) == ODD_BAD_INPUT && odd_step(&filter, x, u, NULL, NULL) == ODD_BAD_INPUT);
    assert(odd_reset(NULL, x, NULL, NULL) == ODD_NULL_FILTER);
    odd_init(NULL);
    odd_get_params(&filter, NULL);

    assert(odd_reset(&filter, outside, NULL, &standing) == ODD_UNSAFE && standing.margin == -1.0f);
    assert(standing.limit == ODD_LIMIT_WALL_UPPER && strcmp(odd_limit_name(standing.limit), "wall.upper") == 0);
    assert(strcmp(odd_limit_name(ODD_LIMITS), "none") == 0);

    odd_get_params(&filter, &params);
    params.int_ = 3.0f;
    assert(odd_set_params(&filter, &params, x, &standing) == ODD_OUT_OF_RANGE && standing.param == 0);
    params.int_ = 2.0f;
    params.class_ = -2.0f;
    assert(odd_set_params(&filter, &params, x, &standing) == ODD_EMPTY_CONSTRAINT);
    params.class_ = 0.4f;
    assert(odd_set_params(&filter, &params, x, &standing) == ODD_UNSAFE);
    assert(odd_step(&filter, x, u, NULL, &out) == ODD_RECOVERING);

    out.u[0] = NAN;
    assert(odd_set_input(&filter, out.u, x, NULL) == ODD_OUT_OF_RANGE && odd_set_input(&filter, u, x, NULL) == ODD_UNSAFE);

    odd_get_tightening(&filter, amounts);
    amounts[ODD_LIMIT_U_LOWER] = -1.0f;
    assert(odd_set_tightening(&filter, amounts, &standing) == ODD_BAD_TIGHTENING && standing.limit == ODD_LIMIT_U_LOWER);
    assert(odd_set_tightening(&filter, NULL, NULL) == ODD_OK);
    damage_is_reported();
    puts("all guards held");
    return 0;
}
