"""Test matrices, exact references and the ratios of LAPACK's test suite."""

import os
import subprocess
import sys
import textwrap
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from benchmarks.fixtures import adjoint
from fastns import Status

ROOT = Path(__file__).parents[1]
DTYPES = (np.float32, np.float64, np.complex64, np.complex128)
METHODS = ("auto", "newton_schulz", "factorization")
EPS = np.finfo(float).eps


def data_file(name):
    path = Path(os.environ.get("FASTNS_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is absent; FASTNS_DATA names the folder of real inputs")
    return path


def real_matrix(name):
    matrix = scipy.io.mmread(data_file(f"matrices/{name}.mtx"))
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _widened(*arrays):
    # Long double keeps the check's own rounding and overflow out of it.
    wide = np.longdouble if arrays[0].shape[-1] <= 130 else float
    return [x.astype(np.promote_types(x.dtype, wide)) for x in arrays]


def _one_norm(a):
    return abs(a).sum(axis=-2).max(axis=-1, initial=0)


def solve_ratio(a, b, x):
    """The worst ‖b − Ax‖ / (‖A‖‖x‖ε), with LAPACK's ε, which is half of NumPy's."""
    eps = np.finfo(x.dtype).eps / 2
    a, b, x = _widened(np.asarray(a), np.asarray(b), x)
    if b.ndim == 1:
        b, x = b[:, None], x[..., None]
    residual, size = abs(b - a @ x).sum(axis=-2), abs(x).sum(axis=-2)
    size = np.where(residual == 0, 1, size * _one_norm(a)[..., None])
    return float((residual / size / eps).max(initial=0))


def inverse_ratio(a, x):
    eps, n = np.finfo(x.dtype).eps / 2, x.shape[-1]
    a, x = _widened(np.asarray(a), x)
    if not x.size:
        return 0.0
    residual = _one_norm(np.eye(n) - x @ a)
    return float((residual / (_one_norm(a) * _one_norm(x)) / (n * eps)).max())


def assert_solved(a, b, result):
    assert np.all(result.status == Status.CONVERGED)
    assert solve_ratio(a, b, result.x) < 30


def assert_inverted(a, result):
    assert np.all(result.status == Status.CONVERGED)
    assert inverse_ratio(a, result.x) < 30
    if np.array_equal(a, adjoint(np.asarray(a))):
        assert np.array_equal(result.x, adjoint(result.x))


def fractions(a):
    return np.frompyfunc(lambda x: Fraction(float(x)), 1, 1)(a)


def as_real(a):
    return np.block([[a.real, -a.imag], [a.imag, a.real]])


def eliminate(a, b, dtype=float):
    """Gauss-Jordan elimination on arrays of fractions, rounded at the end."""
    n = len(a)
    rows = np.column_stack([a, b])
    for k in range(n):
        pivot = next(i for i in range(k, n) if rows[i, k])
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        for i in set(range(n)) - {k}:
            rows[i, k:] -= rows[i, k] * rows[k, k:]
    return rows[:, n:].astype(dtype).reshape(b.shape)


def exact_solve(a, b):
    if np.iscomplexobj(a):
        x = exact_solve(as_real(a), np.concatenate([b.real, b.imag]))
        return x[: len(a)] + 1j * x[len(a) :]
    return eliminate(fractions(a), fractions(b))


def exact_fit(a, b, weights=None, ridge=0):
    if np.iscomplexobj(a):
        doubled = None if weights is None else np.tile(weights, 2)
        x = exact_fit(as_real(a), np.concatenate([b.real, b.imag]), doubled, ridge)
        return x[: a.shape[1]] + 1j * x[a.shape[1] :]
    a, b = fractions(a), fractions(b)
    weighted = a.T if weights is None else a.T * fractions(weights)
    return eliminate(weighted @ a + fractions(ridge * np.eye(a.shape[1])), weighted @ b)


def exact_statistics(a, b, weights=None):
    """The standard errors and the residual variance of a real fit."""
    (m, n), a, b = a.shape, fractions(a), fractions(b)
    weighted = a.T if weights is None else a.T * fractions(weights)
    squares = b @ b if weights is None else b @ (b * fractions(weights))
    gram, products = weighted @ a, weighted @ b
    identity = fractions(np.eye(n))
    solved = eliminate(gram, np.column_stack([products, identity]), object)
    variance = (squares - products @ solved[:, 0]) / (m - n)
    return np.sqrt((variance * solved[:, 1:].diagonal()).astype(float)), float(variance)


def relative_error(x, exact):
    return abs(x - exact).max() / abs(exact).max()


def run_script(script, *arguments, **environment):
    """Run a file or a piece of code in a new process, and return what it prints."""
    source = (
        [str(script)] if isinstance(script, Path) else ["-c", textwrap.dedent(script)]
    )
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, *source, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path, **environment},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
