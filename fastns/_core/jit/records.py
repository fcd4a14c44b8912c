"""Mutable structures that kernels pass by pointer, with no reference counting."""

import ctypes
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from .compiler import intrinsic
from .direct_calls import define_call
from .pointers import opaque
from .signatures import numba_type
from .slots import Slot
from .target import Variant


def _emit_record(
    context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
) -> Any:
    """Emit a new record on the call stack, from its leading fields."""
    record = signature.return_type
    values = args[1:] if issubclass(record.layout, GenericRecord) else args
    has_zeros = len(values) < len(record.fields)
    body = cgutils.alloca_once(builder, record.body(context), zfill=has_zeros)
    for name, value in zip(record.fields, values, strict=False):
        builder.store(value, _field(context, builder, record, body, name), align=8)
    return builder.bitcast(body, cgutils.voidptr_t)


class Record:
    """Base of a structure; a subclass lists its fields as annotations.

    A kernel makes one from its leading fields, and the others are zero. It lives until
    that kernel returns.
    """

    def __init__(self, *leading: Any) -> None:
        raise TypeError("only a kernel can make a record")

    def __init_subclass__(cls) -> None:
        define_call(cls, cls._signature, _emit_record)

    @classmethod
    def numba_type(cls, variant: Variant) -> "RecordType":
        """Return the record's Numba type, which is the same in every variant."""
        return RecordType(cls, Variant())

    @classmethod
    def _signature(cls, *leading: Any) -> Any:
        record = cls.numba_type(Variant())
        return record(*record.field_types[: len(leading)])


class GenericRecord(Record):
    """A record whose field types depend on a variant.

    A kernel makes one from a model, which gives the variant, and the leading fields.
    """

    @classmethod
    def numba_type(cls, variant: Variant) -> "RecordType":
        """Return the record's Numba type in this variant."""
        return RecordType(cls, variant)

    @classmethod
    def _signature(cls, *given: Any) -> Any:
        record = cls.numba_type(given[0].variant)
        return record(given[0], *record.field_types[: len(given) - 1])


class RecordType(types.Type):
    """The Numba type of a pointer to a record of the class ``layout``."""

    def __init__(self, layout: type, variant: Variant) -> None:
        self.layout = layout
        self.variant = variant
        super().__init__(f"{layout.__module__}.{layout.__name__}({variant.label})")

    @property
    def fields(self) -> dict[str, Any]:
        """Return the annotation of each field, by name."""
        return self.layout.__annotations__

    def field_type(self, name: str) -> Any:
        """Return the Numba type of a field."""
        return numba_type(self.fields[name], self.variant)

    @property
    def field_types(self) -> list[Any]:
        """Return the Numba types of the fields, in order."""
        return list(map(self.field_type, self.fields))

    def body(self, context: Any) -> Any:
        """Return the LLVM structure that the pointer points to."""
        return ir.LiteralStructType(list(map(context.get_value_type, self.field_types)))


register_model(RecordType)(models.OpaqueModel)


@infer_getattr
class _RecordFields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.field_type(name) if name in record.fields else None


def _field(
    context: BaseContext, builder: IRBuilder, record: RecordType, value: Any, name: str
) -> Any:
    """Emit a pointer to a field of a record."""
    path = [ir.IntType(32)(i) for i in (0, list(record.fields).index(name))]
    return builder.gep(opaque(builder, value), path, source_etype=record.body(context))


@lower_getattr_generic(RecordType)
def _get(
    context: BaseContext, builder: IRBuilder, record: Any, value: Any, name: str
) -> Any:
    typ = context.get_value_type(record.field_type(name))
    return builder.load(_field(context, builder, record, value, name), align=8, typ=typ)


@lower_setattr_generic(RecordType)
def _set(
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    args: Any,
    name: str,
) -> None:
    record, given = signature.args
    value = context.cast(builder, args[1], given, record.field_type(name))
    builder.store(value, _field(context, builder, record, args[0], name), align=8)


def finder_of(layout: type[Record]) -> Any:
    """Return ``at(address)``, which gives a kernel the record at that address.

    For a `GenericRecord` it is ``at(address, model)``.
    """

    def at(address: int, *model: Any) -> Any:
        raise TypeError("only a kernel can read a record")

    def typer(address: Any, *model: Any) -> Any:
        record = layout.numba_type(model[0].variant if model else Variant())
        return record(types.int64, *model)

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    define_call(at, typer, emit)
    return at


@intrinsic
def size_of(typing_context: Context, record: Any) -> Any:
    """Return the bytes that a record takes, rounded up to whole cache lines."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        size = context.get_abi_sizeof(record.body(context))
        return ir.IntType(64)(-(-size // 64) * 64)

    return types.int64(record), emit


def shared(layout: type[Record]) -> Any:
    """Return ``the_one()``, the process's one record of this class, of integers only.

    It starts as zeros. From Python the call gives a ctypes structure over it.
    """
    fields = [(name, ctypes.c_int64) for name in layout.__annotations__]
    memory = type(layout.__name__, (ctypes.Structure,), {"_fields_": fields})()
    slot = Slot(f"the_{layout.__name__}", lambda: ctypes.addressof(memory))
    slot.fill()

    def the_one() -> Any:
        return memory

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return builder.inttoptr(slot.emit_address(context, builder), cgutils.voidptr_t)

    define_call(the_one, lambda: layout.numba_type(Variant())(), emit)
    return the_one


def emit_fields(
    context: BaseContext, builder: IRBuilder, record: RecordType, value: Any
) -> Any:
    """Emit a read of every field, and return their values in order."""
    return [_get(context, builder, record, value, name) for name in record.fields]
