"""Solves in a buffer that the caller keeps, with no allocation."""

from typing import Annotated, Any

import numpy as np
from numba import types

from .._jit.linker import kernel
from .._jit.records import location
from .._matrix.arena import aligned, keep_alive
from .._matrix.views import ABSENT, View, overlap, view_of
from .crossovers import COMPILED_SIZE
from .elimination import try_elimination
from .item import Problem, begin, solve_item
from .stack import real_order, tile_bytes
from .work import DEFAULTS, set_up, tile_work_at

Bytes = Annotated[Any, lambda _: types.uint8[::1]]


@kernel()
def solve_in_workspace(buffer: View, problem: Problem) -> int:
    """Return the status. The buffer, zeroed when new, is set up on first use."""
    a, b, x = problem.a, problem.b, problem.x
    n, columns = real_order(problem), b.columns if b.address else a.rows
    if (
        a.columns != a.rows
        or x.rows != a.rows
        or x.columns != columns
        or (b.address and b.rows != a.rows)
    ):
        raise ValueError("a must be square, and b and x must have matching shapes")
    if n == 0:
        return 0
    # More columns than n are solved in blocks, and one could overwrite the next.
    if columns > n and b != x and overlap(b, x):
        raise ValueError("x may be b itself, but must not overlap it otherwise")
    work = tile_work_at(aligned(buffer.address))
    if work.home != location(work) or work.matrix.rows != n:
        if buffer.rows < tile_bytes(n, n, False):
            raise ValueError(
                "the workspace was made for a smaller matrix or another dtype"
            )
        set_up(work, n, n, False)
    begin(work, problem, DEFAULTS)
    if try_elimination(work, problem):
        return 0
    return solve_item(work, problem, DEFAULTS).status


@kernel(python=True)
def new_workspace(n: int) -> Bytes:
    """A buffer for real matrices of order n, with the kernels for that size loaded."""
    buffer = np.zeros(tile_bytes(n, n, False), np.uint8)
    if 0 < n <= COMPILED_SIZE:
        a, x = np.eye(n), np.empty((n, n))
        inverse = Problem(view_of(a), ABSENT, view_of(x), ABSENT, ABSENT, ABSENT)
        solve_in_workspace(view_of(buffer), inverse)
        solve_in_workspace(
            view_of(buffer),
            Problem(view_of(a), view_of(a[0]), view_of(x[0]), ABSENT, ABSENT, ABSENT),
        )
        keep_alive((a, x))
    return buffer
