"""Many right-hand sides on the systems of discretisations.py: the kinds of recurrence, hundreds of loads, and the span."""

import os
import re
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import field
import libsaddle
import numpy as np
import peers
from problems import Problem
from scipy.sparse.csgraph import breadth_first_order

# Tasks are cut for so many threads when the span is measured.
SPAN_THREADS = 64
PATCH_WIDTH = 0.05  # of a travelling load, over the length of the body


def with_loads(path: Path, count: int, travels: bool = False) -> tuple[Problem, np.ndarray]:
    """Random forces, or a patch of them at evenly spaced places along the body. Also returns the fields."""
    problem, fields = field.load(path, 1)
    rows = len(fields)
    forces = np.random.default_rng(1).standard_normal((1 if travels else count, rows)).T
    if travels:
        reached = breadth_first_order(problem.k, 0, directed=False, return_predecessors=False)
        along = np.full(rows, 0.5)
        along[reached] = np.arange(len(reached)) / len(reached)
        distances = np.subtract.outer(along, np.linspace(0.1, 0.9, count))
        forces = forces * np.exp(-((distances / PATCH_WIDTH) ** 2))
    sizes = np.where(fields == 0, np.sqrt(abs(problem.k.diagonal())), 0)
    return replace(problem, rhs=np.asfortranarray(sizes[:, None] * forces)), fields


def ours(path: Path, count: int, travels: bool, options: str, per_call: int) -> tuple[float, int]:
    """The seconds, import and set-up included, and the most steps of a call."""
    problem, _ = with_loads(path, count, travels)
    x = np.empty_like(problem.rhs)
    start = time.perf_counter()
    solver = libsaddle.new_solver(libsaddle.new_matrix(problem.k), field.CORES, options)
    calls = (slice(first, first + per_call) for first in range(0, count, per_call))
    steps = max(libsaddle.solve(solver, problem.rhs[:, columns], x[:, columns]) for columns in calls)
    return time.perf_counter() - start, steps


def pardiso(path: Path, count: int, travels: bool) -> float:
    problem, _ = field.prepared_for_pardiso(*with_loads(path, count, travels))
    run = peers.pardiso(path.stem, problem, field.CORES)
    return run.setup + run.solve


def work_and_span(path: Path) -> tuple[float, float]:
    """Of a default solve, in seconds. It takes over the environment and standard error, so it needs a process of its own."""
    problem, _ = field.load(path, field.COLUMNS)
    os.environ |= {"SADDLE_SPAN": "1", "SADDLE_NUM_THREADS": str(SPAN_THREADS)}
    with tempfile.TemporaryFile("w+") as log:
        os.dup2(log.fileno(), 2)
        libsaddle.saddle(path.stem, problem, SPAN_THREADS)
        log.seek(0)
        calls = re.findall(r"work (\S+) s, span (\S+) s", log.read())
    return sum(float(call[0]) for call in calls), sum(float(call[1]) for call in calls)
