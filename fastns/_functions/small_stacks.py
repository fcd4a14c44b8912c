"""Which requests the traced kernels take, and which of them."""

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._matrix.packing import Group
from .._matrix.precision import epsilon_of
from .._matrix.views import parts_of
from .._results import NEWTON_SCHULZ
from .._solving.problem import FACTOR_ONLY
from .._stacks.report import Report
from .._stacks.split import pad, sift
from .request import (
    POLAR,
    PSEUDO_INVERSE,
    ROTATION,
    Request,
    cutoff_of,
    enough_for,
    least_kept,
)
from .small import METHODS, ORDERS, Demands, evaluate_small

# Of the longer side of a matrix that is not square; alone, a tile pays sooner.
_LONGEST, _LONGEST_ALONE = 32, 8
_LEAST = ORDERS[0]
_GREATEST = ORDERS[-1]
_ORDERS = len(ORDERS)
_TALL, _WIDE = map(list(METHODS).index, ("tall", "wide"))
_evaluate = numbered(evaluate_small)


@inline
def is_traced(request: Request) -> bool:
    m, n = request.a.rows, request.a.columns
    longest = _LONGEST if request.a.items > 2 else _LONGEST_ALONE // parts_of(request.a)
    fits = m == n or (request.function == PSEUDO_INVERSE and max(m, n) <= longest)
    return fits and _LEAST <= min(m, n) <= _GREATEST and request.method != FACTOR_ONLY


@kernel()
def left_by_traced(
    request: Request, batch: Group, errors: int, report: Report
) -> Group:
    """Record the items that the traced kernel settles, and return the others."""
    a = request.a
    function = request.function
    method = POLAR if function == ROTATION else function
    if a.rows != a.columns:
        method = _TALL if a.rows > a.columns else _WIDE
    number = (4 * method + a.kind) * _ORDERS + min(a.rows, a.columns) - _LEAST
    demands = Demands(
        0.5 * max(request.rtol, epsilon_of(a)),
        enough_for(request),
        cutoff_of(request) if function == PSEUDO_INVERSE else least_kept(request),
        1.0 * (function == ROTATION),
    )
    pad(batch)
    if _evaluate(number, (a, request.x, demands, batch, errors)) or report.status:
        return sift(batch, errors, report, NEWTON_SCHULZ)
    return Group(batch.numbers, 0)
