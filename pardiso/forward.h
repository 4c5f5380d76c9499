/* What libsaddle exports for libsaddle_pardiso and libsaddle_mkl alone. src/ffi/pardiso.rs describes it. */
#include <stdint.h>

void saddle_pardiso_call(int32_t bytes, int32_t threads, const void *const arguments[16]);
void saddle_pardiso_init(int32_t bytes, void *pt, int64_t mtype, void *iparm);
int32_t saddle_pardiso_diagonals(const void *pt, void *df, void *da, int64_t mnum);
int32_t saddle_pardiso_threads(int32_t threads);

#define ALIAS(name, target) extern __typeof__(target) name __attribute__((alias(#target)))
