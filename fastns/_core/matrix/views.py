"""A caller's array as an address and strides, so that no dtype or layout recompiles."""

import ctypes
import sys
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple

import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.numpy_support import from_dtype

from ..jit.compiler import inline, intrinsic
from ..jit.pointers import (
    WORD,
    address_in,
    peek_byte,
    peek_double,
    peek_int,
    peek_single,
    peek_word,
    poke_double,
    poke_int,
    poke_single,
    poke_word,
)
from ..jit.records import Record, finder_of
from ..jit.signatures import numba_type
from ..jit.target import DTYPES, Variant
from ..jit.tuples import replaced

# View.kind: a place in DTYPES.
FLOAT32, FLOAT64, COMPLEX64, COMPLEX128 = range(len(DTYPES))
# The kinds of indices, which only `read_index` and `write_index` may touch.
INT32, INT64 = len(DTYPES), len(DTYPES) + 1
_KINDS = {dtype: i for i, dtype in enumerate((*DTYPES, types.int32, types.int64))}
# The kind of any other dtype. Only the address and shape of such a view may be used.
OTHER_KIND = -1


def kind_of_dtype(dtype: Any) -> int:
    """Return the kind of one of NumPy's dtypes."""
    return _KINDS.get(from_dtype(dtype), OTHER_KIND)


class _ObjectType(types.Type):
    def __init__(self) -> None:
        super().__init__("fastns.Object")


register_model(_ObjectType)(models.OpaqueModel)
unbox(_ObjectType)(lambda kind, value, context: NativeValue(value))

# Anything, passed from Python without conversion.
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


class _StoredView(Record):
    held: View


VIEW_BYTES = 8 * len(View._fields)
_stored_at = finder_of(_StoredView)


@inline
def view_in_table(table: int, number: int) -> View:
    """Return a view from the table at an address."""
    return _stored_at(table + VIEW_BYTES * number).held


@inline
def put_view(table: int, number: int, view: View) -> None:
    """Store a view in the table at an address. A `Call` ends in such a table."""
    _stored_at(table + VIEW_BYTES * number).held = view


def views_at(table: int, count: int) -> list[View]:
    """Return to Python the first views of the table at an address."""
    words = (ctypes.c_int64 * len(View._fields) * count).from_address(table)
    return [View(*view) for view in words]


def array_of(view: View, dtype: Any = None) -> Any:
    """Return a 3-D array on a view's memory, or None if the view is absent.

    ``dtype`` is needed unless the view's kind is one of `DTYPES`.
    """
    if not view.address:
        return None
    typestr = np.dtype("fdFD"[view.kind] if dtype is None else dtype).str
    interface = {"version": 3, "data": (view.address, False), "shape": view[2:5]}
    interface |= {"typestr": typestr, "strides": view[5:]}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def _viewer(least_stacked: int) -> Any:
    """Return an intrinsic that makes a `View` of an array, or `ABSENT` of None.

    The first axis is the stack's if the array has ``least_stacked`` dimensions or more.
    """

    def view(typing_context: Context, array: Any) -> Any:
        if not isinstance(array, types.Array | types.NoneType):
            return None

        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            if not isinstance(array, types.Array):
                return context.make_tuple(builder, _VIEW, [WORD(0)] * len(ABSENT))
            struct = context.make_array(array)(context, builder, args[0])

            def three_axes(values: Any, missing: int) -> list[Any]:
                axes = cgutils.unpack_tuple(builder, values)
                if array.ndim < least_stacked:
                    axes.insert(0, WORD(missing))
                return axes + [WORD(missing)] * (3 - len(axes))

            shape, strides = three_axes(struct.shape, 1), three_axes(struct.strides, 0)
            kind = WORD(_KINDS.get(array.dtype, OTHER_KIND))
            fields = [builder.ptrtoint(struct.data, WORD), kind, *shape, *strides]
            return context.make_tuple(builder, _VIEW, fields)

        return _VIEW(array), emit

    return intrinsic(view)


# `view_of` takes a 3-D stack, a matrix, or a vector as one column. `stack_view_of`
# always takes the first axis as the stack's.
view_of, stack_view_of = _viewer(3), _viewer(1)
HEADER = object.__basicsize__  # the bytes before an object's own fields
# Offsets that CPython and NumPy fix: in any object, in an array, and in a dtype.
_CLASS = HEADER - 8
_NDIM, _SHAPE, _STRIDES, _DTYPE = HEADER + 8, HEADER + 16, HEADER + 24, HEADER + 40
_LETTER, _BYTE_ORDER, _ITEM_SIZE = HEADER + 8, HEADER + 10, HEADER + 24
_TUPLE_HEADER = tuple.__basicsize__
_FLOAT, _COMPLEX, _INTEGER = b"fci"
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")


@intrinsic
def _none(typing_context: Context) -> Any:
    """Return the address of Python's None."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return builder.ptrtoint(context.get_python_api(builder).borrow_none(), WORD)

    return types.int64(), emit


@inline
def length_at(objects: int) -> int:
    """Return the length of the Python tuple at this address."""
    return peek_word(objects + HEADER)


@inline
def member_at(objects: int, place: int) -> int:
    """Return the address of a member of the tuple at the address ``objects``.

    Return 0 if the tuple or the member is None, or ``place`` is beyond the end.
    """
    if objects == _none() or place >= length_at(objects):
        return 0
    member = peek_word(objects + _TUPLE_HEADER + 8 * place)
    return 0 if member == _none() else member


@inline
def member_of(objects: Object, place: int) -> int:
    """Like `member_at`, for a tuple that is given as an object."""
    return member_at(address_in(objects), place)


@inline
def are_alike(value: int, array: int) -> bool:
    """Whether an object has the class, dtype and shape of an array, or both are 0.

    Both are given by address.
    """
    if not (value and array):
        return value == array
    if peek_word(value + _CLASS) != peek_word(array + _CLASS):
        return False
    own, other = peek_word(value + _DTYPE), peek_word(array + _DTYPE)
    ndim = peek_int(array + _NDIM)
    differs = ndim != peek_int(value + _NDIM)
    differs |= peek_word(own + HEADER) != peek_word(other + HEADER)  # the scalar type
    differs |= peek_byte(own + _BYTE_ORDER) != peek_byte(other + _BYTE_ORDER)
    own, other = peek_word(value + _SHAPE), peek_word(array + _SHAPE)
    if not differs:
        for axis in range(ndim):
            differs |= peek_word(own + 8 * axis) != peek_word(other + 8 * axis)
    return not differs


@inline
def _kind_of(dtype: int) -> int:
    """Return the kind of the NumPy dtype at this address, or `OTHER_KIND`.

    It goes by the letter and size of the numbers, since a long double may be a double.
    """
    letter, order = peek_byte(dtype + _LETTER), peek_byte(dtype + _BYTE_ORDER)
    is_complex = letter == _COMPLEX
    real_bytes = peek_word(dtype + _ITEM_SIZE) >> int(is_complex)
    is_known = is_complex | (letter == _FLOAT) | (letter == _INTEGER)
    is_known &= ((real_bytes == 4) | (real_bytes == 8)) & (order != _SWAPPED)
    # Each pair of kinds has that of 4 bytes first, and then that of 8.
    narrow = FLOAT32 + COMPLEX64 * int(is_complex) + INT32 * int(letter == _INTEGER)
    return narrow + (real_bytes >> 3) if is_known else OTHER_KIND


@inline
def view_at(array: int, depth: int) -> View:
    """Return a view of the NumPy array at an address, or `ABSENT` for 0.

    It reads the fields that NumPy's C ABI fixes. All but the last two axes, and at
    least ``depth``, are the stack's. If no one stride spans those, it has −1 items.
    """
    if array == 0:
        return ABSENT
    data = peek_word(array + HEADER)
    ndim = peek_int(array + _NDIM)
    shape, strides = peek_word(array + _SHAPE), peek_word(array + _STRIDES)
    kind = _kind_of(peek_word(array + _DTYPE))
    items = rows = columns = 1
    item_stride = row_stride = column_stride = 0
    is_even = True
    for _ in range(max(depth, ndim - 2)):
        length, stride = peek_word(shape), peek_word(strides)
        if length != 1:
            is_even &= items == 1 or item_stride == length * stride
            items, item_stride = items * length, stride
        shape = shape + 8
        strides = strides + 8
        ndim = ndim - 1
    items = items if is_even else -1
    if ndim > 0:
        rows, row_stride = peek_word(shape), peek_word(strides)
    if ndim > 1:
        columns, column_stride = peek_word(shape + 8), peek_word(strides + 8)
    return View(
        data, kind, items, rows, columns, item_stride, row_stride, column_stride
    )


@inline
def view_in(arrays: Object, place: int) -> View:
    """Return the view of a tuple's member, which is None or has one of `DTYPES`."""
    view = view_at(member_of(arrays, place), 0)
    if not FLOAT32 <= view.kind <= COMPLEX128:
        raise TypeError("a kernel of fastns was given a dtype that it does not know")
    return view


@inline
def data_at(array: int) -> int:
    """Return the address of the data of the NumPy array at an address, or 0 for 0."""
    return peek_word(array + HEADER) if array else 0


@inline
def holds_complex(view: View) -> bool:
    """Whether the view is of complex64 or complex128."""
    return (view.kind == COMPLEX64) | (view.kind == COMPLEX128)


@inline
def holds_doubles(view: View) -> bool:
    """Whether the view is of float64 or complex128."""
    return (view.kind == FLOAT64) | (view.kind == COMPLEX128)


@inline
def kind_in(view: View, in_single: bool) -> int:
    """Return the kind in single or double precision, real or complex as the view is."""
    if holds_complex(view):
        return COMPLEX64 if in_single else COMPLEX128
    return FLOAT32 if in_single else FLOAT64


@inline
def parts_of(view: View) -> int:
    """Return how many real numbers an element has: 2 if complex, or else 1."""
    return 2 if holds_complex(view) else 1


@inline
def real_size(view: View) -> int:
    """Return the bytes in one real number of the view, or in one index."""
    return 8 if holds_doubles(view) | (view.kind == INT64) else 4


@inline
def element_size(view: View) -> int:
    """Return the bytes in one element of the view."""
    return real_size(view) * parts_of(view)


@inline
def _place(view: View, row: int, column: int, part: int) -> int:
    offset = row * view.row_stride + column * view.column_stride
    return view.address + offset + part * real_size(view)


@inline
def read(view: View, row: int, column: int, part: int) -> float:
    """Return the real (0) or imaginary (1) part of an entry of the first item."""
    address = _place(view, row, column, part)
    return peek_double(address) if holds_doubles(view) else peek_single(address)


@inline
def write(view: View, row: int, column: int, part: int, value: float) -> None:
    """Set the real (0) or imaginary (1) part of an entry of the first item."""
    address = _place(view, row, column, part)
    if holds_doubles(view):
        poke_double(address, value)
    else:
        poke_single(address, value)


@inline
def read_index(view: View, row: int) -> int:
    """Return an entry of the first item of a vector of indices."""
    address = view.address + row * view.row_stride
    return peek_word(address) if view.kind == INT64 else peek_int(address)


@inline
def write_index(view: View, row: int, index: int) -> None:
    """Set an entry of the first item of a vector of indices."""
    address = view.address + row * view.row_stride
    if view.kind == INT64:
        poke_word(address, index)
    else:
        poke_int(address, index)


@inline
def fill_view(view: View, value: float) -> None:
    """Set every real and imaginary part of the first item to a value."""
    for i in range(view.rows):
        for j in range(view.columns):
            for part in range(parts_of(view)):
                write(view, i, j, part, value)


@inline
def subview(
    view: View, item: int, items: int, row: int, rows: int, column: int, columns: int
) -> View:
    """Return a view of some items, rows and columns, each given as first and count.

    An absent view has no strides, and so stays absent.
    """
    offset = item * view.item_stride + row * view.row_stride
    address = view.address + offset + column * view.column_stride
    return replaced(view, address=address, items=items, rows=rows, columns=columns)


@inline
def item_of(view: View, item: int) -> View:
    """Return a view of one item."""
    return subview(view, item, 1, 0, view.rows, 0, view.columns)


@inline
def columns_of(view: View, first: int, count: int) -> View:
    """Return a view of ``count`` columns of every item, from column ``first``."""
    return subview(view, 0, view.items, 0, view.rows, first, count)


@inline
def spread(view: View, items: int) -> View:
    """Return a view of ``items`` items, which repeats the item if there is only one."""
    stride = view.item_stride if view.items > 1 else 0
    return replaced(view, items=items, item_stride=stride)


@inline
def transposed(view: View) -> View:
    """Return a view of the transposes, without conjugation."""
    flipped = replaced(view, rows=view.columns, columns=view.rows)
    return replaced(
        flipped, row_stride=view.column_stride, column_stride=view.row_stride
    )


@inline
def dense_view(address: int, kind: int, rows: int, columns: int) -> View:
    """Return a view of one matrix in C order at an address."""
    size = element_size(View(0, kind, 0, 0, 0, 0, 0, 0))
    return View(address, kind, 1, rows, columns, 0, columns * size, size)


@inline
def _extent(view: View) -> tuple[int, int]:
    """Return the lowest address of a view, and the one after its highest."""
    down = (view.rows - 1) * view.row_stride
    across = (view.columns - 1) * view.column_stride
    along = (view.items - 1) * view.item_stride
    start = view.address + min(down, 0) + min(across, 0) + min(along, 0)
    return start, start + abs(down) + abs(across) + abs(along) + element_size(view)


@inline
def overlap(x: View, y: View) -> bool:
    """Whether two views may share memory."""
    (x_start, x_end), (y_start, y_end) = _extent(x), _extent(y)
    return (x_start < y_end) & (y_start < x_end)


@inline
def double_kind(is_complex: bool) -> int:
    """Return the kind of float64 or of complex128."""
    return COMPLEX128 if is_complex else FLOAT64
