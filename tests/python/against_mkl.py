"""Runs seeded sequences of PARDISO's calls through two libraries, and compares errors, outputs and answers.

Usage: against_mkl.py OURS MKL SEEDS
"""

import ctypes
import sys

import numpy as np

COMPLEX, ONE_TRIANGLE, DEFINITE = (3, 4, -4, 6, 13), (2, -2, 4, -4, 6), (2, 4)
FEATURES = [
    "plain",
    "transposed",
    "in_place",
    "single",
    "blocks",
    "schur",
    "parts",
    "diagonal",
    "order",
    "old_factors",
    "checker",
    "not_definite",
]


def dense_matrix(rng, kind, n):
    """Diagonally dominant, and of the type."""
    a = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if kind in COMPLEX else 0)
    mask = rng.random((n, n)) < 4 / n
    a = a * (mask if kind in (11, 13) else mask | mask.T)
    if kind in ONE_TRIANGLE:
        a = a + (a.T if kind == 6 else a.conj().T)
    signs = np.ones(n) if kind in DEFINITE else rng.choice([-1, 1], n)
    return a + np.diag(signs * (1 + 2 * abs(a).sum(axis=1) + abs(a).sum(axis=0)))


class Program:
    """One caller of one library. It logs all that it reads."""

    def __init__(self, library, kind, n, settings):
        self.library, self.kind, self.n, self.log = library, kind, n, []
        self.pt, self.iparm, self.perm = np.zeros(64, np.int64), np.zeros(64, np.int32), np.zeros(n, np.int32)
        library.pardisoinit(self.pt.ctypes, ctypes.byref(ctypes.c_int(kind)), self.iparm.ctypes)
        for place, value in settings.items():
            self.iparm[place - 1] = value
        self.base, self.size = 1 - settings[35], max(settings.get(37, 1), 1)
        self.type = [[np.float64, np.float32], [np.complex128, np.complex64]][kind in COMPLEX][settings.get(28, 0)]

    def store(self, a):
        rows, columns = np.nonzero(abs(a).reshape(-1, self.size, len(a) // self.size, self.size).sum((1, 3)))
        kept = (rows <= columns) | (self.kind not in ONE_TRIANGLE)
        rows, columns = rows[kept], columns[kept]
        blocks = a.reshape(-1, self.size, len(a) // self.size, self.size)[rows, :, columns, :]
        self.a = np.ascontiguousarray(blocks.transpose(0, 2, 1) if self.base else blocks, self.type)
        self.ia = np.searchsorted(rows, np.arange(len(a) // self.size + 1)).astype(np.int32) + self.base
        self.ja = columns.astype(np.int32) + self.base

    def call(self, phase, b=None):
        b = np.array(np.zeros((self.n, 1)) if b is None else b, self.type, order="F")
        x, error = np.zeros(max(b.size, self.n**2), self.type), ctypes.c_int()
        scalars = [1, 1, self.kind, phase, self.n // self.size]
        arguments = [self.pt, *scalars, self.a, self.ia, self.ja, self.perm, b.shape[1], self.iparm, 0, b, x]
        passed = [a.ctypes if isinstance(a, np.ndarray) else ctypes.byref(ctypes.c_int(a)) for a in arguments]
        self.library.pardiso(*passed, ctypes.byref(error))
        self.log.append((f"error of phase {phase}", error.value))
        self.x = x
        answer = b if self.iparm[5] else x[: b.size].reshape(b.shape, order="F")
        if phase in (12, 13, 22, 23) and not error.value:
            self.log.append(("perturbed pivots", self.iparm[13]))
            if self.kind == -2:  # MKL has none for a Hermitian matrix
                self.log.append(("inertia", self.iparm[21:23].copy()))
        if phase in (13, 23, 33, 333) and not error.value:
            self.log.append((f"answer of phase {phase}", answer))
        return answer


def scenario(library, seed):
    rng = np.random.default_rng(seed)
    feature = FEATURES[seed % len(FEATURES)]
    kinds = {"diagonal": (2, -2, 1), "not_definite": DEFINITE, "old_factors": (1, 11, 13)}
    kind = int(rng.choice(kinds.get(feature, (1, 2, -2, 11, *COMPLEX))))
    n, columns = 6 * int(rng.integers(1, 8)), int(rng.choice([1, 2, 19]))
    settings = {35: int(rng.integers(2)), 8: int(rng.choice([0, 2, 5]))} | {
        "transposed": {12: int(rng.integers(1, 3))},
        "in_place": {6: 1},
        "single": {28: 1},
        "blocks": {37: int(rng.choice([2, 3])), 11: 0, 13: 0},
        "schur": {36: 2, 8: 0, 11: 0, 13: 0},
        "parts": {8: 0},
        "diagonal": {56: 1},
        "order": {5: int(rng.integers(1, 3))},
        "old_factors": {4: 101},
        "checker": {27: 1},
    }.get(feature, {})
    program, a = Program(library, kind, n, settings), dense_matrix(rng, kind, n)
    b = rng.standard_normal((n, columns)) + (1j * rng.standard_normal((n, columns)) if kind in COMPLEX else 0)
    if feature == "not_definite":
        a[n // 2, n // 2] *= -1
    program.store(a)
    if feature == "checker":
        program.ja[-1 if kind in ONE_TRIANGLE else 0] = rng.choice([n + program.base, -1])
        program.call(11)
    elif feature == "not_definite":
        program.call(12)
    elif feature == "schur":
        marked = rng.permutation(n) < 3
        program.perm[:] = marked
        program.call(12)
        complement = program.x[:9].reshape(3, 3).copy()
        program.log.append(("Schur complement", complement))
        y = program.call(331, b[:, :1])
        y[marked] = np.linalg.solve(complement, y[marked])
        program.call(333, y)
    else:
        if settings.get(5) == 1:
            program.perm[:] = rng.permutation(n) + program.base
        for phase in [[13], [11, 22, 33], [12, 33, 33], [11, 23]][rng.integers(4)]:
            program.call(phase, b)
        if feature == "order":
            program.log.append(("permutation", np.sort(program.perm)))
        if feature == "parts":
            y = program.call(331, b)
            program.call(333, program.call(332, y) if kind in (-2, -4, 6) else y)
        if feature == "diagonal":
            pivots, diagonal, error = np.zeros(n), np.zeros(n), ctypes.c_int()
            one = ctypes.byref(ctypes.c_int(1))
            library.pardiso_getdiag(program.pt.ctypes, pivots.ctypes, diagonal.ctypes, one, ctypes.byref(error))
            program.log += [("diagonal", np.sort(diagonal)), ("log determinant", np.log(abs(pivots)).sum())]
        program.store(a * (1 + 0.01 * np.cos(np.add.outer(np.arange(n), np.arange(n)))))
        program.call(23, b)
    program.call(-1)
    return f"{feature}, mtype {kind}, {settings}", program.log, 1e-4 if feature == "single" else 1e-8


def main(ours, mkl, seeds):
    libraries, failures = [ctypes.CDLL(path) for path in (ours, mkl)], 0
    for seed in range(int(seeds)):
        (name, log, tolerance), (_, expected, _) = (scenario(library, seed) for library in libraries)
        for (what, value), (other, reference) in zip(log, expected, strict=False):
            if what != other or not np.linalg.norm(np.ravel(value - reference)) <= tolerance * np.linalg.norm(
                reference
            ):
                print(f"seed {seed} ({name}): {what} is {np.ravel(value)[:3]}, MKL has {np.ravel(reference)[:3]}")
                failures += 1
                break
    print(f"{int(seeds) - failures} of {seeds} sequences agree with MKL")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
