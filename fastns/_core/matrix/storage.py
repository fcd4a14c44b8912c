"""The matrix type of the kernels, in its layouts and dtypes.

A row is a run of *chunks*, each a register wide. In a *tile* a chunk is consecutive
columns of one matrix, stored as NumPy does, and the last is padded with zeros. In
*lanes* a chunk is one entry of several matrices: their real parts, then their
imaginary ones. Code that works chunk by chunk therefore serves both.
"""

from collections.abc import Callable
from typing import Annotated, Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from ..jit.compiler import intrinsic
from ..jit.pointers import POINTER_TYPE, WORD, advance, opaque
from ..jit.signatures import fixed
from ..jit.target import DTYPES, Variant, per_register, real_of, tile
from .simd.values import ELEMENTS, is_complex, value_type

_FIELDS = ("data", "rows", "columns", "stride")


class MatrixType(types.Type):
    """The Numba type of a `Matrix` in one variant, with that variant's sizes."""

    def __init__(self, variant: Variant) -> None:
        self.variant = variant
        self.dtype, self.lanes, self.span = variant.dtype, variant.lanes, variant.span
        self.real = real_of(self.dtype)
        self.parts = 2 if is_complex(self.dtype) else 1
        self.width = self.lanes * self.span  # of a chunk
        self.itemsize = self.real.bitwidth // 8
        self.entry = self.lanes * self.parts  # real numbers from column to column
        super().__init__(f"Matrix({variant.label})")

    @property
    def register(self) -> int:
        """Return how many real numbers fill a register."""
        return per_register(self.dtype)

    @property
    def chunk(self) -> Any:
        """Return the Numba type of a chunk."""
        return value_type(self.dtype, self.width)

    @property
    def real_chunk(self) -> Any:
        """Return the Numba type of a chunk of real numbers."""
        return value_type(self.real, self.width)

    @property
    def per_item(self) -> Any:
        """Return the Numba type of one real number for each matrix."""
        return value_type(self.real, self.lanes)


class Matrix:
    """A borrowed block of memory, in the dtype and layout of the variant."""

    data: Any
    address: int
    rows: int
    columns: int
    stride: int  # real numbers from row to row

    @staticmethod
    def numba_type(variant: Variant) -> MatrixType:
        """Return the Numba type that this annotation stands for in a variant."""
        return MatrixType(variant)


Reals = Annotated[Matrix, lambda variant: MatrixType(variant.real)]
Narrow = Annotated[Matrix, lambda variant: MatrixType(variant.narrow)]
Wide = Annotated[Matrix, lambda variant: MatrixType(variant.wide)]
Doubles = fixed(Matrix, Variant())


@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, matrix: MatrixType) -> None:
        typs = (POINTER_TYPE, *[types.int64] * 3)
        super().__init__(manager, matrix, list(zip(_FIELDS, typs, strict=True)))


@infer_getattr
class _MatrixFields(AttributeTemplate):
    key = MatrixType

    def generic_resolve(self, matrix: MatrixType, name: str) -> Any:
        if name == "data":
            return POINTER_TYPE
        return types.int64 if name in (*_FIELDS, "address") else None


@lower_getattr_generic(MatrixType)
def _field(
    context: BaseContext, builder: IRBuilder, matrix: Any, value: Any, name: str
) -> Any:
    if name == "address":
        return builder.ptrtoint(builder.extract_value(value, 0), WORD)
    return builder.extract_value(value, _FIELDS.index(name))


class ModelType(types.Type):
    """The Numba type of a `Model`, which has a variant but no data."""

    def __init__(self, variant: Variant) -> None:
        self.variant = variant
        super().__init__(f"Model({variant.label})")


register_model(ModelType)(models.OpaqueModel)
unbox(ModelType)(lambda typ, value, context: NativeValue(value))

# The first argument of a kernel that makes its own matrices. It holds only a variant.
Model = Annotated[Any, ModelType]


class Operand:
    """The fields of a matrix as LLVM values, for an intrinsic to emit code with."""

    def __init__(self, builder: IRBuilder, matrix: MatrixType, value: Any) -> None:
        self.builder = builder
        self.type = matrix
        data, self.rows, self.columns, self.stride = (
            builder.extract_value(value, i) for i in range(len(_FIELDS))
        )
        self.data = opaque(builder, data)
        self.element = ELEMENTS[matrix.real]

    def pointer(self, row: Any, offset: Any) -> Any:
        """Emit a pointer to the real number that is ``offset`` along a row."""
        start = self.builder.add(self.builder.mul(row, self.stride), offset)
        return advance(self.builder, self.data, start, self.element)

    def entry_pointer(self, row: Any, column: Any) -> Any:
        """Emit a pointer to an entry."""
        return self.pointer(row, self.builder.mul(column, WORD(self.type.entry)))

    def chunk_pointer(self, row: Any, chunk: Any) -> Any:
        """Emit a pointer to a chunk of a row."""
        return self.entry_pointer(row, self.builder.mul(chunk, WORD(self.type.span)))


def on_matrix(
    matrix: MatrixType, result: Any, extra: Any, emit: Callable[..., Any]
) -> Any:
    """Return the signature and lowering of an intrinsic that takes a matrix first.

    ``extra`` has the types of its other arguments, and ``emit(builder, operand,
    *them)`` gives its result.
    """

    def lower(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        value = emit(builder, Operand(builder, matrix, args[0]), *args[1:])
        return context.get_dummy_value() if value is None else value

    return result(matrix, *extra), lower


def _emit_matrix(
    context: BaseContext, builder: IRBuilder, matrix: MatrixType, *fields: Any
) -> Any:
    value = context.get_constant_null(matrix)
    for i, field in enumerate((opaque(builder, fields[0]), *fields[1:])):
        value = builder.insert_value(value, field, i)
    return value


def _construct(matrix: MatrixType, start: Any, *leading: Any) -> Any:
    """Return the signature and lowering of an intrinsic that makes a matrix.

    Its arguments are those of the types ``leading``, and then the four fields.
    """

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return _emit_matrix(context, builder, matrix, *args[len(leading) :])

    start = start if start == POINTER_TYPE else types.int64
    return matrix(*leading, start, *[types.int64] * 3), emit


@intrinsic
def matrix_like(
    typing_context: Context,
    model: Any,
    start: Any,
    rows: Any,
    columns: Any,
    stride: Any,
) -> Any:
    """Return a matrix of the type of ``model``, at a pointer or an address."""
    return _construct(model, start, model)


@intrinsic
def doubles_at(
    typing_context: Context, start: Any, rows: Any, columns: Any, stride: Any
) -> Any:
    """Return a float64 tile at a pointer or an address."""
    return _construct(MatrixType(Variant()), start)


def _retyping(change: Callable[[Variant], Variant]) -> Callable[..., Any]:
    """Return an intrinsic that gives a matrix the variant ``change(its own)``.

    The fields stay as they are, and no data are converted. A `Model` gives zero fields.
    """

    def retype(typing_context: Context, matrix: Any) -> Any:
        result = MatrixType(change(matrix.variant))

        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            is_matrix = isinstance(matrix, MatrixType)
            return args[0] if is_matrix else context.get_constant_null(result)

        return result(matrix), emit

    return intrinsic(retype)


# These mostly make a model for new matrices. `blank` makes a matrix of a `Model`.
blank = _retyping(lambda variant: variant)
reals = _retyping(lambda variant: variant.real)
narrow = _retyping(lambda variant: variant.narrow)
wide = _retyping(lambda variant: variant.wide)
as_tile = _retyping(lambda variant: tile(variant.dtype))


def constant_of(result: Any, value: Callable[[Any], Any]) -> Callable[..., Any]:
    """Return an intrinsic of a matrix that gives the constant ``value(its type)``."""

    def get(typing_context: Context, matrix: Any) -> Any:
        return result(matrix), lambda context, builder, *_: context.get_constant(
            result, value(matrix)
        )

    return intrinsic(get)


itemsize = constant_of(types.int64, lambda m: m.itemsize)  # of a real number
lanes_of = constant_of(types.int64, lambda m: m.lanes)
span_of = constant_of(types.int64, lambda m: m.span)
parts_in = constant_of(types.int64, lambda m: m.parts)
kind_of = constant_of(types.int64, lambda m: DTYPES.index(m.dtype))  # as of a view
register_of = constant_of(types.int64, lambda m: m.register)
is_tile = constant_of(types.boolean, lambda m: m.span > 1)
is_double = constant_of(types.boolean, lambda m: m.itemsize == 8)
epsilon = constant_of(types.float64, lambda m: 2.0 ** (-52 if m.itemsize == 8 else -23))
# Keeps 0/0 out of ratios of norms, which are of order one after scaling.
tiny = constant_of(types.float64, lambda m: 1e-300 if m.itemsize == 8 else 1e-35)


def _emit_chunks(builder: IRBuilder, m: Operand, columns: Any) -> Any:
    return builder.lshr(columns, WORD(m.type.span.bit_length() - 1))


@intrinsic
def chunk_at(typing_context: Context, matrix: Any, column: Any) -> Any:
    """Return the index of the chunk that holds a column."""
    return on_matrix(matrix, types.int64, [types.int64], _emit_chunks)


@intrinsic
def chunks(typing_context: Context, matrix: Any) -> Any:
    """Return the number of chunks in a row."""

    def emit(builder: IRBuilder, m: Operand) -> Any:
        return _emit_chunks(builder, m, builder.add(m.columns, WORD(matrix.span - 1)))

    return on_matrix(matrix, types.int64, (), emit)


@intrinsic
def block(
    typing_context: Context, matrix: Any, row: Any, column: Any, rows: Any, columns: Any
) -> Any:
    """Return part of a matrix. Chunk-wise code needs it to start and end on chunks."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        m = Operand(builder, matrix, args[0])
        start = m.entry_pointer(*args[1:3])
        return _emit_matrix(context, builder, matrix, start, *args[3:], m.stride)

    return matrix(matrix, *[types.int64] * 4), emit


@intrinsic
def rows_of(typing_context: Context, matrix: Any, first: Any, count: Any) -> Any:
    """Return ``count`` rows of a matrix, from row ``first``."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        m = Operand(builder, matrix, args[0])
        fields = m.pointer(args[1], WORD(0)), args[2], m.columns, m.stride
        return _emit_matrix(context, builder, matrix, *fields)

    return matrix(matrix, types.int64, types.int64), emit


@intrinsic
def nothing_like(typing_context: Context, matrix: Any) -> Any:
    """Return an absent matrix of this type, which has no rows and address 0."""
    return matrix(matrix), lambda context, *_: context.get_constant_null(matrix)
