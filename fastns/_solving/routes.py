"""The table of routes: which preconditioner is tried when, and in what order.

A matrix takes the first route that suits it, and the next such route if that fails. A
route whose preconditioner needs a positive definite matrix suits no other.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._core.jit.compiler import inline
from .._core.matrix.products.product import BLAS_SIZE
from .._results import DIVERGED, NOT_POSITIVE_DEFINITE
from . import crossovers
from .preconditioners import cholesky, lapack, lu, newton_schulz
from .preconditioners.interface import Preconditioner
from .problem import AUTO, PRODUCTS_ONLY

UNTRIED = -1.0


class Case(NamedTuple):
    """The facts that a route is chosen by. Each field but the method is 0 or 1."""

    own: int  # a factor is allowed, and ours is the faster
    lapack: int  # a factor is allowed, and LAPACK's is the faster
    method: int  # as the caller asked
    fresh: int  # this is the first route, or the last found M not positive definite
    runaway: int  # the last factor's entries grew too large


class Route(NamedTuple):
    """A preconditioner, and the cases in which it is tried."""

    preconditioner: Preconditioner
    when: Callable[[Case], int]


ROUTES = (
    Route(cholesky.CHOLESKY, lambda c: c.own),
    Route(lapack.CHOLESKY, lambda c: c.lapack),
    Route(lapack.LU, lambda c: c.lapack),
    # LAPACK's LU pivots on columns, and ours on rows, which may avoid its growth.
    # Newton-Schulz, in the last route, has no pivots at all.
    Route(lu.LU, lambda c: c.own or c.runaway),
    Route(newton_schulz.DEFINITE, lambda c: c.method == PRODUCTS_ONLY),
    Route(newton_schulz.GENERAL, lambda c: c.method == PRODUCTS_ONLY and c.fresh),
    Route(newton_schulz.GENERAL, lambda c: c.method == AUTO and c.runaway),
)


@inline
def case_of(n: int, inverting: bool, method: int, last: float) -> Case:
    """Return a problem's case. ``last`` is the previous route's status, or UNTRIED."""
    is_large = n > (BLAS_SIZE if inverting else crossovers.LAPACK_SIZE)
    return Case(
        int(method != PRODUCTS_ONLY and not is_large),
        int(method != PRODUCTS_ONLY and is_large),
        method,
        int(last in (UNTRIED, NOT_POSITIVE_DEFINITE)),
        int(last == DIVERGED),
    )
