"""One timed solve through the C interface of the library that SADDLE_LIB names."""

import ctypes as c
import os
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from peers import Run
from problems import Problem


def saddle(name: str, problem: Problem, cores: int, options: str = "") -> Run:
    """At the defaults, but for `options`. The time includes copying the matrix."""
    library = c.CDLL(str(Path(os.environ.get("SADDLE_LIB", "target/release/libsaddle.so")).resolve()))
    library.saddle_last_error.restype = c.c_char_p
    library.saddle_solver_iterations.restype = c.c_int64

    def call(function: str, *arguments: object) -> None:
        raw = (c.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments)
        if getattr(library, f"saddle_{function}")(*raw):
            raise RuntimeError(f"{name}: {library.saddle_last_error().decode()}")

    def matrix(m: sp.csr_matrix) -> c.c_void_p:
        handle = c.c_void_p()
        row_ptr, col_idx = (np.asarray(indices, np.int32) for indices in (m.indptr, m.indices))
        call("matrix_from_csr", *m.shape, row_ptr, col_idx, m.data, 0, c.byref(handle))
        return handle

    rows, nrhs = map(c.c_int64, problem.rhs.shape)
    start = time.perf_counter()
    k, solver, x = matrix(problem.k), c.c_void_p(), np.empty_like(problem.rhs)
    if problem.schur is not None:
        schur = matrix(problem.schur)
        call("matrix_attach", k, b"schur", schur)
        library.saddle_matrix_free(schur)
    call("solver_create", k, f"rtol=1e-8 threads={cores} {options}".encode(), c.byref(solver))
    call("solver_setup", solver, nrhs)
    ready = time.perf_counter()
    call("solver_solve", solver, nrhs, problem.rhs, rows, x, rows)
    run = Run(x, ready - start, time.perf_counter() - ready, library.saddle_solver_iterations(solver))
    library.saddle_solver_free(solver)
    library.saddle_matrix_free(k)
    return run
