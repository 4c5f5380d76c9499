/* PARDISO's names, which stay out of libsaddle so that they hide MKL's only when asked to. src/pardiso has the logic.
 * With MKL_ILP64 the plain names take 64-bit integers.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#include <mkl_pardiso.h>
#include <saddle.h>

#include "forward.h"

/* MKL's own, or that of libsaddle_mkl, if the program links either. */
extern int MKL_Domain_Get_Max_Threads(int domain) __attribute__((weak));

#define FORWARD(name, integer)                                                                                         \
    void name(SADDLE_PARDISO_ARGUMENTS(integer)) {                                                                     \
        const void *const all[] = {pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error}; \
        const int threads = MKL_Domain_Get_Max_Threads ? MKL_Domain_Get_Max_Threads(MKL_DOMAIN_PARDISO) : 0;           \
        saddle_pardiso_call(sizeof(integer), threads, all);                                                            \
    }
FORWARD(pardiso, MKL_INT)
FORWARD(pardiso_64, MKL_INT64)

void pardisoinit(_MKL_DSS_HANDLE_t pt, const MKL_INT *mtype, MKL_INT *iparm) {
    saddle_pardiso_init(sizeof(MKL_INT), pt, mtype ? *mtype : 11, iparm);
}

void pardiso_getdiag(const _MKL_DSS_HANDLE_t pt, void *df, void *da, const MKL_INT *mnum, MKL_INT *error) {
    const int code = saddle_pardiso_diagonals(pt, df, da, mnum ? *mnum : 1);
    if (error) *error = code;
}

/* The calls that are not supported are here all the same, so that our handle never reaches MKL. */
static int unsupported(void) {
    saddle_set_last_error("libsaddle_pardiso cannot store or export a handle, nor take settings for one");
    return -1;
}

#define REFUSE_FOLDER(name, integer)                                                                                   \
    void name(void *pt, const char *folder, integer *error) {                                                          \
        (void)pt, (void)folder;                                                                                        \
        if (error) *error = unsupported();                                                                             \
    }                                                                                                                  \
    ALIAS(name##_, name)
REFUSE_FOLDER(pardiso_handle_store, MKL_INT);
REFUSE_FOLDER(pardiso_handle_restore, MKL_INT);
REFUSE_FOLDER(pardiso_handle_store_64, MKL_INT64);
REFUSE_FOLDER(pardiso_handle_restore_64, MKL_INT64);

void pardiso_export(void *pt, void *values, void *rows, void *columns, void *step, void *iparm, MKL_INT *error) {
    (void)pt, (void)values, (void)rows, (void)columns, (void)step, (void)iparm;
    if (error) *error = unsupported();
}

MKL_INT pardiso_setenv(void *pt, const void *setting, const char *value) {
    (void)pt, (void)setting, (void)value;
    return unsupported();
}

/* The names that Fortran compilers, and the generic interfaces of the module mkl_pardiso, look for. */
#define TYPED(type)                                                                                                    \
    ALIAS(pardiso_##type##_, pardiso);                                                                                 \
    ALIAS(pardiso_##type##_2d_, pardiso);                                                                              \
    ALIAS(pardiso_##type##_64_, pardiso_64);                                                                           \
    ALIAS(pardiso_##type##_64_2d_, pardiso_64);                                                                        \
    ALIAS(pardiso_getdiag_##type##_, pardiso_getdiag)
TYPED(s);
TYPED(d);
TYPED(sc);
TYPED(dc);
ALIAS(pardiso_, pardiso);
ALIAS(PARDISO, pardiso);
ALIAS(pardiso_64_, pardiso_64);
ALIAS(PARDISO_64, pardiso_64);
ALIAS(pardisoinit_, pardisoinit);
ALIAS(PARDISOINIT, pardisoinit);
ALIAS(pardiso_getdiag_, pardiso_getdiag);
ALIAS(PARDISO_GETDIAG, pardiso_getdiag);
ALIAS(pardiso_export_, pardiso_export);
ALIAS(pardiso_setenv_, pardiso_setenv);
ALIAS(pardiso_getenv, pardiso_setenv);
ALIAS(pardiso_getenv_, pardiso_setenv);
