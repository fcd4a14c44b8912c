"""Cuts a stack into slabs and runs each, so that no copy grows with the stack."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...stacks.call import first_answer
from ..checks.arrays import Array
from ..declaring.plans import DEPTH
from ..declaring.work import SLAB_WORK
from .entry import run_on_threads

_SLAB_ITEMS = 1 << 15
_CORES = os.cpu_count() or 1


def slab_length(work: int, is_threaded: bool, together: int = 1) -> int:
    """Return the most items for a slab, where each takes so much work.

    It does not depend on the threads in use, which must not change an answer's digits.
    """
    least = together * (2 * _CORES if is_threaded else 1)
    return max(least, min(_SLAB_ITEMS, SLAB_WORK // work))


def slabs(stack: tuple[int, ...], length: int) -> Iterator[tuple[Any, ...]]:
    """Yield each slab's index, in C order. It keeps every axis of the stack."""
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


def run_slab(
    task: int,
    options: Array,
    readings: Array,
    stack: tuple[int, ...],
    inputs: Sequence[Array | None],
    answers: Sequence[Array],
    fields: Any,
    useful: int,
) -> int:
    """Do `run_arrays` on arrays that all have this stack; return the kernel's code.

    An array that no three strides span goes by way of a copy.
    """
    # One axis for the items, but as many axes in all as the readings expect.
    depth = int(readings[first_answer(len(inputs)), DEPTH])
    axes = math.prod(stack), *[1] * (depth - 1)

    def flat(y: Array) -> Array:
        core = y.shape[len(stack) :]
        *rows, columns = core if len(core) > 1 else (*core, 1)  # a vector is a column
        return y.reshape(*axes, math.prod(rows), columns)

    given = tuple([y if y is None else flat(y) for y in inputs])
    written = tuple(map(flat, answers))
    status = run_on_threads(useful, task, options, readings, given, written, fields)[0]
    for copy, own in zip(written, answers, strict=True):
        if not np.may_share_memory(copy, own):
            own[...] = copy.reshape(own.shape)
    return status
