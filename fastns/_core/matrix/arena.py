"""Carves matrices out of one scratch buffer.

Each function takes the next free place, a pointer or an address, and returns the
one after its matrix. Carving from 0 touches nothing, and measures the buffer.
"""

from typing import Any

import numpy as np
from numba import types

from ..jit.compiler import define_call, inline
from .chunks import put, store
from .storage import (
    Matrix,
    chunks,
    itemsize,
    lanes_of,
    matrix_like,
    parts_in,
    register_of,
    span_of,
)

ALIGNMENT = 64
# Rows a multiple of this many bytes apart would share a few cache sets.
_CRITICAL_STRIDE = 1024


@inline
def aligned(address: int) -> int:
    """Return an address rounded up to a multiple of `ALIGNMENT`."""
    return (address + ALIGNMENT - 1) & -ALIGNMENT


@inline
def address_of_array(array: Any) -> Any:
    """Return the address of an array's data."""
    return np.int64(array.ctypes.data)


@inline
def start_of(buffer: Any) -> int:
    """Return the first aligned address in an array."""
    return aligned(address_of_array(buffer))


@inline
def carve(model: Matrix, free: Any, rows: int, columns: int) -> tuple[Matrix, Any]:
    """Carve a matrix of the type of ``model``; return it and the next free place.

    Its rows are padded to whole chunks and registers.
    """
    register = register_of(model)
    size = itemsize(model)
    unit = max(register, span_of(model) * parts_in(model))
    stride = (columns * lanes_of(model) * parts_in(model) + unit - 1) & -unit
    if stride * size % _CRITICAL_STRIDE == 0:
        stride += unit
    return matrix_like(model, free, rows, columns, stride), free + rows * stride * size


@inline
def carve_identity(model: Matrix, free: Any, n: int) -> tuple[Matrix, Any]:
    """Carve an identity matrix in O(n) memory, which `write_identity` must fill.

    Its rows are one run of zeros around a single one, each starting an entry earlier
    than the row above.
    """
    entry = lanes_of(model) * parts_in(model)
    room, after = carve(model, free, 2, n + 1)
    start = room.data + room.stride * itemsize(model)
    return matrix_like(model, start, n, n, -entry), after


@inline
def write_identity(identity: Matrix) -> None:
    """Write the zeros and the one of a matrix from `carve_identity`."""
    # A product reads whole registers, which can reach a chunk past the last.
    chunk_size = span_of(identity) * lanes_of(identity) * parts_in(identity)
    count = chunks(identity)
    if chunk_size < register_of(identity):
        count += count % 2
    for chunk in range(count):
        store(identity, 0, chunk, 0.0)
        store(identity, identity.rows, chunk, 0.0)
    put(identity, 0, 0, 1.0)


def keep_alive(buffer: Any) -> None:
    """Keep an array allocated up to this call; Numba frees it after its last use."""


define_call(
    keep_alive,
    lambda buffer: types.none(buffer),
    lambda context, *_: context.get_dummy_value(),
)
