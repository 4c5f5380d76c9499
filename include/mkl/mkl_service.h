/* MKL's calls for threads and buffers, as libsaddle_mkl answers them.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef SADDLE_MKL_SERVICE_H
#define SADDLE_MKL_SERVICE_H

#include <stddef.h>

#include "mkl_types.h"

#ifdef __cplusplus
extern "C" {
#endif

void MKL_Set_Num_Threads(int count);
int MKL_Set_Num_Threads_Local(int count);
int MKL_Domain_Set_Num_Threads(int count, int domain);
int MKL_Get_Max_Threads(void);
int MKL_Domain_Get_Max_Threads(int domain);
void MKL_Set_Dynamic(int flag);
int MKL_Get_Dynamic(void);
void MKL_Free_Buffers(void);
void MKL_Thread_Free_Buffers(void);
void *MKL_malloc(size_t bytes, int alignment);
void *MKL_calloc(size_t count, size_t size, int alignment);
void MKL_free(void *memory);

/* The lower-case names in the library are Fortran's, and take their arguments by reference. */
#define mkl_set_num_threads MKL_Set_Num_Threads
#define mkl_set_num_threads_local MKL_Set_Num_Threads_Local
#define mkl_domain_set_num_threads MKL_Domain_Set_Num_Threads
#define mkl_get_max_threads MKL_Get_Max_Threads
#define mkl_domain_get_max_threads MKL_Domain_Get_Max_Threads
#define mkl_set_dynamic MKL_Set_Dynamic
#define mkl_get_dynamic MKL_Get_Dynamic
#define mkl_free_buffers MKL_Free_Buffers
#define mkl_thread_free_buffers MKL_Thread_Free_Buffers
#define mkl_malloc MKL_malloc
#define mkl_calloc MKL_calloc
#define mkl_free MKL_free

#ifdef __cplusplus
}
#endif

#endif
