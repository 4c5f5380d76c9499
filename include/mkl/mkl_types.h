/* The types of MKL's interface that go with PARDISO. Define MKL_ILP64 for 64-bit integers.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef SADDLE_MKL_TYPES_H
#define SADDLE_MKL_TYPES_H

#ifndef MKL_INT64
#define MKL_INT64 long long int
#endif

#ifndef MKL_INT
#ifdef MKL_ILP64
#define MKL_INT MKL_INT64
#else
#define MKL_INT int
#endif
#endif

#ifndef MKL_Complex8
typedef struct { float real, imag; } MKL_Complex8;
#endif
#ifndef MKL_Complex16
typedef struct { double real, imag; } MKL_Complex16;
#endif

typedef void *_MKL_DSS_HANDLE_t;
#ifndef _INTEGER_t
#define _INTEGER_t MKL_INT
#endif

#define MKL_DOMAIN_ALL 0
#define MKL_DOMAIN_BLAS 1
#define MKL_DOMAIN_FFT 2
#define MKL_DOMAIN_VML 3
#define MKL_DOMAIN_PARDISO 4

#endif
