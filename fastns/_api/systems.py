"""From a caller's arrays to the solver: broadcasting, guesses, outputs and scratch."""

import math
from typing import Any

import numpy as np

from .._jit.linker import entry_point
from .._results import Status
from .._solvers import stack as solver
from .._solvers.work import Options
from . import arrays
from .arrays import Array
from .entries import solve_piece
from .failures import MESSAGES
from .memory import require_memory
from .pieces import on_threads, piece_length, raise_first_failure, result_of, run_pieces


def _scratch_sizes(n: int, columns: int, in_lanes: bool) -> tuple[int, int]:
    tile = entry_point(solver.tile_bytes)(
        n, solver.capacity_for(n, columns, False), False
    )
    if not in_lanes:
        return tile, 0
    return tile, entry_point(solver.lane_bytes)(
        n, solver.capacity_for(n, columns, True), False
    )


def _solve_items(
    a: Array,
    b: Array | None,
    x: Array,
    guess: Array | None,
    options: Options,
    raises: bool,
) -> Array:
    """Solve arrays that share one stack shape, and return the report."""
    stack, kind = x.shape[:-2], arrays.KINDS[x.dtype]
    items, n = math.prod(stack), a.shape[-1] * (1 + kind // 2)
    if items == 0 or n == 0:
        return np.zeros((items, 4))
    columns = n if b is None else x.shape[-1]
    flat = [
        y if y is None else y.reshape(items, *y.shape[-2:]) for y in (a, b, x, guess)
    ]
    sizes = _scratch_sizes(n, columns, solver.uses_lanes(n, items, options.method))
    cost = solver.item_cost(n, columns)

    def run(threads: int) -> Array:
        threads = solver.useful_threads(items, n, cost, threads)
        buffer = np.empty(threads * sum(sizes) + 64, np.uint8)
        # An exception raised on a worker thread would be lost.
        chosen = options if threads == 1 else options._replace(interruptible=False)
        entry = entry_point(solve_piece)
        return run_pieces(
            lambda report, *pieces: entry(
                kind, chosen, report, buffer, *sizes, threads, *pieces
            ),
            flat,
            stack,
            piece_length(items, cost, threads),
            MESSAGES if raises else None,
        )

    report = on_threads(solver.useful_threads(items, n, cost, 2) > 1, run)
    written = flat[2]
    if written is not None and x.size and not np.may_share_memory(written, x):
        x[...] = written.reshape(x.shape)
    return report


def _solve_shared(
    a: Array,
    b: Array,
    x: Array,
    guess: Array | None,
    options: Options,
    shared: list[int],
) -> Array:
    """Treat the stack axes along which ``a`` is shared as more right-hand sides."""
    stack = x.shape[:-2]
    ends = list(range(-len(shared) - 1, -1))

    def fold(y: Array) -> Array:
        moved = np.moveaxis(y, shared, ends)
        return moved.reshape(*moved.shape[: -len(shared) - 1], -1)

    distinct = a[
        tuple(0 if axis in shared else slice(None) for axis in range(len(stack)))
    ]
    # One bad right-hand side must not fail those that it is solved with.
    spoiled = ~np.isfinite(b).all(axis=(-2, -1))
    clean = np.where(spoiled[..., None, None], 0, b) if spoiled.any() else b
    folded = fold(x)
    report = _solve_items(
        distinct,
        fold(clean),
        folded,
        None if guess is None else fold(guess),
        options,
        False,
    )
    if not np.may_share_memory(folded, x):
        target = np.moveaxis(x, shared, ends)
        target[...] = folded.reshape(target.shape)
    report = np.expand_dims(report.reshape(*distinct.shape[:-2], 4), shared)
    report = np.broadcast_to(report, (*stack, 4)).copy()
    x[spoiled] = np.nan
    report[spoiled, :3] = Status.NON_FINITE, 0, np.nan
    out_of_range = (report[..., 0] == Status.NON_FINITE) & ~spoiled
    if out_of_range.any():
        out_of_range &= np.expand_dims(np.isfinite(distinct).all(axis=(-2, -1)), shared)
    for index in map(tuple, np.argwhere(out_of_range)):
        report[index] = _solve_items(
            a[index], b[index], x[index], None, options, False
        )[0]
    return report


def solve_systems(
    a: Any, b: Any, inverting: bool, x0: Any, out: Any, options: Options, raises: bool
) -> Any:
    """The answer if ``raises``, else a Result."""
    a = arrays.square_matrices(a)
    if inverting:
        dtype, stack, shape = arrays.working_dtype(a), a.shape[:-2], a.shape
    else:
        given = arrays.as_array(b, "b")
        b = arrays.as_columns(given, a)
        dtype, stack = arrays.working_dtype(a, b), arrays.stack_shape(a, b)
        shape = stack + given.shape[-2:]
    is_vector = len(shape) == len(stack) + 1
    n = a.shape[-1] * (1 + (dtype.kind == "c"))
    answer_bytes = math.prod(shape) * dtype.itemsize if out is None else 0
    columns = n if inverting else b.shape[-1]
    require_memory(
        answer_bytes + (_scratch_sizes(n, columns, False)[0] if n > 1000 else 0)
    )

    a = arrays.over_stack(arrays.converted(a, dtype), stack)
    b = None if inverting else arrays.over_stack(arrays.converted(b, dtype), stack)
    guess = None if x0 is None else arrays.as_guess(x0, shape, dtype)
    if out is not None:
        arrays.check_output(out, "out", shape, dtype)
    direct = out is not None and not any(
        y is not None and np.may_share_memory(out, y) for y in (a, b, guess)
    )
    answer = np.asarray(out) if direct else np.empty(shape, dtype)
    x = answer[..., None] if is_vector else answer
    if guess is not None and is_vector:
        guess = guess[..., None]

    shared = [
        axis for axis, length in enumerate(stack) if length > 1 and not a.strides[axis]
    ]
    if b is not None and shared and x.size:
        report = _solve_shared(a, b, x, guess, options, shared)
        if raises:
            raise_first_failure(report[..., 0], 0, stack, MESSAGES)
    else:
        report = _solve_items(a, b, x, guess, options, raises)
    if out is not None:
        if not direct:
            out[...] = answer
        answer = out
    return answer if raises else result_of(answer, report, stack)
