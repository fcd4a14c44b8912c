"""A traced kernel's loop over a batch, which moves its items into lanes and back."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..jit.pointers import WORD, advance
from ..jit.target import ANY_ORDER, DTYPES, WIDTH, double_of, lanes, real_of
from ..matrix.lines import read_lines, write_lines
from ..matrix.packing import Group
from ..matrix.simd.values import INDEX, resized
from ..matrix.views import COMPLEX64
from ..stacks.call import Call
from ..stacks.figures import FIGURE_BYTES, TracedEnd
from ..stacks.split import BATCH
from ..stacks.stages import LONE
from .formulas import Formula
from .indices import Index, each, is_known, kept_loop, word_of
from .kernels import traced
from .symbols import Complex, Number, as_stored, value_of, where
from .tables import Lone, Strides, Table, Variable, offset_of
from .trace import Layout, any_lane, if_ordered, trace

_CACHE_LINE = 64
# Real numbers that are moved at a time, where neither side of a table is known.
_PIECE = 4
# The orders at which unrolled elimination in lanes beats the general kernels.
TRACED_ORDERS = range(1, 9)
# The same for one matrix, without a vector for each row.
LONE_ORDERS = range(1, 7)


def _known_entries(table: Table) -> int:
    """Return the product of those lengths of a table that are known while tracing."""
    return math.prod(x for x in (table.rows, table.columns) if isinstance(x, int))


def _pieces(table: Table) -> Iterator[tuple[Any, int]]:
    """Cut a dense table into runs: yield where each starts, and its length."""
    unknown = [x for x in (table.rows, table.columns) if not is_known(x)]
    if len(unknown) < 2:
        length = _known_entries(table)
        for run in each(unknown[0] if unknown else 1):
            yield offset_of((run, length)), length
        return
    length = _PIECE // table.parts
    entries = table.rows * table.columns
    for run in each(entries // length):
        yield run * length, length
    for first in each(entries // length * length, entries):
        yield first, 1


def _runs(view: Any, table: Table) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each run of an item: its offset in bytes, and its places in the table.

    The caller's code is traced in two branches: for a dense item, and for any other.
    """
    builder = trace.builder
    size = real_of(trace.layout.stored).bitwidth // 8 * table.parts
    shape = table.rows, table.columns
    rows, columns = (WORD(x) if isinstance(x, int) else x for x in shape)
    is_dense = builder.and_(
        builder.icmp_signed("==", view.row_stride, builder.mul(columns, WORD(size))),
        builder.or_(
            builder.icmp_signed("==", view.column_stride, WORD(size)),
            builder.icmp_signed("==", columns, WORD(1)),
        ),
    )
    with builder.if_else(is_dense, likely=True) as (dense, scattered):
        with dense:
            for first, count in _pieces(table):
                reals = range(count * table.parts)
                yield offset_of((first, size)), [(0, first, x) for x in reals]
        with scattered:
            for i in each(rows):
                for j in each(columns):
                    offset = offset_of((i, view.row_stride), (j, view.column_stride))
                    yield offset, [(i, j, part) for part in range(table.parts)]


def _converted(vector: Any, element: Any) -> Any:
    """Return a vector in another precision, or converted from integers or to them."""
    kind = ir.VectorType(element, vector.type.count)
    builder, is_signed = trace.builder, getattr(trace.layout.stored, "signed", True)
    if isinstance(element, ir.IntType):
        return (builder.fptosi if is_signed else builder.fptoui)(vector, kind)
    if isinstance(vector.type.element, ir.IntType):
        return (builder.sitofp if is_signed else builder.uitofp)(vector, kind)
    return resized(builder, vector, element)


def _index_at(view: Any, start: Any, i: Any) -> Any:
    """Load a small index. Of 64 bits too, the first 32 are the low ones."""
    place = advance(trace.builder, start, offset_of((i, view.row_stride)))
    return trace.builder.load(place, align=1, typ=INDEX)


def _exchange_by_masks(table: Table, others: list[Any], order: Any) -> None:
    """Swap each row of a short table with the one that a number names, in all lanes."""
    for j in each(table.columns):
        x = [table[i, j] for i in range(table.rows)]
        for i in order(table.rows):
            for k in sorted(set(range(table.rows)) - {i}):
                is_other = others[i].equals(k)
                x[i], x[k] = where(is_other, x[k], x[i]), where(is_other, x[i], x[k])
        for i, entry in enumerate(x):
            table.put(i, j, entry)


def _require_parts(view: Any, parts: int) -> None:
    """Have the kernel raise unless a view's entries are of so many real numbers."""
    with if_ordered(view.kind, "<" if parts == 2 else ">=", WORD(COMPLEX64)):
        message = "a traced kernel must write an answer as real or complex as declared"
        trace.context.call_conv.return_user_exc(trace.builder, TypeError, (message,))


class Batch:
    """The items of a traced kernel. Iterating it emits a loop over their groups.

    ``errors`` is the address of the figures, which the scratch for tables follows.
    """

    def __init__(self, items: Any, errors: Any) -> None:
        self._items = items
        self._errors = errors
        self._sum = Variable(0.0)
        self._has_steps = False
        trace.prologue = trace.builder.block
        trace.scratch = advance(trace.builder, errors, FIGURE_BYTES)

    def __iter__(self) -> Iterator[None]:
        span = WORD(0), self._items.size, WORD(trace.layout.lanes)
        with cgutils.for_range_slice(trace.builder, *span) as (self._first, _):
            yield
        trace.fetches = []

    @property
    def first(self) -> Index:
        """Return the place in the batch of the group's first item."""
        return Index(self._first)

    def _numbers(self) -> list[Any]:
        """Return the number of the item in each lane."""
        builder = trace.builder
        numbers = advance(builder, self._items.numbers, self._first, WORD)
        return [
            builder.load(advance(builder, numbers, lane, WORD), typ=WORD)
            for lane in range(trace.layout.lanes)
        ]

    def _addresses(self, view: Any) -> list[Any]:
        builder = trace.builder
        return [
            advance(builder, view.address, builder.mul(item, view.item_stride))
            for item in self._numbers()
        ]

    def _lone(self, view: Any, rows: Any, columns: Any, parts: int = 0) -> Lone:
        strides = Strides(view.row_stride, view.column_stride)
        return Lone(self._addresses(view)[0], strides, rows, columns, parts)

    def _item_in(self, view: Any, lane: Any) -> Any:
        """Return the address of one lane's item of a view."""
        builder = trace.builder
        place = advance(builder, self._items.numbers, self.first + lane, WORD)
        item = builder.load(place, typ=WORD)
        return advance(builder, view.address, builder.mul(item, view.item_stride))

    def prefetch(self, view: Any, table: Table, groups_ahead: int = 0) -> None:
        """Have the coming arithmetic prefetch a group's items, as if contiguous."""
        builder = trace.builder
        layout = trace.layout
        if layout.lanes == 1:
            return
        ahead = offset_of((groups_ahead * layout.lanes, view.item_stride))
        start = advance(builder, self._addresses(view)[0], ahead)
        size = _known_entries(table) * layout.lanes * layout.stored.bitwidth // 8
        trace.fetches += [(start, offset) for offset in range(0, size, _CACHE_LINE)]

    def read(self, view: Any, table: Table, prefetches: bool = True) -> None:
        """Copy the group's items of a view to a table, and prefetch the next."""
        builder = trace.builder
        layout = trace.layout
        if layout.lanes == 1:
            given = self._lone(view, table.rows, table.columns, table.parts)
            for j in each(table.columns):
                for i in each(table.rows):
                    table.put(i, j, given[i, j])
            return
        addresses = self._addresses(view)
        for offset, places in _runs(view, table):
            lines = [advance(builder, address, offset) for address in addresses]
            vectors = read_lines(builder, lines, layout.stored_element, len(places))
            for place, vector in zip(places, vectors, strict=True):
                builder.store(_converted(vector, layout.element), table.place(*place))
        if prefetches:
            self.prefetch(view, table, 1)

    def write(self, view: Any, table: Table) -> None:
        """Copy a table to the group's items of a view, rounding it to that dtype."""
        builder = trace.builder
        layout = trace.layout
        if layout.parts == 2:
            _require_parts(view, table.parts)
        if layout.lanes == 1:
            self._lone(view, table.rows, table.columns, table.parts).write(table)
            return
        addresses = self._addresses(view)
        for offset, places in _runs(view, table):
            lines = [advance(builder, address, offset) for address in addresses]
            vectors = (builder.load(table.place(*x), typ=layout.number) for x in places)
            stored = (_converted(x, layout.stored_element) for x in vectors)
            write_lines(builder, lines, layout.stored_element, stored, len(places))

    def entries_of(self, view: Any, rows: Any, columns: Any) -> Table | Lone:
        """Return the group's items of a view, to be read. One alone is not copied."""
        if trace.layout.lanes == 1:
            return self._lone(view, rows, columns)
        table = Table(rows, columns)
        self.read(view, table)
        return table

    def formula_of(self, view: Any, rows: Any, columns: Any) -> Formula:
        """Return the group's items of a view that has this shape, as a formula."""
        return Formula.of(self.entries_of(view, rows, columns))

    def _indices(self, view: Any, i: int) -> Number:
        """Return entry i of each lane's vector of indices, as a number."""
        builder = trace.builder
        vector = ir.VectorType(INDEX, trace.layout.lanes)(None)
        for lane, start in enumerate(self._addresses(view)):
            index = _index_at(view, start, i)
            vector = builder.insert_element(vector, index, INDEX(lane))
        return Number(builder.sitofp(vector, trace.layout.number))

    def exchange_rows(self, view: Any, table: Table, order: Any) -> None:
        """Swap each row of a table with the one that a view of valid indices names.

        ``order`` is `each` or `each_backwards`.
        """
        builder = trace.builder
        if is_known(table.rows) and trace.layout.lanes > 1:
            others = [self._indices(view, i) for i in range(table.rows)]
            _exchange_by_masks(table, others, order)
            return
        for lane in each(kept_loop(trace.layout.lanes)):
            indices = self._item_in(view, lane)
            for i in order(table.rows):
                other = builder.zext(_index_at(view, indices, i), WORD)
                table.swap_rows(i, other, lane)

    def write_indices(self, view: Any, numbers: Sequence[Any]) -> None:
        """Write whole numbers as the entries of the group's vectors of int32."""
        builder = trace.builder
        integers = ir.VectorType(INDEX, trace.layout.number.count)
        vectors = [builder.fptosi(value_of(x), integers) for x in numbers]
        for lane, start in enumerate(self._addresses(view)):
            for i, vector in enumerate(vectors):
                place = advance(builder, start, offset_of((i, view.row_stride)))
                builder.store(
                    builder.extract_element(vector, INDEX(lane)), place, align=1
                )

    def answer(self, view: Any, x: Any) -> Formula:
        """Write a formula or a number to the group's items of a view.

        Return it as rounded there. It must be real or complex as the view is.
        """
        formula = x if isinstance(x, Formula) else Formula(1, 1, lambda i, j: x)
        parts = 2 if isinstance(formula.entry(0, 0), Complex) else 1
        table = Table(formula.rows, formula.columns, parts)
        formula.each_entry(as_stored).write_to(table)
        self.write(view, table)
        return Formula.of(table)

    def write_to_rows(self, start: Any, length: Any, place: Any, number: Any) -> None:
        """Write each lane's number to that place in its item's row of float64."""
        builder = trace.builder
        double = ir.DoubleType()
        numbers = resized(builder, number.value, double)
        column = advance(builder, start, place, double)
        for lane, item in enumerate(self._numbers()):
            entry = advance(builder, column, builder.mul(item, length), double)
            builder.store(builder.extract_element(numbers, INDEX(lane)), entry, align=8)

    def hand_in(self, error: Any, steps: Any = None, status: Any = None) -> None:
        """Write the group's errors, and any steps and statuses, to the figures.

        An error of NaN leaves its item to the next stage.
        """
        builder = trace.builder
        double = ir.DoubleType()
        for row, number in enumerate((error, steps, status)):
            if number:
                offset = offset_of((self._first, 1), (row, BATCH))
                place = advance(builder, self._errors, offset, double)
                builder.store(resized(builder, number.value, double), place, align=8)
        self._sum.set(self._sum.get() + error)
        self._has_steps |= steps is not None

    def end(self) -> TracedEnd:
        """Return what the driver must know of the figures that were handed in."""
        has_doubts = trace.builder.zext(any_lane(~(self._sum.get() >= 0.0)), WORD)
        return TracedEnd(
            has_doubts, WORD(int(self._has_steps)), word_of(trace.scratch_bytes)
        )


def traced_stage(layouts: Sequence[Layout]) -> Callable[[Any], Any]:
    """Make the kernel of a `TracedStage` from a function of a call and a `Batch`.

    The function loops over the batch, and hands in an error for each group.
    """

    def make(function: Any) -> Any:
        def stage(call: Call, items: Group, figures: int) -> TracedEnd:
            batch = Batch(items, figures)
            function(call, batch)
            return batch.end()

        stage.__name__, stage.__module__ = function.__name__, function.__module__
        return traced(layouts)(stage)

    return make


def layouts_in_double(orders: Iterable[int], mode: int = 0) -> list[Layout]:
    """Return a layout for each dtype and order, which may be ANY_ORDER.

    They compute in double precision. A known order has one register of lanes, and any
    order has the lanes of the general kernels, so that it can call them.
    """
    layouts = []
    for stored, n in itertools.product(DTYPES, orders):
        dtype = double_of(stored)
        count = lanes(dtype).lanes if n == ANY_ORDER else WIDTH
        layouts.append(Layout(n, stored, dtype, count, mode=mode))
    return layouts


def layouts_and_lone(orders: Iterable[int], lone_orders: Iterable[int]) -> list[Layout]:
    """Return `layouts_in_double`, and for `by_length` those of one item at a time."""
    lone = (x._replace(lanes=1) for x in layouts_in_double(lone_orders, LONE))
    return [*layouts_in_double(orders), *lone]
