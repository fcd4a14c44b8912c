"""Dask arrays in, lazy Dask arrays out, chunked along the stack."""

import functools
import sys
from typing import Any

import numpy as np

from ..._jit.threads import one_thread
from ..._results import Result
from ..checks import arrays
from ..failures import failure
from .slabs import FIELD_TYPES
from .stacks import Family, answer_arrays

_FIELD_TYPES = FIELD_TYPES._asdict()


def _stand_in(value: Any, name: str) -> tuple[Any, Any]:
    """The value as a Dask array, and an array of its shape and dtype for the checks."""
    import dask.array as da

    if not isinstance(value, da.Array):
        value = da.from_array(arrays.as_array(value, name))
    if np.isnan(value.shape).any():
        raise ValueError(
            f"{name} has chunks of unknown size; call {name}.compute_chunk_sizes()"
        )
    # Dask takes an axis of length 1 to broadcast, even from among empty chunks.
    if any(0 in sizes and len(sizes) > 1 for sizes in value.chunks):
        kept = [np.flatnonzero(sizes).tolist() or [0] for sizes in value.chunks]
        for axis, blocks in enumerate(kept):
            value = value.blocks[(slice(None),) * axis + (blocks,)]
    return value, arrays.as_array(
        np.broadcast_to(np.empty((), value.dtype), value.shape), name
    )


def _solve_block(
    inverting: bool, family: Family, a: Any, b: Any, x0: Any, weights: Any
) -> Result:
    weights = weights if weights is None else weights[..., 0]
    # Dask runs a task on every core already.
    with one_thread():
        return answer_arrays(family, a, b, inverting, x0, None, False, weights)


def _field(result: Result, name: str) -> Any:
    return np.asarray(getattr(result, name), _FIELD_TYPES.get(name))


def _answer_or_raise(result: Result, *positions: Any, messages: tuple[str, ...]) -> Any:
    status = np.asarray(result.status)
    for index in np.argwhere(status)[:1]:
        whole = tuple(int(axis[i]) for axis, i in zip(positions, index, strict=True))
        raise failure(int(status[tuple(index)]), whole, messages)
    return result.x


def _map_stack(
    family: Family, a: Any, b: Any, inverting: bool, x0: Any, raises: bool, weights: Any
) -> Any:
    import dask.array as da

    a, a_shape = _stand_in(a, "a")
    family.matrices(a_shape)
    is_vector, stack, dtype = False, a.shape[:-2], arrays.working_dtype(a_shape)
    if not inverting:
        b, b_shape = _stand_in(b, "b")
        stack = arrays.stack_shape(a_shape, arrays.as_columns(b_shape, a_shape))
        is_vector, dtype = b.ndim == 1, arrays.working_dtype(a_shape, b_shape)
        b = b[:, None] if is_vector else b
    if weights is not None:
        weights, like = _stand_in(weights, "weights")
        stack, weights = (
            arrays.weights_stack(like, a.shape[-2], stack),
            weights[..., None],
        )
    core = (a.shape[-1], a.shape[-2] if inverting else b.shape[-1])
    core = core[::-1] if family.keeps_shape else core
    if x0 is not None:
        x0, x0_shape = _stand_in(x0, "x0")
        shape = stack + core[: 2 - is_vector]
        arrays.as_guess(x0_shape, shape, dtype)
        x0 = da.broadcast_to(x0, shape)[(..., None) if is_vector else ...]

    axes = tuple(f"stack {axis}" for axis in range(len(stack)))
    operands: list[Any] = []
    given = {"a": a, "b": None if inverting else b, "x0": x0, "weights": weights}
    for name, array in given.items():
        if array is None:
            operands += [None, None]
            continue
        if array.numblocks[-2:] != (1, 1):
            # Whole matrices, in chunks of no more bytes than Dask's default.
            array = array.rechunk(("auto",) * (array.ndim - 2) + (-1, -1))
        operands += [
            array,
            (*axes[len(axes) + 2 - array.ndim :], f"{name} rows", f"{name} columns"),
        ]
    results = da.blockwise(
        functools.partial(_solve_block, inverting, family),
        axes,
        *operands,
        concatenate=True,
        meta=np.empty((0,) * len(stack), object),
        token="fastns",
    )

    def extract(
        function: Any, dtype: Any, core: tuple[int, ...], *extra: Any, **keywords: Any
    ) -> Any:
        new_axes = dict(zip(("rows", "columns"), core, strict=False))
        meta = np.empty((0,) * (len(stack) + len(core)), dtype)
        return da.blockwise(
            function,
            (*axes, *new_axes),
            results,
            axes,
            *extra,
            new_axes=new_axes,
            meta=meta,
            **keywords,
        )

    if raises:
        positions: list[Any] = []
        for axis, chunks in zip(axes, results.chunks, strict=True):
            positions += [da.arange(sum(chunks), chunks=(chunks,)), (axis,)]
        x = extract(
            _answer_or_raise,
            dtype,
            core,
            *positions,
            messages=family.messages,
        )
        return x[..., 0] if is_vector else x
    x = extract(_field, dtype, core, "x", None)
    fields = (
        extract(_field, kind, (), name, None) for name, kind in _FIELD_TYPES.items()
    )
    return Result(x[..., 0] if is_vector else x, *fields)


def answer_any(
    family: Family,
    a: Any,
    b: Any,
    inverting: bool,
    x0: Any,
    out: Any,
    raises: bool,
    weights: Any = None,
) -> Any:
    """`answer_arrays`, lazily and chunk by chunk if any input is a Dask array."""
    dask = sys.modules.get("dask.array")
    if dask is None or not any(
        isinstance(value, dask.Array) for value in (a, b, x0, weights)
    ):
        return answer_arrays(family, a, b, inverting, x0, out, raises, weights)
    if out is not None:
        raise TypeError("out cannot be used with Dask arrays")
    return _map_stack(family, a, b, inverting, x0, raises, weights)
