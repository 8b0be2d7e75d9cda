/*
@DOC@
 *
 * No function allocates, blocks or uses a global. Do not call two on one filter at the same time.
 * A null array reads as NaN, and a null result is not written.
 *
 * Each call checks the memory that safety rests on. If anything else has changed it, the filter stays damaged
 * until PREFIX_init: a step gives UPPER_BAD_INPUT, a result is UPPER_DAMAGED, and other calls write NaN.
 * The u of such a step is only the input at rest for the default params. Stop the plant by other means.
 */
#ifndef UPPER_H
#define UPPER_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef @REAL@ PREFIX_real;

/** The hash that dsm verify prints for this model, and the version of dsm that wrote this file. */
#define UPPER_MODEL_HASH "@HASH@"
#define UPPER_DSM_VERSION "@VERSION@"

/** The time between calls of PREFIX_step, in seconds. */
#define UPPER_PERIOD @PERIOD@

@VECTORS@
/** How a call chose its input. */
typedef enum {
    /** The nominal action is safe, and passed through unchanged. */
    UPPER_NOMINAL = 0,
    /** A limit changed u, w or both. */
    UPPER_MODIFIED = 1,
    /** The state is safe, but no action better than the prestabilizer's could be confirmed. */
    UPPER_FALLBACK = 2,
    /** The state is outside the safe set, and the action steers it back. */
    UPPER_RECOVERING = 3,
    /** An argument was null, NaN, infinite or absurd, and u comes from the prestabilizer. Or the filter is damaged. */
    UPPER_BAD_INPUT = 4
} PREFIX_status;

/** The result of a call that checks a state or changes a setting. */
typedef enum {
    UPPER_OK = 0,
    /** The state is outside the safe set. */
    UPPER_UNSAFE = 1,
    /** The pointer to the filter is null. */
    UPPER_NULL_FILTER = 2,
    /** Refused: a param is not finite, or outside its range. */
    UPPER_OUT_OF_RANGE = 3,
    /** Refused: no input would be allowed. */
    UPPER_EMPTY_INPUT_SET = 4,
    /** Refused: a constraint's bounds would cross. */
    UPPER_EMPTY_CONSTRAINT = 5,
    /** Refused: a tightening is negative, not finite, or wider than its bounds. */
    UPPER_BAD_TIGHTENING = 6
} PREFIX_result;

/** The filter's memory was overwritten, or never initialised. It is outside the enum, so a full switch stays full. */
#define UPPER_DAMAGED ((PREFIX_result)7)

/** All the memory of one filter. The caller owns it, and may copy it whole. */
typedef struct {
    uint64_t opaque[@WORDS@];
} PREFIX_filter;

/** The filtered action. */
typedef struct {
    /** The input to apply: always finite and within its limits. */
    PREFIX_real u[UPPER_INPUTS];
    /** The rate of the reference. */
    PREFIX_real w[@RATES@];
    /** The safety margin before the action: at least zero in the safe set. */
    PREFIX_real margin;
    /** How far ahead `limit` binds, in seconds. */
    PREFIX_real limit_tau;
    /** The constraint that limits the action most, as an UPPER_LIMIT_ value, or -1. */
    int32_t limit;
    /** A PREFIX_status. */
    int32_t status;
    /** The iterations of the QP. */
    int32_t iterations;
    /** The share of the declared uncertainty that explains the measurements. Above 1, the guarantee is off. */
    PREFIX_real uncertainty_used;
} PREFIX_output;

/** The details behind a PREFIX_result. */
typedef struct {
    /** The safety margin, or NaN if the call computed none. */
    PREFIX_real margin;
    /** How far ahead `limit` is broken, in seconds. */
    PREFIX_real limit_tau;
    /** The constraint at fault, as an UPPER_LIMIT_ value, or -1. */
    int32_t limit;
    /** The param or the set of points at fault, counted from 0, or -1. */
    int32_t param;
} PREFIX_standing;

/** The run-time params. */
typedef struct {
@PARAMS@
} PREFIX_params;

/** Makes a new filter, with the model's own params. Call this first. */
void PREFIX_init(PREFIX_filter *filter);

/** Sets the reference to v, for a plant at x. If that is unsafe, nothing changes.
 * With a delay, the prestabilizer's input at (x, v) is taken to be on its way. */
PREFIX_result PREFIX_reset(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *v,
    PREFIX_standing *standing);

/** Searches for a reference that makes x safe, and resets to it. It can take many periods. */
PREFIX_result PREFIX_start(PREFIX_filter *filter, const PREFIX_real *x, PREFIX_standing *standing);

/** PREFIX_start, which also begins outside the safe set. The margin in standing is then negative.
 * UPPER_UNSAFE means that no margin can be computed at x, and that nothing has changed. */
PREFIX_result PREFIX_recover(PREFIX_filter *filter, const PREFIX_real *x, PREFIX_standing *standing);

/** Tells whether the pair (x, v) is safe, and its margin. */
PREFIX_result PREFIX_check(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *v,
    PREFIX_standing *standing);

/**
 * Filters u_nominal, and moves the reference towards target. Call it once a period, and hold
 * out->u until the next call. If filter or out is null, it only returns UPPER_BAD_INPUT.
 */
PREFIX_status PREFIX_step(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *u_nominal,
    const PREFIX_real *target, PREFIX_output *out);

/** PREFIX_step with the caller's own rate of the reference. Zeros suit teleoperation. */
PREFIX_status PREFIX_step_with(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *u_nominal,
    const PREFIX_real *w_nominal, PREFIX_output *out);

/** The continuous-time filter at one point. It keeps no state; in a sampled loop use PREFIX_step. */
PREFIX_status PREFIX_solve(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *v,
    const PREFIX_real *u_nominal, const PREFIX_real *w_nominal, PREFIX_output *out);

/** Writes the current reference. */
void PREFIX_reference(PREFIX_filter *filter, PREFIX_real *v);

/** Writes the params in force. */
void PREFIX_get_params(PREFIX_filter *filter, PREFIX_params *params);

/** Changes the params. UPPER_UNSAFE means that they apply, and that x is now outside the safe set. */
PREFIX_result PREFIX_set_params(PREFIX_filter *filter, const PREFIX_params *params, const PREFIX_real *x,
    PREFIX_standing *standing);

/** Tells the filter that the plant has the input u. A limit on an input's rate then counts from u, and with a delay u is
 * on its way. UPPER_UNSAFE means that it applies, and that x is outside the safe set; UPPER_OUT_OF_RANGE, that u is not finite. */
PREFIX_result PREFIX_set_input(PREFIX_filter *filter, const PREFIX_real *u, const PREFIX_real *x,
    PREFIX_standing *standing);

/** Writes how far inside each of the UPPER_CONSTRAINTS constraints the filter aims to stay. */
void PREFIX_get_tightening(PREFIX_filter *filter, PREFIX_real *amounts);

/** Replaces the tightening. Null amounts return to the model's own. */
PREFIX_result PREFIX_set_tightening(PREFIX_filter *filter, const PREFIX_real *amounts, PREFIX_standing *standing);

/** Writes f(x) + g(x) u. */
void PREFIX_dynamics(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *u, PREFIX_real *rate);

/** Writes the prestabilizer's input, not clipped to its limits. */
void PREFIX_prestabilizer(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *v, PREFIX_real *u);

/** Writes the UPPER_CONSTRAINTS entries of c(x, v). Each is at least zero where it holds. */
void PREFIX_constraints(PREFIX_filter *filter, const PREFIX_real *x, const PREFIX_real *v, PREFIX_real *c);

/** Writes the state and the input at rest for the reference v. */
void PREFIX_equilibrium(PREFIX_filter *filter, const PREFIX_real *v, PREFIX_real *x, PREFIX_real *u);
@POINTS@
/** The name of an UPPER_LIMIT_ value, or "none". The string is static. */
const char *PREFIX_limit_name(int32_t limit);

#ifdef __cplusplus
}
#endif

#endif
