/* A double saddle point system from its three blocks, with a known solution:
 *
 *     [ A  B' 0  ]
 *     [ B  0  C' ]
 *     [ 0  C  0  ]
 */
#include <math.h>
#include <saddle.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 400, M = N / 2, L = M / 2, ROWS = N + M + L };

static void check(saddle_status status) {
    if (status != SADDLE_OK) fprintf(stderr, "%s\n", saddle_last_error()), exit(1);
}

/* A matrix whose row i has `left` and `right` in the columns stride * i and the next. */
static saddle_matrix *two_bands(int32_t rows, int32_t stride, double left, double right, int32_t flags) {
    int32_t row_idx[2 * N], col_idx[2 * N], count = 0;
    double values[2 * N];
    for (int32_t i = 0; i < rows; i++)
        for (int32_t j = stride * i; j < stride * i + 2 && j < stride * rows; j++, count++)
            row_idx[count] = i, col_idx[count] = j, values[count] = j == stride * i ? left : right;
    saddle_matrix *matrix;
    check(saddle_matrix_from_coo(rows, stride * rows, count, row_idx, col_idx, values, flags, &matrix));
    return matrix;
}

int main(void) {
    saddle_matrix *a = two_bands(N, 1, 3, -1, SADDLE_SYMMETRIC), *b = two_bands(M, 2, 1, -1, 0);
    saddle_matrix *c = two_bands(L, 2, 2, 1, 0), *k;
    check(saddle_matrix_from_double_blocks(a, b, c, 1, &k));

    double exact[ROWS], x[ROWS], error = 0;
    for (int i = 0; i < ROWS; i++) exact[i] = cos(i);
    check(saddle_matrix_multiply(k, 1, exact, ROWS, x, ROWS));

    saddle_solver *solver;
    check(saddle_solver_create(k, "precond=double_triangular rtol=1e-10", &solver));
    check(saddle_solver_solve(solver, 1, x, ROWS, x, ROWS));
    for (int i = 0; i < ROWS; i++) error = fmax(error, fabs(x[i] - exact[i]));
    printf("%d steps, largest error %.1e\n", (int)saddle_solver_iterations(solver), error);

    saddle_solver_free(solver);
    saddle_matrix_free(k), saddle_matrix_free(c), saddle_matrix_free(b), saddle_matrix_free(a);
    return error < 1e-6 ? 0 : 1;
}
