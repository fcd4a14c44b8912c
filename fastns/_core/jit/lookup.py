"""Tables that find the variant of a kernel at run time.

Each variant says which `Key` it serves, so no caller knows their order in a list.
"""

import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from .compiler import intrinsic
from .linker import KERNELS, emit_call
from .pointers import WORD, advance, opaque
from .signatures import numba_type
from .slots import emit_read
from .target import ANY_ORDER, DTYPES, Variant


class Entry(NamedTuple):
    """A variant that a table has found."""

    place: int  # the address of its slot, or 0 if there is none
    lanes: int


_ENTRY = numba_type(Entry, Variant())
_MISSING = -1


@functools.cache
def _numbers(function: Any) -> Any:
    """Return each variant's number, in an array by mode, kind and shape.

    The last shape stands for all that are larger.
    """
    variants = [own.variant for own in KERNELS[function]]
    if variants == [Variant()]:  # a plain kernel serves every dtype
        return np.zeros((1, len(DTYPES), 1), np.int16)
    served = [(key, i) for i, v in enumerate(variants) for key in v.also_serves]
    served += [(v.key, i) for i, v in enumerate(variants)]
    modes = 1 + max(key.mode for key, _ in served)
    shapes = 2 + max(key.shape for key, _ in served)
    numbers = np.full((modes, len(DTYPES), shapes), _MISSING, np.int16)
    for key, number in sorted(served, key=lambda pair: pair[0].shape != ANY_ORDER):
        shape = slice(None) if key.shape == ANY_ORDER else key.shape
        numbers[key.mode, key.kind, shape] = number
    return numbers


def _emit_element(
    context: BaseContext, builder: IRBuilder, values: Any, index: Any
) -> Any:
    """Emit a read of a constant array of small integers."""
    short = ir.IntType(16)
    constant = ir.ArrayType(short, len(values))([int(x) for x in values])
    name = f"fastns.table.{zlib.crc32(str(constant).encode())}"
    start = context.insert_unique_const(builder.module, name, constant)
    element = builder.load(advance(builder, start, index, short), typ=short)
    return builder.sext(element, WORD)


def _emit_number(
    context: BaseContext, builder: IRBuilder, function: Any, key: Any
) -> Any:
    """Emit a look-up of the number of the variant that serves a key, or `_MISSING`."""
    numbers = _numbers(function)
    mode, kind, shape = key
    last = WORD(numbers.shape[2] - 1)
    shape = builder.select(builder.icmp_unsigned("<", shape, last), shape, last)
    row = builder.add(builder.mul(mode, WORD(len(DTYPES))), kind)
    index = builder.add(builder.mul(row, WORD(numbers.shape[2])), shape)
    return _emit_element(context, builder, numbers.ravel(), index)


def _emit_place(builder: IRBuilder, function: Any, number: Any) -> Any:
    """Emit a pointer to the slot of the variant with this number."""
    first = KERNELS[function][0].slot.emit_place(builder)
    return advance(builder, first, number, WORD)


def kernel_table(function: Any) -> Callable[..., Any]:
    """Return ``call(kind, shape, (arguments))``, which runs that variant of a kernel.

    The first two are as in a `Key`. The kernel's own first argument, a `Model`, is the
    only one that may differ between its variants, and is left out.
    """

    def call(typing_context: Context, kind: Any, shape: Any, arguments: Any) -> Any:
        wanted = KERNELS[function][0].signature

        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            number = _emit_number(context, builder, function, (WORD(0), *args[:2]))
            is_missing = builder.icmp_signed("==", number, WORD(_MISSING))
            with builder.if_then(is_missing, likely=False):
                message = f"fastns: {function.__name__} lacks a variant"
                context.call_conv.return_user_exc(builder, AssertionError, (message,))
            values = [
                context.get_constant_null(wanted.args[0]),
                *cgutils.unpack_tuple(builder, args[2]),
            ]
            place = _emit_place(builder, function, number)
            address = emit_read(context, builder, place)
            return emit_call(context, builder, address, wanted, values)

        given = types.BaseTuple.from_types(wanted.args[1:])
        return wanted.return_type(types.int64, types.int64, given), emit

    return intrinsic(call)


def variant_finder(function: Any) -> Callable[..., Entry]:
    """Return ``find(mode, kind, shape)``, which gives an `Entry` without compiling."""

    def find(typing_context: Context, mode: Any, kind: Any, shape: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            number = _emit_number(context, builder, function, args)
            is_missing = builder.icmp_signed("==", number, WORD(_MISSING))
            number = builder.select(is_missing, WORD(0), number)
            place = builder.ptrtoint(_emit_place(builder, function, number), WORD)
            widths = [own.variant.lanes for own in KERNELS[function]]
            fields = (
                builder.select(is_missing, WORD(0), place),
                _emit_element(context, builder, widths, number),
            )
            return context.make_tuple(builder, _ENTRY, fields)

        return _ENTRY(types.int64, types.int64, types.int64), emit

    return intrinsic(find)


def caller_for(result: Any) -> Callable[..., Any]:
    """Return ``call(place, (arguments))``, which runs the kernel of an `Entry`.

    ``result`` is the annotation of what that kernel returns.
    """
    returned = numba_type(result, Variant())

    def call(typing_context: Context, place: Any, arguments: Any) -> Any:
        wanted = returned(*map(types.unliteral, arguments))

        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            address = emit_read(context, builder, opaque(builder, args[0]))
            values = cgutils.unpack_tuple(builder, args[1])
            return emit_call(context, builder, address, wanted, values)

        return returned(types.int64, arguments), emit

    return intrinsic(call)
