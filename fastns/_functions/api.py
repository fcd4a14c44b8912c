"""`polar_factor`, `sqrtm`, `invsqrtm` and `pinv`, and their forms with a status."""

from typing import Any

from numpy.typing import ArrayLike

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.failures import messages_for
from .._core.boundary.declaring.operation import (
    MATRIX,
    SQUARE,
    UNLIMITED,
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
from .._core.matrix.views import holds_complex
from .._core.stacks.call import Call
from .._results import NOT_HERMITIAN, Status
from .._solving.keywords import checked_rcond, checked_rtol, method_code
from .._solving.problem import AUTO, OWN_EPSILON
from .request import INVERSE_ROOT, POLAR, PSEUDO_INVERSE, ROOT, ROTATION, request_in
from .stages import evaluate_stack

_FUNCTION_CAUSES = {
    Status.MAX_ITERATIONS: (
        "the residual stayed above the tolerance; leave out any rtol, rcond and method"
    ),
    Status.SINGULAR: (
        "the matrix is singular to the working precision of its dtype; an inverse root "
        'needs an rcond above that precision, and anything else method="auto"'
    ),
    Status.NOT_POSITIVE_DEFINITE: (
        "the matrix is indefinite, with a negative eigenvalue beyond rounding; an rtol "
        "above its share of the largest lets sqrtm drop it, and scipy.linalg.sqrtm "
        "gives the complex root"
    ),
    int(NOT_HERMITIAN): (
        "the matrix is not Hermitian, to half of its digits; pass its Hermitian part "
        "if that is what you mean, or use scipy.linalg.sqrtm for a general one"
    ),
}
FUNCTION_MESSAGES = messages_for(_FUNCTION_CAUSES)


@kernel()
def function_call(call: Call) -> int:
    """Answer a call of a matrix function; return the status of a failure or 0."""
    request = request_in(call)
    is_real_square = call.a.rows == call.a.columns and not holds_complex(call.a)
    if request.function == ROTATION and not is_real_square:
        raise ValueError("proper=True needs a real, square matrix")
    return evaluate_stack(request, call.caller)


def _cost(sizes: Sizes, options: Array) -> Cost:
    items, m, n, _, parts = sizes
    work = 20 * m * n * (min(m, n) + 4) * (2 * parts - 1) + 100
    if min(m, n) <= BLAS_SIZE:
        return Cost(work, items)
    # Threads share a slab's one matrix. For more, BLAS and LAPACK bring their own.
    return Cost(work, UNLIMITED if items == 1 else 1)


def _declared(a: Input, core: str, options: Any) -> Operation:
    return Operation(
        (a,), (Answer(core),), options, function_call, _cost, FUNCTION_MESSAGES
    )


@inline
def _orthonormal(method: str, rtol: Any, proper: bool) -> Any:
    """Check the keywords of `polar_factor`, and return its options."""
    function = ROTATION if proper else POLAR
    return function, method_code(method), checked_rtol(rtol), OWN_EPSILON


@inline
def _root(method: str, rtol: Any) -> Any:
    """Check the keywords of `sqrtm`, and return its options."""
    return ROOT, method_code(method), checked_rtol(rtol), OWN_EPSILON


@inline
def _inverse_root(method: str, rtol: Any, rcond: Any) -> Any:
    """Check the keywords of `invsqrtm`, and return its options."""
    return INVERSE_ROOT, method_code(method), checked_rtol(rtol), checked_rcond(rcond)


@inline
def _cutting(rcond: Any) -> Any:
    """Check the keyword of `pinv`, and return its options."""
    return PSEUDO_INVERSE, AUTO, 0.0, checked_rcond(rcond)


_ROOTED = SQUARE._replace(wanted="be square to have a root")
_POLAR = _declared(MATRIX, "mn", _orthonormal)
_ROOT = _declared(_ROOTED, "nn", _root)
_INVERSE_ROOT = _declared(_ROOTED, "nn", _inverse_root)
PINV = _declared(MATRIX, "nm", _cutting)


@compiled_as(_POLAR, raises=True)
def polar_factor(
    a: ArrayLike,
    *,
    method: str = "auto",
    rtol: float | None = None,
    out: Array | None = None,
    proper: bool = False,
) -> Array:
    """The U of ``A = UP``: the nearest matrix with orthonormal columns, or rows.

    Parameters
    ----------
    a : (..., m, n) array_like
    method : {"auto", "newton_schulz", "factorization"}
        The iteration, a decomposition, or for each matrix the faster one
        that succeeds.
    rtol : float, optional
        The residual at which to stop; working precision by default.
    out : ndarray, optional
        Where to put the answer. It may overlap `a`.
    proper : bool
        Give the nearest rotation, of determinant +1. `a` must be real and square.

    Returns
    -------
    u : (..., m, n) ndarray
        Unless `proper`, it is a reflection where the determinant of `a` is negative.

    Raises
    ------
    LinAlgError
        If a matrix is not finite, or under "newton_schulz" lacks full rank.

    Examples
    --------
    >>> import fastns
    >>> fastns.polar_factor([[0, -2], [3, 0]]).round(12) + 0.0
    array([[ 0., -1.],
           [ 1.,  0.]])
    """
    return apply(_POLAR, (a,), (method, rtol, proper), True, out)


polar_factor_ex = with_status(
    polar_factor,
    _POLAR,
    """
    >>> fastns.polar_factor_ex([[float("nan")]]).status.name
    'NON_FINITE'
    """,
)


@compiled_as(_ROOT, raises=True)
def sqrtm(
    a: ArrayLike,
    *,
    method: str = "auto",
    rtol: float | None = None,
    out: Array | None = None,
) -> Array:
    """The Hermitian square root of a positive semidefinite matrix.

    Parameters
    ----------
    a : (..., n, n) array_like
        Its Hermitian part is used. Asymmetry up to ``√ε‖a‖`` is allowed.
    method, rtol, out
        As in `polar_factor`.

    Returns
    -------
    x : (..., n, n) ndarray
        Exactly Hermitian, with ``x @ x`` equal to `a` to rounding.

    Raises
    ------
    LinAlgError
        If a matrix is indefinite, not Hermitian or not finite.

    Examples
    --------
    >>> import fastns
    >>> fastns.sqrtm([[5, 4], [4, 5]]).round(12)
    array([[2., 1.],
           [1., 2.]])
    """
    return apply(_ROOT, (a,), (method, rtol), True, out)


sqrtm_ex = with_status(
    sqrtm,
    _ROOT,
    """
    >>> fastns.sqrtm_ex([[1, 2], [2, 1]]).status.name
    'NOT_POSITIVE_DEFINITE'
    """,
)


@compiled_as(_INVERSE_ROOT, raises=True)
def invsqrtm(
    a: ArrayLike,
    *,
    method: str = "auto",
    rtol: float | None = None,
    out: Array | None = None,
    rcond: float | None = None,
) -> Array:
    """The Hermitian inverse square root of a positive definite matrix.

    Parameters
    ----------
    a : (..., n, n) array_like
        Its Hermitian part is used. Asymmetry up to ``√ε‖a‖`` is allowed.
    method, rtol, out
        As in `polar_factor`.
    rcond : float, optional
        Drop the eigenvalues up to this, over the largest, as `pinv` does. ``x @ a @ x``
        is then the projector onto the others.

    Returns
    -------
    x : (..., n, n) ndarray
        Exactly Hermitian, with ``x @ a @ x`` the identity to rounding.

    Raises
    ------
    LinAlgError
        If a matrix is singular, indefinite, not Hermitian or not finite.

    Examples
    --------
    >>> import fastns
    >>> (3 * fastns.invsqrtm([[5, 4], [4, 5]])).round(12)
    array([[ 2., -1.],
           [-1.,  2.]])
    """
    return apply(_INVERSE_ROOT, (a,), (method, rtol, rcond), True, out)


invsqrtm_ex = with_status(
    invsqrtm,
    _INVERSE_ROOT,
    """
    >>> fastns.invsqrtm_ex([[1, 1], [1, 1]]).status.name
    'SINGULAR'
    """,
)


@compiled_as(PINV, raises=True)
def pinv(
    a: ArrayLike, *, rcond: float | None = None, out: Array | None = None
) -> Array:
    """The Moore-Penrose pseudo-inverse, as ``numpy.linalg.pinv(a, rtol=rcond)``.

    Parameters
    ----------
    a : (..., m, n) array_like
    rcond : float, optional
        Singular values up to this, over the largest, count as zero. By default it
        is ``min(m, n)`` times the ε of the dtype, or ``max(m, n)`` times that of
        float64 if that is more.
    out : ndarray, optional
        As in `polar_factor`.

    Returns
    -------
    x : (..., n, m) ndarray

    Raises
    ------
    LinAlgError
        If a matrix is not finite, or its answer overflows.

    Examples
    --------
    >>> import fastns
    >>> fastns.pinv([[1, 1], [1, 1]]).round(12)
    array([[0.25, 0.25],
           [0.25, 0.25]])
    """
    return apply(PINV, (a,), (rcond,), True, out)


pinv_ex = with_status(
    pinv,
    PINV,
    """
    >>> fastns.pinv_ex([[3], [4]]).x.round(12)
    array([[0.12, 0.16]])
    """,
)
