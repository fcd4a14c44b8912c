"""Solves in a caller's buffer, where the answer may overwrite an input."""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import pointer_to
from ..._core.matrix.arena import ALIGNMENT, aligned
from ..._core.matrix.views import (
    ABSENT,
    View,
    columns_of,
    dense_view,
    fill_view,
    holds_complex,
    overlap,
    parts_of,
    read,
    write,
)
from ..._results import CONVERGED, MAX_ITERATIONS
from ..problem import DEFAULTS, Problem
from .scratch import solver_bytes
from .solve import solve_item


@inline
def _copy_bytes(n: int, is_complex: bool) -> int:
    """Return the bytes for a copy of A, or of n columns of B, which X may overwrite."""
    return aligned((16 if is_complex else 8) * n * n)


@kernel(python=True)
def workspace_bytes(n: int, is_complex: bool) -> int:
    """Return the bytes of a buffer that serves any solve or inverse of order n."""
    most = max(
        solver_bytes(max(n, 1), 1 << 20, False, is_complex, False),
        solver_bytes(max(n, 1), n, True, is_complex, False),
    )
    return 2 * _copy_bytes(n, is_complex) + most + ALIGNMENT


@kernel()
def copy_view(source: View, address: int) -> View:
    """Copy one matrix to dense rows at ``address``, and return a view of the copy."""
    target = dense_view(address, source.kind, source.rows, source.columns)
    for i in range(source.rows):
        for j in range(source.columns):
            for part in range(parts_of(source)):
                write(target, i, j, part, read(source, i, j, part))
    return target


@kernel()
def solve_in_buffer(buffer: View, a: View, b: View, x: View) -> int:
    """Check the shapes, solve or invert in the buffer, and return the status.

    X may overlap A, and may be B.
    """
    n = a.rows
    columns = b.columns if b.address else a.rows
    if (
        a.columns != n
        or x.rows != n
        or x.columns != columns
        or (b.address and b.rows != n)
    ):
        raise ValueError("a must be square, and b and x must have matching shapes")
    if not n:
        return 0
    if buffer.rows < workspace_bytes(n, holds_complex(a)):
        raise ValueError("the workspace was made for a smaller matrix or another dtype")
    start = aligned(buffer.address)
    size = _copy_bytes(n, holds_complex(a))
    scratch = pointer_to(start + 2 * size)
    if overlap(a, x):
        a = copy_view(a, start)
    if not (b.address and columns and overlap(b, x)):
        return solve_item(Problem(a, b, x, ABSENT), DEFAULTS, scratch).status
    # More columns than n are solved in bundles, and one could overwrite the next.
    if columns > n and b != x:
        raise ValueError("x may be b itself, but must not overlap it otherwise")
    verdict = 0
    for first in range(0, columns, n):
        count = min(n, columns - first)
        given = copy_view(columns_of(b, first, count), start + size)
        problem = Problem(a, given, columns_of(x, first, count), ABSENT)
        status = solve_item(problem, DEFAULTS, scratch).status
        if status not in (CONVERGED, MAX_ITERATIONS):
            fill_view(x, np.nan)
            return status
        verdict = verdict or status
    return verdict
