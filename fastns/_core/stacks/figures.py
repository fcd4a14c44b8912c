"""The figures that a traced stage writes for each item, and how they are recorded."""

from typing import NamedTuple

from ..._results import FACTORIZATION, NEWTON_SCHULZ
from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.pointers import peek_double
from ..matrix.packing import Group, item_in, put_item
from .report import Outcome, Report, record
from .split import BATCH, WIDEST_GROUP

# A traced stage's scratch starts with three rows of float64, each as long as a batch:
# errors, steps and statuses.
FIGURE_BYTES = 24 * BATCH


class TracedEnd(NamedTuple):
    """What a traced stage returns."""

    has_doubts: int  # 1 if an item's error is NaN, so that it is left
    has_steps: int  # 1 if it iterates, and has written the row of steps
    table_bytes: int  # the scratch that it takes after the figures


@inline
def pad(batch: Group) -> None:
    """Repeat a batch's last item up to a whole group, as traced kernels need."""
    last = item_in(batch, batch.size - 1)
    for i in range(batch.size, (batch.size + WIDEST_GROUP - 1) & -WIDEST_GROUP):
        put_item(batch, i, last)


@kernel()
def sift(batch: Group, figures: int, has_steps: int, report: Report) -> int:
    """Record as converged the items whose error is not NaN; return how many are left.

    Those that are left move to the front of the batch.
    """
    method = NEWTON_SCHULZ if has_steps else FACTORIZATION
    count = 0
    for i in range(batch.size):
        item = item_in(batch, i)
        error = peek_double(figures + 8 * i)
        if error >= 0.0:
            steps = int(peek_double(figures + 8 * (BATCH + i))) if has_steps else 0
            record(report, item, Outcome(0, steps, error, method))
        else:
            put_item(batch, count, item)
            count += 1
    return count
