/* MKL's calls for threads and buffers, for a program that links without MKL.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#define _POSIX_C_SOURCE 200112L
#include <mkl_service.h>
#include <stdlib.h>
#include <string.h>

#include "forward.h"

/* Zero where the program has set nothing. */
static int for_all, for_pardiso, is_fixed;
static __thread int for_this_thread;

void MKL_Set_Num_Threads(int count) {
    if (count > 0) __atomic_store_n(&for_all, count, __ATOMIC_RELAXED);
}

int MKL_Set_Num_Threads_Local(int count) {
    const int before = for_this_thread;
    for_this_thread = count > 0 ? count : 0;
    return before;
}

int MKL_Domain_Set_Num_Threads(int count, int domain) {
    if (domain == MKL_DOMAIN_ALL) MKL_Set_Num_Threads(count);
    if (domain == MKL_DOMAIN_PARDISO && count >= 0) __atomic_store_n(&for_pardiso, count, __ATOMIC_RELAXED);
    return count >= 0;
}

int MKL_Domain_Get_Max_Threads(int domain) {
    int count = for_this_thread;
    if (!count && domain == MKL_DOMAIN_PARDISO) count = __atomic_load_n(&for_pardiso, __ATOMIC_RELAXED);
    return saddle_pardiso_threads(count ? count : __atomic_load_n(&for_all, __ATOMIC_RELAXED));
}

int MKL_Get_Max_Threads(void) { return MKL_Domain_Get_Max_Threads(MKL_DOMAIN_ALL); }
void MKL_Set_Dynamic(int flag) { __atomic_store_n(&is_fixed, !flag, __ATOMIC_RELAXED); }
int MKL_Get_Dynamic(void) { return !__atomic_load_n(&is_fixed, __ATOMIC_RELAXED); }

/* Buffers are given back at the end of every call anyway. */
void MKL_Free_Buffers(void) {}
void MKL_Thread_Free_Buffers(void) {}

void *MKL_malloc(size_t bytes, int alignment) {
    const int is_power_of_two = alignment > 0 && !(alignment & (alignment - 1));
    void *memory;
    return posix_memalign(&memory, is_power_of_two && alignment > 64 ? (size_t)alignment : 64, bytes) ? NULL : memory;
}

void *MKL_calloc(size_t count, size_t size, int alignment) {
    void *memory = size && count > SIZE_MAX / size ? NULL : MKL_malloc(count * size, alignment);
    return memory ? memset(memory, 0, count * size) : NULL;
}

void MKL_free(void *memory) { free(memory); }

/* Fortran passes its arguments by reference, and its compilers spell a name in one of three ways. */
#define FORTRAN(result, lower, upper, arguments)                                                                       \
    result lower##_ arguments;                                                                                         \
    ALIAS(upper, lower##_);                                                                                            \
    extern __typeof__(lower##_) plain_##lower __asm__(#lower) __attribute__((alias(#lower "_")));                      \
    result lower##_ arguments
#undef mkl_set_num_threads
#undef mkl_set_num_threads_local
#undef mkl_domain_set_num_threads
#undef mkl_get_max_threads
#undef mkl_domain_get_max_threads
#undef mkl_set_dynamic
#undef mkl_get_dynamic
#undef mkl_free_buffers
#undef mkl_thread_free_buffers

FORTRAN(void, mkl_set_num_threads, MKL_SET_NUM_THREADS, (const int *count)) {
    MKL_Set_Num_Threads(*count);
}
FORTRAN(int, mkl_set_num_threads_local, MKL_SET_NUM_THREADS_LOCAL, (const int *count)) {
    return MKL_Set_Num_Threads_Local(*count);
}
FORTRAN(int, mkl_domain_set_num_threads, MKL_DOMAIN_SET_NUM_THREADS, (const int *count, const int *domain)) {
    return MKL_Domain_Set_Num_Threads(*count, *domain);
}
FORTRAN(int, mkl_get_max_threads, MKL_GET_MAX_THREADS, (void)) {
    return MKL_Get_Max_Threads();
}
FORTRAN(int, mkl_domain_get_max_threads, MKL_DOMAIN_GET_MAX_THREADS, (const int *domain)) {
    return MKL_Domain_Get_Max_Threads(*domain);
}
FORTRAN(void, mkl_set_dynamic, MKL_SET_DYNAMIC, (const int *flag)) {
    MKL_Set_Dynamic(*flag);
}
FORTRAN(int, mkl_get_dynamic, MKL_GET_DYNAMIC, (void)) {
    return MKL_Get_Dynamic();
}
FORTRAN(void, mkl_free_buffers, MKL_FREE_BUFFERS, (void)) {
    MKL_Free_Buffers();
}
FORTRAN(void, mkl_thread_free_buffers, MKL_THREAD_FREE_BUFFERS, (void)) {
    MKL_Thread_Free_Buffers();
}
