"""The traced kernels on their own, with no pipeline to mend what they leave."""

import numba
import numpy as np

from fastns._core.jit.compiler import inline
from fastns._core.matrix.arena import address_of_array
from fastns._core.matrix.views import ABSENT, holds_doubles, view_of
from fastns._core.stacks.call import Call
from fastns._core.stacks.call import alone as crew_of_one
from fastns._core.stacks.report import REPORT_BYTES, report_at
from fastns._core.stacks.stages import TracedStage, driver
from fastns._solving.problem import (
    AUTO,
    NO_LIMIT,
    OWN_EPSILON,
    PRODUCTS_ONLY,
    UNKNOWN,
    Options,
    Problem,
    options_in,
    set_up_call,
)
from fastns._solving.small.goal import NO_DEMANDS
from fastns._solving.small.lanes import (
    BY_PRODUCTS,
    OWN_PRECISION,
    WIDENED,
    invert_small_batch,
    solve_small_batch,
)
from fastns._solving.small.lone import try_lone


@inline
def _mode(call):
    if options_in(call).method == PRODUCTS_ONLY:
        return BY_PRODUCTS
    return OWN_PRECISION if holds_doubles(call.a) else WIDENED


_solve = driver(TracedStage(solve_small_batch, mode=_mode))
_invert = driver(TracedStage(invert_small_batch, mode=_mode))


@numba.njit
def _statuses(a, b, x, method):
    rows = np.zeros(len(a) * REPORT_BYTES, np.uint8)
    report = report_at(address_of_array(rows), len(a))
    call = Call()
    problem = Problem(view_of(a), view_of(b), view_of(x), ABSENT)
    options = Options(UNKNOWN, method, 0.0, NO_LIMIT, False, OWN_EPSILON, False)
    set_up_call(call, problem, options, crew_of_one(report))
    _invert(call) if b is None else _solve(call)
    return rows[report.status - address_of_array(rows) :][: len(a)]


@numba.njit
def _alone(a, b, x):
    return try_lone(view_of(a), view_of(b), view_of(x), NO_DEMANDS, True)


def in_lanes(a, b=None, by_products=False):
    """The answers, and where they are vouched for."""
    x = np.empty_like(a if b is None else b)
    return x, _statuses(a, b, x, PRODUCTS_ONLY if by_products else AUTO) == 0


def alone(a, b=None):
    x = np.empty_like(a if b is None else b)
    sides = [None] * len(a) if b is None else b
    return x, np.array(list(map(_alone, a, sides, x))) >= 0
