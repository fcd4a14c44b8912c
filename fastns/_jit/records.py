"""Mutable structures that kernels pass by pointer, with no reference counting."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from .compiler import intrinsic
from .pointers import opaque
from .signatures import numba_type
from .target import Variant


class Record:
    """Base of a structure; a subclass lists its fields as annotations."""

    @classmethod
    def numba_type(cls, variant: Variant) -> "RecordType":
        return RecordType(cls, Variant())


class GenericRecord(Record):
    """One whose fields follow the variant of the kernel that has it."""

    @classmethod
    def numba_type(cls, variant: Variant) -> "RecordType":
        return RecordType(cls, variant)


class RecordType(types.Type):
    def __init__(self, layout: type, variant: Variant) -> None:
        self.layout, self.variant = layout, variant
        super().__init__(f"{layout.__module__}.{layout.__name__}({variant.label})")

    @property
    def fields(self) -> dict[str, Any]:
        return self.layout.__annotations__

    def field_type(self, name: str) -> Any:
        return numba_type(self.fields[name], self.variant)

    def body(self, context: Any) -> Any:
        members = [context.get_value_type(self.field_type(f)) for f in self.fields]
        return ir.LiteralStructType(members)


register_model(RecordType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.field_type(name) if name in record.fields else None


def _field(
    context: Any, builder: Any, record: RecordType, value: Any, name: str
) -> Any:
    path = [ir.IntType(32)(i) for i in (0, list(record.fields).index(name))]
    return builder.gep(opaque(builder, value), path, source_etype=record.body(context))


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record: Any, value: Any, name: str) -> Any:
    kind = context.get_value_type(record.field_type(name))
    return builder.load(
        _field(context, builder, record, value, name), align=8, typ=kind
    )


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    record, given = signature.args
    value = context.cast(builder, args[1], given, record.field_type(name))
    builder.store(value, _field(context, builder, record, args[0], name), align=8)


def _emit_new(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    body = cgutils.alloca_once(builder, signature.return_type.body(context), zfill=True)
    return builder.bitcast(body, cgutils.voidptr_t)


def _emit_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.inttoptr(args[-1], cgutils.voidptr_t)


def constructors(layout: type) -> tuple[Any, Any]:
    """Return ``(new, at)`` for a record.

    ``new()`` is a zeroed record that lives until its caller returns, and
    ``at(address)`` is the record stored at an address.
    """
    record = RecordType(layout, Variant())

    def new(typing_context: Any) -> Any:
        return record(), _emit_new

    def at(typing_context: Any, address: Any) -> Any:
        return record(types.int64), _emit_at

    return intrinsic(new), intrinsic(at)


def generic_constructors(layout: type) -> tuple[Any, Any]:
    """The same for a `GenericRecord`, with a first argument that has the variant."""

    def new(typing_context: Any, model: Any) -> Any:
        return RecordType(layout, model.variant)(model), _emit_new

    def at(typing_context: Any, model: Any, address: Any) -> Any:
        return RecordType(layout, model.variant)(model, types.int64), _emit_at

    return intrinsic(new), intrinsic(at)


@intrinsic
def location(typing_context: Any, record: Any) -> Any:
    """The address of a record."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], ir.IntType(64))

    return types.int64(record), emit


@intrinsic
def size_of(typing_context: Any, record: Any) -> Any:
    """The bytes that a record takes, rounded up to whole cache lines."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = context.get_abi_sizeof(record.body(context))
        return ir.IntType(64)(-(-size // 64) * 64)

    return types.int64(record), emit
