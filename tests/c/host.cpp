// A C++ host with threads, floating-point traps and limits of its own.
#include <cfenv>
#include <csignal>
#include <string>
#include <sys/resource.h>
#include <thread>
#include <vector>

#include "check.h"

namespace {

const int TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW;

int32_t expect_traps(void *traps, int64_t, double) { return fegetexcept() == *static_cast<int *>(traps) ? 0 : -1; }

void worker(saddle_matrix *k, int number) {
    feenableexcept(TRAPS);
    std::fesetround(FE_UPWARD);
    int traps = fegetexcept(); // not every processor has them
    const std::string key = "key" + std::to_string(number);
    for (int round = 0; round < 10; round++) {
        std::vector<double> b(3 * N);
        saddle_solver *solver;
        load(0, 2, b.data(), N);
        CHECK(saddle_solver_create(k, (key + "=1").c_str(), &solver) == SADDLE_BAD_OPTION);
        OK(saddle_solver_create(k, "method=minres precond=none", &solver));
        OK(saddle_solver_set_monitor(solver, expect_traps, &traps));
        OK(saddle_solver_solve(solver, 3, b.data(), N, b.data(), N));
        saddle_solver_free(solver);
        CHECK(solved(2, b.data(), N, 1e-6) && strstr(saddle_last_error(), key.c_str()));
        CHECK(fegetexcept() == traps && std::fegetround() == FE_UPWARD);
    }
}

// Runs `work` under a lower limit.
template <class Resource, class Work> void limited(Resource resource, rlim_t most, Work work) {
    rlimit before;
    CHECK(getrlimit(resource, &before) == 0);
    const rlimit during = {most, before.rlim_max};
    CHECK(setrlimit(resource, &during) == 0);
    work();
    CHECK(setrlimit(resource, &before) == 0);
}

} // namespace

int main() {
    const csr upper = compress(0, 0, 1);
    saddle_matrix *k, *other;
    OK(saddle_matrix_from_csr(N, N, upper.ptr, upper.idx, upper.val, SADDLE_SYMMETRIC, &k));
    std::vector<std::thread> threads;
    for (int number = 0; number < 3; number++) threads.emplace_back(worker, k, number);
    for (int round = 0; round < 100; round++) OK(saddle_matrix_set_values(k, upper.val));
    for (auto &thread : threads) thread.join();

    limited(RLIMIT_AS, rlim_t(4) << 30, [&] {
        REFUSED(saddle_matrix_from_coo(INT32_MAX, 1, 0, nullptr, nullptr, nullptr, 0, &other),
                SADDLE_OUT_OF_MEMORY, "memory");
    });

    // A write that fails half way leaves the old file.
    const double one = 1;
    OK(saddle_array_write("host.mtx", 1, 1, &one, 1));
    std::signal(SIGXFSZ, SIG_IGN);
    limited(RLIMIT_FSIZE, 500, [&] { REFUSED(saddle_matrix_write(k, "host.mtx"), SADDLE_BAD_FILE, "host.mtx"); });
    OK(saddle_matrix_read("host.mtx", &other));
    CHECK(saddle_matrix_rows(other) == 1 && remove("host.mtx") == 0);
    saddle_matrix_free(other);
    saddle_matrix_free(k);
}
