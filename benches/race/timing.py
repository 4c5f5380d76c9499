"""Times one solver on one case in a process of its own, and checks the answer."""

import json
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import problems
from libsaddle import saddle
from peers import Run

Runner = Callable[[str, problems.Problem, int], Run]


@dataclass(frozen=True)
class Case:
    name: str
    nrhs: int
    cores: int
    cells: int
    seed: int
    interleaved: bool = False
    simd: str = ""
    of: int = 0  # take the first nrhs of so many columns

    def load(self) -> problems.Problem:
        problem = problems.load(self.name, self.of or self.nrhs, self.cells, self.seed)
        problem = replace(problem, rhs=problem.rhs[:, : self.nrhs])
        return problems.interleaved(problem) if self.interleaved else problem


@dataclass
class Timing:
    rows: int
    setup: float
    total: float
    steps: int
    memory: float  # peak growth, over the bytes of the caller's matrix, right-hand sides and solution


def resident(key: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(key)).split()[1])


def measure(runner: Runner, case: Case) -> Timing:
    if case.simd:
        os.environ["SADDLE_SIMD"] = case.simd
    problem = case.load()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    run = runner(case.name, problem, case.cores)
    memory = (resident("VmHWM") - before) / (12 * problem.k.nnz + 2 * problem.rhs.nbytes)
    worst = (np.linalg.norm(problem.rhs - problem.k @ run.x, axis=0) / np.linalg.norm(problem.rhs, axis=0)).max()
    if not worst <= 1.05e-8:
        raise RuntimeError(f"{runner.__name__} left a residual of {worst:.1e} on {case.name}")
    return Timing(len(problem.rhs), run.setup, run.setup + run.solve, run.iterations, memory)


def assemble(case: Case) -> None:
    problems.load(case.name, case.of or case.nrhs, case.cells, case.seed)


def fresh_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)


def ours(case: Case, repeats: int) -> Timing:
    """The fastest of `repeats` runs."""
    with fresh_process() as pool:
        pool.submit(assemble, case).result()
        return min((pool.submit(measure, saddle, case).result() for _ in range(repeats)), key=lambda run: run.total)


def theirs(runner: Runner, case: Case, reuse: bool) -> Timing:
    path = problems.CACHE / f"{runner.__name__}-{case.name}-{case.nrhs}-{case.cores}-{case.cells}-{case.seed}.json"
    if not (reuse and path.exists()):
        with fresh_process() as pool:
            path.write_text(json.dumps(asdict(pool.submit(measure, runner, case).result())))
    return Timing(**json.loads(path.read_text()))
