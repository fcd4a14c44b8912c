"""From a caller's arrays to the solver: broadcasting, guesses, outputs and scratch."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._jit.linker import entry_point
from .._matrix.arena import ALIGNMENT
from .._matrix.product import BLAS_SIZE
from .._results import Status
from .._solvers import stack as solver
from .._solvers.least_squares import fit_bytes
from .._solvers.opening import is_worth_trying
from .._solvers.work import Options
from . import arrays
from .arrays import Array
from .entries import fit_piece, solve_one, solve_piece
from .failures import FIT_MESSAGES, MESSAGES, failure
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


class Solver(NamedTuple):
    """Square systems, or with a ``ridge``, least squares."""

    options: Options
    ridge: float | None = None

    @property
    def messages(self) -> tuple[str, ...]:
        return MESSAGES if self.ridge is None else FIT_MESSAGES

    def scratch_sizes(
        self, m: int, n: int, columns: int, items: int
    ) -> tuple[int, int]:
        if self.ridge is not None:
            return entry_point(fit_bytes)(m, n, columns, self.ridge > 0), 0
        return _scratch_sizes(
            n, columns, solver.uses_lanes(n, items, self.options.method)
        )

    def kernel(self) -> Callable[..., bool]:
        if self.ridge is None:
            return entry_point(solve_piece)
        return functools.partial(entry_point(fit_piece), self.ridge)


def _solve_items(
    a: Array, b: Array | None, x: Array, guess: Array | None, how: Solver, raises: bool
) -> Array:
    """Solve arrays that share one stack shape, and return the report."""
    stack, kind = x.shape[:-2], arrays.KINDS[x.dtype]
    items, parts = math.prod(stack), 1 + kind // 2
    m, n = a.shape[-2] * parts, a.shape[-1] * parts
    if items == 0 or n == 0:
        return np.zeros((items, 4))
    columns = n if b is None else x.shape[-1]
    if not stack and how.ridge is None and max(n, columns) <= BLAS_SIZE:
        report = np.empty((1, 4))
        status = entry_point(solve_one)(kind, a, b, x, guess, report, *how.options[:-1])
        if status and raises:
            raise failure(status)
        return report
    flat = [
        y if y is None else y.reshape(items, *y.shape[-2:]) for y in (a, b, x, guess)
    ]
    sizes = how.scratch_sizes(m, n, columns, items)
    cost = solver.item_cost(m, n, columns)
    quick = guess is None and is_worth_trying(
        n, items, None if b is None else columns, how.options
    )

    def run(threads: int) -> Array:
        threads = solver.useful_threads(items, n, cost, threads)
        buffer = np.empty(threads * sum(sizes) + ALIGNMENT, np.uint8)
        # An exception raised on a worker thread would be lost.
        options = (
            how.options if threads == 1 else how.options._replace(interruptible=False)
        )
        scratch = solver.Scratch(buffer.ctypes.data, *sizes, quick)
        return run_pieces(
            functools.partial(how.kernel(), kind, options, scratch, threads),
            flat,
            stack,
            piece_length(items, cost, threads),
            how.messages if raises else None,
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
    how: Solver,
    shared: list[int],
) -> Array:
    """Treat the stack axes along which ``a`` is shared as more right-hand sides."""
    stack = x.shape[:-2]
    ends = list(range(-len(shared) - 1, -1))

    def fold(y: Array) -> Array:
        moved = np.moveaxis(y, shared, ends)
        return moved.reshape(*moved.shape[: ends[0]], math.prod(moved.shape[ends[0] :]))

    distinct = a[
        tuple(0 if axis in shared else slice(None) for axis in range(len(stack)))
    ]
    # One bad right-hand side must not fail those that it is solved with.
    spoiled: Any = ~np.isfinite(b).all(axis=(-2, -1))
    clean = np.where(spoiled[..., None, None], 0, b) if spoiled.any() else b
    folded = fold(x)
    report = _solve_items(
        distinct,
        fold(clean),
        folded,
        None if guess is None else fold(guess),
        how,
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
        report[index] = _solve_items(a[index], b[index], x[index], None, how, False)[0]
    return report


def solve_systems(
    a: Any, b: Any, inverting: bool, x0: Any, out: Any, how: Solver, raises: bool
) -> Any:
    """The answer if ``raises``, else a Result."""
    a = arrays.square_matrices(a) if how.ridge is None else arrays.design_matrices(a)
    if inverting:
        dtype, stack, shape = arrays.working_dtype(a), a.shape[:-2], a.shape
    else:
        given = arrays.as_array(b, "b")
        b = arrays.as_columns(given, a)
        dtype, stack = arrays.working_dtype(a, b), arrays.stack_shape(a, b)
        shape = stack + a.shape[-1:] + given.shape[1:][-1:]
    is_vector = len(shape) == len(stack) + 1
    m, n = (length * (1 + (dtype.kind == "c")) for length in a.shape[-2:])
    needed = math.prod(shape) * dtype.itemsize if out is None else 0
    if m * n > 1_000_000:
        needed += how.scratch_sizes(m, n, n if inverting else b.shape[-1], 1)[0]
    require_memory(needed)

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
    if b is not None and shared and x.size and a.size:
        report = _solve_shared(a, b, x, guess, how, shared)
        if raises:
            raise_first_failure(report[..., 0], 0, stack, how.messages)
    else:
        report = _solve_items(a, b, x, guess, how, raises)
    if out is not None:
        if not direct:
            out[...] = answer
        answer = out
    return answer if raises else result_of(answer, report, stack)
