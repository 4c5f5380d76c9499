/* Finds the point of the plane x + y + z = d nearest to p, for two choices of p and d:
 *
 *     [ I  1 ] [ point      ]   [ p ]
 *     [ 1' 0 ] [ multiplier ] = [ d ]
 */
#include <math.h>
#include <saddle.h>
#include <stdio.h>

int main(void) {
    /* The upper triangle, in compressed sparse rows. The last row stores nothing. */
    const int32_t row_ptr[] = {0, 2, 4, 6, 6}, col_idx[] = {0, 3, 1, 3, 2, 3};
    const double values[] = {1, 1, 1, 1, 1, 1};
    const double b[2][4] = {{0, 0, 0, 3}, {1, 2, 3, 0}};
    double x[2][4];

    saddle_matrix *k;
    saddle_solver *solver = NULL;
    saddle_status status = saddle_matrix_from_csr(4, 4, row_ptr, col_idx, values, SADDLE_SYMMETRIC, &k);
    if (status == SADDLE_OK) status = saddle_solver_create(k, "rtol=1e-10", &solver);
    if (status == SADDLE_OK) status = saddle_solver_solve(solver, 2, &b[0][0], 4, &x[0][0], 4);
    saddle_solver_free(solver);
    saddle_matrix_free(k);
    if (status != SADDLE_OK) {
        fprintf(stderr, "%s\n", saddle_last_error());
        return 1;
    }

    for (int j = 0; j < 2; j++) printf("nearest point: %5.2f %5.2f %5.2f\n", x[j][0], x[j][1], x[j][2]);
    return fabs(x[0][0] - 1) + fabs(x[1][0] + 1) < 1e-8 ? 0 : 1; /* they are (1, 1, 1) and (-1, 0, 1) */
}
