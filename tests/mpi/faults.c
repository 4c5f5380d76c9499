/* The last rank makes one mistake after another, and every rank must get the same status. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <mpi.h>
#include <saddle.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#define EXPECT(wanted, call) expect(wanted, call, __LINE__)
enum { ROWS = 3000 };

static int64_t row_ptr[ROWS + 1], col[3 * ROWS];
static double values[3 * ROWS], b[2 * ROWS], x[2 * ROWS];
static int32_t fields[ROWS];
static saddle_solver *solver;

static void expect(saddle_status wanted, saddle_status got, int line) {
    if (got == wanted) return;
    fprintf(stderr, "line %d: status %d, expected %d: %s\n", line, (int)got, (int)wanted, saddle_last_error());
    exit(1);
}

static int32_t meddle(void *verdict, int64_t step, double residual) {
    (void)step, (void)residual;
    EXPECT(SADDLE_BUSY, saddle_solver_setup(solver, 1));
    return *(int32_t *)verdict;
}

static int32_t copy(void *verdict, int64_t rows, int64_t nrhs, const double *r, double *z) {
    for (int64_t i = 0; i < rows * nrhs; i++) z[i] = r[i];
    return *(int32_t *)verdict;
}

int main(int argc, char **argv) {
    saddle_matrix *k, *other;
    saddle_precond *p;
    int rank, size;
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(0, 0, NULL, NULL, NULL, 0, &k));
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);

    /* Of more than two ranks the first has no rows, and no arrays. */
    const int idle = size > 2, bad = rank == size - 1, comm = MPI_Comm_c2f(MPI_COMM_WORLD);
    const int64_t n = rank < idle ? 0 : ROWS, first = (rank - idle) * n, order = (size - idle) * ROWS;
    const saddle_status if_several = size > 1 ? SADDLE_BAD_ARGUMENT : SADDLE_OK;
    for (int64_t i = 0; i < n; i++) {
        for (int j = 0; j < 3; j++) {
            col[3 * i + j] = (first + i + j - 1 + order) % order;
            values[3 * i + j] = j == 1 ? 2.01 : -1;
        }
        row_ptr[i + 1] = 3 * (i + 1);
        b[i] = b[n + i] = sin(first + i);
    }

    const int nobody = MPI_Comm_c2f(MPI_COMM_NULL);
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(nobody, n, row_ptr, col, values, 0, &k));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(comm, bad ? -1 : n, row_ptr, col, values, 0, &k));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(comm, n, bad ? NULL : row_ptr, col, values, 0, &k));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(comm, n, row_ptr, col, values, bad ? 64 : 0, &k));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(comm, n, row_ptr, col, values, SADDLE_SYMMETRIC, &k));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(comm, n, row_ptr, col, values, 0, bad ? NULL : &k));
    col[7] += bad * order;
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_from_csr_mpi(comm, n, row_ptr, col, values, 0, &k));
    col[7] -= bad * order;
    EXPECT(SADDLE_OK, saddle_matrix_from_csr_mpi(comm, n, n ? row_ptr : NULL, n ? col : NULL, values, 0, &k));
    EXPECT(SADDLE_OK, saddle_matrix_from_csr_mpi(comm, n, row_ptr, col, values, 0, &other));

    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_set_values(k, bad ? NULL : values));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_set_fields(k, bad ? NULL : fields));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_attach(k, "g", bad ? NULL : other));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_attach(k, bad ? "h" : "g", other));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_set_null_vectors(k, 2, b, n - bad));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_matrix_multiply(k, 1, b, n, bad ? NULL : x, n));
    EXPECT(SADDLE_BAD_OPTION, saddle_solver_create(k, bad ? "rtol=x" : "", &solver));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_solver_create(k, "", bad ? NULL : &solver));
    EXPECT(SADDLE_OK, saddle_precond_create(k, "", &p));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_precond_apply(p, 1, bad ? NULL : b, n, x, n));
    EXPECT(SADDLE_OK, saddle_precond_apply(p, 2, b, n, x, n));
    saddle_precond_free(p);

    EXPECT(SADDLE_OK, saddle_solver_create(k, bad ? "precond=amg threads=2" : "precond=amg", &solver));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_solver_setup(solver, bad ? -1 : 1));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_solver_set_precond(solver, NULL));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_solver_solve(solver, 2, b, n - bad, x, n));
    EXPECT(SADDLE_BAD_ARGUMENT, saddle_solver_solve(solver, 2, b, n, bad ? NULL : x, n));
    EXPECT(if_several, saddle_solver_solve(solver, 1 + bad, b, n, x, n));
    int32_t verdict = 1;
    EXPECT(SADDLE_OK, saddle_solver_set_monitor(solver, bad ? meddle : NULL, &verdict));
    EXPECT(SADDLE_STOPPED, saddle_solver_solve(solver, 2, b, n, x, n));
    verdict = -bad;
    EXPECT(SADDLE_CALLBACK_FAILED, saddle_solver_solve(solver, 2, b, n, x, n));
    EXPECT(SADDLE_OK, saddle_solver_set_monitor(solver, NULL, NULL));
    EXPECT(SADDLE_OK, saddle_solver_solve(solver, 2, n ? b : NULL, n, n ? x : NULL, n));
    EXPECT(SADDLE_OK, saddle_matrix_multiply(k, 2, x, n, x, n));
    for (int64_t i = 0; i < 2 * n; i++) EXPECT(1, fabs(x[i] - b[i]) < 1e-5);
    EXPECT(SADDLE_OK, saddle_precond_from_callback(n, copy, &verdict, &p));
    EXPECT(SADDLE_OK, saddle_solver_set_precond(solver, p));
    EXPECT(SADDLE_CALLBACK_FAILED, saddle_solver_solve(solver, 2, b, n, x, n));
    saddle_precond_free(p);

    /* Memory runs out on one rank, while the others are waiting for it. */
    saddle_solver *starved;
    struct rlimit usual, tight;
    EXPECT(SADDLE_OK, saddle_solver_create(other, "", &starved));
    EXPECT(0, getrlimit(RLIMIT_AS, &usual));
    long pages = 0;
    FILE *usage = fopen("/proc/self/statm", "r");
    EXPECT(1, usage && fscanf(usage, "%ld", &pages) == 1 && fclose(usage) == 0);
    tight = (struct rlimit){pages * 4096 + (2 << 20), usual.rlim_max};
    EXPECT(0, setrlimit(RLIMIT_AS, bad ? &tight : &usual));
    EXPECT(SADDLE_OUT_OF_MEMORY, saddle_solver_solve(starved, 2, b, n, x, n));
    EXPECT(0, setrlimit(RLIMIT_AS, &usual));
    EXPECT(size > 1 ? SADDLE_OUT_OF_MEMORY : SADDLE_OK, saddle_solver_solve(starved, 2, b, n, x, n));
    saddle_solver_free(starved);
    saddle_matrix_free(other);

    /* Handles may outlive MPI. */
    MPI_Finalize();
    EXPECT(if_several, saddle_matrix_multiply(k, 1, b, n, x, n));
    saddle_solver_free(solver);
    saddle_matrix_free(k);
    return 0;
}
