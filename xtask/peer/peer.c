/* The peer of `cargo xtask bench`: CasADi's C for the rollout and rows, and DAQP for the QP.
 * usage: peer CALLS [ROWS_OUT]. It times calls in the same way as ours/src/timing.rs, or else writes its answers.
 * problem.h gives the dimensions and settings, and includes the generated functions. */
#include "problem.h"

#include <daqp/api.h>
#include <daqp/utils.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { STEPS = 48, PASSES = 3, VARIABLES = INPUTS + REFERENCES, PATH = sizeof GAINS / sizeof(double) - TERMINAL, ROWS = (STEPS + 1) * PATH + TERMINAL, LENGTH = STATES * (1 + STATES + REFERENCES) };
typedef struct { double x[STATES], v[REFERENCES], kappa[INPUTS], rho[REFERENCES]; } Call;
typedef enum { ROLLOUT, WITH_ROWS, WITH_QP } Depth;

static double a[ROWS * VARIABLES], lower[INPUTS + ROWS], upper[INPUTS + ROWS], hessian[VARIABLES * VARIABLES], linear[VARIABLES];
static double flow[2][LENGTH], fixed[STATES * (1 + INPUTS)], answer[VARIABLES], multipliers[INPUTS + ROWS];
static int sense[INPUTS + ROWS];
static DAQPProblem problem = {VARIABLES, INPUTS + ROWS, INPUTS, hessian, linear, a, upper, lower, sense};
static DAQPWorkspace work;
static DAQPResult result = {.x = answer, .lam = multipliers};
static double scratch[1 << 20];

static double tau(int k) { return HORIZON * k * k / (STEPS * STEPS); }

static void add_rows(int terminal, int first, const double *z, const Call *call) {
    double delta[PATH + TERMINAL], drift[PATH + TERMINAL];
    const double *in[] = {z, call->v, fixed};
    double *out[] = {a + first * VARIABLES, delta, drift};
    if (terminal) peer_terminal(in, out, NULL, scratch, 0); else peer_path(in, out, NULL, scratch, 0);
    for (int i = 0; i < (terminal ? TERMINAL : PATH); i++) lower[INPUTS + first + i] = -GAINS[terminal ? PATH + i : i] * delta[i] - drift[i];
}

__attribute__((noinline)) static void filter(const Call *call, Depth depth) {
    peer_start((const double *[]){call->x, call->v}, (double *[]){flow[0], fixed}, NULL, scratch, 0);
    for (int k = 0; k <= STEPS; k++) {
        const double h = tau(k + 1) - tau(k);
        if (depth != ROLLOUT) add_rows(0, k * PATH, flow[k % 2], call);
        if (k < STEPS) peer_step((const double *[]){flow[k % 2], call->v, &h}, (double *[]){flow[(k + 1) % 2]}, NULL, scratch, 0);
    }
    if (depth != ROLLOUT) add_rows(1, (STEPS + 1) * PATH, flow[STEPS % 2], call);
    if (depth != WITH_QP) return;
    for (int j = 0; j < VARIABLES; j++) linear[j] = j < INPUTS ? -call->kappa[j] : -ETA * call->rho[j - INPUTS];
    /* The workspace and the Hessian's factor are set up once. */
    update_ldp(UPDATE_M | UPDATE_v | UPDATE_d | UPDATE_sense, &work);
    daqp_solve(&result, &work);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return 1e6 * (double)t.tv_sec + 1e-3 * (double)t.tv_nsec;
}

int main(int argc, char **argv) {
    static Call calls[CALLS];
    static double best[CALLS];
    FILE *in = argc > 1 ? fopen(argv[1], "r") : NULL, *out = argc > 2 ? fopen(argv[2], "w") : NULL;
    if (!in || (argc > 2 && !out)) return 1;
    for (size_t i = 0; i < sizeof calls / sizeof(double); i++) if (fscanf(in, "%lf", (double *)calls + i) != 1) return 1;
    for (int j = 0; j < VARIABLES; j++) hessian[j * (VARIABLES + 1)] = j < INPUTS ? 1 : ETA;
    for (int i = 0; i < INPUTS + ROWS; i++) upper[i] = i < INPUTS ? INPUT_UPPER[i] : DAQP_INF;
    memcpy(lower, INPUT_LOWER, sizeof INPUT_LOWER);
    filter(calls, WITH_ROWS);
    if (setup_daqp(&problem, &work, NULL) < 0) return 1;

    const char *labels[] = {"rollout", "rows", "solve"};
    for (Depth depth = ROLLOUT; !out && depth <= WITH_QP; depth++) {
        for (int pass = 0; pass < PASSES; pass++) for (int i = 0; i < CALLS; i++) {
            const double start = now();
            filter(calls + i, depth);
            const double took = now() - start;
            if (pass == 0 || took < best[i]) best[i] = took;
        }
        printf("%s", labels[depth]);
        for (int i = 0; i < CALLS; i++) printf(" %f", best[i]);
        putchar('\n');
    }

    if (!out) return 0;

    /* For checking: each call's exit flag and input, and now and then its rows. */
    for (int i = 0; i < CALLS; i++) {
        filter(calls + i, WITH_QP);
        fprintf(out, "%d", result.exitflag);
        for (int j = 0; j < INPUTS; j++) fprintf(out, " %.17g", answer[j]);
        for (int row = 0; i % CHECK_EVERY == 0 && row < (STEPS + 1) * PATH; row++) {
            fprintf(out, " %.17g", tau(row / PATH));
            for (int j = 0; j < VARIABLES; j++) fprintf(out, " %.17g", a[row * VARIABLES + j]);
            fprintf(out, " %.17g", lower[INPUTS + row]);
        }
        fputc('\n', out);
    }
    return fclose(out);
}
