"""Timed solves through the C interface of the library that SADDLE_LIB names."""

import ctypes as c
import os
import time
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from peers import Run, through_pardiso
from problems import Problem


def path() -> Path:
    return Path(os.environ.get("SADDLE_LIB", "build/prefix/lib/libsaddle.so")).resolve()


@cache
def library() -> c.CDLL:
    loaded = c.CDLL(str(path()))
    loaded.saddle_last_error.restype = c.c_char_p
    loaded.saddle_solver_iterations.restype = c.c_int64
    return loaded


def call(function: str, *arguments: object) -> None:
    raw = (c.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments)
    if getattr(library(), f"saddle_{function}")(*raw):
        raise RuntimeError(library().saddle_last_error().decode())


def new_matrix(m: sp.csr_matrix) -> c.c_void_p:
    handle = c.c_void_p()
    row_ptr, col_idx = (np.asarray(indices, np.int32) for indices in (m.indptr, m.indices))
    call("matrix_from_csr", *m.shape, row_ptr, col_idx, m.data, 0, c.byref(handle))
    return handle


def new_solver(k: c.c_void_p, cores: int, options: str = "") -> c.c_void_p:
    handle = c.c_void_p()
    call("solver_create", k, f"rtol=1e-8 threads={cores} {options}".encode(), c.byref(handle))
    return handle


def solve(solver: c.c_void_p, b: np.ndarray, x: np.ndarray) -> int:
    """Returns the steps."""
    rows, nrhs = map(c.c_int64, b.shape)
    call("solver_solve", solver, nrhs, b, rows, x, rows)
    return library().saddle_solver_iterations(solver)


def saddle(name: str, problem: Problem, cores: int, options: str = "") -> Run:
    """At the defaults, but for `options`. The time includes copying the matrix."""
    start = time.perf_counter()
    k, x = new_matrix(problem.k), np.empty_like(problem.rhs)
    if problem.schur is not None:
        schur = new_matrix(problem.schur)
        call("matrix_attach", k, b"schur", schur)
        library().saddle_matrix_free(schur)
    solver = new_solver(k, cores, options)
    call("solver_setup", solver, c.c_int64(x.shape[1]))
    ready = time.perf_counter()
    steps = solve(solver, problem.rhs, x)
    run = Run(x, ready - start, time.perf_counter() - ready, steps)
    library().saddle_solver_free(solver)
    library().saddle_matrix_free(k)
    return run


def relinked(problem: Problem, cores: int, options: str) -> Run:
    """Through PARDISO's calls. It sets the environment, so it needs a process of its own."""
    os.environ |= {"OMP_NUM_THREADS": str(cores), "SADDLE_OPTIONS": options}
    return through_pardiso(c.CDLL(str(path().with_name("libsaddle_pardiso.so"))), problem)
