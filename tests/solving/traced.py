"""The traced kernels on their own, with no pipeline to mend what they leave."""

import numba
import numpy as np

from fastns._matrix.arena import address_of_array
from fastns._matrix.packing import Group
from fastns._matrix.views import ABSENT, view_of
from fastns._solving.problem import Problem
from fastns._solving.small.goal import NO_DEMANDS
from fastns._solving.small.lanes import BY_PRODUCTS, WIDENED, try_lanes
from fastns._solving.small.lone import try_lone
from fastns._stacks.split import BATCH


@numba.njit
def _in_lanes(a, b, x, row):
    numbers = np.minimum(np.arange(len(a) + 16), len(a) - 1)
    errors = np.empty(len(a) + 2 * BATCH)
    problem = Problem(view_of(a), view_of(b), view_of(x), ABSENT)
    for first in range(0, len(a), BATCH):
        items = Group(address_of_array(numbers[first:]), min(BATCH, len(a) - first))
        try_lanes(problem, NO_DEMANDS, row, items, address_of_array(errors[first:]))
    return errors[: len(a)], numbers


@numba.njit
def _alone(a, b, x):
    return try_lone(view_of(a), view_of(b), view_of(x), NO_DEMANDS, True)


def in_lanes(a, b=None, by_products=False):
    """The answers, and where they are vouched for."""
    x = np.empty_like(a if b is None else b)
    kind = "fdFD".index(a.dtype.char)
    row = (
        BY_PRODUCTS + kind if by_products else kind if kind % 2 else WIDENED + kind // 2
    )
    return x, _in_lanes(a, b, x, row)[0] >= 0


def alone(a, b=None):
    x = np.empty_like(a if b is None else b)
    sides = [None] * len(a) if b is None else b
    return x, np.array(list(map(_alone, a, sides, x))) >= 0
