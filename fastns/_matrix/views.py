"""A caller's array as an address and strides, so that no dtype or layout recompiles."""

from typing import Annotated, Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, unbox

from .._jit.compiler import inline, intrinsic
from .._jit.signatures import Variant, numba_type
from .storage import WORD

# Bit 0 of a kind says double precision, and bit 1 complex.
ELEMENT_TYPES = (types.float32, types.float64, types.complex64, types.complex128)


class _ObjectType(types.Type):
    def __init__(self) -> None:
        super().__init__("fastns.Object")


register_model(_ObjectType)(models.OpaqueModel)
unbox(_ObjectType)(lambda kind, value, context: NativeValue(value))

# A NumPy array or None, passed from Python without conversion.
Object = Annotated[Any, lambda _: _ObjectType()]


class View(NamedTuple):
    """A stack of matrices; strides are in bytes, and address 0 means absent."""

    address: int
    kind: int
    items: int
    rows: int
    columns: int
    item_stride: int
    row_stride: int
    column_stride: int


_VIEW = numba_type(View, Variant())
ABSENT = View(0, 0, 0, 0, 0, 0, 0, 0)


@intrinsic
def view_of(typing_context: Any, array: Any) -> Any:
    """View a stack, a matrix, or a vector as one column; None is absent."""
    if not isinstance(array, types.Array | types.NoneType):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(array, types.Array):
            return context.make_tuple(builder, _VIEW, [WORD(0)] * len(ABSENT))
        struct = context.make_array(array)(context, builder, args[0])
        before, after = int(array.ndim < 3), int(array.ndim < 2)
        shape, strides = (
            [WORD(fill)] * before
            + cgutils.unpack_tuple(builder, x)
            + [WORD(fill)] * after
            for x, fill in ((struct.shape, 1), (struct.strides, 0))
        )
        kind = WORD(
            0 if array.dtype == types.uint8 else ELEMENT_TYPES.index(array.dtype)
        )
        fields = [builder.ptrtoint(struct.data, WORD), kind, *shape, *strides]
        return context.make_tuple(builder, _VIEW, fields)

    return _VIEW(array), emit


def memory_access(dtype: Any, element: Any) -> tuple[Any, Any]:
    """Return ``peek(address)`` and ``poke(address, value)`` for one scalar type."""

    def peek(typing_context: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(
                builder.inttoptr(args[0], element.as_pointer()), align=1
            )

        return dtype(types.int64), emit

    def poke(typing_context: Any, address: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            builder.store(
                args[1], builder.inttoptr(args[0], element.as_pointer()), align=1
            )
            return context.get_dummy_value()

        return types.none(types.int64, dtype), emit

    return intrinsic(peek), intrinsic(poke)


_peek_single, _poke_single = memory_access(types.float32, ir.FloatType())
peek_double, poke_double = memory_access(types.float64, ir.DoubleType())
peek_word, _ = memory_access(types.int64, WORD)
peek_int, _ = memory_access(types.int32, ir.IntType(32))
_HEADER = object.__basicsize__


@intrinsic
def _identity_of(typing_context: Any, array: Any) -> Any:
    """The address of a Python object, or 0 for None."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        none = context.get_python_api(builder).borrow_none()
        is_none = builder.icmp_unsigned("==", args[0], none)
        return builder.select(is_none, WORD(0), builder.ptrtoint(args[0], WORD))

    return types.int64(array), emit


@inline
def view_of_object(array: Object, kind: int) -> View:
    """Like `view_of`, from the fields that NumPy's C ABI fixes for every array."""
    header = _identity_of(array)
    if header == 0:
        return ABSENT
    fields = header + _HEADER
    data, ndim = peek_word(fields), peek_int(fields + 8)
    shape, strides = peek_word(fields + 16), peek_word(fields + 24)
    items, columns, item_stride, column_stride = 1, 1, 0, 0
    if ndim == 3:
        items, item_stride = peek_word(shape), peek_word(strides)
        shape, strides = shape + 8, strides + 8
    if ndim > 1:
        columns, column_stride = peek_word(shape + 8), peek_word(strides + 8)
    rows, row_stride = peek_word(shape), peek_word(strides)
    return View(
        data, kind, items, rows, columns, item_stride, row_stride, column_stride
    )


@inline
def data_of(array: Object) -> int:
    return view_of_object(array, 0).address


@inline
def parts_of(view: View) -> int:
    """The real numbers in an element: 2 if complex, else 1."""
    return 1 + (view.kind >> 1)


@inline
def real_size(view: View) -> int:
    return 4 << (view.kind & 1)


@inline
def read(view: View, item: int, row: int, column: int, part: int) -> float:
    address = view.address + item * view.item_stride + row * view.row_stride
    address += column * view.column_stride
    if view.kind & 1:
        return peek_double(address + 8 * part)
    return _peek_single(address + 4 * part)


@inline
def write(
    view: View, item: int, row: int, column: int, part: int, value: float
) -> None:
    address = view.address + item * view.item_stride + row * view.row_stride
    address += column * view.column_stride
    if view.kind & 1:
        poke_double(address + 8 * part, value)
    else:
        _poke_single(address + 4 * part, value)


@inline
def items_of(view: View, first: int, count: int) -> View:
    address = view.address + first * view.item_stride
    return View(address, view[1], count, view[3], view[4], view[5], view[6], view[7])


@inline
def columns_as_rows(view: View, first: int, count: int) -> View:
    """Some columns of each matrix, transposed."""
    address = view.address + first * view.column_stride
    return View(address, view[1], view[2], count, view[3], view[5], view[7], view[6])


@inline
def _extent(view: View) -> tuple[int, int]:
    down, across = (
        (view.rows - 1) * view.row_stride,
        (view.columns - 1) * view.column_stride,
    )
    start = view.address + min(down, 0) + min(across, 0)
    return start, start + abs(down) + abs(across) + real_size(view) * parts_of(view)


@inline
def overlap(x: View, y: View) -> bool:
    """Whether two matrices may share memory."""
    (x_start, x_end), (y_start, y_end) = _extent(x), _extent(y)
    return x_start < y_end and y_start < x_end
