"""The matrix type of the kernels, in its two layouts.

Either way a row is a run of chunks of `LANES` elements. In a *tile* a chunk is
consecutive columns of one matrix, and the last is padded with zeros. In *lanes*
a chunk is one entry of `LANES` different matrices. Code that works chunk by
chunk therefore serves both.
"""

from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_cast,
    lower_getattr_generic,
    models,
    overload,
    register_model,
)

from .._jit.compiler import OPTIONS, inline, intrinsic
from .._jit.signatures import Variant
from .target import LANES
from .vector import (
    INDEX,
    Vector,
    emit_maximum,
    indices,
    per_item_type,
    splat,
    type_suffix,
)

WORD = ir.IntType(64)
_FIELDS = ("address", "rows", "columns", "stride")


class MatrixType(types.Type):
    """With a ``shape``, loops over the matrix have bounds that the compiler knows."""

    def __init__(
        self, dtype: Any, lanes: int, shape: tuple[int, int] | None = None
    ) -> None:
        self.dtype, self.lanes, self.shape = dtype, lanes, shape
        super().__init__(f"Matrix({dtype}, {lanes}, {shape})")

    @property
    def constants(self) -> dict[str, int]:
        if self.shape is None:
            return {}
        rows, columns = self.shape
        chunks = columns if self.lanes > 1 else -(-columns // LANES)
        return {"rows": rows, "columns": columns, "stride": chunks * LANES}

    @property
    def unshaped(self) -> "MatrixType":
        return MatrixType(self.dtype, self.lanes)

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.unshaped else None

    @property
    def chunk(self) -> Vector:
        return Vector(self.dtype, LANES)

    @property
    def per_item(self) -> Any:
        return per_item_type(types.float64, self.lanes)

    @property
    def itemsize(self) -> int:
        return self.dtype.bitwidth // 8


class Matrix:
    """A borrowed block of memory, in the precision and layout of the variant."""

    address: int
    rows: int
    columns: int
    stride: int  # elements from row to row

    @staticmethod
    def numba_type(variant: Variant) -> MatrixType:
        return MatrixType(variant.dtype, variant.lanes)


Doubles = Annotated[Matrix, lambda variant: MatrixType(types.float64, variant.lanes)]
Singles = Annotated[Matrix, lambda variant: MatrixType(types.float32, variant.lanes)]


@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, matrix: MatrixType) -> None:
        super().__init__(manager, matrix, [(name, types.int64) for name in _FIELDS])


def _field(builder: Any, matrix: MatrixType, value: Any, name: str) -> Any:
    if name in matrix.constants:
        return WORD(matrix.constants[name])
    return builder.extract_value(value, _FIELDS.index(name))


@infer_getattr
class _Fields(AttributeTemplate):
    key = MatrixType

    def generic_resolve(self, matrix: MatrixType, name: str) -> Any:
        return types.int64 if name in _FIELDS else None


lower_getattr_generic(MatrixType)(lambda context, *args: _field(*args))
lower_cast(MatrixType, MatrixType)(lambda context, builder, old, new, value: value)


class Operand:
    """A matrix while code is being emitted for it."""

    def __init__(self, builder: Any, matrix: MatrixType, value: Any) -> None:
        self.builder, self.type = builder, matrix
        self.address, self.rows, self.columns, self.stride = (
            _field(builder, matrix, value, name) for name in _FIELDS
        )
        self.element = matrix.chunk.llvm.element
        self.data = builder.inttoptr(self.address, self.element.as_pointer())

    def pointer(self, row: Any, offset: Any) -> Any:
        start = self.builder.add(self.builder.mul(row, self.stride), offset)
        return self.builder.gep(self.data, [start])

    def chunk_pointer(self, row: Any, chunk: Any) -> Any:
        return self.pointer(row, self.builder.mul(chunk, WORD(LANES)))


def _vector_pointer(builder: Any, pointer: Any, width: int) -> Any:
    kind = ir.VectorType(pointer.type.pointee, width)
    return builder.bitcast(pointer, kind.as_pointer())


def first_lanes(builder: Any, count: Any, width: int) -> Any:
    """A mask of the first ``count`` elements, which may be out of range."""
    limit = splat(builder, builder.trunc(count, INDEX), width)
    return builder.icmp_signed("<", indices(range(width)), limit)


def _call_masked(builder: Any, name: str, vector: Any, result: Any, args: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in args])
    name = f"llvm.masked.{name}.{type_suffix(vector)}.p0"
    function = cgutils.get_or_insert_function(builder.module, prototype, name)
    return builder.call(function, args)


def emit_load(builder: Any, pointer: Any, width: int, mask: Any = None) -> Any:
    pointer = _vector_pointer(builder, pointer, width)
    if mask is None:
        return builder.load(pointer, align=1)
    kind = pointer.type.pointee
    args = [pointer, INDEX(1), mask, ir.Constant(kind, None)]
    return _call_masked(builder, "load", kind, kind, args)


def emit_store(builder: Any, value: Any, pointer: Any, mask: Any = None) -> None:
    pointer = _vector_pointer(builder, pointer, value.type.count)
    if mask is None:
        builder.store(value, pointer, align=1)
    else:
        args = [value, pointer, INDEX(1), mask]
        _call_masked(builder, "store", value.type, ir.VoidType(), args)


def _access(
    matrix: MatrixType, result: Any, extra: Any, emit: Callable[..., Any]
) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = emit(context, builder, Operand(builder, matrix, args[0]), *args[1:])
        return context.get_dummy_value() if value is None else value

    return result(matrix, *extra), lower


_POSITION = (types.int64, types.int64)


def _construct(matrix: MatrixType, *leading: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, args[len(leading) :])

    return matrix(*leading, *[types.int64] * 4), emit


@intrinsic
def matrix_like(
    typing_context: Any, model: Any, address: Any, rows: Any, columns: Any, stride: Any
) -> Any:
    """A matrix in the precision and layout of ``model``."""
    return _construct(model.unshaped, model)


@intrinsic
def doubles_at(
    typing_context: Any, address: Any, rows: Any, columns: Any, stride: Any
) -> Any:
    return _construct(MatrixType(types.float64, 1))


@intrinsic
def singles_at(
    typing_context: Any, address: Any, rows: Any, columns: Any, stride: Any
) -> Any:
    return _construct(MatrixType(types.float32, 1))


@intrinsic
def itemsize(typing_context: Any, matrix: Any) -> Any:
    return _access(matrix, types.int64, (), lambda *_: WORD(matrix.itemsize))


@intrinsic
def lanes_of(typing_context: Any, matrix: Any) -> Any:
    """How many matrices this one holds."""
    return _access(matrix, types.int64, (), lambda *_: WORD(matrix.lanes))


@intrinsic
def chunks(typing_context: Any, matrix: Any) -> Any:
    """The chunks in a row."""

    def emit(context: Any, builder: Any, m: Operand) -> Any:
        if matrix.shape is None:
            # Rows are a few chunks long, so unrolling them only costs compile time.
            builder.function.attributes.add("optsize")
        if matrix.lanes > 1:
            return m.columns
        return builder.udiv(builder.add(m.columns, WORD(LANES - 1)), WORD(LANES))

    return _access(matrix, types.int64, (), emit)


def _emit_inside(builder: Any, m: Operand, chunk: Any) -> Any:
    if m.type.lanes > 1:
        return first_lanes(builder, WORD(LANES), LANES)
    left = builder.sub(m.columns, builder.mul(chunk, WORD(LANES)))
    return first_lanes(builder, left, LANES)


@intrinsic
def inside(typing_context: Any, matrix: Any, chunk: Any) -> Any:
    """The mask of a chunk's elements that are not padding."""
    mask = Vector(types.boolean, LANES)
    return _access(matrix, mask, [types.int64], lambda _, *args: _emit_inside(*args))


def _chunk_access(masked: bool) -> tuple[Any, Any]:
    def load(typing_context: Any, matrix: Any, row: Any, chunk: Any) -> Any:
        def emit(context: Any, builder: Any, m: Operand, i: Any, c: Any) -> Any:
            mask = _emit_inside(builder, m, c) if masked else None
            return emit_load(builder, m.chunk_pointer(i, c), LANES, mask)

        return _access(matrix, matrix.chunk, _POSITION, emit)

    def store(
        typing_context: Any, matrix: Any, row: Any, chunk: Any, value: Any
    ) -> Any:
        def emit(
            context: Any, builder: Any, m: Operand, i: Any, c: Any, x: Any
        ) -> None:
            mask = _emit_inside(builder, m, c) if masked else None
            emit_store(builder, x, m.chunk_pointer(i, c), mask)

        return _access(matrix, types.none, (*_POSITION, matrix.chunk), emit)

    return intrinsic(load), intrinsic(store)


load, store = _chunk_access(masked=False)
# For the caller's own memory, which has no padding.
load_unpadded, store_unpadded = _chunk_access(masked=True)


@intrinsic
def get(typing_context: Any, matrix: Any, row: Any, column: Any) -> Any:
    """One entry of each matrix, in float64."""

    def emit(context: Any, builder: Any, m: Operand, i: Any, j: Any) -> Any:
        if matrix.lanes > 1:
            value = emit_load(builder, m.chunk_pointer(i, j), LANES)
        else:
            value = builder.load(m.pointer(i, j), align=1)
        stored = per_item_type(matrix.dtype, matrix.lanes)
        return context.cast(builder, value, stored, matrix.per_item)

    return _access(matrix, matrix.per_item, _POSITION, emit)


@intrinsic
def put(typing_context: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, m: Operand, i: Any, j: Any, x: Any) -> None:
        if matrix.lanes > 1:
            emit_store(builder, x, m.chunk_pointer(i, j))
        else:
            builder.store(x, m.pointer(i, j), align=1)

    stored = per_item_type(matrix.dtype, matrix.lanes)
    return _access(matrix, types.none, (*_POSITION, stored), emit)


@intrinsic
def chunk_of(typing_context: Any, matrix: Any, value: Any) -> Any:
    """A per-item value spread over a chunk of the matrix's precision."""
    return _access(matrix, matrix.chunk, [matrix.chunk], lambda *args: args[-1])


@intrinsic
def per_item(typing_context: Any, matrix: Any, value: Any) -> Any:
    """The same number for each matrix."""
    return _access(matrix, matrix.per_item, [matrix.per_item], lambda *args: args[-1])


def _reduction(combine: Callable[..., Any]) -> Any:
    def reduce(typing_context: Any, matrix: Any, chunk: Any) -> Any:
        def emit(context: Any, builder: Any, m: Operand, value: Any) -> Any:
            if matrix.lanes > 1:
                return context.cast(builder, value, chunk, matrix.per_item)
            while (width := value.type.count) > 1:
                low, high = (
                    builder.shuffle_vector(value, value, indices(half))
                    for half in (range(width // 2), range(width // 2, width))
                )
                value = combine(builder, low, high)
            value = builder.extract_element(value, INDEX(0))
            return context.cast(builder, value, chunk.dtype, types.float64)

        return _access(matrix, matrix.per_item, [chunk], emit)

    return intrinsic(reduce)


# From a chunk to one number for each matrix.
total, largest = _reduction(ir.IRBuilder.fadd), _reduction(emit_maximum)


@inline
def block(matrix: Matrix, row: int, column: int, rows: int, columns: int) -> Matrix:
    """Part of a matrix. Chunk-wise code needs it to start and end on chunks."""
    offset = row * matrix.stride + column * lanes_of(matrix)
    address = matrix.address + offset * itemsize(matrix)
    return matrix_like(matrix, address, rows, columns, matrix.stride)


@inline
def nothing_like(matrix: Matrix) -> Matrix:
    """The absent D of a product."""
    return matrix_like(matrix, 0, 0, 0, 0)


@inline
def rows_of(matrix: Matrix, first: int, count: int) -> Matrix:
    address = matrix.address + first * matrix.stride * itemsize(matrix)
    return matrix_like(matrix, address, count, matrix.columns, matrix.stride)


def by_layout(tile: Any, lanes: Any) -> Callable[..., Any]:
    """A function that is ``tile`` or ``lanes``, by its first argument's layout."""

    def function(*args: Any) -> Any:
        raise TypeError("only compiled code can call this")

    @overload(function, jit_options={**OPTIONS, "forceinline": True}, strict=False)
    def choose(*args: Any) -> Any:
        chosen = tile if args[0].lanes == 1 else lanes
        return lambda *args: chosen(*args)

    return function


@inline
def _nothing(*args: Any) -> bool:
    return False


def for_tiles(function: Any) -> Callable[..., Any]:
    """Lets code for both layouts name an operation that lanes never reach."""
    return by_layout(function, _nothing)
