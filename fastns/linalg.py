"""Stands in for `numpy.linalg`, with its signatures, results, errors and promises.

The functions here are faster on stacks of small matrices, and work inside ``@njit``.
Every other name is NumPy's own.
"""

from typing import Any

import numpy as np
from numba.core.errors import TypingError
from numpy import matmul as _multiply
from numpy import ndarray
from numpy.linalg._linalg import EighResult, SlogdetResult, SVDResult
from numpy.typing import ArrayLike

from ._core.boundary.nopython.forms import Spelling, compiled_as
from ._core.boundary.nopython.overloads import LEFT_OUT, NO_NUMBER
from ._core.boundary.running.apply import apply
from ._core.jit.compiler import inline
from ._core.jit.target import WIDTH
from ._like_numpy.asking import NUMPY, keep_units
from ._like_numpy.factors import CHOLESKY, DET, SLOGDET
from ._like_numpy.product import MATMUL
from ._like_numpy.singular import SVD, SVD_VALUES, SVDVALS
from ._like_numpy.solves import INV, PINV, SOLVE
from ._like_numpy.spectra import EIGH, EIGVALSH
from ._like_numpy.standing_in import is_ours

__all__ = list(np.linalg.__all__)
globals().update(vars(NUMPY))

# NumPy multiplies so few in so little time that even `is_ours` would show.
_FEW_ENTRIES, _FEW_ROWS = 250 * max(WIDTH, 4), 150 * max(WIDTH, 4)

_scalar = inline(lambda x: x[()])
_signed = inline(lambda pair: SlogdetResult(pair[0][()], pair[1][()]))
_decomposition = inline(lambda three: SVDResult(three[0], three[1], three[2]))
_spectrum = inline(lambda pair: EighResult(pair[0], pair[1]))


@compiled_as(SOLVE, raises=True)
def solve(a: ArrayLike, b: ArrayLike) -> Any:
    """Solve ``a @ x = b``, as `numpy.linalg.solve`.

    Parameters
    ----------
    a : (..., n, n) array_like
    b : (n,) or (..., n, k) array_like

    Returns
    -------
    (..., n) or (..., n, k) ndarray

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.solve(np.diag([2.0, 4]), np.ones(2))
    array([0.5 , 0.25])
    """
    if is_ours(SOLVE, (a, b)):
        return apply(SOLVE, (a, b), (), True)
    return NUMPY.solve(a, b)


@compiled_as(INV, raises=True)
def inv(a: ArrayLike) -> Any:
    """The inverse, as `numpy.linalg.inv`.

    Parameters
    ----------
    a : (..., n, n) array_like

    Returns
    -------
    (..., n, n) ndarray

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.inv(np.array([[4.0]]))
    array([[0.25]])
    """
    if is_ours(INV, (a,)):
        return apply(INV, (a,), (), True)
    return NUMPY.inv(a)


@compiled_as(PINV, raises=True)
def pinv(
    a: ArrayLike, rcond: Any = None, hermitian: bool = False, *, rtol: Any = LEFT_OUT
) -> Any:
    """The pseudo-inverse, as `numpy.linalg.pinv`.

    Parameters
    ----------
    a : (..., m, n) array_like
    rcond, rtol : float, optional
        Singular values up to this, over the largest, count as zero.
    hermitian : bool

    Returns
    -------
    (..., n, m) ndarray

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.pinv(np.array([[3.0], [4]])).round(12)
    array([[0.12, 0.16]])
    """
    keywords = rcond, hermitian, NO_NUMBER if rtol is LEFT_OUT else rtol
    if is_ours(PINV, (a,), keywords):
        return apply(PINV, (a,), keywords, True)
    return NUMPY.pinv(a, rcond, hermitian, rtol=rtol)


@compiled_as(Spelling(DET, finish=_scalar), raises=True)
def det(a: ArrayLike) -> Any:
    """The determinant, as `numpy.linalg.det`.

    Parameters
    ----------
    a : (..., n, n) array_like

    Returns
    -------
    (...) ndarray or scalar

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> float(linalg.det(np.array([[1.0, 2], [4, 4]])))
    -4.0
    """
    if is_ours(DET, (a,)):
        return _scalar(apply(DET, (a,), (), True))
    return NUMPY.det(a)


@compiled_as(Spelling(SLOGDET, finish=_signed), raises=True)
def slogdet(a: ArrayLike) -> Any:
    """The determinant's sign and the logarithm of its modulus, as in NumPy.

    Parameters
    ----------
    a : (..., n, n) array_like

    Returns
    -------
    sign, logabsdet : (...) ndarray or scalar

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> float(linalg.slogdet(1e-30 * np.eye(20)).logabsdet.round(3))
    -1381.551
    """
    if is_ours(SLOGDET, (a,)):
        return _signed(apply(SLOGDET, (a,), (), True))
    return NUMPY.slogdet(a)


@compiled_as(CHOLESKY, raises=True)
def cholesky(a: ArrayLike, /, *, upper: bool = False) -> Any:
    """The L of ``a = L Lᴴ``, as `numpy.linalg.cholesky`.

    Parameters
    ----------
    a : (..., n, n) array_like
    upper : bool
        Read the upper triangle, and return Lᴴ.

    Returns
    -------
    (..., n, n) ndarray

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.cholesky(np.array([[4.0, 2], [2, 10]])).tolist()
    [[2.0, 0.0], [1.0, 3.0]]
    """
    if is_ours(CHOLESKY, (a,), (upper,)):
        return apply(CHOLESKY, (a,), (upper,), True)
    return NUMPY.cholesky(a, upper=upper)


@compiled_as(Spelling(EIGH, finish=_spectrum), raises=True)
def eigh(a: ArrayLike, UPLO: str = "L") -> Any:
    """The eigenvalues and eigenvectors of a Hermitian matrix, as in NumPy.

    Parameters
    ----------
    a : (..., n, n) array_like
    UPLO : {"L", "U"}
        The triangle that is read.

    Returns
    -------
    eigenvalues : (..., n) ndarray
        Ascending.
    eigenvectors : (..., n, n) ndarray
        As columns, whose signs or phases may differ from LAPACK's.

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.eigh(np.ones((9, 2, 2))).eigenvalues[0].round(12)
    array([0., 2.])
    """
    if is_ours(EIGH, (a,), (UPLO,)):
        return _spectrum(apply(EIGH, (a,), (UPLO,), True))
    return NUMPY.eigh(a, UPLO)


@compiled_as(EIGVALSH, raises=True)
def eigvalsh(a: ArrayLike, UPLO: str = "L") -> Any:
    """The eigenvalues of a Hermitian matrix, as `numpy.linalg.eigvalsh`.

    Parameters
    ----------
    a : (..., n, n) array_like
    UPLO : {"L", "U"}
        The triangle that is read.

    Returns
    -------
    (..., n) ndarray

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.eigvalsh(np.ones((9, 2, 2)))[0].round(12)
    array([0., 2.])
    """
    if is_ours(EIGVALSH, (a,), (UPLO,)):
        return apply(EIGVALSH, (a,), (UPLO,), True)
    return NUMPY.eigvalsh(a, UPLO)


def _svd_form(given: Any) -> Any:
    """Return the operation of a call of `svd` inside ``@njit``."""
    flag = given.compute_uv
    compute_uv = getattr(flag, "literal_value", getattr(flag, "value", flag))
    if not isinstance(compute_uv, bool):
        raise TypingError("fastns: inside @njit, compute_uv must be a constant")
    return Spelling(SVD, finish=_decomposition) if compute_uv else SVD_VALUES


@compiled_as(_svd_form, raises=True)
def svd(
    a: ArrayLike,
    full_matrices: bool = True,
    compute_uv: bool = True,
    hermitian: bool = False,
) -> Any:
    """The singular value decomposition, as `numpy.linalg.svd`.

    Parameters
    ----------
    a : (..., m, n) array_like
    full_matrices, compute_uv, hermitian : bool

    Returns
    -------
    U, S, Vh : ndarrays
        Or S alone, unless `compute_uv`. In a stack, the vectors' signs or phases may
        differ from LAPACK's.

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.svd(np.ones((9, 2, 2))).S[0].round(12)
    array([2., 0.])
    """
    if compute_uv is True and is_ours(SVD, (a,), (full_matrices, hermitian)):
        return _decomposition(apply(SVD, (a,), (full_matrices, hermitian), True))
    if compute_uv is False and is_ours(SVD_VALUES, (a,), (hermitian,)):
        return apply(SVD_VALUES, (a,), (hermitian,), True)
    return NUMPY.svd(a, full_matrices, compute_uv, hermitian)


@compiled_as(SVDVALS, raises=True)
def svdvals(x: ArrayLike, /) -> Any:
    """The singular values, as `numpy.linalg.svdvals`.

    Parameters
    ----------
    x : (..., m, n) array_like

    Returns
    -------
    (..., min(m, n)) ndarray

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.svdvals(np.ones((9, 2, 2)))[0].round(12)
    array([2., 0.])
    """
    if is_ours(SVDVALS, (x,)):
        return apply(SVDVALS, (x,), (), True)
    return NUMPY.svdvals(x)


@compiled_as(MATMUL, raises=True)
def matmul(x1: ArrayLike, x2: ArrayLike, /) -> Any:
    """The product ``x1 @ x2``, as `numpy.linalg.matmul`.

    Parameters
    ----------
    x1 : (..., m, n) array_like
    x2 : (..., n, k) array_like

    Returns
    -------
    (..., m, k) ndarray

    Examples
    --------
    >>> import numpy as np; from fastns import linalg
    >>> linalg.matmul(np.ones((999, 1, 3)), np.ones((3, 2)))[0]
    array([[3., 3.]])
    """
    if type(x1) is not ndarray or type(x2) is not ndarray:
        keep_units()
        return NUMPY.matmul(x1, x2)
    size = x1.size + x2.size
    if size < _FEW_ENTRIES or (x1.ndim and size < _FEW_ROWS * x1.shape[-1]):
        return _multiply(x1, x2)
    if is_ours(MATMUL, (x1, x2)):
        return apply(MATMUL, (x1, x2), (), True)
    return _multiply(x1, x2)
