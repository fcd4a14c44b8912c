"""`solve` and `inv`, and their forms that return a status."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._jit.linker import entry_point
from .._matrix.product import BLAS_SIZE
from .._results import Result
from .._solvers.work import DEFAULTS
from .arrays import KINDS, Array
from .entries import solve_one
from .failures import failure
from .lazy import solve_any
from .options import solver_options
from .systems import Solver

_ndarray = np.ndarray
# No guess, no report and the default options, by the value of accurate.
_PLAIN = [(None, None, *DEFAULTS[:-2], accurate) for accurate in (False, True)]


def _dispatch(
    a: Any, b: Any, inverting: bool, x0: Any, out: Any, raises: bool, *options: Any
) -> Any:
    return solve_any(a, b, inverting, x0, out, Solver(solver_options(*options)), raises)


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
        products alone, a LAPACK factor, or whichever is faster and succeeds.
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
    # The commonest call skips the general checks, which take longer than it does.
    if (
        type(a) is type(b) is _ndarray
        and assume_a is x0 is rtol is maxiter is out is None
        and (accurate is False or accurate is True)
        and method == "auto"
        and (dtype := a.dtype) is b.dtype
        and (kind := KINDS.get(dtype)) is not None
        and 0 < b.ndim <= 2
        and a.shape == (n := len(b), n)
        and 0 < b.size <= BLAS_SIZE
    ):
        x = np.empty(b.shape, dtype)
        if status := entry_point(solve_one)(kind, a, b, x, *_PLAIN[accurate]):
            raise failure(status)
        return x
    return _dispatch(
        a, b, False, x0, out, True, assume_a, method, rtol, maxiter, accurate
    )


def solve_ex(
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
) -> Result:
    """Like `solve`, but report a numerical failure instead of raising.

    Returns
    -------
    Result

    Examples
    --------
    >>> import fastns
    >>> result = fastns.solve_ex([[[2, 0], [0, 2]], [[1, 1], [1, 1]]], [2, 4])
    >>> result.x
    array([[ 1.,  2.],
           [nan, nan]])
    >>> result.status == fastns.Status.SINGULAR
    array([False,  True])
    """
    return _dispatch(
        a, b, False, x0, out, False, assume_a, method, rtol, maxiter, accurate
    )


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
) -> Array:
    """Invert one matrix or a stack, and verify the answer.

    Parameters
    ----------
    a : (..., n, n) array_like
    x0 : array_like, optional
        A guess at the inverse, such as that of a matrix close to `a`.
    assume_a, method, rtol, maxiter, accurate, out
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
    if (
        type(a) is _ndarray
        and assume_a is x0 is rtol is maxiter is out is None
        and (accurate is False or accurate is True)
        and method == "auto"
        and (kind := KINDS.get(a.dtype)) is not None
        and a.ndim == 2
        and a.shape == (n := len(a), n)
        and 0 < n <= BLAS_SIZE
    ):
        x = np.empty((n, n), a.dtype)
        if status := entry_point(solve_one)(kind, a, None, x, *_PLAIN[accurate]):
            raise failure(status)
        return x
    return _dispatch(
        a, None, True, x0, out, True, assume_a, method, rtol, maxiter, accurate
    )


def inv_ex(
    a: ArrayLike,
    *,
    assume_a: str | None = None,
    method: str = "auto",
    x0: ArrayLike | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    accurate: bool = False,
    out: Array | None = None,
) -> Result:
    """Like `inv`, but report a numerical failure instead of raising.

    Returns
    -------
    Result

    Examples
    --------
    >>> import fastns
    >>> fastns.inv_ex([[1, 2], [2, 1]], assume_a="pos").status
    <Status.NOT_POSITIVE_DEFINITE: 4>
    """
    return _dispatch(
        a, None, True, x0, out, False, assume_a, method, rtol, maxiter, accurate
    )
