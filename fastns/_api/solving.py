"""`solve` and `inv`, and their forms that return a status."""

from numpy.typing import ArrayLike

from .._results import Result
from .checks.arrays import Array
from .checks.options import packed_options
from .square import answer_square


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
    options = packed_options(assume_a, method, rtol, maxiter, accurate, rcond)
    return answer_square(a, b, False, x0, out, options, True)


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
    rcond: float | None = None,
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
    options = packed_options(assume_a, method, rtol, maxiter, accurate, rcond)
    return answer_square(a, b, False, x0, out, options, False)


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
    options = packed_options(assume_a, method, rtol, maxiter, accurate, rcond)
    return answer_square(a, None, True, x0, out, options, True)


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
    rcond: float | None = None,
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
    options = packed_options(assume_a, method, rtol, maxiter, accurate, rcond)
    return answer_square(a, None, True, x0, out, options, False)
