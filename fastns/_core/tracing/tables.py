"""Memory for traced code: its own variables and matrices, and a caller's arrays."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from ..jit.pointers import WORD, advance
from ..jit.target import ANY_ORDER
from ..matrix.arena import ALIGNMENT
from ..matrix.simd.values import resized, splat
from .indices import Index, chosen, each, is_known
from .symbols import Complex, Number, Packed, padded, row_of, scalar_of, value_of, where
from .trace import before_the_loop, trace


def offset_of(*terms: tuple[Any, Any]) -> Any:
    """Return the sum of the pairs' products: Python's integer if it can, or LLVM's."""
    builder = trace.builder
    known = 0
    offset = None
    for x, y in terms:
        if isinstance(x, int) and isinstance(y, int):
            known += x * y
        elif not any(z == 0 for z in (x, y) if isinstance(z, int)):
            term = builder.mul(*(WORD(z) if isinstance(z, int) else z for z in (x, y)))
            offset = term if offset is None else builder.add(offset, term)
    return known if offset is None else builder.add(offset, WORD(known))


def _joined(parts: list[Any]) -> Any:
    """Return the real or complex symbol that has these one or two parts."""
    return Complex(*parts) if len(parts) == 2 else parts[0]


def _load_spread(place: Any, element: Any) -> Number:
    """Load one real number, and return it in every lane."""
    builder = trace.builder
    number = trace.layout.number
    scalar = builder.load(place, align=1, typ=element)
    return Number(
        splat(builder, resized(builder, scalar, number.element), number.count)
    )


def fields_at(start: Any, number: Any, size: int, kinds: Sequence[type]) -> list[Any]:
    """Load the first fields of record ``number``, in an array of ``size``-byte records.

    ``kinds`` has ``int`` or ``float`` for each field, and each takes 8 bytes.
    """
    record = advance(trace.builder, start, offset_of((number, size)))
    words = [WORD if kind is int else ir.DoubleType() for kind in kinds]
    return [
        trace.builder.load(advance(trace.builder, record, 8 * i), typ=word)
        for i, word in enumerate(words)
    ]


class Variable:
    """A number or a mask that outlives a branch or a turn of a loop."""

    def __init__(self, start: Any) -> None:
        parts = (start.real, start.imag) if isinstance(start, Complex) else (start,)
        self._places = [
            cgutils.alloca_once_value(trace.builder, value_of(x)) for x in parts
        ]

    def get(self) -> Any:
        """Emit a read of the variable, and return its value."""
        load = trace.builder.load
        return _joined([Number(load(x, typ=x.allocated_type)) for x in self._places])

    def set(self, number: Any) -> None:
        """Emit a write of a new value."""
        for place, part in zip(self._places, (number.real, number.imag), strict=False):
            trace.builder.store(value_of(part, place.allocated_type), place)


class _Readable:
    """A matrix whose entries, rows and columns can be read as symbols."""

    rows: int
    columns: Any

    def __getitem__(self, place: tuple[Any, Any]) -> Any:
        raise NotImplementedError

    def row(self, i: Any) -> Any:
        """Read row i."""
        return row_of(self[i, j] for j in range(self.columns))

    def column(self, j: Any) -> Any:
        """Read column j, and return it as a row."""
        return row_of(self[i, j] for i in range(self.rows))


def _reoriented(
    steps: Sequence[Any], shape: Any, swaps: Any, flips: Any
) -> tuple[Any, Any, Any]:
    """Return the offset of a matrix's new first entry, and its two new steps.

    ``swaps`` is the kernel's truth value for a transpose, or None. ``flips`` has one
    for reading the rows from the last, and one or None for the columns.
    """
    down, across = steps[:2]
    if swaps is not None:
        down, across = chosen(swaps, across, down), chosen(swaps, down, across)
    offset, new_steps = 0, []
    for step, length, flip in zip((down, across), shape, flips, strict=True):
        if flip is not None:
            offset += chosen(flip, offset_of((length - 1, step)), 0)
            step = chosen(flip, offset_of((-1, step)), step)
        new_steps.append(step)
    return offset, new_steps[0], new_steps[1]


def _from_stack(element: Any, size: Any) -> Any:
    builder = trace.builder
    if is_known(size):
        with builder.goto_entry_block():
            start = builder.alloca(ir.ArrayType(element, size))
    else:
        start = builder.alloca(element, size)
    start.align = ALIGNMENT
    return start


def _from_scratch(element: Any, size: Any) -> Any:
    if trace.scratch is None:
        raise TypeError("only a traced stage has scratch for a table of any size")
    start = advance(trace.builder, trace.scratch, trace.scratch_bytes)
    length = Index(size) * trace.context.get_abi_sizeof(element)
    trace.scratch_bytes += (length + ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT
    return start


class Table(_Readable):
    """A matrix in the kernel's own memory. A side may be known only to the kernel.

    The kernel must know such a side before its loop over a batch. A table with one is
    in scratch if the layout serves any order, or if both lengths are such. Every other
    table is on the stack, and so must be small.
    """

    def __init__(self, rows: Any, columns: Any, parts: int = 0) -> None:
        layout = trace.layout
        self.rows = rows
        self.columns = columns
        self.parts = parts or layout.parts
        self._element = layout.number if layout.lanes > 1 else layout.element
        # In lanes its parts alternate as NumPy's do. A lone row keeps them apart.
        with before_the_loop():
            self._steps = offset_of((columns, self.parts)), self.parts, 1
            if layout.lanes == 1 and is_known(columns):
                self._steps = padded(columns) * self.parts, 1, padded(columns)
            size = offset_of((rows, self._steps[0]))
            is_unbounded = not (is_known(rows) or is_known(columns))
            if not is_known(size) and (is_unbounded or layout.order == ANY_ORDER):
                self._start = _from_scratch(self._element, size)
            else:
                self._start = _from_stack(self._element, size)

    @property
    def address(self) -> Any:
        """Return the address of the first entry, as an integer of the kernel's."""
        return trace.builder.ptrtoint(self._start, WORD)

    @classmethod
    def at_address(cls, address: Any, rows: int, columns: int, parts: int) -> "Table":
        """Return a table in lanes over memory that the kernel has been given."""
        table = cls.__new__(cls)
        table.rows, table.columns, table.parts = rows, columns, parts
        table._start = address
        table._element = trace.layout.number
        table._steps = columns * parts, parts, 1
        return table

    @classmethod
    def over(cls, address: Any, stride: Any, rows: Any) -> "Table":
        """Return a table over a general kernel's matrix in lanes, without a copy.

        ``stride`` counts real numbers, and the columns are as many as the layout's
        order.
        """
        table = cls.__new__(cls)
        layout = trace.layout
        table.rows, table.columns, table.parts = rows, layout.order, layout.parts
        table._start = address
        table._element = layout.number
        chunks = trace.builder.ashr(stride, WORD(layout.lanes.bit_length() - 1))
        table._steps = chunks, layout.parts, 1
        return table

    def at(self, i: Any, j: Any) -> "Table":
        """Return a view that starts at entry (i, j). Its lengths are not reduced."""
        other = copy.copy(self)
        other._start = self.place(i, j, 0)
        return other

    def transposed(self) -> "Table":
        """Return a view of the transpose, which shares this table's memory."""
        other = copy.copy(self)
        other.rows, other.columns = self.columns, self.rows
        other._steps = self._steps[1], self._steps[0], self._steps[2]
        return other

    def reoriented(self, swaps: Any, flips: Any) -> "Table":
        """Return a view that the kernel may transpose and read from the far end."""
        other = copy.copy(self)
        shape = self.rows, self.columns
        offset, down, across = _reoriented(self._steps, shape, swaps, flips)
        other._start = advance(trace.builder, self._start, offset, self._element)
        other._steps = down, across, self._steps[2]
        return other

    def swap_rows(self, i: Any, other: Any, lane: Any) -> None:
        """Swap two rows in one lane."""
        builder = trace.builder
        element = trace.layout.element
        for j in each(self.columns):
            for part in range(self.parts):
                places = [
                    advance(builder, self.place(row, j, part), lane, element)
                    for row in (i, other)
                ]
                numbers = [builder.load(place, typ=element) for place in places]
                for place, number in zip(places, reversed(numbers), strict=True):
                    builder.store(number, place)

    def place(self, i: Any, j: Any, part: Any) -> Any:
        """Return a pointer to a part of entry (i, j): 0 is real, and 1 imaginary."""
        offset = offset_of(*zip((i, j, part), self._steps, strict=True))
        return advance(trace.builder, self._start, offset, self._element)

    def __getitem__(self, place: tuple[Any, Any]) -> Any:
        places = [self.place(*place, part) for part in range(self.parts)]
        if trace.layout.lanes == 1:
            return _joined([_load_spread(x, self._element) for x in places])
        return _joined(
            [Number(trace.builder.load(x, typ=self._element)) for x in places]
        )

    def put(self, i: Any, j: Any, entry: Any, wanted: Any = None) -> None:
        """Write entry (i, j), in the lanes with the mask ``wanted`` or else in all.

        A lone matrix ignores the mask: were it not wanted, its code would have been
        skipped.
        """
        builder = trace.builder
        is_lone = trace.layout.lanes == 1
        if wanted and not is_lone:
            entry = where(wanted, entry, self[i, j])
        for part, number in enumerate((entry.real, entry.imag)[: self.parts]):
            value = scalar_of(number) if is_lone else value_of(number, self._element)
            builder.store(value, self.place(i, j, part))

    def copy_from(self, other: "Table") -> None:
        """Copy in the entries of a table of the same shape."""
        for i in range(self.rows):
            self.put_row(i, other.row(i))

    def row(self, i: Any) -> Any:
        """Read row i, as one vector for each part if the layout packs its rows."""
        if not trace.layout.packs_rows:
            return super().row(i)
        kind = ir.VectorType(self._element, padded(self.columns))
        places = [self.place(i, 0, part) for part in range(self.parts)]
        return _joined(
            [Packed(trace.builder.load(x, align=8, typ=kind)) for x in places]
        )

    def put_row(self, i: Any, row: Any, wanted: Any = None) -> None:
        """Write row i. ``wanted`` is as for `put`."""
        if not trace.layout.packs_rows:
            for j in range(self.columns):
                self.put(i, j, row[j], wanted)
            return
        kind = ir.VectorType(self._element, padded(self.columns))
        for part, numbers in enumerate((row.real, row.imag)[: self.parts]):
            trace.builder.store(
                value_of(numbers, kind), self.place(i, 0, part), align=8
            )


class Strides(NamedTuple):
    """The steps between the rows and the columns of a caller's matrix, in bytes."""

    row: Any
    column: Any


class Lone(_Readable):
    """One matrix of the caller's, read and written where it lies."""

    def __init__(
        self, address: Any, strides: Strides, rows: Any, columns: Any, parts: int = 0
    ) -> None:
        self.rows, self.columns = rows, columns
        self.parts = parts or trace.layout.parts
        self._address, self._strides = address, strides

    def reoriented(self, swaps: Any, flips: Any) -> "Lone":
        """Return a view that the kernel may transpose and read from the far end."""
        shape = self.rows, self.columns
        offset, *strides = _reoriented(self._strides, shape, swaps, flips)
        start = advance(trace.builder, self._address, offset)
        return Lone(start, Strides(*strides), *shape, self.parts)

    def _places(self, i: Any, j: Any) -> list[Any]:
        builder = trace.builder
        layout = trace.layout
        row = advance(builder, self._address, offset_of((i, self._strides.row)))
        entry = advance(builder, row, offset_of((j, self._strides.column)))
        return [
            advance(builder, entry, part, layout.stored_element)
            for part in range(self.parts)
        ]

    def __getitem__(self, place: tuple[Any, Any]) -> Any:
        element = trace.layout.stored_element
        return _joined([_load_spread(x, element) for x in self._places(*place)])

    def write(self, table: Table) -> None:
        """Copy a table to the caller's matrix, rounding it to that one's dtype."""
        builder = trace.builder
        layout = trace.layout
        for j in each(self.columns):
            for i in each(self.rows):
                for part, place in enumerate(self._places(i, j)):
                    value = builder.load(table.place(i, j, part), typ=layout.element)
                    value = resized(builder, value, layout.stored_element)
                    builder.store(value, place, align=1)


def fold(count: Any, start: Any, step: Callable[[Any, Any], Any]) -> Any:
    """Return what ``x = step(x, k)`` makes of the start, for each k below the count."""
    if is_known(count):
        return functools.reduce(step, range(count), start)
    result = Variable(start)
    for k in each(count):
        result.set(step(result.get(), k))
    return result.get()
