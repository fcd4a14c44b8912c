"""Compiled loops around the code that is timed from inside ``@njit``."""

import os
import subprocess
import sys
import tempfile

import numba
import numpy as np

import fastns
from fastns._matrix.arena import carve, keep_alive, start_of
from fastns._matrix.packing import pack, unpack
from fastns._matrix.product import multiply
from fastns._matrix.storage import chunk_of, doubles_at, total
from fastns._matrix.target import LANES
from fastns._matrix.vector import multiply_add
from fastns._matrix.views import view_of


@numba.njit
def repeat_product(a, count):
    """Square a matrix so many times with the product kernel."""
    n, model, square = len(a), doubles_at(0, 0, 0, 0), np.empty_like(a)
    buffer = np.empty(3 * (n + 2 * LANES) ** 2)
    left, free = carve(model, start_of(buffer), n, n)
    right, free = carve(model, free, n, n)
    result, free = carve(model, free, n, n)
    pack(left, view_of(a), False)
    pack(right, view_of(a), False)
    for _ in range(count):
        multiply(result, left, right)
    unpack(result, view_of(square))
    keep_alive(buffer)
    return square


@numba.njit
def repeat_fma(multiply_adds, seed):
    """So many multiply-adds in twelve independent registers, with no loads."""
    model = doubles_at(0, 0, 0, 0)
    x = chunk_of(model, seed)
    a, b, c, d, e, f = x, x + 1.0, x + 2.0, x + 3.0, x + 4.0, x + 5.0
    for _ in range(multiply_adds // (6 * LANES)):
        a, b, c = multiply_add(x, x, a), multiply_add(x, x, b), multiply_add(x, x, c)
        d, e, f = multiply_add(x, x, d), multiply_add(x, x, e), multiply_add(x, x, f)
    return total(model, a + b + c + d + e + f)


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


_FIRST_SOLVE = """
import time
start = time.perf_counter()
import numpy, fastns
fastns.solve(numpy.eye(4) + 1, numpy.ones(4))
print(time.perf_counter() - start)
"""


def start_up_seconds():
    """Import and one small solve in a new process, with an empty and a warm cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", _FIRST_SOLVE]
        cold, *warm = (
            float(subprocess.check_output(command, env=environment)) for _ in range(4)
        )
    return cold, min(warm)
