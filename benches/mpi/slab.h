/* One rank's share of a system, as ranks.py writes it into DIR/RANK, and the answer that goes back. */
#include <mpi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    int64_t rows, *ptr, *col;
    double *values;
} sparse;

typedef struct {
    int64_t velocities, components, nrhs;
    sparse k, schur;
    double *b, *x;
} slab;

static FILE *open_own(const char *dir, const char *suffix, const char *mode) {
    char path[4096];
    int rank;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    snprintf(path, sizeof path, "%s/%d%s", dir, rank, suffix);
    FILE *file = fopen(path, mode);
    if (!file) MPI_Abort(MPI_COMM_WORLD, 1);
    return file;
}

static void *read_words(FILE *file, size_t count) {
    void *words = malloc(8 * count + 8);
    if (!words || fread(words, 8, count, file) != count) MPI_Abort(MPI_COMM_WORLD, 1);
    return words;
}

static sparse read_sparse(FILE *file, int64_t rows) {
    int64_t *ptr = read_words(file, rows + 1), *col = read_words(file, ptr[rows]);
    return (sparse){rows, ptr, col, read_words(file, ptr[rows])};
}

static slab read_slab(const char *dir) {
    FILE *file = open_own(dir, "", "rb");
    int64_t *head = read_words(file, 4), rows = head[0];
    slab s = {.velocities = head[1], .components = head[2], .nrhs = head[3]};
    s.k = read_sparse(file, rows);
    s.schur = read_sparse(file, rows - s.velocities);
    s.b = read_words(file, rows * s.nrhs);
    s.x = read_words(file, rows * s.nrhs);
    fclose(file);
    free(head);
    return s;
}

/* Writes x, followed by the rank's figures. */
static void write_answer(const char *dir, const slab *s, const double *figures, size_t count) {
    FILE *file = open_own(dir, ".x", "wb");
    fwrite(s->x, 8, s->k.rows * s->nrhs, file);
    fwrite(figures, 8, count, file);
    if (fclose(file)) MPI_Abort(MPI_COMM_WORLD, 1);
}
