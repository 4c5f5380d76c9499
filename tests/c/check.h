/* Assertions, and a nonsymmetric saddle point system with a known solution. */
#include <math.h>
#include <saddle.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                                                                               \
    do {                                                                                                               \
        if (!(condition)) {                                                                                            \
            fprintf(stderr, "%s:%d: %s\nlast error: %s\n", __FILE__, __LINE__, #condition, saddle_last_error());       \
            exit(1);                                                                                                   \
        }                                                                                                              \
    } while (0)
#define OK(call) CHECK((call) == SADDLE_OK)
#define REFUSED(call, status, words) CHECK((call) == (status) && strstr(saddle_last_error(), words))

enum { PRIMAL = 40, N = 50, MOST_ENTRIES = 5 * N };

/* A tridiagonal block, unsymmetric by `wind`, and one constraint on each four unknowns. */
static inline double entry(int i, int j, double wind) {
    if (i < PRIMAL && j < PRIMAL) return i == j ? 3 : abs(i - j) == 1 ? -1 + wind * (j - i) : 0;
    const int unknown = i < j ? i : j, constraint = (i < j ? j : i) - PRIMAL;
    return unknown < PRIMAL && unknown / 4 == constraint ? 1 + unknown % 4 : 0;
}

static inline double exact(int i, int column) { return sin((i + 1.0) * (column + 1)); }

typedef struct {
    int32_t ptr[N + 1], idx[MOST_ENTRIES];
    double val[MOST_ENTRIES];
} csr;

/* The rows, or with `upper` their parts from the diagonal on. */
static inline csr compress(double wind, int base, int upper) {
    csr k;
    int count = 0;
    memset(&k, 0, sizeof k);
    for (int i = 0; i <= N; i++) {
        k.ptr[i] = count + base;
        for (int j = upper ? i : 0; i < N && j < N; j++)
            if (entry(i, j, wind) != 0 || i == j) k.idx[count] = j + base, k.val[count++] = entry(i, j, wind);
    }
    return k;
}

/* The right-hand sides of the exact solutions. The transpose has the opposite wind. */
static inline void load(double wind, int nrhs, double *b, int ldb) {
    for (int c = 0; c < nrhs; c++)
        for (int i = 0; i < N; i++) {
            b[c * ldb + i] = 0;
            for (int j = 0; j < N; j++) b[c * ldb + i] += entry(i, j, wind) * exact(j, c);
        }
}

static inline int solved(int nrhs, const double *x, int ldx, double tolerance) {
    int good = 1;
    for (int c = 0; c < nrhs; c++)
        for (int i = 0; i < N; i++) good &= fabs(x[c * ldx + i] - exact(i, c)) < tolerance;
    return good;
}
