/* Wrong use of the C interface has a defined result. It builds as C and as C++. */
#include "odd.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    odd_filter filter;
    odd_output out;
    odd_params params;
    odd_standing standing;
    const float x[] = {0.5f, 0.0f}, outside[] = {2.0f, 0.0f}, u[] = {0.25f};
    float amounts[ODD_CONSTRAINTS];

    /* Storage that was never initialised. */
    memset(&filter, 0xa5, sizeof filter);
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

    odd_get_tightening(&filter, amounts);
    amounts[ODD_LIMIT_U_LOWER] = -1.0f;
    assert(odd_set_tightening(&filter, amounts, &standing) == ODD_BAD_TIGHTENING && standing.limit == ODD_LIMIT_U_LOWER);
    assert(odd_set_tightening(&filter, NULL, NULL) == ODD_OK);
    puts("all guards held");
    return 0;
}
