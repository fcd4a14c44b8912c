"""What a stage's kernel returns: the items that it leaves to the next stage."""

from typing import NamedTuple

import numpy as np

from ..._results import FACTORIZATION
from ..jit.compiler import inline
from ..jit.linker import kernel
from ..matrix.packing import Group, item_in, put_item
from ..matrix.simd.vector import Mask, PerItem, any_of, lane, where
from ..matrix.views import INT32, INT64, fill_view, item_of, write_index
from .call import Call
from .report import Outcome, record


class Remainder(NamedTuple):
    """What a stage has left of the items that it was given."""

    size: int  # how many; it has moved them to the front of their list
    failure: int  # the status of an item that it settled as a failure, or 0


@inline
def handing_in(call: Call, group: Group, error: PerItem) -> Remainder:
    """Record a group's answers with these errors, and leave those with a NaN."""
    report = call.caller.report
    count = 0
    if report.status or any_of(~(error >= 0.0)):
        for i in range(group.size):
            item = item_in(group, i)
            if lane(error, i) >= 0.0:
                record(report, item, Outcome(0, 0, lane(error, i), FACTORIZATION))
            else:
                put_item(group, count, item)
                count += 1
    return Remainder(count, 0)


@inline
def handing_in_where(call: Call, group: Group, is_settled: Mask) -> Remainder:
    """Like `handing_in`, for answers whose error is not measured, and counts as 0."""
    return handing_in(call, group, where(is_settled, 0.0, np.nan))


@kernel()
def fail_items(call: Call, batch: Group, status: int) -> Remainder:
    """Give the items this status, and NaN for their answers, or 0 for indices."""
    for i in range(batch.size):
        item = item_in(batch, i)
        for answer in (call.x, call.y, call.z):
            if answer.kind in (INT32, INT64):
                for row in range(answer.rows):
                    write_index(item_of(answer, item), row, 0)
            else:
                fill_view(item_of(answer, item), np.nan)
        record(call.caller.report, item, Outcome(status, 0, np.nan, FACTORIZATION))
    return Remainder(0, status)
