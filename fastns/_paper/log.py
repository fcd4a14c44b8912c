"""Where the fields of a `Run` are written, for each item."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import peek_word, poke_double, poke_word
from .._jit.target import REAL_DOUBLES
from .._matrix.packing import Group
from .._matrix.simd.vector import Mask, PerItem, lane
from .._matrix.views import View, fill_view, item_of
from .._results import NEWTON_SCHULZ
from .._stacks.report import Outcome, Report, record


class Log(NamedTuple):
    report: Report
    products: int  # the address of an int64 for each item
    history: int  # and of a float64 for each, step by step
    items: int
    capacity: int  # steps beyond so many are left out


class Progress(NamedTuple):
    """An item that has stopped keeps what it had."""

    status: PerItem
    steps: PerItem
    products: PerItem
    residual: PerItem
    backward_error: PerItem


@inline
def note_residuals(log: Log, group: Group, progress: Progress) -> None:
    """Enter each item's residual at its own step."""
    for i in range(group.size):
        item, step = peek_word(group.numbers + 8 * i), int(lane(progress.steps, i))
        if step < log.capacity:
            place = log.history + 8 * (step * log.items + item)
            poke_double(place, lane(progress.residual, i))


@kernel(REAL_DOUBLES)
def note_ends(log: Log, group: Group, end: Progress, x: View, blank: Mask) -> None:
    """``blank`` is where no iterate is worth returning."""
    for i in range(group.size):
        item = peek_word(group.numbers + 8 * i)
        status, steps = int(lane(end.status, i)), int(lane(end.steps, i))
        record(
            log.report,
            item,
            Outcome(status, steps, lane(end.residual, i), NEWTON_SCHULZ),
        )
        poke_word(log.products + 8 * item, int(lane(end.products, i)))
        if lane(blank, i):
            fill_view(item_of(x, item), np.nan)
