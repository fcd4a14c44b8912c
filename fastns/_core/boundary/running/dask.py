"""Runs an operation lazily on Dask arrays, in blocks along the stack."""

import copy
import functools
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._results import LinAlgError
from ...jit.threads import one_thread
from ..checks.arrays import as_array
from ..checks.foreign import warn_caller
from ..declaring.failures import failure
from ..declaring.operation import GUESS, Operation
from ..declaring.plans import ArraySpec, core_of, plan_call
from .entry import FIELD_TYPES

_BRANCHES = 8
_SMALL_ITEM = 1 << 20  # bytes


def holds_dask(*values: Any) -> bool:
    """Whether any of the values is a Dask array. Dask is not imported to find out."""
    dask = sys.modules.get("dask.array")
    return dask is not None and any(isinstance(y, dask.Array) for y in values)


def _measured(arrays: list[Any]) -> list[Any]:
    """Return the arrays with their chunks' sizes known, in one pass over any others."""
    import dask
    import dask.array as da

    def shapes_of(y: Any) -> list[Any]:
        return list(
            map(dask.delayed(np.shape), y.to_delayed(optimize_graph=False).flat)
        )

    unknown = {i: y for i, y in enumerate(arrays) if y is not None and np.isnan(y.size)}
    if not unknown:
        return arrays
    (found,) = dask.compute({i: shapes_of(y) for i, y in unknown.items()})
    known = list(arrays)
    for i, y in unknown.items():
        shapes = np.reshape(found[i], (*y.numblocks, y.ndim))
        along = (
            np.moveaxis(shapes[..., x], x, -1).reshape(-1, y.numblocks[x])
            for x in range(y.ndim)
        )
        chunks = tuple(tuple(sizes[0].tolist()) for sizes in along)
        known[i] = da.Array(y.dask, y.name, chunks, meta=y)
    return known


def _without_empty_blocks(y: Any) -> Any:
    """Dask takes an axis of length 1 to broadcast, even from among empty chunks."""
    for axis, sizes in enumerate(y.chunks):
        if 0 in sizes and len(sizes) > 1:
            y = y.blocks[
                (slice(None),) * axis + (np.flatnonzero(sizes).tolist() or [0],)
            ]
    return y


def with_known_chunks(values: Any) -> list[Any]:
    """Return each value but None as a Dask array, in chunks of known size."""
    as_dask = sys.modules["dask.array"].asarray
    arrays = _measured([y if y is None else as_dask(y) for y in values])
    return [y if y is None else _without_empty_blocks(y) for y in arrays]


def column_chunks(b: Any, least: int) -> tuple[int, ...]:
    """Return the chunks in which to take b's columns: its own, of at least so many.

    Those of a small item are gathered, so that it is answered as one.
    """
    import dask.array as da

    k = b.shape[-1]
    if k <= least or b.shape[-2] * k * b.itemsize <= min(chunk_budget(), _SMALL_ITEM):
        return (k,)
    return da.overlap.ensure_minimum_chunksize(least, b.chunks[-1])


def _answer_block(
    answer: Any, op: Operation, keywords: Any, raises: bool, *blocks: Any
) -> Any:
    """Return the answers and any fields of one block, in one tuple.

    ``blocks`` has each input's block, and then the items' positions along each axis
    of the stack, so that an error can name its index in the whole.
    """
    given = [
        y if y is None else as_array(y, own.name)
        for own, y in zip(op.inputs, blocks, strict=False)
    ]
    try:
        # Dask runs a task on every core already.
        with one_thread():
            answers, fields = answer(op, given, keywords, raises)
    except LinAlgError as error:
        code, index = error._place  # type: ignore[attr-defined]
        whole = tuple(x[i] for x, i in zip(blocks[len(given) :], index, strict=True))
        raise failure(code, whole, op.messages) from None
    return (*answers, *(fields or ()))


def _part(parts: Any, place: int, core: tuple[int, ...]) -> Any:
    """Return one of a block's answers or fields; pad a short history with NaN."""
    part = parts[place]
    if not core or part.shape[-1] == core[-1]:
        return part
    whole = np.full(part.shape[:-1] + core, np.nan)
    whole[..., : part.shape[-1]] = part
    return whole


def chunk_budget() -> int:
    """Return the bytes that Dask is configured to put in one chunk."""
    import dask

    return dask.utils.parse_bytes(dask.config.get("array.chunk-size"))


def _warn_if_gathered(a: Any) -> None:
    """Warn if a square matrix is cut into chunks, and too large for one."""
    size = a.shape[-1] ** 2 * a.dtype.itemsize
    if math.prod(a.numblocks[-2:]) > 1 and size > chunk_budget():
        warn_caller(
            f"a matrix of {size / 2**20:,.0f} MiB is cut into chunks, and will be "
            "gathered on one worker, since fastns shares out only whole matrices; "
            "dask.array.linalg.solve, inv and cholesky work on the chunks"
        )


def reduced_in_tree(combine: Any, blocks: Any) -> Any:
    """Return a Dask vector of objects: each column of a grid, combined in a tree.

    ``combine`` takes a list of blocks, or of its own results.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name = f"fastns-tree-{blocks.name}"
    tasks: dict[Any, Any] = {}
    for j in range(blocks.numblocks[1]):
        keys: list[Any] = [(blocks.name, i, j) for i in range(blocks.numblocks[0])]
        while len(keys) > _BRANCHES:
            groups = [keys[i : i + _BRANCHES] for i in range(0, len(keys), _BRANCHES)]
            keys = [(f"branch-{name}", len(tasks) + i) for i in range(len(groups))]
            tasks |= {key: (combine, x) for key, x in zip(keys, groups, strict=True)}
        tasks[name, j] = combine, keys
    graph = HighLevelGraph.from_collections(name, tasks, [blocks])
    return da.Array(graph, name, blocks.chunks[1:], meta=np.empty(0, object))


def lazily(op: Operation, given: Any, keywords: Any, raises: bool, answer: Any) -> Any:
    """Return the answers and fields as Dask arrays.

    Each block is computed by ``answer(op, given, keywords, raises)``.
    """
    import dask.array as da

    given = with_known_chunks(given)
    # Copy the keywords: the blocks read them later, when a list may have changed.
    keywords = tuple(x if callable(x) else copy.copy(x) for x in keywords)
    specs = ((None, None) if y is None else (y.shape, y.dtype) for y in given)
    plan = plan_call(op, *sum(specs, tuple(keywords)), is_lazy=True)
    if op.across_chunks and (parts := op.across_chunks(plan, given, raises)):
        return tuple(parts[: len(plan.answers)]), parts[len(plan.answers) :]
    if op.inputs[0].core == "nn":
        _warn_if_gathered(given[0])
    depths = []
    for i, (own, y) in enumerate(zip(op.inputs, given, strict=True)):
        is_guess = y is not None and own.role == GUESS
        if is_guess:
            given[i] = da.broadcast_to(y, plan.answers[0][0])
        stack = (
            () if y is None else plan.stack if is_guess else core_of(own, y.shape)[0]
        )
        depths.append(len(stack))
    fields = [(plan.stack, np.dtype(dtype)) for dtype in FIELD_TYPES if not raises]
    answer_block = functools.partial(_answer_block, answer, op, keywords, raises)
    columns = {}
    if all(own.core.endswith("k") for own in op.answers) and given[1].ndim > 1:
        chunks = column_chunks(given[1], plan.sizes.n)
        if len(chunks) > 1:
            columns = {
                i: chunks for i, own in enumerate(op.inputs) if own and "k" in own.core
            }
    parts = in_blocks(answer_block, given, depths, [*plan.answers, *fields], columns)
    return tuple(parts[: len(plan.answers)]), parts[len(plan.answers) :]


def in_blocks(
    answer_block: Any,
    given: Any,
    depths: Sequence[int],
    specs: Sequence[ArraySpec],
    columns: Any = (),
) -> list[Any]:
    """Return a Dask array of each form, computed in blocks along the stack.

    ``given`` has Dask arrays or Nones, and ``depths`` the count of each one's stack
    axes. ``answer_block`` takes a block of each, and then the items' positions along
    each axis of the stack. It returns a block of each form. ``columns`` has the chunks
    of the right-hand sides, by the number of each input that holds some.
    """
    import dask.array as da

    axes = tuple(f"stack {axis}" for axis in range(max(depths)))
    operands: list[Any] = []
    for number, (y, depth) in enumerate(zip(given, depths, strict=True)):
        if y is None:
            operands += [None, None]
            continue
        names = [f"input {number} {axis}" for axis in range(y.ndim - depth)]
        # Whole matrices or columns, in chunks of no more bytes than Dask's default.
        if number in columns:
            names[-1] = "columns"
            y = y.rechunk({y.ndim - 1: columns[number]})
            if y.numblocks[-2] > 1:
                y = y.rechunk(("auto",) * depth + (-1, "auto"))
        elif max(y.numblocks[depth:], default=1) > 1:
            y = y.rechunk(("auto" if y.size else -1,) * depth + (-1,) * len(names))
        operands += [y, (*axes[len(axes) - depth :], *names)]
    chunks = da.core.unify_chunks(*operands)[0]
    for axis in axes:
        operands += [da.arange(sum(chunks[axis]), chunks=(chunks[axis],)), (axis,)]
    grid = (*axes, "columns") if columns else axes
    blocks = da.blockwise(
        answer_block,
        grid,
        *operands,
        concatenate=True,
        meta=np.empty((0,) * len(grid), object),
        token="fastns",
    )
    return parts_of_blocks(blocks, specs, bool(columns))


def _field(parts: Any, place: int) -> Any:
    return np.asarray(parts[place])[..., None]


def parts_of_blocks(
    blocks: Any, specs: Sequence[ArraySpec], by_columns: bool = False
) -> list[Any]:
    """Return a Dask array of each form, from one whose blocks are tuples of arrays.

    With ``by_columns`` the blocks' last axis is that of the answers' columns, and an
    item's field is the worst of its blocks'.
    """
    import dask.array as da

    depth = blocks.ndim - by_columns
    stack = tuple(f"stack {axis}" for axis in range(depth))
    last = ("columns",) if by_columns else ()
    parts = []
    for place, (shape, dtype) in enumerate(specs):
        lengths = shape[depth : len(shape) - by_columns]
        core = {f"core {i}": length for i, length in enumerate(lengths)}
        axes = (*stack, *core, *last)
        is_field = by_columns and len(shape) == depth
        part = functools.partial(_part, place=place, core=() if by_columns else lengths)
        found = da.blockwise(
            functools.partial(_field, place=place) if is_field else part,
            axes,
            *(blocks, (*stack, *last)),
            new_axes=core,
            adjust_chunks={"columns": 1} if is_field else None,
            meta=np.empty((0,) * len(axes), dtype),
        )
        parts.append(found.max(axis=-1) if is_field else found)
    return parts
