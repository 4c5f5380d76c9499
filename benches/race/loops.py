"""One solver, one column a call, many calls, beside MKL PARDISO. The matrix is that of oseen3d."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import libsaddle
import numpy as np
import peers
import scipy.sparse as sp
from problems import flow

CORES = 2
WIND = 30.0


@dataclass
class Loop:
    k: sp.csr_matrix
    calls: int
    load: Callable[[int, np.ndarray], np.ndarray]  # from the call's number and the last solution
    values: Callable[[int], np.ndarray] | None = None


def time_steps() -> Loop:
    """A load that travels through the box, plane by plane."""
    problem = flow(3, 16, 16, 0, wind=WIND)
    place = np.arange(problem.k.shape[0]) / problem.n
    inertia = 0.02 * problem.k.diagonal()  # a lumped mass over the time step

    def load(call: int, last: np.ndarray) -> np.ndarray:
        return inertia * last + problem.rhs[:, 0] * np.exp(-(((place - 0.2 - call / 100) / 0.15) ** 2))

    return Loop((problem.k + sp.diags(inertia)).tocsr(), 60, load)


def new_values() -> Loop:
    """A wind that settles, as in a Picard iteration."""
    still, windy = (flow(3, 12, 16, 0, wind=wind) for wind in (0.0, WIND))
    entries = windy.k.tocoo()
    viscous = np.asarray(still.k[entries.row, entries.col]).ravel()
    convective = windy.k.data - viscous
    return Loop(windy.k, 12, lambda *_: windy.rhs[:, 0], lambda call: viscous + (1 - 0.5**call) * convective)


def unrelated() -> Loop:
    """Random loads."""
    problem = flow(3, 12, 16, 0, wind=WIND)
    is_primal = np.arange(problem.k.shape[0]) < problem.n
    return Loop(problem.k, 300, lambda call, _: np.random.default_rng(call).standard_normal(len(is_primal)) * is_primal)


LOOPS = {loop.__name__: loop for loop in (time_steps, new_values, unrelated)}


def run(loop: Loop, solve: Callable[[int, np.ndarray, np.ndarray], object]) -> float:
    """The seconds that `solve` takes for all calls."""
    seconds, x = 0.0, np.zeros((loop.k.shape[0], 1))
    for call in range(loop.calls):
        if loop.values:
            loop.k.data[:] = loop.values(call)
        b = loop.load(call, x[:, 0])[:, None].copy()
        start = time.perf_counter()
        solve(call, b, x)
        seconds += time.perf_counter() - start
        if not np.linalg.norm(b - loop.k @ x) <= 1e-6 * np.linalg.norm(b):
            raise RuntimeError(f"call {call} was not solved")
    return seconds


def ours(name: str) -> tuple[float, list[int]]:
    """The seconds, and the steps of each call."""
    loop, steps = LOOPS[name](), list[int]()
    k = libsaddle.new_matrix(loop.k)
    solver = libsaddle.new_solver(k, CORES)

    def solve(call: int, b: np.ndarray, x: np.ndarray) -> None:
        if loop.values:
            libsaddle.call("matrix_set_values", k, loop.k.data)
        steps.append(libsaddle.solve(solver, b, x))

    return run(loop, solve), steps


def theirs(name: str) -> float:
    loop = LOOPS[name]()
    solver = peers.Pardiso(peers.mkl(CORES), loop.k, symmetric=False)
    return run(loop, lambda call, b, x: solver.phase(13 if call == 0 else 23 if loop.values else 33, b, x))
