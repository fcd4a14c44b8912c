from functools import partial

import numba
import numpy as np
from scipy.linalg import lapack

import fastns

from ...bench_large import MATRICES, beside_its_gram_matrix, large_system
from ...fixtures import conditioned, generator
from ..timing import Case, agrees_with, backward_error_check


def _solve(name, n, dtype=float, columns=None):
    import torch

    torch.set_num_threads(numba.get_num_threads())
    a, b = large_system(name, n, dtype, columns)
    matrix, sides = torch.from_numpy(a), torch.from_numpy(b.reshape(n, -1))
    by_columns, is_definite = np.asfortranarray(a), MATRICES[name][1]
    driver = lapack.get_lapack_funcs("posv" if is_definite else "gesv", (a,))
    peers = {
        "NumPy": partial(np.linalg.solve, a, b),
        "LAPACK": lambda: driver(by_columns, b)[-2],
        "PyTorch": lambda: (
            torch.cholesky_solve(sides, torch.linalg.cholesky_ex(matrix)[0])
            if is_definite
            else torch.linalg.solve_ex(matrix, sides)[0]
        ),
    }
    detail = (
        f", {columns} right-hand sides"
        if columns
        else ""
        if dtype is float
        else f", {a.dtype}"
    )
    label = f"`solve`, {name}, n = {n}{detail}"
    return Case(label, partial(fastns.solve, a, b), peers, backward_error_check(a, b))


def _factor(call, name):
    import torch

    a = large_system(name, 900)[0]
    by_columns, matrix = np.asfortranarray(a), torch.from_numpy(a)
    driver, theirs = {
        "cho_factor": (lapack.dpotrf, partial(torch.linalg.cholesky_ex, upper=True)),
        "lu_factor": (lapack.dgetrf, torch.linalg.lu_factor_ex),
    }[call]
    peers = {"LAPACK": partial(driver, by_columns), "PyTorch": partial(theirs, matrix)}
    agrees = agrees_with(driver(by_columns)[0])
    return Case(
        f"`{call}`, n = 900",
        partial(getattr(fastns, call), a),
        peers,
        lambda x, is_ours: agrees(x[0], is_ours),
    )


def _with_no_pause():
    ours = beside_its_gram_matrix(fastns.solve)
    peers = {
        "NumPy": beside_its_gram_matrix(np.linalg.solve),
        "LAPACK": beside_its_gram_matrix(lambda a, b: lapack.dposv(a.T, b)[1]),
    }

    def looped(call):
        return lambda: [call() for _ in range(5)][-1]

    peers = {name: looped(call) for name, call in peers.items()}
    return Case(
        "a loop of `x.T @ x` and `solve`, n = 1100",
        looped(ours),
        peers,
        agrees_with(ours()),
        5,
    )


def _newton_schulz(n):
    a, identity = conditioned(generator(), n, 100), np.eye(n)
    steps = fastns.newton_schulz(a).iterations

    def by_numpy():
        g = identity / (0.55 * abs(a).sum(1).max())
        for _ in range(steps):
            g = g + (identity - g @ a) @ g
        return g

    label = f"`newton_schulz`, Hermitian, n = {n}"
    return Case(
        label,
        lambda: fastns.newton_schulz(a).x,
        {"its steps in NumPy": by_numpy},
        agrees_with(np.linalg.inv(a)),
    )


def large():
    """One large matrix

    Against NumPy, PyTorch, and SciPy's bare LAPACK drivers with the matrix by columns.
    """
    usual = "a Gaussian process", "normal"
    for name in usual:
        yield from (partial(_solve, name, n) for n in (300, 700, 1500, 3000))
        yield from (partial(_solve, name, 900, dtype) for dtype in "Df")
        yield from (partial(_solve, name, 900, columns=k) for k in (20, 450))
    yield partial(_solve, "a power grid", 1138)
    yield from (partial(_solve, name, 900) for name in MATRICES if "1e10" in name)
    yield from map(partial, [_factor] * 2, ("cho_factor", "lu_factor"), usual)
    yield _with_no_pause
    yield from (partial(_newton_schulz, n) for n in (300, 700, 1100))
