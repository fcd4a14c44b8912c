"""Cuts a stack into slabs, so that no copy grows with the stack."""

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..declaring.work import SLAB_WORK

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
