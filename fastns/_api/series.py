"""`plan` and `splitting`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundary.checks.arrays import Array
from .._boundary.declaring.failures import messages_for
from .._boundary.declaring.operation import SQUARE, Answer, Cost, Operation
from .._boundary.nopython.forms import compiled_as
from .._boundary.running.apply import apply
from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.views import item_of
from .._paper.series.plans import Plan, make_plan
from .._paper.start import write_splitting
from .._results import Status
from .._stacks.call import Call
from .._stacks.report import Outcome, record
from .options import checked_order, scheme_of


def plan(order: int, scheme: str | tuple[int, int] = "auto") -> Plan:
    """How ``{Σ_{j<order} Y^j} X`` is evaluated, with ``Y = I − XA``.

    Parameters
    ----------
    order : int
        From 1 to 10,000.
    scheme : {"auto", "paper", "horner"} or (p, w)
        The fewest products; the fewest that the paper's factorizations reach;
        Horner's rule; or the paper's factorization of order ``w * (p + 1)``, or
        of one more.

    Returns
    -------
    Plan
        Has ``order``, ``products`` and ``efficiency_index``, and prints as its
        formula.

    Examples
    --------
    >>> import fastns
    >>> [fastns.plan(45, scheme).products for scheme in ("horner", "paper", "auto")]
    [45, 10, 9]
    >>> print(fastns.plan(6, (2, 2)))
    Z = (I + Y^3)(I + Y + Y^2) X, Y = I - X A
    """
    return make_plan(checked_order(order), scheme_of(scheme))


@inline
def _splitting_options(kind: str, eps: float | None) -> tuple[bool, float]:
    if kind != "norm" and kind != "jacobi":
        raise ValueError('kind must be "norm" or "jacobi"')
    if eps is None:
        return kind == "jacobi", 0.0
    if kind == "jacobi" or not 0 < eps < np.inf:
        raise ValueError('eps must be positive and finite, and is for kind="norm" only')
    return False, float(eps)


@kernel()
def split_call(call: Call) -> int:
    """Write S⁻¹ for each item; return the status of a failure or 0."""
    is_jacobi, eps = call.options[:2]
    failure = 0
    for item in range(call.x.items):
        a, x = item_of(call.a, item), item_of(call.x, item)
        status = write_splitting(a, x, is_jacobi != 0.0, eps)
        record(call.crew.report, item, Outcome(status, 0, 0.0, 0))
        failure = failure or status
    return failure


_CAUSES: dict[Any, str] = {
    Status.NON_FINITE: (
        "a holds NaN or infinity, or its norm overflows; check with np.isfinite"
    ),
    Status.SINGULAR: (
        'a, or under kind="jacobi" an entry of its diagonal, is zero or too small to '
        "have a reciprocal"
    ),
}
_SPLITTING = Operation(
    (SQUARE,),
    (Answer("nn"),),
    _splitting_options,
    split_call,
    lambda sizes, options: Cost(20 * sizes.n**2 + 1, 1),
    messages_for(_CAUSES, has_ex=False),
)


@compiled_as(_SPLITTING, raises=True)
def splitting(a: ArrayLike, kind: str = "norm", *, eps: float | None = None) -> Array:
    """The preconditioner S⁻¹ of a splitting A = S − D, as a matrix.

    Parameters
    ----------
    a : (..., n, n) array_like
    kind : {"norm", "jacobi"}
        ``I / (‖A‖∞/2 + eps)``, which converges for any positive definite matrix,
        or ``diag(A)⁻¹``, which does for a diagonally dominant one.
    eps : float, optional
        Positive; ``‖A‖∞ / 20`` by default. For "norm" only.

    Returns
    -------
    (..., n, n) ndarray

    Examples
    --------
    >>> import fastns
    >>> fastns.splitting([[4, 1], [1, 2]], "jacobi")
    array([[0.25, 0.  ],
           [0.  , 0.5 ]])
    """
    return apply(_SPLITTING, (a,), (kind, eps), True)
