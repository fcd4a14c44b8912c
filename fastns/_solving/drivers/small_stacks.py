"""A stack of small matrices goes to the traced kernels, which leave few items over."""

import numpy as np

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.target import WIDTH
from ..._matrix.packing import Group, item_in, put_item
from ..._matrix.precision import EPS_SINGLE
from ..._matrix.views import View, fill_view, holds_doubles, item_of, parts_of, read
from ..._results import CONVERGED, FACTORIZATION, NEWTON_SCHULZ, NON_FINITE, SINGULAR
from ..._stacks.report import Outcome, Report, record
from ..._stacks.split import Remainder, pad, sift
from ..problem import OWN_EPSILON, PRODUCTS_ONLY, Options, Problem
from ..small.goal import Demands
from ..small.lanes import BY_PRODUCTS, WIDENED, try_lanes


@inline
def _plain_failure(a: View) -> float:
    """The status of a masked item: one that is not finite, or has a row of zeros."""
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
def sift_batch(
    problem: Problem, batch: Group, errors: int, report: Report, method: int
) -> Remainder:
    """Record the items that are settled, and move the others to the front."""
    count = failure = 0
    for i in range(sift(batch, errors, report, method).size):
        item = item_in(batch, i)
        status = int(_plain_failure(item_of(problem.a, item)))
        if status:
            fill_view(item_of(problem.x, item), np.nan)
            record(report, item, Outcome(status, 0, np.nan, method))
            failure = status
        else:
            put_item(batch, count, item)
            count += 1
    return Remainder(count, failure)


@inline
def try_small_batch(
    problem: Problem, options: Options, batch: Group, errors: int, report: Report
) -> Remainder:
    """Single precision has a second try in double, or only that if it costs no more."""
    demands = Demands(options.claim, options.rtol, options.rcond)
    is_exacting = options.rcond != OWN_EPSILON and options.rcond < EPS_SINGLE
    kind = problem.a.kind
    method = FACTORIZATION
    failure = 0
    row = last_row = kind if holds_doubles(problem.a) else WIDENED + kind // 2
    if options.method == PRODUCTS_ONLY:
        row = last_row = BY_PRODUCTS + kind
        method = NEWTON_SCHULZ
    elif problem.a.items > WIDTH and not is_exacting:
        row = kind
    while True:
        pad(batch)
        if not (try_lanes(problem, demands, row, batch, errors) or report.status):
            return Remainder(0, failure)
        count, failed = sift_batch(problem, batch, errors, report, method)
        batch = Group(batch.numbers, count)
        failure = failure or failed
        if row == last_row or not count:
            return Remainder(count, failure)
        row = last_row
