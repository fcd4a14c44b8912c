"""What the stages of `eigh` and `svd` share."""

from ..._core.boundary.declaring.failures import messages_for
from ..._core.jit.compiler import inline
from ..._core.jit.target import WIDTH
from ..._core.matrix.packing import Group, item_in
from ..._core.matrix.precision import largest_of
from ..._core.matrix.views import item_of, parts_of, read
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder, fail_items
from ..._core.stacks.split import group_at
from ..._results import MAX_ITERATIONS, NON_FINITE, Status
from ..._solving.crossovers import least_lane_items

DECOMPOSITION_MESSAGES = messages_for(
    {Status.MAX_ITERATIONS: "the decomposition did not converge to working precision"}
)


@inline
def least_rotated_items(n: int) -> int:
    """Return the shortest stack for lanes. Where one group gains little, it is two."""
    return 4 * WIDTH if n > 24 else least_lane_items(n, n // 2)


@inline
def fail_each(call: Call, batch: Group, reads_all: bool) -> Remainder:
    """Fail the items: NON_FINITE if an entry is, or a value could overflow."""
    status = 0
    for number in range(batch.size):
        a = item_of(call.a, item_in(batch, number))
        most = largest_of(a) / (2 * max(a.rows, a.columns))
        status = int(MAX_ITERATIONS)
        for i in range(a.rows):
            for j in range(a.columns if reads_all else i + 1):
                for part in range(parts_of(a)):
                    if not abs(read(a, i, j, part)) <= most:
                        status = int(NON_FINITE)
        fail_items(call, group_at(batch, number, 1), status)
    return Remainder(0, status)
