/* PARDISO's calls, as libsaddle_pardiso answers them. The manual's page on migrating lists the differences.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef SADDLE_MKL_PARDISO_H
#define SADDLE_MKL_PARDISO_H

#include "mkl_types.h"

#ifdef __cplusplus
extern "C" {
#endif

#define SADDLE_PARDISO_ARGUMENTS(integer)                                                                              \
    _MKL_DSS_HANDLE_t pt, const integer *maxfct, const integer *mnum, const integer *mtype, const integer *phase,      \
        const integer *n, const void *a, const integer *ia, const integer *ja, integer *perm, const integer *nrhs,     \
        integer *iparm, const integer *msglvl, void *b, void *x, integer *error

void pardiso(SADDLE_PARDISO_ARGUMENTS(MKL_INT));
void PARDISO(SADDLE_PARDISO_ARGUMENTS(MKL_INT));
void pardiso_64(SADDLE_PARDISO_ARGUMENTS(MKL_INT64));
void PARDISO_64(SADDLE_PARDISO_ARGUMENTS(MKL_INT64));

/* Clears pt, and fills iparm with the defaults for mtype. */
void pardisoinit(_MKL_DSS_HANDLE_t pt, const MKL_INT *mtype, MKL_INT *iparm);
void PARDISOINIT(_MKL_DSS_HANDLE_t pt, const MKL_INT *mtype, MKL_INT *iparm);

/* The pivots and the matrix's diagonal, in the order of elimination, after a factorisation with iparm(56) = 1. */
void pardiso_getdiag(const _MKL_DSS_HANDLE_t pt, void *df, void *da, const MKL_INT *mnum, MKL_INT *error);

#ifdef __cplusplus
}
#endif

#endif
