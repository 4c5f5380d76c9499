/* A loaded chain of springs, in which each group of ten links must have a given mean displacement.
 * The stiffness A is never stored: the library calls a function for its products. */
#include <math.h>
#include <saddle.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 200, GROUP = 10, M = N / GROUP };

/* y = A x, for A = stiffness * tridiag(-1, 2, -1). */
static int32_t springs(void *context, int64_t rows, int64_t nrhs, const double *x, double *y) {
    const double stiffness = *(const double *)context;
    for (int64_t j = 0; j < nrhs; j++, x += rows, y += rows)
        for (int64_t i = 0; i < rows; i++)
            y[i] = stiffness * (2 * x[i] - (i > 0 ? x[i - 1] : 0) - (i + 1 < rows ? x[i + 1] : 0));
    return 0;
}

static int32_t show_progress(void *context, int64_t step, double residual) {
    if (step % 5 == 0) fprintf(context, "step %2d: residual %.1e\n", (int)step, residual);
    return 0;
}

static void check(saddle_status status) {
    if (status != SADDLE_OK) fprintf(stderr, "%s\n", saddle_last_error()), exit(1);
}

int main(void) {
    double stiffness = 3, weights[N], rhs[N + M], x[N + M], forces[N];
    int32_t group[N], link[N];
    for (int i = 0; i < N; i++) group[i] = i / GROUP, link[i] = i, weights[i] = 1.0 / GROUP, rhs[i] = 0.01;
    for (int i = 0; i < M; i++) rhs[N + i] = sin(0.3 * i);

    saddle_matrix *a, *b, *k;
    saddle_solver *solver;
    check(saddle_matrix_from_callback(N, springs, &stiffness, SADDLE_SYMMETRIC, &a));
    check(saddle_matrix_from_coo(M, N, N, group, link, weights, 0, &b));
    check(saddle_matrix_from_blocks(a, b, NULL, 1, &k));
    check(saddle_solver_create(k, "method=projected_cg rtol=1e-10", &solver));
    check(saddle_solver_set_monitor(solver, show_progress, stdout));
    check(saddle_solver_solve(solver, 1, rhs, N + M, x, N + M));
    saddle_solver_free(solver);
    saddle_matrix_free(k), saddle_matrix_free(b), saddle_matrix_free(a);

    double misfit = 0;
    springs(&stiffness, N, 1, x, forces);
    for (int i = 0; i < N; i++) {
        misfit += fabs(forces[i] + weights[i] * x[N + group[i]] - rhs[i]);
        rhs[N + group[i]] -= weights[i] * x[i];
    }
    for (int i = 0; i < M; i++) misfit += fabs(rhs[N + i]);
    printf("misfit of the forces and the constraints: %.1e\n", misfit);
    return misfit < 1e-7 ? 0 : 1;
}
