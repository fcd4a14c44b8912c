"""`polar_factor`, `sqrtm`, `invsqrtm` and `pinv`, and their forms with a status."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._functions.drivers import evaluate_stack, scratch_bytes, uses_lanes
from .._functions.request import (
    INVERSE_ROOT,
    POLAR,
    PSEUDO_INVERSE,
    ROOT,
    Request,
    is_root,
)
from .._jit.linker import entry_point, kernel
from .._matrix.products.product import BLAS_SIZE
from .._matrix.views import Object, data_of, view_of_object
from .._results import Result
from .._stacks.split import stack_bytes
from .checks import arrays
from .checks.arrays import Array
from .checks.options import options_in, packed_options
from .failures import FUNCTION_MESSAGES
from .stacking.dask import answer_any
from .stacking.slabs import Fields, report_in
from .stacking.stacks import Operands, Shape, shape_of


@kernel(python=True)
def function_slab(
    function: int,
    kind: int,
    a: Object,
    x: Object,
    options: Object,
    status: Object,
    iterations: Object,
    residual: Object,
    method: Object,
    threads: int,
    scratch: Object,
) -> int:
    # An exception raised on a worker thread would be lost.
    o, given, answer = (
        options_in(options, threads == 1),
        view_of_object(a, kind),
        view_of_object(x, kind),
    )
    request = Request(
        function, given, answer, o.method, o.rtol, o.rcond, o.interruptible
    )
    report = report_in(status, iterations, residual, method)
    return evaluate_stack(request, report, threads, data_of(scratch))


@kernel(python=True)
def function_bytes(
    function: int,
    items: int,
    m: int,
    n: int,
    is_complex: bool,
    options: Object,
    threads: int,
) -> int:
    in_lanes = uses_lanes(items, m, n, options_in(options, False).method)
    return stack_bytes(scratch_bytes(function, m, n, is_complex, in_lanes), threads)


class Functions(NamedTuple):
    function: int
    options: Array

    @property
    def messages(self) -> tuple[str, ...]:
        return FUNCTION_MESSAGES

    @property
    def keeps_shape(self) -> bool:
        return self.function != PSEUDO_INVERSE

    @property
    def folds(self) -> bool:
        return False

    def matrices(self, a: Any) -> Array:
        a = arrays.design_matrices(a)
        if is_root(self.function) and a.shape[-2] != a.shape[-1]:
            raise ValueError(
                f"a must be square to have a root, but has shape {a.shape}"
            )
        return a

    def item_work(self, shape: Shape) -> int:
        products = 10 if self.function == PSEUDO_INVERSE else 30
        each = shape.m * shape.n * (min(shape.m, shape.n) + 4)
        return products * each * (3 if shape.is_complex else 1) + 100

    def parts(self, shape: Shape) -> int:
        # BLAS and LAPACK bring their own threads.
        return shape.items if min(shape.m, shape.n) <= BLAS_SIZE else 1

    def scratch_bytes(self, operands: Operands, threads: int) -> int:
        items, m, n, _, is_complex, _ = shape_of(operands)
        return entry_point(function_bytes)(
            self.function, items, m, n, is_complex, self.options, threads
        )

    def run(
        self, operands: Operands, fields: Fields, threads: int, scratch: Array
    ) -> int:
        a, x = operands.a, operands.x
        return entry_point(function_slab)(
            self.function,
            arrays.KINDS[x.dtype],
            a,
            x,
            self.options,
            *fields,
            threads,
            scratch,
        )


def _apply(
    function: int, a: Any, method: Any, rtol: Any, rcond: Any, raises: bool
) -> Any:
    options = packed_options(None, method, rtol, None, False, rcond)
    return answer_any(Functions(function, options), a, None, True, None, None, raises)


def polar_factor(
    a: ArrayLike, *, method: str = "auto", rtol: float | None = None
) -> Array:
    """The U of ``A = UP``: the nearest matrix with orthonormal columns, or rows.

    Parameters
    ----------
    a : (..., m, n) array_like
    method : {"auto", "newton_schulz", "factorization"}
        The iteration, LAPACK's decomposition, or for each matrix the faster one
        that succeeds.
    rtol : float, optional
        The residual at which to stop; working precision by default.

    Returns
    -------
    u : (..., m, n) ndarray
        It is a reflection where the determinant of `a` is negative.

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
    return _apply(POLAR, a, method, rtol, None, True)


def polar_factor_ex(
    a: ArrayLike, *, method: str = "auto", rtol: float | None = None
) -> Result:
    """Like `polar_factor`, but report a numerical failure instead of raising.

    Returns
    -------
    Result

    Examples
    --------
    >>> import fastns
    >>> fastns.polar_factor_ex([[float("nan")]]).status.name
    'NON_FINITE'
    """
    return _apply(POLAR, a, method, rtol, None, False)


def sqrtm(a: ArrayLike, *, method: str = "auto", rtol: float | None = None) -> Array:
    """The Hermitian square root of a positive semidefinite matrix.

    Parameters
    ----------
    a : (..., n, n) array_like
        Asymmetry at the level of rounding is allowed.
    method, rtol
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
    return _apply(ROOT, a, method, rtol, None, True)


def sqrtm_ex(
    a: ArrayLike, *, method: str = "auto", rtol: float | None = None
) -> Result:
    """Like `sqrtm`, but report a numerical failure instead of raising.

    Returns
    -------
    Result

    Examples
    --------
    >>> import fastns
    >>> fastns.sqrtm_ex([[1, 2], [2, 1]]).status.name
    'NOT_POSITIVE_DEFINITE'
    """
    return _apply(ROOT, a, method, rtol, None, False)


def invsqrtm(a: ArrayLike, *, method: str = "auto", rtol: float | None = None) -> Array:
    """The Hermitian inverse square root of a positive definite matrix.

    Parameters
    ----------
    a : (..., n, n) array_like
        Asymmetry at the level of rounding is allowed.
    method, rtol
        As in `polar_factor`.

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
    return _apply(INVERSE_ROOT, a, method, rtol, None, True)


def invsqrtm_ex(
    a: ArrayLike, *, method: str = "auto", rtol: float | None = None
) -> Result:
    """Like `invsqrtm`, but report a numerical failure instead of raising.

    Returns
    -------
    Result

    Examples
    --------
    >>> import fastns
    >>> fastns.invsqrtm_ex([[1, 1], [1, 1]]).status.name
    'SINGULAR'
    """
    return _apply(INVERSE_ROOT, a, method, rtol, None, False)


def pinv(a: ArrayLike, *, rcond: float | None = None) -> Array:
    """The Moore-Penrose pseudo-inverse, as ``numpy.linalg.pinv(a, rtol=rcond)``.

    Parameters
    ----------
    a : (..., m, n) array_like
    rcond : float, optional
        Singular values up to this, over the largest, count as zero. By default it
        is ``max(m, n)`` times the ε of the dtype.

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
    return _apply(PSEUDO_INVERSE, a, "auto", None, rcond, True)


def pinv_ex(a: ArrayLike, *, rcond: float | None = None) -> Result:
    """Like `pinv`, but report a numerical failure instead of raising.

    Returns
    -------
    Result

    Examples
    --------
    >>> import fastns
    >>> fastns.pinv_ex([[3], [4]]).x.round(12)
    array([[0.12, 0.16]])
    """
    return _apply(PSEUDO_INVERSE, a, "auto", None, rcond, False)
