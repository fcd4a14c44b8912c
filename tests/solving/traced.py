"""The traced kernels on their own, with no pipeline to mend what they leave."""

import numba
import numpy as np

from fastns._matrix.packing import Group
from fastns._matrix.views import ABSENT, view_of
from fastns._solving.problem import Problem
from fastns._solving.small.goal import NO_DEMANDS
from fastns._solving.small.lanes import try_lanes
from fastns._solving.small.lone import try_lone


@numba.njit
def _in_lanes(a, b, x, widens):
    numbers = np.minimum(np.arange(len(a) + 16), len(a) - 1)
    errors = np.empty(len(numbers))
    problem = Problem(view_of(a), view_of(b), view_of(x), ABSENT)
    items = Group(np.int64(numbers.ctypes.data), len(a))
    try_lanes(problem, NO_DEMANDS, widens, items, np.int64(errors.ctypes.data))
    return errors[: len(a)], numbers


@numba.njit
def _alone(a, b, x):
    return try_lone(view_of(a), view_of(b), view_of(x), NO_DEMANDS, True)


def in_lanes(a, b=None):
    """The answers, and where they are vouched for."""
    x = np.empty_like(a if b is None else b)
    widens = a.dtype in (np.float32, np.complex64)
    return x, _in_lanes(a, b, x, widens)[0] >= 0


def alone(a, b=None):
    x = np.empty_like(a if b is None else b)
    sides = [None] * len(a) if b is None else b
    return x, np.array(list(map(_alone, a, sides, x))) >= 0
