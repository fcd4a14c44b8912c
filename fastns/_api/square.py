"""Square systems on their way to the solver: the plain call at once, and any other."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types

from .._jit.compiler import inline
from .._jit.linker import entry_point, kernel
from .._matrix.products.product import BLAS_SIZE
from .._matrix.views import Object, data_of, holds_complex, overlap, view_of_object
from .._results import Result
from .._solving.crossovers import LAPACK_SIZE
from .._solving.drivers.solve import scratch_bytes, solve_alone, solve_stack
from .._solving.drivers.stages import uses_lanes
from .._solving.problem import Problem
from .._stacks.report import NO_REPORT
from .._stacks.split import stack_bytes
from .checks import arrays
from .checks.arrays import KINDS, Array
from .checks.options import options_in
from .failures import MESSAGES, failure
from .stacking.dask import answer_any
from .stacking.slabs import (
    METHODS,
    NO_FIELDS,
    SLAB_WORK,
    STATUSES,
    THREAD_WORK,
    Fields,
    new_fields,
    on_threads,
    report_in,
    result_of,
)
from .stacking.stacks import Operands, Shape, shape_of

_ndarray, _empty, _new = np.ndarray, np.empty, tuple.__new__
# What `solve_plain` returns in place of a status, having done nothing.
_NOT_PLAIN, _ONE_SLAB = -1, -2
_PLAIN_ENTRIES = 1 << 22
# Right-hand sides for each thread that shares a matrix, and so factors it too.
_PANEL_COLUMNS = 64
# Up to this order scratch is too small to ask for, and the kernel allocates it.
_MODEST_SIZE = 16

# An Outcome's fields, since a plain tuple is boxed several times as fast.
Boxed = Annotated[
    Any, lambda _: types.Tuple([types.int64, types.int64, types.float64, types.int64])
]


@inline
def item_work(n: int, columns: int, is_complex: bool) -> int:
    return (n * (n + 10) * (n + 2 * columns) // 2 + 100) * (3 if is_complex else 1)


@inline
def problem_in(kind: int, a: Object, b: Object, x: Object, guess: Object) -> Problem:
    return Problem(
        view_of_object(a, kind),
        view_of_object(b, kind),
        view_of_object(x, kind),
        view_of_object(guess, kind),
    )


@inline
def _fits_as_it_is(problem: Problem) -> bool:
    a, b, x, guess = problem
    is_own = a.items == x.items and (a.item_stride != 0 or a.items == 1)
    is_apart = not (overlap(x, a) | overlap(x, b) | overlap(x, guess))
    return a.rows == a.columns == x.rows and is_own and is_apart


@kernel(python=True)
def solve_plain(
    kind: int,
    a: Object,
    b: Object,
    x: Object,
    guess: Object,
    options: Object,
    reports: bool,
) -> Boxed:
    """Answer at once if that needs no threads, and no report for a stack."""
    problem = problem_in(kind, a, b, x, guess)
    items, columns = problem.x.items, problem.x.columns
    work = items * item_work(problem.a.rows, columns, holds_complex(problem.a))
    if work > SLAB_WORK or not _fits_as_it_is(problem):
        return _NOT_PLAIN, 0, 0.0, 0
    is_shared = items > 1 or (data_of(b) != 0 and columns >= 2 * _PANEL_COLUMNS)
    if reports or (is_shared and work >= 2 * THREAD_WORK):
        return _ONE_SLAB, 0, 0.0, 0
    if items > 1:
        return (
            solve_stack(problem, options_in(options, False), NO_REPORT, 1, 0),
            0,
            0.0,
            0,
        )
    status, steps, error, method = solve_alone(problem, options_in(options, False))
    return status, steps, error, method


@kernel(python=True)
def solve_slab(
    kind: int,
    a: Object,
    b: Object,
    x: Object,
    guess: Object,
    options: Object,
    status: Object,
    iterations: Object,
    residual: Object,
    method: Object,
    threads: int,
    scratch: Object,
) -> int:
    problem, report = (
        problem_in(kind, a, b, x, guess),
        report_in(status, iterations, residual, method),
    )
    # An exception raised on a worker thread would be lost.
    return solve_stack(
        problem, options_in(options, threads == 1), report, threads, data_of(scratch)
    )


@kernel(python=True)
def slab_bytes(
    items: int,
    n: int,
    columns: int,
    is_complex: bool,
    inverting: bool,
    options: Object,
    threads: int,
) -> int:
    method = options_in(options, False).method
    in_lanes = uses_lanes(items, n, columns, inverting, method)
    return stack_bytes(
        scratch_bytes(n, columns, inverting, is_complex, in_lanes), threads
    )


class Systems(NamedTuple):
    options: Array

    @property
    def messages(self) -> tuple[str, ...]:
        return MESSAGES

    @property
    def keeps_shape(self) -> bool:
        return False

    @property
    def folds(self) -> bool:
        return True

    def matrices(self, a: Any) -> Array:
        return arrays.square_matrices(a)

    def item_work(self, shape: Shape) -> int:
        return item_work(shape.n, shape.columns, shape.is_complex)

    def parts(self, shape: Shape) -> int:
        # BLAS and LAPACK bring their own threads.
        if shape.n > LAPACK_SIZE or min(shape.n, shape.columns) > BLAS_SIZE:
            return 1
        if shape.items == 1 and not shape.inverting:
            return shape.columns // _PANEL_COLUMNS
        return shape.items

    def scratch_bytes(self, operands: Operands, threads: int) -> int:
        items, _, n, columns, is_complex, inverting = shape_of(operands)
        if n <= _MODEST_SIZE:
            return 0
        return entry_point(slab_bytes)(
            items, n, columns, is_complex, inverting, self.options, threads
        )

    def run(
        self, operands: Operands, fields: Fields, threads: int, scratch: Array | None
    ) -> int:
        a, b, x, guess, _, _ = operands
        return entry_point(solve_slab)(
            KINDS[x.dtype], a, b, x, guess, self.options, *fields, threads, scratch
        )


def answer_square(
    a: Any, b: Any, inverting: bool, x0: Any, out: Any, options: Array, raises: bool
) -> Any:
    """The commonest calls skip the general checks, which take longer than they do."""
    like = a if inverting else b
    if (
        type(a) is type(like) is _ndarray
        and (dtype := a.dtype) is like.dtype
        and (kind := KINDS.get(dtype)) is not None
        and 0 < a.size <= _PLAIN_ENTRIES
        and 0 < like.size <= _PLAIN_ENTRIES
        and (0 < like.ndim <= 2 == a.ndim or a.ndim == like.ndim == 3)
        and (x0 is None or _is_like(x0, like))
        and (out is None or (_is_like(out, like) and out.flags.carray))
    ):
        x = _empty(like.shape, dtype) if out is None else out
        status, steps, error, method = entry_point(solve_plain)(
            kind, a, b, x, x0, options, not raises and a.ndim == 3
        )
        if raises and not status:
            return x
        if status == _ONE_SLAB:
            fields = NO_FIELDS if raises else new_fields(a.shape[:-2])
            status = _answer_whole(Systems(options), Operands(a, b, x, x0), fields)
            if not (raises and status):
                return x if raises else result_of(x, fields)
        elif not raises and status != _NOT_PLAIN:
            return _new(Result, (x, STATUSES[status], steps, error, METHODS[method]))
        # A stack goes on, to find out where it failed.
        if status != _NOT_PLAIN and a.ndim == 2:
            raise failure(status)
    return answer_any(Systems(options), a, b, inverting, x0, out, raises)


def _is_like(array: Any, model: Array) -> bool:
    return (
        type(array) is _ndarray
        and array.dtype is model.dtype
        and array.shape == model.shape
    )


def _answer_whole(family: Systems, operands: Operands, fields: Fields) -> int:
    a, b, x, _, _, _ = operands
    items, (n, columns) = len(a) if a.ndim == 3 else 1, x.shape[-2:]
    shape = Shape(items, n, n, columns, x.dtype.kind == "c", b is None)
    return on_threads(
        family.parts(shape),
        items * family.item_work(shape),
        lambda threads: family.run(operands, fields, threads, None),
    )
