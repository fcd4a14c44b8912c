"""Carves matrices out of one scratch buffer.

Each function takes the next free place, a pointer or an address, and returns the
one after its matrix. Carving from 0 touches nothing, and measures the buffer.
"""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ..jit.compiler import inline, intrinsic
from ..jit.direct_calls import define_call
from ..jit.pointers import WORD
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


@intrinsic
def new_bytes(typing_context: Context, size: Any) -> Any:
    """Return ``np.empty(size, np.uint8)``, for which Numba compiles four functions."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        array = context.make_array(signature.return_type)(context, builder)
        meminfo = context.nrt.meminfo_alloc_aligned(builder, args[0], 32)
        context.populate_array(
            array,
            data=context.nrt.meminfo_data(builder, meminfo),
            shape=list(args),
            strides=[WORD(1)],
            itemsize=WORD(1),
            meminfo=meminfo,
        )
        return array._getvalue()

    return types.uint8[::1](types.int64), emit


def address_of_array(array: Any) -> int:
    """Return the address of an array's data."""
    return array.ctypes.data


def _emit_address(
    context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.ptrtoint(array.data, WORD)


define_call(address_of_array, lambda array: types.int64(array), _emit_address)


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
