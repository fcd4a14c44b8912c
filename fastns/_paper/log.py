"""Where the fields of a `Run` are written, for each item."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.pointers import poke_double, poke_word
from .._matrix.packing import Group, item_in
from .._matrix.simd.vector import Mask, PerItemDouble, any_of, lane
from .._matrix.storage import Matrix, lanes_of
from .._matrix.views import View, fill_view, item_of
from .._results import NEWTON_SCHULZ
from .._stacks.report import Outcome, Report, record, recorded


class Log(NamedTuple):
    report: Report
    products: int  # the address of an int64 for each item
    history: int  # and of a row of float64
    capacity: int  # its length; steps beyond so many are left out


class Progress(NamedTuple):
    """An item that has stopped keeps what it had."""

    status: PerItemDouble
    steps: PerItemDouble
    products: PerItemDouble
    residual: PerItemDouble
    backward_error: PerItemDouble


@inline
def _item(group: Group, i: int) -> int:
    """A group's items are in a row, and a spare lane repeats the last."""
    return item_in(group, 0) + min(i, group.size - 1)


@inline
def note_step(
    model: Matrix, log: Log, group: Group, k: int, residual: PerItemDouble
) -> None:
    if k < log.capacity:
        place = log.history + 8 * (_item(group, 0) * log.capacity + k)
        for i in range(lanes_of(model)):
            if i < group.size:
                poke_double(place + 8 * i * log.capacity, lane(residual, i))


@inline
def note_ends(
    model: Matrix, log: Log, group: Group, end: Progress, x: View, blank: Mask
) -> int:
    """``blank`` is where no iterate is worth returning."""
    failure = 0
    for i in range(lanes_of(model)):
        item = _item(group, i)
        steps = int(lane(end.steps, i))
        status = int(lane(end.status, i))
        residual = lane(end.residual, i)
        record(log.report, item, Outcome(status, steps, residual, NEWTON_SCHULZ))
        failure = failure or status
        if log.products:
            poke_word(log.products + 8 * item, int(lane(end.products, i)))
        row = log.history + 8 * item * log.capacity
        if steps < log.capacity:
            poke_double(row + 8 * steps, residual)

    for i in range(group.size if any_of(blank) else 0):
        if lane(blank, i):
            fill_view(item_of(x, _item(group, i)), np.nan)
    return failure


@inline
def note_nothing(log: Log, items: int) -> None:
    """For items that have no entries."""
    for item in range(items if log.products else 0):
        poke_word(log.products + 8 * item, 0)
        poke_double(log.history + 8 * item * log.capacity, 0.0)


@inline
def end_histories(log: Log, items: int, least_steps: int) -> None:
    """Make each up with NaN to the longest. A caller cuts off the rest of the rows."""
    longest = least_steps
    for item in range(items):
        longest = max(longest, recorded(log.report, item).iterations)
    for item in range(items):
        steps = recorded(log.report, item).iterations
        for k in range(steps + 1, min(longest + 1, log.capacity)):
            poke_double(log.history + 8 * (item * log.capacity + k), np.nan)
