/* ours DIR OPTIONS: solves with libsaddle, and counts its messages through MPI's profiling interface. */
#include <saddle.h>

#include "slab.h"

static double messages, bytes, reductions;

int MPI_Isend(const void *data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *request) {
    messages++, bytes += count;
    return PMPI_Isend(data, count, type, to, tag, comm, request);
}

int MPI_Iallreduce(const void *mine, void *all, int count, MPI_Datatype type, MPI_Op how, MPI_Comm comm,
                   MPI_Request *request) {
    reductions++;
    return PMPI_Iallreduce(mine, all, count, type, how, comm, request);
}

static double status_bytes(const char *format) {
    char line[256];
    double kib = 0;
    FILE *file = fopen("/proc/self/status", "r");
    while (file && fgets(line, sizeof line, file)) sscanf(line, format, &kib);
    if (file) fclose(file);
    return 1024 * kib;
}

static void check(saddle_status status) {
    if (status == SADDLE_OK) return;
    fprintf(stderr, "%s\n", saddle_last_error());
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static saddle_matrix *import(sparse m) {
    saddle_matrix *matrix;
    check(saddle_matrix_from_csr_mpi(MPI_Comm_c2f(MPI_COMM_WORLD), m.rows, m.ptr, m.col, m.values, 0, &matrix));
    return matrix;
}

int main(int argc, char **argv) {
    int provided;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    slab s = read_slab(argv[1]);
    MPI_Barrier(MPI_COMM_WORLD);
    const double resident = status_bytes("VmRSS: %lf"), start = MPI_Wtime();

    saddle_matrix *k = import(s.k), *schur = import(s.schur);
    saddle_solver *solver;
    check(saddle_matrix_attach(k, "schur", schur));
    check(saddle_solver_create(k, argv[2], &solver));
    check(saddle_solver_setup(solver, s.nrhs));
    messages = bytes = reductions = 0;
    check(saddle_solver_solve(solver, s.nrhs, s.b, s.k.rows, s.x, s.k.rows));

    const double seconds = MPI_Wtime() - start, steps = (double)saddle_solver_iterations(solver);
    const double figures[] = {seconds, steps, status_bytes("VmHWM: %lf") - resident, messages, bytes, reductions};
    write_answer(argv[1], &s, figures, 6);
    saddle_solver_free(solver);
    saddle_matrix_free(schur);
    saddle_matrix_free(k);
    return MPI_Finalize();
}
