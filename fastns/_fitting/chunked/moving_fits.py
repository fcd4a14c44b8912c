"""Fits in a moving window of a Dask record, each chunk with the rows just before it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core.boundary.declaring.plans import ArraySpec
from ..._core.boundary.running.dask import column_chunks, parts_of_blocks


def _own_rows(fit: Callable[..., Any], positions: Any, *blocks: Any) -> tuple[Any, ...]:
    """Return a block's fits, without those of the rows that it has borrowed."""
    return tuple(y[len(y) - len(positions) :] for y in fit(*blocks))


def in_overlapping_chunks(
    fit: Callable[..., Any], given: Any, window: int, forms: Sequence[ArraySpec]
) -> list[Any]:
    """Return a Dask array of each form, whose first axis is that of the record's rows.

    ``given`` has x, y, and weights or None. ``fit`` takes some rows of each, and
    returns arrays with a row for each of those.
    """
    import dask.array as da

    present = [y for y in given if y is not None]
    length = len(present[0])
    borrowed = max(min(window, length) - 1, 0)
    rows = max((y.chunks[0] for y in present), key=len)
    rows = da.overlap.ensure_minimum_chunksize(borrowed, rows) if length else rows
    by_columns = given[1].ndim > 1
    grid = ("rows", "targets")[: 1 + by_columns]
    operands = [da.arange(length, chunks=(rows,)), ("rows",)]
    for number, y in enumerate(given):
        if y is None:
            operands += [None, None]
            continue
        is_cut = by_columns and number == 1
        y = y.rechunk((rows, column_chunks(y, 1) if is_cut else -1)[: y.ndim])
        if borrowed and len(rows) > 1:
            y = da.overlap.overlap_internal(y, {0: (borrowed, 0)})
        operands += [
            y,
            ("rows", "targets" if is_cut else f"columns {number}")[: y.ndim],
        ]
    blocks = da.blockwise(
        functools.partial(_own_rows, fit),
        grid,
        *operands,
        adjust_chunks={"rows": rows},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(grid), object),
        token="fastns-windows",
    )
    return parts_of_blocks(blocks, forms, by_columns)
