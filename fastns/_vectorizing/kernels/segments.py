"""The traced kernel of a schedule, which takes a batch through one of its segments."""

import operator
from typing import Any

from numba import types

from ..._core.jit.pointers import WORD, advance
from ..._core.jit.target import REGISTERS, VECTOR_BYTES
from ..._core.matrix.packing import Group
from ..._core.matrix.views import VIEW_BYTES, View
from ..._core.tracing import elementary, symbols
from ..._core.tracing.batches import Batch
from ..._core.tracing.indices import Index, each, kept_loop
from ..._core.tracing.products import block_of_product
from ..._core.tracing.symbols import (
    UNFUSED,
    as_stored,
    constant,
    is_mask,
    multiply_add,
    uniform,
    where,
)
from ..._core.tracing.tables import Table, fields_at, offset_of
from ..._core.tracing.trace import if_any, if_ordered, in_single, stored_as, trace
from ..recording.terms import ELEMENTARY, FMA, TOTAL
from .schedule import KEPT, LOCAL, Cell, Compute, Keep, Multiply, Parameter, Transfer

# The sums of a product that stay in registers together.
_MOST_SUMS = REGISTERS - 4


def _to_single(x: Any) -> Any:
    with stored_as(types.float32):
        return as_stored(x)


def _total(*terms: Any) -> Any:
    """Return a sum in a tree, whose additions need not wait for each other."""
    half = len(terms) // 2
    return _total(*terms[:half]) + _total(*terms[half:]) if half else terms[0]


_OF_NUMBERS: dict[str, Any] = {
    **UNFUSED,
    FMA: multiply_add,
    TOTAL: _total,
    "negative": operator.neg,
    "absolute": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": lambda x, y: x.equals(y),
    "to_single": _to_single,
    **{x: getattr(symbols, x) for x in ("sqrt", "floor", "rint", "copysign")},
    **{x: getattr(elementary, x) for x in ("exp", "log", "sin", "cos")},
}
_OF_MASKS: dict[str, Any] = {
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_not": operator.invert,
}


class _Writer:
    """Writes the code of a segment's instructions, inside the loop over groups."""

    def __init__(
        self, batch: Batch, views: dict[int, View], areas: Any, parameters: int
    ) -> None:
        self._batch, self._views, self._areas = batch, views, areas
        self._parameters = parameters
        self._known: dict[Any, Any] = {}  # by a step's place, or by a cell

    def _table(
        self, first: Cell, rows: int = 1, columns: int = 1, parts: int = 1
    ) -> Any:
        start = advance(
            trace.builder, self._areas[first.area], first.number * VECTOR_BYTES
        )
        return Table.at_address(start, rows, columns, parts)

    def _symbol(self, operand: Any) -> Any:
        if isinstance(operand, float):
            return constant(operand)
        if isinstance(operand, Parameter):
            return uniform(*fields_at(self._parameters, operand.number, 8, [float]))
        if operand not in self._known:
            self._known[operand] = self._table(operand)[0, 0]
        return self._known[operand]

    def _number(self, operand: Any) -> Any:
        x = self._symbol(operand)
        return where(x, 1.0, 0.0) if is_mask(x) else x

    def _mask(self, operand: Any) -> Any:
        x = self._symbol(operand)
        return x if is_mask(x) else ~x.equals(0.0)

    def _result(self, own: Compute) -> Any:
        _, name, operands, is_single = own
        if is_single:
            singles = list(map(self._number, operands))
            with in_single():
                return _OF_NUMBERS[name](*singles)
        if name in _OF_MASKS:
            return _OF_MASKS[name](*map(self._mask, operands))
        if name == "where":
            return where(self._mask(operands[0]), *map(self._number, operands[1:]))
        numbers = map(self._number, operands)
        if name in _OF_NUMBERS:
            return _OF_NUMBERS[name](*numbers)
        return elementary.by_library(ELEMENTARY[name], *numbers)

    def _transfer(self, own: Transfer) -> None:
        dtype, rows, columns = own.buffer
        with stored_as(types.int8 if dtype == "bool" else getattr(types, dtype)):
            table = self._table(own.first, rows, columns, trace.layout.parts)
            view = self._views[own.number]
            if own.number == trace.layout.source.doubts:
                with if_any(table[0, 0] > 0.0):
                    self._batch.write(view, table)
            elif not own.is_read:
                self._batch.write(view, table)
            else:
                is_callers = own.number < trace.layout.source.arrays
                self._batch.read(view, table, prefetches=is_callers)

    def _factor(self, operand: Any) -> Any:
        """Return an entry of a left factor. One in a cell is loaded in the loop."""
        if isinstance(operand, Cell):
            return self._table(operand)[0, 0]
        return self._number(operand)

    def _multiply(self, own: Multiply) -> None:
        for j in each(kept_loop(own.columns)):
            self._multiply_column(own, j)

    def _multiply_column(self, own: Multiply, j: Any) -> None:
        rows, shift = len(own.left), offset_of((j, own.stride))
        areas = {x: self._table(Cell(x, 0)).at(0, shift) for x in (LOCAL, KEPT)}
        target = self._table(own.first, rows, own.columns).at(0, j)

        def right(k: int, _: int) -> Any:
            return areas[own.right[k].area][0, own.right[k].number]

        def add(z: Any, x: Any, y: Any) -> Any:
            is_zero = isinstance(x, float) and x == 0.0
            return z if is_zero else multiply_add(self._factor(x), y, z)

        length = -(-rows // -(-rows // _MOST_SUMS))
        for first in range(0, rows, length):
            starts = {(i, 0): 0.0 for i in range(rows)[first:][:length]}
            sums = block_of_product(
                starts, len(own.right), lambda i, k: own.left[i][k], right, add
            )
            for place, total in sums.items():
                target.put(*place, total)

    def write(self, own: Any) -> None:
        """Write the code of one instruction."""
        if isinstance(own, Compute):
            self._known[own.place] = self._result(own)
        elif isinstance(own, Keep):
            self._table(own.cell).put(0, 0, self._number(own.operand))
        elif isinstance(own, Transfer):
            self._transfer(own)
        else:
            self._multiply(own)


def _view_at(views: Any, number: int) -> View:
    words = fields_at(views, number, VIEW_BYTES, [int] * len(View._fields))
    return View(*map(Index, words))


def run_segment(
    views: int, items: Group, local: int, kept: int, parameters: int, segment: int
) -> int:
    """Take the items through one segment, and return 0.

    ``views`` is the address of a `View` for each buffer, and the next three are
    those of the areas of scratch and of the parameters.
    """
    schedule = trace.layout.source
    for number, instructions in enumerate(schedule.segments):
        with if_ordered(segment, "==", WORD(number)):
            used = (x.number for x in instructions if isinstance(x, Transfer))
            own = {x: _view_at(views, x) for x in used}
            batch = Batch(items, local)
            for _ in batch:
                # A cell has 8 bytes for each item of a group.
                shift = offset_of((batch.first, 8 * schedule.cells[KEPT]))
                areas = {LOCAL: local, KEPT: kept + shift}
                writer = _Writer(batch, own, areas, parameters)
                for instruction in instructions:
                    writer.write(instruction)
    return WORD(0)
