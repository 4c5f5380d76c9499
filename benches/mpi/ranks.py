"""Solves a flow problem of the race on MPI ranks, each with a slab of both fields, and checks every answer."""

import argparse
import os
import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import problems
from peers import PETSC_OPTIONS

ROOT = Path(__file__).resolve().parents[2]


def write_slabs(folder: str, problem: problems.Problem, ranks: int) -> list[np.ndarray]:
    """Writes what slab.h reads, and returns each rank's rows in the problem's numbering."""
    assert problem.schur is not None
    size, nrhs = problem.rhs.shape
    u = problem.components * np.linspace(0, problem.n // problem.components, ranks + 1).astype(int)
    p = np.linspace(problem.n, size, ranks + 1).astype(int)
    slabs = [np.r_[u[r] : u[r + 1], p[r] : p[r + 1]] for r in range(ranks)]
    k = problem.k[:, np.concatenate(slabs)]
    for rank, (rows, (first, last)) in enumerate(zip(slabs, pairwise(p - problem.n), strict=True)):
        with open(f"{folder}/{rank}", "wb") as file:
            np.array([rows.size, u[rank + 1] - u[rank], problem.components, nrhs], np.int64).tofile(file)
            for matrix in k[rows].sorted_indices(), problem.schur[first:last]:
                np.r_[matrix.indptr, matrix.indices].astype(np.int64).tofile(file)
                matrix.data.tofile(file)
            problem.rhs[rows].T.tofile(file)
            np.zeros(rows.size * nrhs).tofile(file)
    return slabs


def run(problem: problems.Problem, ranks: int, program: str, arguments: list[str], repeats: int) -> np.ndarray:
    """The fastest run's figures, each from the rank where it is largest."""
    runs, x = [], np.empty_like(problem.rhs)
    with tempfile.TemporaryDirectory() as folder:
        slabs = write_slabs(folder, problem, ranks)
        command = [str(ROOT / "tests/mpi/launch"), str(ranks), str(ROOT / "build/mpi" / program), folder, *arguments]
        for _ in range(repeats):
            environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            subprocess.run(["timeout", "900", *command], check=True, env=environment)
            figures = []
            for rank, rows in enumerate(slabs):
                answer, rest = np.split(np.fromfile(f"{folder}/{rank}.x"), [rows.size * x.shape[1]])
                x[rows] = answer.reshape(-1, rows.size).T
                figures.append(rest)
            residuals = np.linalg.norm(problem.rhs - problem.k @ x, axis=0) / np.linalg.norm(problem.rhs, axis=0)
            if not residuals.max() <= 2e-8:
                raise SystemExit(f"{program} on {ranks} ranks left a residual of {residuals.max():.1e}")
            runs.append(np.max(figures, axis=0))
    return min(runs, key=lambda figures: figures[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", default="stokes3d", choices=["stokes3d", "sinker3d", "oseen3d"])
    parser.add_argument("--cells", type=int, help="along an edge; the race's by default")
    parser.add_argument("--best-of", type=int, default=3)
    parser.add_argument("--counts-only", action="store_true", help="skip the timed runs")
    options = parser.parse_args()
    problem = problems.load(options.problem, 16, options.cells)
    print(f"{options.problem}: {problem.k.shape[0]} rows, 16 columns\n")

    print("| Ranks | Steps | Peak growth of a rank | Messages a step | Sent a step | Reductions a step |")
    print("|---|---|---|---|---|---|")
    counts = {ranks: run(problem, ranks, "bench_ours", ["threads=1"], 1) for ranks in (1, 2, 8)}
    for ranks, (_, steps, memory, messages, sent, reductions) in counts.items():
        traffic = f"{messages / steps:.0f} | {sent / steps / 1e6:.2f} MB | {reductions / steps:.1f}"
        print(f"| {ranks} | {steps:.0f} | {memory / 1e6:.0f} MB | {traffic} |")
    _, steps, memory = counts[8][:3] / counts[1][:3]
    print(f"\n8 ranks over 1: steps {steps:.2f} (at most 1.3), memory {memory:.2f} (at most 0.25)\n", flush=True)
    if options.counts_only:
        return

    # ILU is serial in PETSc; block Jacobi gives each rank's part an ILU.
    petsc = PETSC_OPTIONS[options.problem].replace("p_pc_type ilu", "p_pc_type bjacobi").split()
    timed = {
        "libsaddle, 2 ranks x 1 thread": run(problem, 2, "bench_ours", ["threads=1"], options.best_of),
        "libsaddle, 1 process x 2 threads": run(problem, 1, "bench_ours", ["threads=2"], options.best_of),
        "PETSc, 2 ranks": run(problem, 2, "bench_petsc", petsc, options.best_of),
    }
    print("| Solver | Seconds | Steps |\n|---|---|---|")
    for name, figures in timed.items():
        print(f"| {name} | {figures[0]:.2f} | {figures[1]:.0f} |")
    ranked, threaded, peer = (figures[0] for figures in timed.values())
    print(
        f"\nranks over threads {ranked / threaded:.2f} (at most 1.25), PETSc over us {peer / ranked:.1f} (at least 3)"
    )


if __name__ == "__main__":
    main()
