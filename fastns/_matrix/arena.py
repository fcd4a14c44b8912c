"""Carves matrices out of one scratch buffer.

Each function takes the next free address and returns the one after its matrix.
Carving from address 0 touches nothing and measures the buffer that is needed.
"""

from typing import Any

from numba import types

from .._jit.compiler import inline, intrinsic
from .._jit.linker import kernel
from .storage import Matrix, chunks, itemsize, lanes_of, matrix_like, put, store
from .target import LANES, LAYOUTS_AND_PRECISIONS

ALIGNMENT = 64


@inline
def aligned(address: int) -> int:
    return (address + ALIGNMENT - 1) & -ALIGNMENT


@inline
def start_of(buffer: Any) -> int:
    """The first aligned address in an array."""
    return aligned(int(buffer.ctypes.data))


@inline
def carve(model: Matrix, free: int, rows: int, columns: int) -> tuple[Matrix, int]:
    """A matrix in the precision and layout of ``model``."""
    stride = chunks(matrix_like(model, 0, 0, columns, 0)) * LANES
    # Rows a multiple of 128 elements apart would share a few cache sets.
    if lanes_of(model) == 1 and stride % 128 == 0:
        stride += LANES
    matrix = matrix_like(model, free, rows, columns, stride)
    return matrix, aligned(free + rows * stride * itemsize(model))


@inline
def carve_identity(model: Matrix, free: int, n: int) -> tuple[Matrix, int]:
    """An identity matrix in O(n) memory; `write_identity` fills it.

    Its rows are one run of zeros around a single one, each starting an entry
    earlier than the row above.
    """
    entry = lanes_of(model) * itemsize(model)
    identity = matrix_like(model, free + n * entry, n, n, -lanes_of(model))
    return identity, aligned(free + 2 * n * entry + LANES * itemsize(model))


@kernel(LAYOUTS_AND_PRECISIONS)
def write_identity(identity: Matrix) -> None:
    for chunk in range(chunks(identity)):
        store(identity, 0, chunk, 0.0)
        store(identity, identity.rows, chunk, 0.0)
    put(identity, 0, 0, 1.0)


@intrinsic
def keep_alive(typing_context: Any, buffer: Any) -> Any:
    """Numba frees an array after its last use; this is a use."""
    return types.none(buffer), lambda context, *_: context.get_dummy_value()
