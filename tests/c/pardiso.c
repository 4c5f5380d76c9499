/* A PARDISO caller, linked with libsaddle_pardiso. */
#include "check.h"

#include <mkl.h>
#include <sys/resource.h>

#define IPARM(i) iparm[(i) - 1]
static const double TIGHT = 1e-11;
static void *pt[64];
static int32_t iparm[64], mtype, mnum = 1, n = N;
static double b[2 * N], x[2 * N];

static int32_t run(int32_t phase, const csr *k) {
    const int32_t maxfct = 2, nrhs = 2, quiet = 0;
    int32_t error = 99;
    pardiso(pt, &maxfct, &mnum, &mtype, &phase, &n, k ? k->val : NULL, k ? k->ptr : NULL, k ? k->idx : NULL, NULL,
            &nrhs, iparm, &quiet, b, x, &error);
    return error;
}

static void start(int32_t type) {
    CHECK(run(-1, NULL) == 0 && pt[0] == NULL);
    mtype = type, mnum = 1, n = N;
    pardisoinit(pt, &mtype, iparm);
}

static int solves(int32_t phase, const csr *k, double wind) {
    load(wind, 2, b, N);
    memset(x, 0, sizeof x);
    return run(phase, k) == 0 && solved(2, IPARM(6) ? b : x, N, TIGHT);
}

static void phases_and_two_factors(void) {
    const csr first = compress(0.2, 1, 0), second = compress(0.5, 1, 0), sparser = compress(1, 1, 0);
    start(11);
    CHECK(run(22, &first) == -1 && run(11, &first) == 0 && run(33, &first) == -1);
    CHECK(run(22, &first) == 0);
    mnum = 2;
    CHECK(solves(23, &second, 0.5));
    mnum = 1;
    CHECK(solves(33, &first, 0.2) && solves(23, &second, 0.5) && solves(23, &sparser, 1));
    CHECK(run(0, NULL) == 0 && run(33, &first) == -1 && solves(23, &first, 0.2));
    for (IPARM(12) = 1; IPARM(12) <= 2; IPARM(12)++) CHECK(solves(33, &first, -0.2));
    IPARM(12) = 0, IPARM(6) = 1;
    CHECK(run(12, &second) == 0 && solves(33, &second, 0.5));
}

static void types_bases_and_defaults(void) {
    const csr upper = compress(0, 1, 1), from_zero = compress(0.2, 0, 0);
    start(-2);
    for (int i = 0; i < 64; i++) iparm[i] = i; /* with iparm(1) = 0 the rest does not count */
    CHECK(solves(13, &upper, 0) && IPARM(1) == 1);
    start(1);
    CHECK(run(13, &from_zero) == -1);
    IPARM(35) = 1;
    CHECK(solves(13, &from_zero, 0.2));

    MKL_INT64 ia[N + 1], ja[MOST_ENTRIES], wide[64] = {0}, one = 1, type = -2, phase = 13, order = N, quiet = 0, error;
    for (int i = 0; i <= N; i++) ia[i] = upper.ptr[i];
    for (int i = 0; i < MOST_ENTRIES; i++) ja[i] = upper.idx[i];
    load(0, 1, b, N);
    memset(x, 0, sizeof x);
    pardiso_64(pt, &one, &one, &type, &phase, &order, upper.val, ia, ja, NULL, &one, wide, &quiet, b, x, &error);
    CHECK(error == 0 && solved(1, x, N, TIGHT));
}

static void what_cannot_be_honoured(void) {
    const csr k = compress(0.2, 1, 0);
    const int requests[][2] = {{5, 3}, {28, 2}, {31, 4}, {36, -1}, {12, 3}};
    for (int i = 0; i < 5; i++) {
        start(11);
        IPARM(requests[i][0]) = requests[i][1];
        REFUSED(run(13, &k), -1, "iparm");
    }
    start(12);
    REFUSED(run(13, &k), -1, "mtype");
    start(11);
    CHECK(run(12, &k) == 0 && run(334, &k) == -1 && run(21, &k) == -1 && run(13, NULL) == -1);
    mnum = 3;
    REFUSED(run(13, &k), -1, "mnum");
}

static void no_solution_is_told_through_iparm(void) {
    const csr singular = {{1, 3, 5}, {1, 2, 1, 2}, {1, 1, 1, 1}};
    start(11);
    n = 2, IPARM(6) = 1;
    b[0] = b[1] = b[2] = 1, b[3] = 2;
    CHECK(run(13, &singular) == 0 && IPARM(14) == 1 && IPARM(20) < 0 && b[0] + b[1] == 1);
}

/* The square of the second difference, whose condition number is near order^4 / 6, and a load of ones. */
static int32_t beam(int32_t order, int32_t type, int32_t transposed, double *middle) {
    enum { MOST = 100000 };
    static int32_t ia[MOST + 1], ja[5 * MOST];
    static double a[5 * MOST], loads[MOST], shape[MOST];
    const int32_t one = 1, phase = 13, quiet = 0;
    int32_t count = 0, error;
    start(type);
    IPARM(12) = transposed, IPARM(35) = 1;
    for (int32_t i = 0; i < order; ia[++i] = count) {
        const double stencil[] = {1, -4, i == 0 || i == order - 1 ? 5 : 6, -4, 1};
        loads[i] = 1;
        for (int32_t j = type == 11 ? i - 2 : i; j <= i + 2; j++)
            if (j >= 0 && j < order) ja[count] = j, a[count++] = stencil[j - i + 2];
    }
    pardiso(pt, &one, &one, &type, &phase, &order, a, ia, ja, NULL, &one, iparm, &quiet, loads, shape, &error);
    const double span = order + 1;
    *middle = shape[order / 2] / (5 * span * span * span * span / 384);
    return error;
}

static void a_backward_stable_answer_is_no_error(void) {
    double middle;
    for (int i = 0; i < 3; i++)
        CHECK(beam(301, i ? 11 : 2, i == 2, &middle) == 0 && middle > 0.9999 && middle < 1.0001);
    CHECK(beam(5000, 2, 0, &middle) == 0 && middle > 0.999 && middle < 1.001);
    CHECK(beam(100000, 11, 0, &middle) == 0 && IPARM(20) < 0);
}

static void service_calls_and_foreign_handles(void) {
    const csr k = compress(0.2, 1, 0);
    mkl_set_num_threads(1);
    CHECK(mkl_get_max_threads() == 1 && mkl_set_num_threads_local(1) == 0 && mkl_set_num_threads_local(0) == 1);
    start(11);
    pt[0] = &pt[5]; /* what no analysis has put there is never followed */
    CHECK(run(33, &k) == -1 && run(-1, NULL) == 0);
}

static void a_first_call_without_memory(void) {
    const csr k = compress(0.2, 1, 0);
    struct rlimit usual, none;
    start(11);
    CHECK(getrlimit(RLIMIT_AS, &usual) == 0);
    none = usual, none.rlim_cur = 1;
    CHECK(setrlimit(RLIMIT_AS, &none) == 0);
    const int32_t error = run(13, &k);
    CHECK(setrlimit(RLIMIT_AS, &usual) == 0 && error == -2 && solves(13, &k, 0.2));
}

int main(void) {
    a_first_call_without_memory();
    service_calls_and_foreign_handles();
    phases_and_two_factors();
    types_bases_and_defaults();
    what_cannot_be_honoured();
    no_solution_is_told_through_iparm();
    a_backward_stable_answer_is_no_error();
    return run(-1, NULL);
}
