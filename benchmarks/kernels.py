"""Compiled loops around the code that is timed from inside ``@njit``."""

import numba
import numpy as np

import fastns


@numba.njit
def solve_each(a, b):
    x, work = np.empty_like(b), fastns.workspace(a[0])
    for i in range(len(a)):
        fastns.solve_into(a[i], b[i], x[i], work)
    return x


@numba.njit
def invert_each(a):
    x, work = np.empty_like(a), fastns.workspace(a[0])
    for i in range(len(a)):
        fastns.inv_into(a[i], x[i], work)
    return x


def solving_loop(solve):
    """The loop that a user writes first, over fastns's or NumPy's call."""

    @numba.njit
    def loop(a, b):
        x = np.empty_like(b)
        for i in range(len(a)):
            answer = solve(a[i], b[i])
            for j in range(len(answer)):
                x[i, j] = answer[j]
        return x

    return loop


def inverting_loop(inv):
    @numba.njit
    def loop(a):
        x = np.empty_like(a)
        for i in range(len(a)):
            answer = inv(a[i])
            for j in range(len(answer)):
                for k in range(len(answer)):
                    x[i, j, k] = answer[j, k]
        return x

    return loop


@numba.njit
def solve_stack(a, b):
    return fastns.solve(a, b)


@numba.njit
def invert_stack(a):
    return fastns.inv(a)
