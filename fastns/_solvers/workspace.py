"""Solves in a buffer that the caller keeps, with no allocation."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.records import location
from .._matrix.arena import aligned
from .._matrix.views import View, parts_of, real_size
from .item import Problem, solve_item
from .stack import real_order, tile_bytes
from .work import DEFAULTS, set_up, tile_work_at


@inline
def _extent(view: View) -> tuple[int, int]:
    down, across = (
        (view.rows - 1) * view.row_stride,
        (view.columns - 1) * view.column_stride,
    )
    start = view.address + min(down, 0) + min(across, 0)
    return start, start + abs(down) + abs(across) + real_size(view) * parts_of(view)


@inline
def overlap_unevenly(b: View, x: View) -> bool:
    (b_start, b_end), (x_start, x_end) = _extent(b), _extent(x)
    return b != x and b_start < x_end and x_start < b_end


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
    if columns > n and overlap_unevenly(b, x):
        raise ValueError("x may be b itself, but must not overlap it otherwise")
    work = tile_work_at(aligned(buffer.address))
    if work.home != location(work) or work.matrix.rows != n:
        if buffer.rows < tile_bytes(n, n, False):
            raise ValueError(
                "the workspace was made for a smaller matrix or another dtype"
            )
        set_up(work, n, n, False)
    return solve_item(work, problem, DEFAULTS).status
