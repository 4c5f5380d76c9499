/* A chain of springs on an elastic bed, cut into links of three nodes. A multiplier holds each link's mean
 * displacement at zero. Each rank assembles some links; the answer is then compared with that of one rank alone.
 *
 *     mpicc chain.c $(pkg-config --cflags --libs saddle_mpi) -lm && mpirun -n 4 ./a.out
 */
#include <math.h>
#include <mpi.h>
#include <saddle.h>
#include <stdio.h>
#include <stdlib.h>

enum { LINKS = 2000, LOADS = 2 };

/* Each link has four rows: its nodes, then its multiplier. */
static int64_t row_of(int64_t node) { return node / 3 * 4 + node % 3; }

/* Solves on `comm`, of which this rank has the links from `first` to before `last`, and returns its rows of x. */
static double *solve(MPI_Comm comm, int64_t first, int64_t last) {
    int64_t rows = 4 * (last - first), entries = 0;
    int64_t *row_ptr = calloc(rows + 1, sizeof *row_ptr), *col = calloc(4 * rows + 1, sizeof *col);
    double *values = calloc(4 * rows + 1, sizeof *values), *x = calloc(LOADS * rows + 1, sizeof *x);
    if (!row_ptr || !col || !values || !x) MPI_Abort(comm, 1);

    for (int64_t i = 0; i < rows; i++) {
        int64_t link = first + i / 4, node = 3 * link + i % 4;
        if (i % 4 == 3) {
            for (int k = 0; k < 3; k++) col[entries] = 4 * link + k, values[entries++] = 1;
        } else {
            col[entries] = row_of(node), values[entries++] = 2.1;
            if (node > 0) col[entries] = row_of(node - 1), values[entries++] = -1;
            if (node < 3 * LINKS - 1) col[entries] = row_of(node + 1), values[entries++] = -1;
            col[entries] = 4 * link + 3, values[entries++] = 1;
            for (int j = 0; j < LOADS; j++) x[j * rows + i] = sin((j + 1.0) * node);
        }
        row_ptr[i + 1] = entries;
    }

    saddle_matrix *k;
    saddle_solver *solver = NULL;
    saddle_status status = saddle_matrix_from_csr_mpi(MPI_Comm_c2f(comm), rows, row_ptr, col, values, 0, &k);
    if (status == SADDLE_OK) status = saddle_solver_create(k, "rtol=1e-10", &solver);
    if (status == SADDLE_OK) status = saddle_solver_solve(solver, LOADS, x, rows, x, rows);
    if (status != SADDLE_OK) { /* on every rank alike */
        fprintf(stderr, "%s\n", saddle_last_error());
        MPI_Abort(comm, 1);
    }
    saddle_solver_free(solver);
    saddle_matrix_free(k);
    free(row_ptr), free(col), free(values);
    return x;
}

int main(int argc, char **argv) {
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);

    int64_t first = (int64_t)LINKS * rank / size, last = (int64_t)LINKS * (rank + 1) / size, rows = 4 * (last - first);
    double *mine = solve(MPI_COMM_WORLD, first, last), *whole = solve(MPI_COMM_SELF, 0, LINKS), difference = 0;
    for (int j = 0; j < LOADS; j++)
        for (int64_t i = 0; i < rows; i++)
            difference += pow(mine[j * rows + i] - whole[4 * (j * LINKS + first) + i], 2);
    MPI_Allreduce(MPI_IN_PLACE, &difference, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    if (rank == 0) printf("distance from the serial answer: %.1e\n", sqrt(difference));

    free(mine), free(whole);
    MPI_Finalize();
    return sqrt(difference) < 1e-7 ? 0 : 1;
}
