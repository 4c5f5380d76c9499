/* All that libsaddle has of MKL: PARDISO, and the service calls that go with it.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef SADDLE_MKL_H
#define SADDLE_MKL_H

#include "mkl_pardiso.h"
#include "mkl_service.h"

#endif
