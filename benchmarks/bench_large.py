"""One large matrix: its solve, its factors, and products that are Hermitian."""

from functools import partial

import numpy as np

import fastns

from .bench_families import _Timed, public
from .fixtures import conditioned, generator, normal


def gaussian_process(n, dtype=float):
    """A squared-exponential kernel on points in a square, with 1% of noise."""
    rng = generator()
    points = rng.uniform(0, 10, (n, 1, 2))
    a = np.exp(-((points - points[:, 0]) ** 2).sum(-1) / 2) + 0.01 * np.eye(n)
    if np.dtype(dtype).kind == "c":
        angles = rng.uniform(0, 6, (n, 1))
        a = a * np.exp(1j * (angles - angles.T))
    return a.astype(dtype)


def grid(n, dtype=float):
    """The admittance matrix of a network whose buses are numbered at random."""
    rng, a = generator(), 0.01 * np.eye(n)
    for i in range(1, n):
        for j in rng.integers(i, size=1 + (i % 4 == 0)):
            a[np.ix_([i, j], [i, j])] += rng.lognormal(2) * np.array([[1, -1], [-1, 1]])
    order = rng.permutation(n)
    return a[np.ix_(order, order)].astype(dtype)


# By name: a function of the order and the dtype, and whether that is definite.
MATRICES = {
    "a Gaussian process": (gaussian_process, True),
    "normal": (lambda n, dtype: normal(generator(), (n, n), dtype), False),
    "a power grid": (grid, True),
    "definite, condition 1e10": (lambda n, _: conditioned(generator(), n, 1e10), True),
    "general, condition 1e10": (
        lambda n, _: conditioned(generator(), n, 1e10, "gen"),
        False,
    ),
}


def large_system(name, n, dtype=float, columns=None):
    b = normal(generator(), (n, columns) if columns else n, dtype)
    return MATRICES[name][0](n, dtype), b


class Solve(_Timed):
    params = (tuple(MATRICES), (300, 900, 3000))
    param_names = ("matrix", "n")

    def prepare(self, matrix, n):
        if n == 3000 and "condition" in matrix:
            raise NotImplementedError("it takes too long to make")
        return partial(fastns.solve, *large_system(matrix, n))


class OtherSolves(_Timed):
    params = (("a Gaussian process", "normal"), ("D", "f", 20, 450))
    param_names = ("matrix", "dtype or columns")

    def prepare(self, matrix, detail):
        options = {"dtype" if isinstance(detail, str) else "columns": detail}
        return partial(fastns.solve, *large_system(matrix, 900, **options))


def beside_its_gram_matrix(solve, n=1100):
    """A product on BLAS's threads, and at once a solve."""
    x, b = normal(generator(), (2 * n, n)), np.ones(n)
    return lambda: solve(x.T @ x, b)


OTHERS = {
    "cho_factor": lambda: partial(public("cho_factor"), gaussian_process(900)),
    "lu_factor": lambda: partial(public("lu_factor"), normal(generator(), (900, 900))),
    "x.T @ x and solve": lambda: beside_its_gram_matrix(fastns.solve),
    "newton_schulz": lambda: partial(
        fastns.newton_schulz, conditioned(generator(), 700, 100)
    ),
    "polar_factor": lambda: partial(
        public("polar_factor"), normal(generator(), (450, 450))
    ),
    "invsqrtm": lambda: partial(public("invsqrtm"), gaussian_process(450)),
    "wide polar_factor": lambda: partial(
        public("polar_factor"), normal(generator(), (300, 1200), "f"), rtol=1e-2
    ),
}


class Others(_Timed):
    params = tuple(OTHERS)
    param_names = ("work",)

    def prepare(self, work):
        return OTHERS[work]()
