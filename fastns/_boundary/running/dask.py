"""Runs an operation lazily on Dask arrays, in blocks along the stack."""

import copy
import functools
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._jit.threads import one_thread
from ..._results import LinAlgError
from ..checks.arrays import as_array
from ..checks.foreign import warn_caller
from ..declaring.failures import failure
from ..declaring.operation import GUESS, Operation
from ..declaring.plans import Form, core_of, plan_call
from .entry import FIELD_TYPES

_BRANCHES = 8


def holds_dask(*values: Any) -> bool:
    """Whether any of the values is a Dask array. Dask is not imported to find out."""
    dask = sys.modules.get("dask.array")
    return dask is not None and any(isinstance(y, dask.Array) for y in values)


def with_known_chunks(value: Any, name: str) -> Any:
    """Return a Dask array without empty blocks; raise if their sizes are unknown."""
    value = sys.modules["dask.array"].asarray(value)
    if np.isnan(value.shape).any():
        raise ValueError(
            f"{name} has chunks of unknown size; call {name}.compute_chunk_sizes()"
        )
    # Dask takes an axis of length 1 to broadcast, even from among empty chunks.
    if any(0 in sizes and len(sizes) > 1 for sizes in value.chunks):
        kept = [np.flatnonzero(sizes).tolist() or [0] for sizes in value.chunks]
        for axis, blocks in enumerate(kept):
            value = value.blocks[(slice(None),) * axis + (blocks,)]
    return value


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
    """Return a 0-d Dask array of one object: a vector's blocks, combined in a tree.

    ``combine`` takes a list of blocks, or of its own results.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name = f"fastns-tree-{blocks.name}"
    keys: list[Any] = [(blocks.name, i) for i in range(blocks.numblocks[0])]
    tasks: dict[Any, Any] = {}
    while len(keys) > _BRANCHES:
        groups = [keys[i : i + _BRANCHES] for i in range(0, len(keys), _BRANCHES)]
        keys = [(f"branch-{name}", len(tasks) + i) for i in range(len(groups))]
        tasks |= {key: (combine, x) for key, x in zip(keys, groups, strict=True)}
    tasks[name,] = combine, keys
    graph = HighLevelGraph.from_collections(name, tasks, [blocks])
    return da.Array(graph, name, (), meta=np.empty((), object))


def lazily(op: Operation, given: Any, keywords: Any, raises: bool, answer: Any) -> Any:
    """Return the answers and fields as Dask arrays.

    Each block is computed by ``answer(op, given, keywords, raises)``.
    """
    import dask.array as da

    given = [
        y if y is None else with_known_chunks(y, own.name)
        for own, y in zip(op.inputs, given, strict=True)
    ]
    # Copy the keywords: the blocks read them later, when a list may have changed.
    keywords = tuple(x if callable(x) else copy.copy(x) for x in keywords)
    forms = ((None, None) if y is None else (y.shape, y.dtype) for y in given)
    plan = plan_call(op, *sum(forms, tuple(keywords)), is_lazy=True)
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
    parts = in_blocks(answer_block, given, depths, [*plan.answers, *fields])
    return tuple(parts[: len(plan.answers)]), parts[len(plan.answers) :]


def in_blocks(
    answer_block: Any, given: Any, depths: Sequence[int], forms: Sequence[Form]
) -> list[Any]:
    """Return a Dask array of each form, computed in blocks along the stack.

    ``given`` has Dask arrays or Nones, and ``depths`` the count of each one's stack
    axes. ``answer_block`` takes a block of each, and then the items' positions along
    each axis of the stack. It returns a block of each form.
    """
    import dask.array as da

    axes = tuple(f"stack {axis}" for axis in range(max(depths)))
    operands: list[Any] = []
    for number, (y, depth) in enumerate(zip(given, depths, strict=True)):
        if y is None:
            operands += [None, None]
            continue
        if max(y.numblocks[depth:], default=1) > 1:
            # Whole matrices, in chunks of no more bytes than Dask's default.
            y = y.rechunk(
                ("auto" if y.size else -1,) * depth + (-1,) * (y.ndim - depth)
            )
        names = (f"input {number} {axis}" for axis in range(y.ndim - depth))
        operands += [y, (*axes[len(axes) - depth :], *names)]
    chunks = da.core.unify_chunks(*operands)[0]
    for axis in axes:
        operands += [da.arange(sum(chunks[axis]), chunks=(chunks[axis],)), (axis,)]
    blocks = da.blockwise(
        answer_block,
        axes,
        *operands,
        concatenate=True,
        meta=np.empty((0,) * len(axes), object),
        token="fastns",
    )
    return parts_of_blocks(blocks, forms)


def parts_of_blocks(blocks: Any, forms: Sequence[Form]) -> list[Any]:
    """Return a Dask array of each form, from one whose blocks are tuples of arrays."""
    import dask.array as da

    axes = tuple(f"stack {axis}" for axis in range(blocks.ndim))
    parts = []
    for place, (shape, dtype) in enumerate(forms):
        core = {f"core {i}": length for i, length in enumerate(shape[len(axes) :])}
        part = functools.partial(_part, place=place, core=shape[len(axes) :])
        meta = np.empty((0,) * len(shape), dtype)
        parts.append(
            da.blockwise(part, (*axes, *core), blocks, axes, new_axes=core, meta=meta)
        )
    return parts
