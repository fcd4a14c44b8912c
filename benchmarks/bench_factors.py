"""Factors, the solves with them and the decompositions: stacks, and ``@njit`` loops."""

from functools import partial

import numba
import numpy as np

import fastns

from .bench_families import _Timed, public, stack

CALLS = (
    *("cholesky", "lu_factor", "eigh", "svd", "svdvals"),
    *("solve_triangular", "cho_solve", "lu_solve"),
)


def arguments_of(call, a, b):
    if call == "solve_triangular":
        return np.linalg.cholesky(a, upper=True), b
    if call.endswith("_solve"):
        return public(call.replace("solve", "factor"))(a), b
    return (a,)


class FactorStacks(_Timed):
    params = (CALLS, (3, 8, 24), ("float64", "complex128"))
    param_names = ("call", "n", "dtype")

    def prepare(self, call, n, dtype):
        return partial(public(call), *arguments_of(call, *stack(n, dtype, 50_000)))


def loop_over(function, pick=None):
    """A compiled loop that calls it on each matrix, and picks a number of each."""
    pick = numba.njit(pick or (lambda answer: answer[0, 0]))

    @numba.njit
    def loop(a):
        picked = np.empty(len(a))
        for i in range(len(a)):
            picked[i] = pick(function(a[i]))
        return picked

    return loop


@numba.njit
def four_stages_by_factor(a, b):
    """As in an implicit integrator: each right-hand side is the last answer."""
    x, n = b.copy(), b.shape[1]
    room = np.empty((n, n)), np.empty(n, np.int32)
    for i in range(len(a)):
        factor, stage = fastns.lu_factor(a[i], out=room), x[i]
        for _ in range(4):
            fastns.lu_solve(factor, stage, out=stage)
    return x


@numba.njit
def four_stages_by_solve(a, b):
    x = b.copy()
    for i in range(len(a)):
        stage = x[i]
        for _ in range(4):
            stage = fastns.solve(a[i], stage)
        x[i] = stage
    return x


PICKS = {
    "cholesky": None,
    "eigh": lambda answer: answer[0][0],
    "svd": lambda answer: answer[1][0],
}


class FactorLoops(_Timed):
    params = ((*PICKS, "four stages"), (3, 16))
    param_names = ("call", "n")

    def prepare(self, call, n):
        a, b = stack(n, "float64", 20_000)
        if call in PICKS:
            return partial(loop_over(public(call), PICKS[call]), a)
        public("lu_factor")
        return partial(four_stages_by_factor, a, b[..., 0])
