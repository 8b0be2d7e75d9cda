/* The arm's filter behind three calls, so that Python need not know the header's structs. */
#include "friction_arm.h"

#include <string.h>

static friction_arm_filter filter;

int joints(void) {
    return FRICTION_ARM_INPUTS;
}

int start(const float *x) {
    friction_arm_init(&filter);
    return friction_arm_start(&filter, x, 0) == FRICTION_ARM_OK;
}

/* Replaces `u` with the filtered one, and returns the status. */
int step(const float *x, float *u, float *uncertainty_used) {
    static const float still[FRICTION_ARM_REFERENCES];
    friction_arm_output out;
    friction_arm_step_with(&filter, x, u, still, &out);
    memcpy(u, out.u, sizeof out.u);
    *uncertainty_used = out.uncertainty_used;
    return out.status;
}
