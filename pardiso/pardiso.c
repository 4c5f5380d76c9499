/* The calls of Intel MKL's PARDISO for real matrices, answered by libsaddle. docs/migrating.md lists the differences.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#include <saddle.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define IPARM(i) iparm[(i) - 1] /* numbered as in Intel's Fortran reference */
enum { PARAMETERS = 64 };
enum { INCONSISTENT_INPUT = -1, NO_MEMORY = -2, NUMERICAL_PROBLEM = -4, INTERNAL_ERROR = -5 };
enum { ANALYSE = 1, FACTOR = 2, SOLVE = 3, RELEASE_FACTOR = 0, RELEASE_ALL = -1 };

static const char *const STRICT = "precond=direct refresh=always rtol=1e-12";

/* One of the `maxfct` matrices. */
typedef struct {
    saddle_matrix *matrix;
    saddle_solver *solver;
    int64_t rows;
    uint64_t pattern; /* a digest, so that new values are never read in an old layout */
    bool factored;
} slot;

/* What pt(1) points to after an analysis. */
typedef struct {
    int64_t count;
    slot slots[];
} store;

/* The arguments of one call, with the scalars widened. */
typedef struct {
    int64_t maxfct, mnum, mtype, phase, n, nrhs, msglvl;
    bool wide; /* ia, ja and iparm have 64-bit integers */
    const void *ia, *ja;
    const double *a;
    double *b, *x;
    int64_t iparm[PARAMETERS];
} call;

static int64_t item(const void *array, bool wide, int64_t i) {
    return wide ? ((const int64_t *)array)[i] : ((const int32_t *)array)[i];
}

static int refuse(const char *reason) {
    saddle_set_last_error(reason);
    return INCONSISTENT_INPUT;
}

static int error_of(saddle_status status) {
    switch (status) {
    case SADDLE_OK: return 0;
    case SADDLE_BAD_ARGUMENT:
    case SADDLE_BAD_OPTION:
    case SADDLE_NOT_FINITE: return INCONSISTENT_INPUT;
    case SADDLE_OUT_OF_MEMORY: return NO_MEMORY;
    case SADDLE_SETUP_FAILED: return NUMERICAL_PROBLEM;
    default: return status > 0 ? NUMERICAL_PROBLEM : INTERNAL_ERROR;
    }
}

static bool is_symmetric(int64_t mtype) { return mtype == 2 || mtype == -2; }

static void set_defaults(int64_t *iparm, int64_t mtype) {
    memset(iparm, 0, PARAMETERS * sizeof *iparm);
    IPARM(1) = 1;
    IPARM(2) = 2;
    IPARM(8) = 2;
    IPARM(10) = is_symmetric(mtype) ? 8 : 13;
    IPARM(11) = IPARM(13) = mtype == 11;
    IPARM(18) = -1;
    IPARM(21) = mtype == -2;
}

/* Names the first thing that is asked for and cannot be honoured. */
static const char *objection(const call *c) {
    const int64_t *iparm = c->iparm, first = c->phase / 10, last = c->phase % 10;
    if (c->mtype != 1 && c->mtype != 11 && !is_symmetric(c->mtype)) return "mtype must be real: 1, 2, -2 or 11";
    if (first < ANALYSE || first > last || last > SOLVE) return "phase must be 11, 12, 13, 22, 23, 33, 0 or -1";
    if (c->mnum < 1 || c->mnum > c->maxfct) return "mnum must be between 1 and maxfct";
    if (c->n < 1 || c->n > INT32_MAX) return "n must be between 1 and 2147483647";
    if (IPARM(5) == 2) return "iparm(5) = 2 asks for the permutation, which is not available";
    if (IPARM(12) < 0 || IPARM(12) > 2) return "iparm(12) must be 0, 1 or 2";
    if (IPARM(28) != 0) return "iparm(28) asks for single precision arrays, which are not supported";
    if (IPARM(31) != 0) return "iparm(31) asks for a partial solve, which is not supported";
    if (IPARM(36) != 0) return "iparm(36) asks for a Schur complement, which is not supported";
    if (IPARM(37) > 0) return "iparm(37) says that the matrix is in blocks, which is not supported";
    return NULL;
}

static void clear(slot *s) {
    saddle_solver_free(s->solver);
    saddle_matrix_free(s->matrix);
    *s = (slot){0};
}

static void release(void **pt) {
    store *kept = pt[0];
    for (int64_t i = 0; kept && i < kept->count; i++) clear(&kept->slots[i]);
    free(kept);
    pt[0] = NULL;
}

/* Drops what the old pattern left in this slot. The pattern itself is read with the values. */
static int analyse(void **pt, const call *c) {
    store *kept = pt[0];
    const int64_t count = kept ? kept->count : 0;
    if (count < c->maxfct) {
        kept = c->maxfct <= INT32_MAX ? realloc(kept, sizeof *kept + (size_t)c->maxfct * sizeof(slot)) : NULL;
        if (!kept) {
            saddle_set_last_error("no memory for maxfct matrices");
            return NO_MEMORY;
        }
        memset(&kept->slots[count], 0, (size_t)(c->maxfct - count) * sizeof(slot));
        kept->count = c->maxfct;
        pt[0] = kept;
    }
    clear(&kept->slots[c->mnum - 1]);
    return 0;
}

/* FNV-1a over the layout. It is 0 if the row pointers are unusable, which the import will then explain. */
static uint64_t digest(const call *c, int32_t flags) {
    const uint64_t prime = 0x100000001b3;
    const int64_t base = flags & SADDLE_ONE_BASED;
    uint64_t hash = 0xcbf29ce484222325 ^ (uint64_t)flags;
    if (!c->ia || !c->ja || item(c->ia, c->wide, 0) != base) return 0;
    for (int64_t i = 1; i <= c->n; i++) {
        if (item(c->ia, c->wide, i) < item(c->ia, c->wide, i - 1)) return 0;
        hash = (hash ^ (uint64_t)item(c->ia, c->wide, i)) * prime;
    }
    const int64_t entries = item(c->ia, c->wide, c->n) - base;
    for (int64_t k = 0; k < entries; k++) hash = (hash ^ (uint64_t)item(c->ja, c->wide, k)) * prime;
    return hash;
}

static int32_t flags_of(const call *c) {
    return (c->IPARM(35) ? 0 : SADDLE_ONE_BASED) | (is_symmetric(c->mtype) ? SADDLE_SYMMETRIC : 0);
}

static saddle_status factor(slot *s, const call *c) {
    const int32_t flags = flags_of(c);
    const uint64_t pattern = digest(c, flags);
    saddle_status status;
    if (s->solver && pattern && pattern == s->pattern) {
        status = saddle_matrix_set_values(s->matrix, c->a);
    } else {
        clear(s);
        status = c->wide ? saddle_matrix_from_csr64(c->n, c->n, c->ia, c->ja, c->a, flags, &s->matrix)
                         : saddle_matrix_from_csr((int32_t)c->n, (int32_t)c->n, c->ia, c->ja, c->a, flags, &s->matrix);
        if (status == SADDLE_OK) status = saddle_solver_create(s->matrix, STRICT, &s->solver);
        s->rows = c->n;
        s->pattern = pattern;
    }
    if (status == SADDLE_OK) status = saddle_solver_setup(s->solver, c->nrhs > 0 ? c->nrhs : 1);
    s->factored = status == SADDLE_OK;
    return status;
}

static bool is_transposed(const call *c) { return c->IPARM(12) != 0 && !is_symmetric(c->mtype); }

static saddle_status solve_into(double *x, saddle_solver *solver, const call *c) {
    if (is_transposed(c)) return saddle_solver_solve_transposed(solver, c->nrhs, c->b, c->n, x, c->n);
    return saddle_solver_solve(solver, c->nrhs, c->b, c->n, x, c->n);
}

static int solve(slot *s, call *c) {
    if (!s->factored || s->rows != c->n) return refuse("phase 33 needs a factorisation with the same n and mnum");
    if (c->nrhs < 0 || c->nrhs > PTRDIFF_MAX / c->n / (int64_t)sizeof(double)) return refuse("nrhs is out of range");
    if (c->nrhs == 0) return 0;

    /* The right-hand sides are overwritten only once the answer is known to be good. */
    const size_t bytes = (size_t)(c->n * c->nrhs) * sizeof(double);
    const bool in_place = c->IPARM(6) == 1 || c->x == c->b;
    double *x = in_place ? calloc(bytes, 1) : c->x;
    if (in_place && !x) {
        saddle_set_last_error("no memory for a copy of the solution");
        return NO_MEMORY;
    }
    saddle_status status = solve_into(x, s->solver, c);
    if (in_place && status == SADDLE_OK) memcpy(c->b, x, bytes);
    if (in_place) free(x);

    const int64_t steps = saddle_solver_iterations(s->solver);
    c->IPARM(7) = steps > 1 ? steps - 1 : 0;
    if (c->msglvl > 0 && status >= 0) puts(saddle_solver_report(s->solver, "text"));
    return error_of(status);
}

static int run(void **pt, call *c) {
    store *kept = pt[0];
    const bool known = kept && c->mnum >= 1 && c->mnum <= kept->count;
    if (c->phase == RELEASE_ALL || c->phase == RELEASE_FACTOR) {
        if (c->phase == RELEASE_ALL) release(pt);
        else if (known) clear(&kept->slots[c->mnum - 1]);
        return 0;
    }
    if (c->IPARM(1) == 0) set_defaults(c->iparm, c->mtype);
    if (objection(c)) return refuse(objection(c));

    const int64_t first = c->phase / 10, last = c->phase % 10;
    if (first != ANALYSE && !known) return refuse("this phase needs an analysis, phase 11, before it");
    int error = first == ANALYSE ? analyse(pt, c) : 0;
    if (error) return error;
    slot *s = &((store *)pt[0])->slots[c->mnum - 1];
    if (first <= FACTOR && last >= FACTOR) error = error_of(factor(s, c));
    if (!error && last == SOLVE) error = solve(s, c);
    if (c->mtype == -2) {
        c->IPARM(22) = c->IPARM(23) = -1;
        if (s->factored) saddle_solver_inertia(s->solver, &c->IPARM(22), &c->IPARM(23), NULL);
    }
    return error;
}

/* Both entry points, given their integers as untyped pointers. */
static int enter(bool wide, void **pt, const void *const scalars[7], const double *a, const void *ia, const void *ja,
                 void *iparm, double *b, double *x) {
    int64_t v[7];
    if (!pt || !scalars[3]) return refuse("pt or phase is null");
    for (int i = 0; i < 7; i++) v[i] = scalars[i] ? item(scalars[i], wide, 0) : 0;
    call c = {.maxfct = v[0], .mnum = v[1], .mtype = v[2], .phase = v[3], .n = v[4], .nrhs = v[5], .msglvl = v[6],
              .wide = wide, .ia = ia, .ja = ja, .a = a, .b = b, .x = x};
    for (int i = 0; iparm && i < PARAMETERS; i++) c.iparm[i] = item(iparm, wide, i);
    const int error = run(pt, &c);
    for (int i = 0; iparm && i < PARAMETERS; i++) {
        if (wide) ((int64_t *)iparm)[i] = c.iparm[i];
        else ((int32_t *)iparm)[i] = (int32_t)c.iparm[i];
    }
    if (error && c.msglvl > 0) printf("pardiso: error %d: %s\n", error, saddle_last_error());
    return error;
}

#define ENTRY_POINT(name, integer)                                                                                     \
    void name(void *pt, const integer *maxfct, const integer *mnum, const integer *mtype, const integer *phase,        \
              const integer *n, const void *a, const integer *ia, const integer *ja, integer *perm,                    \
              const integer *nrhs, integer *iparm, const integer *msglvl, void *b, void *x, integer *error) {          \
        const void *const scalars[] = {maxfct, mnum, mtype, phase, n, nrhs, msglvl};                                   \
        const int code = enter(sizeof(integer) == 8, pt, scalars, a, ia, ja, iparm, b, x);                             \
        (void)perm;                                                                                                    \
        if (error) *error = code;                                                                                      \
    }
ENTRY_POINT(pardiso, int32_t)
ENTRY_POINT(pardiso_64, int64_t)

void pardisoinit(void *pt, const int32_t *mtype, int32_t *iparm) {
    int64_t defaults[PARAMETERS];
    set_defaults(defaults, mtype ? *mtype : 11);
    if (pt) memset(pt, 0, PARAMETERS * sizeof(void *));
    for (int i = 0; iparm && i < PARAMETERS; i++) iparm[i] = (int32_t)defaults[i];
}

/* The names that Fortran compilers, and the generic interfaces of the module mkl_pardiso, look for. */
#define ALIAS(name, target) extern __typeof__(target) name __attribute__((alias(#target)))
ALIAS(pardiso_, pardiso);
ALIAS(PARDISO, pardiso);
ALIAS(pardiso_d_, pardiso);
ALIAS(pardiso_d_2d_, pardiso);
ALIAS(pardiso_64_, pardiso_64);
ALIAS(PARDISO_64, pardiso_64);
ALIAS(pardiso_d_64_, pardiso_64);
ALIAS(pardiso_d_64_2d_, pardiso_64);
ALIAS(pardisoinit_, pardisoinit);
ALIAS(PARDISOINIT, pardisoinit);
