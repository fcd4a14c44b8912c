"""Feeds a stack to a kernel in pieces, so that Ctrl-C works and memory stays flat."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._jit.threads import with_threads
from .._matrix.target import LANES
from .._results import Method, Result, Status
from .arrays import Array
from .failures import failure

# A piece is at most so many multiply-adds, counted as for threads, and items.
_PIECE_WORK = 50_000_000
_PIECE_ITEMS = 1 << 15


def on_threads(is_worthwhile: bool, call: Callable[[int], Any]) -> Any:
    """``call(threads)``; small work leaves the thread pool unstarted."""
    return with_threads(call) if is_worthwhile else call(1)


def piece_length(items: int, cost: int, threads: int) -> int:
    """Items in a piece: whole groups of lanes, where that many are cheap."""
    length = max(threads, min(_PIECE_ITEMS, threads * _PIECE_WORK // cost))
    group = LANES * threads
    return min(items, length - length % group if length > group else length)


def run_pieces(
    kernel: Callable[..., bool],
    arrays: list[Array | None],
    stack: tuple[int, ...],
    length: int,
    messages: tuple[str, ...] | None,
) -> Array:
    """Call ``kernel(report, detailed, *pieces)`` on arrays of (items, rows, columns).

    With ``messages``, raise at the first failure. Without, return the whole report.
    """
    items = math.prod(stack)
    report = np.zeros((length if messages else items, 4))
    for first in range(0, items, length):
        part = slice(first, first + length)
        pieces = (
            arrays if length == items else [x if x is None else x[part] for x in arrays]
        )
        if not messages:
            kernel(report[part], True, *pieces)
        elif kernel(report, False, *pieces):
            raise_first_failure(report[:, 0], first, stack, messages)
    return report


def raise_first_failure(
    status: Array, first: int, stack: tuple[int, ...], messages: tuple[str, ...]
) -> None:
    for item in np.flatnonzero(status)[:1]:
        index = tuple(map(int, np.unravel_index(first + item, stack)))
        raise failure(int(status.flat[item]), index, messages)


def result_of(x: Array, report: Array, stack: tuple[int, ...]) -> Result:
    if not stack:
        status, iterations, residual, method = report.ravel().tolist()
        return Result(
            x, Status(int(status)), int(iterations), residual, Method(int(method))
        )
    status, iterations, residual, method = (
        report[..., i].reshape(stack) for i in range(4)
    )
    return Result(
        x,
        status.astype(np.int8),
        iterations.astype(np.int64),
        residual.copy(),
        method.astype(np.int8),
    )
