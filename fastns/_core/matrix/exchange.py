"""Swaps two rows, of which one differs from lane to lane."""

from typing import Any

from ..jit.compiler import by_type
from ..jit.pointers import peek_double, peek_single, poke_double, poke_single
from .chunks import load, per_item, store
from .simd.vector import PerItem, any_of, lane
from .storage import Matrix, chunks, is_double, itemsize, lanes_of, parts_in, rows_of


def _in_tile(x: Matrix, k: int, other: PerItem) -> None:
    for c in range(chunks(x)):
        upper, lower = load(x, k, c), load(x, int(other), c)
        store(x, k, c, lower)
        store(x, int(other), c, upper)


def _lane_by_lane(x: Matrix, k: int, other: PerItem) -> None:
    """Swap the rows one number at a time, in each lane.

    Most lanes pick a row of their own, so whole registers would move for nothing.
    """
    size = itemsize(x)
    step = lanes_of(x) * size
    if any_of(other > per_item(x, k)):
        for i in range(lanes_of(x)):
            upper = rows_of(x, k, 1).data + i * size
            lower = rows_of(x, int(lane(other, i)), 1).data + i * size
            for j in range(x.columns * parts_in(x)):
                here, there = upper + j * step, lower + j * step
                if is_double(x):
                    double = peek_double(here)
                    poke_double(here, peek_double(there))
                    poke_double(there, double)
                else:
                    single = peek_single(here)
                    poke_single(here, peek_single(there))
                    poke_single(there, single)


@by_type
def exchange_rows(x: Any, k: Any, other: Any) -> Any:
    """Swap row k with row ``other``, which is not above it."""
    return _in_tile if x.span > 1 else _lane_by_lane
