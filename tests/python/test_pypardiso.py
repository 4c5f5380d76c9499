"""pypardiso, unmodified, with PYPARDISO_MKL_RT naming libsaddle_pardiso.so. SciPy's own solver is the reference."""

import unittest

import numpy as np
import pypardiso
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import spsolve

PRIMAL, CONSTRAINTS = 600, 200


def saddle_point(wind: float) -> sp.csr_matrix:
    a = sp.diags([-1 - wind, 2.5, -1 + wind], [-1, 0, 1], (PRIMAL, PRIMAL))
    b = sp.eye(CONSTRAINTS, PRIMAL) + sp.random(CONSTRAINTS, PRIMAL, 0.01, random_state=1)
    return sp.bmat([[a, b.T], [b, None]], format="csr")


class Pypardiso(unittest.TestCase):
    b = np.random.default_rng(0).standard_normal((PRIMAL + CONSTRAINTS, 3))

    def assert_solves(self, k: sp.spmatrix, x: NDArray[np.float64], b: NDArray[np.float64]) -> None:
        self.assertLess(np.linalg.norm(k @ x - b), 1.1e-12 * np.linalg.norm(b))
        np.testing.assert_allclose(x, spsolve(k.tocsc(), b), atol=1e-8)

    def test_spsolve_with_changing_matrices(self) -> None:
        general = sp.random(len(self.b), len(self.b), 0.005, random_state=2, format="csr") + 3 * sp.eye(len(self.b))
        for k in (saddle_point(0.3), saddle_point(0.6).tocsc(), general):
            for b in (self.b, self.b[:, 0]):
                self.assert_solves(k, pypardiso.spsolve(k, b), b)

    def test_one_factorisation_serves_many_solves(self) -> None:
        k = saddle_point(0.3)
        solve = pypardiso.factorized(k)
        for b in self.b.T:
            self.assert_solves(k, solve(b), b)

    def test_columns_use_the_transposed_solve(self) -> None:
        solver, k = pypardiso.PyPardisoSolver(), saddle_point(0.5)
        for layout in (k, k.tocsc()):
            self.assert_solves(k, solver.solve(layout, self.b), self.b)
        solver.free_memory(everything=True)

    def test_one_triangle_of_a_symmetric_matrix(self) -> None:
        k = saddle_point(0)
        k = (k - 1e-3 * sp.eye(k.shape[0])).tocsr()
        x = pypardiso.PyPardisoSolver(mtype=-2).solve(sp.triu(k, format="csr"), self.b)
        self.assert_solves(k, x, self.b)

    def test_rounding_above_the_first_aim_is_no_error(self) -> None:
        n = 3000
        i = np.arange(1, n + 1)
        k = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), format="csr")
        np.testing.assert_allclose(pypardiso.spsolve(k, np.full(n, 0.1)), 0.05 * i * (n + 1 - i), rtol=1e-8)

    def test_a_system_without_a_solution_has_a_perturbed_pivot(self) -> None:
        solver = pypardiso.PyPardisoSolver()
        x = solver.solve(sp.csr_matrix(np.ones((2, 2))), np.array([1.0, 2.0]))
        self.assertTrue(solver.get_iparm(14) == 1 and abs(x).max() > 1e10)


if __name__ == "__main__":
    unittest.main()
