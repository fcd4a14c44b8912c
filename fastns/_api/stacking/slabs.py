"""Cuts a stack into slabs, so that Ctrl-C works and no copy grows with the stack."""

import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiler import inline
from ..._jit.threads import with_threads
from ..._matrix.views import Object, data_of
from ..._results import Method, Result, Status
from ..._stacks.report import Report
from ..checks.arrays import Array

# Work is counted in multiply-adds, with an allowance for what goes on around them.
# So much repays a thread, and so much makes a slab.
THREAD_WORK = 200_000
SLAB_WORK = 200_000_000
_SLAB_ITEMS = 1 << 15
_CORES = os.cpu_count() or 1

STATUSES, METHODS = tuple(Status), tuple(Method)


class Fields(NamedTuple):
    """Those of a `Result` that have an entry for each item."""

    status: Any
    iterations: Any
    residual: Any
    method: Any

    def part(self, index: Any) -> "Fields":
        return Fields(*(field[index] for field in self))


FIELD_TYPES = Fields(np.int8, np.int64, np.float64, np.int8)
NO_FIELDS = Fields(None, None, None, None)


def new_fields(stack: tuple[int, ...]) -> Fields:
    return Fields(*[np.zeros(stack, dtype) for dtype in FIELD_TYPES])


def result_of(x: Array, fields: Fields) -> Result:
    if fields.status.ndim:
        return Result(x, *fields)
    status, iterations, residual, method = (field.item() for field in fields)
    return Result(x, STATUSES[status], iterations, residual, METHODS[method])


@inline
def report_in(
    status: Object, iterations: Object, residual: Object, method: Object
) -> Report:
    return Report(
        data_of(status), data_of(iterations), data_of(residual), data_of(method)
    )


def on_threads(parts: int, work: int, call: Callable[[int], Any]) -> Any:
    """``call(threads)``, with as many as repay their start on work in so many parts."""
    useful = min(parts, work // THREAD_WORK)
    # Small work leaves the thread pool unstarted.
    if useful < 2:
        return call(1)
    return with_threads(lambda threads: call(min(threads, useful)))


def slab_length(work: int, is_threaded: bool) -> int:
    """Items of so much work. Not by the threads in use, which must not move a digit."""
    least = 2 * _CORES if is_threaded else 1
    return max(least, min(_SLAB_ITEMS, SLAB_WORK // work))


def slabs(stack: tuple[int, ...], length: int) -> Iterator[tuple[Any, ...]]:
    """Indices of runs of at most ``length`` items, in C order, with every axis."""
    if math.prod(stack) <= length:
        yield (...,)
        return
    axis = next(i for i in range(len(stack)) if math.prod(stack[i + 1 :]) <= length)
    pieces = -(-stack[axis] // (length // math.prod(stack[axis + 1 :])))
    for outer in np.ndindex(stack[:axis]):
        for piece in range(pieces):
            run = slice(
                piece * stack[axis] // pieces, (piece + 1) * stack[axis] // pieces
            )
            yield (*(slice(i, i + 1) for i in outer), run, ...)
