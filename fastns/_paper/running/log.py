"""Where the fields of a `Run` are written, for each item."""

from typing import NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.pointers import poke_double, poke_word
from ..._core.matrix.packing import Group, item_in, put_item
from ..._core.matrix.simd.vector import Mask, PerItemDouble, any_of, lane
from ..._core.matrix.storage import Matrix, lanes_of
from ..._core.matrix.views import View, fill_view, item_of
from ..._core.stacks.leftovers import Remainder
from ..._core.stacks.report import Outcome, Report, record, recorded
from ..._results import NEWTON_SCHULZ
from ..stopping import IN_DOUBT


class Log(NamedTuple):
    """The addresses where a run records each item's outcome, products and history."""

    report: Report
    products: int  # the address of an int64 for each item
    history: int  # and of a row of float64
    capacity: int  # its length; steps beyond so many are left out


class RunProgress(NamedTuple):
    """How each item of a group stands. One that has stopped keeps what it had."""

    status: PerItemDouble
    steps: PerItemDouble
    products: PerItemDouble
    residual: PerItemDouble
    backward_error: PerItemDouble


@inline
def note_step(
    model: Matrix, log: Log, group: Group, k: int, residual: PerItemDouble
) -> None:
    """Write each item's residual after step k to its history."""
    if k < log.capacity:
        for i in range(lanes_of(model)):
            if i < group.size:
                place = log.history + 8 * (item_in(group, i) * log.capacity + k)
                poke_double(place, lane(residual, i))


@inline
def note_end(log: Log, item: int, outcome: Outcome, products: int) -> None:
    """Record how an item ended. Its error is the last entry of its history."""
    record(log.report, item, outcome)
    if log.products:
        poke_word(log.products + 8 * item, products)
    if outcome.iterations < log.capacity:
        place = log.history + 8 * (item * log.capacity + outcome.iterations)
        poke_double(place, outcome.error)


@inline
def note_ends(
    model: Matrix, log: Log, group: Group, end: RunProgress, x: View, blank: Mask
) -> Remainder:
    """Record how a group ended, and leave the items that are in doubt.

    ``blank`` is where no iterate is worth returning, and X is filled with NaN there.
    """
    if any_of(blank):
        for i in range(group.size):
            if lane(blank, i):
                fill_view(item_of(x, item_in(group, i)), np.nan)
    count = failure = 0
    for i in range(lanes_of(model)):
        if i < group.size:
            status, steps = int(lane(end.status, i)), int(lane(end.steps, i))
            if status == IN_DOUBT:
                put_item(group, count, item_in(group, i))
                count += 1
                continue
            outcome = Outcome(status, steps, lane(end.residual, i), NEWTON_SCHULZ)
            note_end(log, item_in(group, i), outcome, int(lane(end.products, i)))
            failure = failure or status
    return Remainder(count, failure)


@inline
def note_nothing(log: Log, items: int) -> None:
    """Record no products and a residual of 0, for items that have no entries."""
    if log.products:
        for item in range(items):
            poke_word(log.products + 8 * item, 0)
            poke_double(log.history + 8 * item * log.capacity, 0.0)


@inline
def end_history(log: Log, item: int, steps: int, longest: int) -> None:
    """Pad an item's history with NaN, after its last step, up to step ``longest``."""
    for k in range(steps + 1, min(longest + 1, log.capacity)):
        poke_double(log.history + 8 * (item * log.capacity + k), np.nan)


@inline
def end_histories(log: Log, items: int) -> None:
    """Pad every history with NaN to the longest. The caller cuts off the rest."""
    longest = 0
    for item in range(items):
        longest = max(longest, recorded(log.report, item).iterations)
    for item in range(items):
        end_history(log, item, recorded(log.report, item).iterations, longest)
