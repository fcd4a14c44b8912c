"""`solve` and `inv`, and their forms that return a status."""

from typing import Any

from numpy.typing import ArrayLike

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.operation import (
    GUESS,
    SIDES,
    SQUARE,
    Answer,
    Cost,
    Input,
    Operation,
    Sizes,
)
from .._core.boundary.nopython.forms import compiled_as
from .._core.boundary.running.apply import apply
from .._core.boundary.statuses import with_status
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.matrix.products.product import BLAS_SIZE
from .._core.stacks.bundles import in_bundles
from .._core.stacks.call import Call
from .crossovers import LAPACK_SIZE, PANEL_ROWS_EACH, PANEL_SIZE
from .drivers.solve import solve_broadcast
from .hot_loops import plain_answer, plain_result
from .keywords import (
    checked_maxiter,
    checked_rcond,
    checked_rtol,
    claim_code,
    method_code,
)
from .problem import NO_LIMIT

# Right-hand sides for each thread that shares a matrix, and so factors it too.
_BUNDLE_COLUMNS, _BUNDLE_UNIT = 64, 32


@inline
def _options(
    assume_a: Any, method: str, rtol: Any, maxiter: Any, accurate: bool, rcond: Any
) -> Any:
    claim = claim_code(assume_a)
    code = method_code(method)
    limit = checked_maxiter(maxiter, NO_LIMIT, NO_LIMIT)
    return claim, code, checked_rtol(rtol), limit, accurate, checked_rcond(rcond)


@kernel()
def solve_call(call: Call) -> int:
    """Answer a call of `solve` or `inv`; return the status of a failure or 0."""
    x = call.x
    caller = call.caller
    if x.items == 1 and caller.threads > 1 and x.rows < PANEL_SIZE:
        width = -(-x.columns // (caller.threads * _BUNDLE_UNIT)) * _BUNDLE_UNIT
        return in_bundles(solve_call, call, width, True)
    return solve_broadcast(call)


def _uses_blas(sizes: Sizes) -> bool:
    """Whether BLAS or LAPACK does the work, with threads of its own."""
    return sizes.n > LAPACK_SIZE or min(sizes.n, sizes.k) > BLAS_SIZE


def _cost_of_inverse(sizes: Sizes, options: Array) -> Cost:
    items, _, n, k, parts = sizes
    work = (n * (n + 10) * (n + 2 * k) // 2 + 100) * (2 * parts - 1)
    return Cost(work, 1 if _uses_blas(sizes) else items)


def _cost_of_solve(sizes: Sizes, options: Array) -> Cost:
    cost = _cost_of_inverse(sizes, options)
    if sizes.n >= PANEL_SIZE:
        panels = max(sizes.n // PANEL_ROWS_EACH, sizes.k // _BUNDLE_COLUMNS)
        return cost._replace(
            shares=min(panels, sizes.n // 4) if sizes.items == 1 else sizes.items
        )
    if sizes.items == 1:
        return cost._replace(shares=sizes.k // _BUNDLE_COLUMNS)
    return cost


_GUESS = Input("x0", "nk", "have the answer's shape", GUESS, is_optional=True)
SOLVE = Operation(
    (SQUARE, SIDES, _GUESS),
    (Answer("nk"),),
    _options,
    solve_call,
    _cost_of_solve,
    folds=lambda sizes, options: True,
)
INVERT = Operation(
    (SQUARE, None, _GUESS._replace(core="nn")),
    (Answer("nn"),),
    _options,
    solve_call,
    _cost_of_inverse,
)


@compiled_as(SOLVE, raises=True, hot=plain_answer)
def solve(
    a: ArrayLike,
    b: ArrayLike,
    *,
    assume_a: str | None = None,
    method: str = "auto",
    x0: ArrayLike | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    accurate: bool = False,
    out: Array | None = None,
    rcond: float | None = None,
) -> Array:
    """Solve ``a @ x = b``, for one matrix or a stack, and verify the answer.

    Parameters
    ----------
    a : (..., n, n) array_like
    b : (n,) or (..., n, k) array_like
        A vector only if it is 1-D. The stacks of `a` and `b` broadcast.
    assume_a : {None, "pos", "gen"}
        Hermitian positive definite, general, or None to find out. A false claim
        gives a right answer or a failure.
    method : {"auto", "newton_schulz", "factorization"}
        What preconditions the Richardson iteration: an inverse made by matrix
        products alone, a Cholesky or LU factor, or whichever is faster and succeeds.
    x0 : array_like, optional
        A guess at the answer. A useless one only costs time.
    rtol : float, optional
        The backward error at which to stop; working precision by default.
    maxiter : int, optional
        The most Newton-Schulz and Richardson steps to take, together.
    accurate : bool
        Use residuals in doubled precision, for an answer right to the last digits.
    out : ndarray, optional
        Where to put the answer. It may overlap an input.
    rcond : float, optional
        A matrix is singular if its reciprocal condition number, after scaling, is
        below this; the ε of the dtype by default. With 0 the entries are taken as
        exact, as in NumPy, and float32 input is solved in float64.

    Returns
    -------
    x : (..., n) or (..., n, k) ndarray
        By default, ``‖b − Ax‖₁ < 30 ε ‖A‖₁ ‖x‖₁`` for each column.

    Raises
    ------
    LinAlgError
        If any matrix is singular, not finite, or cannot be solved as asked.

    See Also
    --------
    solve_ex : Returns a status for each matrix instead of raising.

    Examples
    --------
    >>> import fastns
    >>> fastns.solve([[4, 1], [1, 3]], [6, 7])
    array([1., 2.])
    """
    keywords = assume_a, method, rtol, maxiter, accurate, rcond
    return apply(SOLVE, (a, b, x0), keywords, True, out)


solve_ex = with_status(
    solve,
    SOLVE,
    """
    >>> result = fastns.solve_ex([[[2, 0], [0, 2]], [[1, 1], [1, 1]]], [2, 4])
    >>> result.x
    array([[ 1.,  2.],
           [nan, nan]])
    >>> result.status == fastns.Status.SINGULAR
    array([False,  True])
    """,
    plain_result,
)


@compiled_as(INVERT, raises=True, hot=plain_answer)
def inv(
    a: ArrayLike,
    *,
    assume_a: str | None = None,
    method: str = "auto",
    x0: ArrayLike | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    accurate: bool = False,
    out: Array | None = None,
    rcond: float | None = None,
) -> Array:
    """Invert one matrix or a stack, and verify the answer.

    Parameters
    ----------
    a : (..., n, n) array_like
    x0 : array_like, optional
        A guess at the inverse, such as that of a matrix close to `a`, for
        ``method="newton_schulz"``. A factor is faster than its steps.
    assume_a, method, rtol, maxiter, accurate, out, rcond
        As in `solve`.

    Returns
    -------
    x : (..., n, n) ndarray
        By default, ``‖I − XA‖₁ < 30 n ε ‖A‖₁ ‖X‖₁``. It is exactly Hermitian if
        `a` is.

    Raises
    ------
    LinAlgError
        If any matrix is singular, not finite, or cannot be inverted as asked.

    See Also
    --------
    inv_ex : Returns a status for each matrix instead of raising.

    Examples
    --------
    >>> import fastns
    >>> fastns.inv([[2, 1], [1, 1]])
    array([[ 1., -1.],
           [-1.,  2.]])
    """
    keywords = assume_a, method, rtol, maxiter, accurate, rcond
    return apply(INVERT, (a, None, x0), keywords, True, out)


inv_ex = with_status(
    inv,
    INVERT,
    """
    >>> fastns.inv_ex([[1, 2], [2, 1]], assume_a="pos").status
    <Status.NOT_POSITIVE_DEFINITE: 4>
    """,
    plain_result,
)
