"""Pointers for kernels, and raw reads and writes of memory.

LLVM can follow a pointer, unlike an integer, and so tell blocks of memory apart.
"""

import operator
from typing import Annotated, Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from .compiler import intrinsic

WORD = ir.IntType(64)
BYTE = ir.IntType(8)
POINTER = ir.PointerType()


class PointerType(types.Type):
    """The Numba type of a pointer. Adding an integer moves it by so many bytes."""

    def __init__(self) -> None:
        super().__init__("fastns.Pointer")


@register_model(PointerType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, typ: PointerType) -> None:
        super().__init__(manager, typ, cgutils.voidptr_t)


POINTER_TYPE = PointerType()
Pointer = Annotated[Any, lambda _: POINTER_TYPE]


def opaque(builder: IRBuilder, location: Any) -> Any:
    """Return an integer or any pointer as an LLVM pointer without a pointee type."""
    if isinstance(location.type, ir.IntType):
        return builder.inttoptr(location, POINTER)
    if location.type.is_opaque:
        return location
    # The builder's own bitcast takes the two for equal, and does nothing.
    cast = ir.CastInstr(builder.block, "bitcast", location, POINTER)
    builder._insert(cast)
    return cast


def advance(builder: IRBuilder, location: Any, count: Any, element: Any = BYTE) -> Any:
    """Emit a pointer ``count`` elements past a location; by default they are bytes."""
    count = WORD(count) if isinstance(count, int) else count
    return builder.gep(opaque(builder, location), [count], source_etype=element)


@type_callable(operator.add)
def _type_sum(context: Any) -> Any:
    return lambda x, y: POINTER_TYPE(x, types.int64) if x == POINTER_TYPE else None


lower_builtin(operator.add, PointerType, types.Integer)(
    lambda context, builder, signature, args: advance(builder, *args)
)


@intrinsic
def pointer_to(typing_context: Context, address: Any) -> Any:
    """Return an integer address as a pointer."""
    return POINTER_TYPE(types.int64), lambda _, builder, __, args: opaque(
        builder, args[0]
    )


@intrinsic
def address_in(typing_context: Context, pointer: Any) -> Any:
    """Return the address of a pointer's target, a record or a Python object."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return builder.ptrtoint(args[0], WORD)

    return types.int64(pointer), emit


def on_stack(size: int) -> Any:
    """Return ``room()``, which reserves ``size`` aligned bytes on the call stack.

    They live until the function that called ``room`` returns.
    """

    def room(typing_context: Context) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            with builder.goto_entry_block():
                start = builder.alloca(ir.ArrayType(BYTE, size))
            start.align = 64
            return opaque(builder, start)

        return POINTER_TYPE(), emit

    return intrinsic(room)


@intrinsic
def stack_bytes(typing_context: Context, size: Any) -> Any:
    """Like `on_stack`, for a small size that is not a constant. Call it in no loop."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        start = builder.alloca(BYTE, args[0])
        start.align = 16
        return builder.ptrtoint(start, WORD)

    return types.int64(types.int64), emit


def memory_access(dtype: Any) -> tuple[Any, Any]:
    """Return ``peek(address)`` and ``poke(address, value)`` for one scalar type.

    Any integer is read as a word.
    """
    read_type = types.int64 if isinstance(dtype, types.Integer) else dtype

    def place(address: Any) -> Any:
        return address if address == POINTER_TYPE else types.int64

    def peek(typing_context: Context, address: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            element = context.get_value_type(dtype)
            value = builder.load(opaque(builder, args[0]), align=1, typ=element)
            return context.cast(builder, value, dtype, read_type)

        return read_type(place(address)), emit

    def poke(typing_context: Context, address: Any, value: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            builder.store(args[1], opaque(builder, args[0]), align=1)
            return context.get_dummy_value()

        return types.none(place(address), dtype), emit

    return intrinsic(peek), intrinsic(poke)


peek_single, poke_single = memory_access(types.float32)
peek_double, poke_double = memory_access(types.float64)
peek_word, poke_word = memory_access(types.int64)
peek_int, poke_int = memory_access(types.int32)
peek_byte, poke_byte = memory_access(types.int8)


@intrinsic
def clear_bytes(typing_context: Context, address: Any, count: Any) -> Any:
    """Write ``count`` zero bytes at an address."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        cgutils.memset(builder, opaque(builder, args[0]), args[1], 0)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), emit


@intrinsic
def fetch_and_add(typing_context: Context, address: Any, amount: Any) -> Any:
    """Add atomically to the word at an address, and return what it held before."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return builder.atomic_rmw("add", opaque(builder, args[0]), args[1], "monotonic")

    return types.int64(types.int64, types.int64), emit


@intrinsic
def publish(typing_context: Context, address: Any, value: Any) -> Any:
    """Set a word, so that a thread which reads it sees all earlier writes too."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        builder.atomic_rmw("xchg", opaque(builder, args[0]), args[1], "release")
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), emit


@intrinsic
def read_published(typing_context: Context, address: Any) -> Any:
    """Return a word that another thread may set with `publish`."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return builder.load_atomic(opaque(builder, args[0]), "acquire", 8, typ=WORD)

    return types.int64(types.int64), emit


def emit_prefetch(builder: IRBuilder, address: Any) -> None:
    """Emit a prefetch of one line into the second-level cache; any address is safe."""
    values = [opaque(builder, address), *map(ir.IntType(32), (0, 2, 1))]
    prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    name = "llvm.prefetch.p0"
    builder.call(
        cgutils.get_or_insert_function(builder.module, prototype, name), values
    )


@intrinsic
def prefetch(typing_context: Context, address: Any) -> Any:
    """Start to bring the cache line at an address into the second-level cache."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        emit_prefetch(builder, args[0])
        return context.get_dummy_value()

    return types.none(types.int64), emit
