// Eigen's PardisoSupport, unmodified, on libsaddle_pardiso. Each answer is judged by its residual.
#include <Eigen/Dense>
#include <Eigen/PardisoSupport>
#include <complex>
#include <cstdio>

template <typename Scalar> static bool agrees(double tolerance) {
    using Dense = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;
    using Sparse = Eigen::SparseMatrix<Scalar>;
    const int n = 30;
    const Dense random = Dense::Random(n, n), b = Dense::Random(n, 3), shift = Scalar(2 * n) * Dense::Identity(n, n);
    const Dense general = random + shift, definite = random + random.adjoint() + shift;
    Dense indefinite = definite;
    indefinite.topLeftCorner(5, 5) *= Scalar(-1);

    const auto solves = [&](auto &&solver, const Dense &a) {
        solver.compute(Sparse(a.sparseView()));
        return solver.info() == Eigen::Success && (a * Dense(solver.solve(b)) - b).norm() < tolerance * b.norm();
    };
    Eigen::PardisoLLT<Sparse> refusing(Sparse(indefinite.sparseView()));
    return solves(Eigen::PardisoLU<Sparse>(), general) && solves(Eigen::PardisoLLT<Sparse>(), definite) &&
           solves(Eigen::PardisoLDLT<Sparse>(), indefinite) && refusing.info() == Eigen::NumericalIssue;
}

int main() {
    const bool good = agrees<double>(1e-13) && agrees<float>(1e-5) && agrees<std::complex<double>>(1e-13);
    std::puts(good ? "Eigen agrees" : "Eigen gets a wrong answer");
    return !good;
}
