"""Fails masked items, which are not finite or have a row of zeros.

This spares them the pipeline, and so the time to compile it.
"""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.matrix.packing import Group, item_in, put_item
from ..._core.matrix.storage import Model
from ..._core.matrix.views import View, fill_view, item_of, parts_of, read
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder
from ..._core.stacks.report import Outcome, record
from ..._results import CONVERGED, FACTORIZATION, NEWTON_SCHULZ, NON_FINITE, SINGULAR
from ..problem import PRODUCTS_ONLY, options_in


@inline
def _plain_failure(a: View) -> float:
    """Return NON_FINITE, SINGULAR for a row of zeros, or else CONVERGED."""
    poison = 0.0
    least = np.inf
    for i in range(a.rows):
        size = 0.0
        for j in range(a.columns):
            for part in range(parts_of(a)):
                entry = read(a, i, j, part)
                poison += 0.0 * entry
                size += abs(entry)
        least = min(least, size)
    return NON_FINITE if poison != 0.0 else SINGULAR if least == 0.0 else CONVERGED


@kernel()
def refuse_masked(
    model: Model, call: Call, batch: Group, scratch: Pointer
) -> Remainder:
    """Fail the items that are not finite or have a row of zeros; leave the others."""
    by_products = options_in(call).method == PRODUCTS_ONLY
    method = NEWTON_SCHULZ if by_products else FACTORIZATION
    count = failure = 0
    for i in range(batch.size):
        item = item_in(batch, i)
        status = int(_plain_failure(item_of(call.a, item)))
        if status:
            fill_view(item_of(call.x, item), np.nan)
            record(call.caller.report, item, Outcome(status, 0, np.nan, method))
            failure = status
        else:
            put_item(batch, count, item)
            count += 1
    return Remainder(count, failure)
