"""Solves whose answer may overwrite an input: in a caller's buffer, or by copies."""

from typing import Any

import numpy as np

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.pointers import pointer_to
from ..._matrix.arena import ALIGNMENT, address_of_array, aligned, keep_alive
from ..._matrix.views import (
    ABSENT,
    View,
    columns_of,
    dense_view,
    element_size,
    fill_view,
    holds_complex,
    overlap,
    parts_of,
    read,
    write,
)
from ..._results import CONVERGED, MAX_ITERATIONS
from ..._stacks.report import Outcome
from ..problem import DEFAULTS, Options, Problem
from .scratch import solver_bytes
from .solve import solve_alone, solve_item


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


@inline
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
    return solve_with_buffer(buffer, a, b, x) if n else 0


@kernel()
def solve_with_buffer(buffer: View, a: View, b: View, x: View) -> int:
    """Do the work of `solve_in_buffer`, on copies of the inputs that X overlaps."""
    n = a.rows
    columns = x.columns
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


@inline
def _apart_from(x: View, view: View) -> tuple[View, Any]:
    """Return the view, or a copy if it overlaps X, and the array holding the copy."""
    overlaps = view.address != 0 and overlap(view, x)
    size = view.rows * view.columns * element_size(view) if overlaps else 0
    held = np.empty(size, np.uint8)
    return copy_view(view, address_of_array(held)) if overlaps else view, held


@kernel()
def solve_on_copies(problem: Problem, options: Options) -> Outcome:
    """Answer a problem of one item, on new copies of the inputs that X overlaps."""
    x = problem.x
    (a, a_held), (b, b_held) = _apart_from(x, problem.a), _apart_from(x, problem.b)
    guess, guess_held = _apart_from(x, problem.guess)
    outcome = solve_alone(Problem(a, b, x, guess), options)
    keep_alive((a_held, b_held, guess_held))
    return outcome


@inline
def solve_over_inputs(problem: Problem, options: Options) -> Outcome:
    """Answer a problem of one item whose X may overlap its inputs."""
    a, b, x, guess = problem
    if overlap(x, a) | overlap(x, b) | overlap(x, guess):
        return solve_on_copies(problem, options)
    return solve_alone(problem, options)
