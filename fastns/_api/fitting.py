"""`least_squares`, and its form that returns a status."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._fitting.gram import BLAS_COLUMNS
from .._fitting.least_squares import fit_bytes, fit_stack
from .._jit.linker import entry_point, kernel
from .._matrix.views import Object, data_of
from .._results import Result
from .._stacks.split import stack_bytes
from .checks import arrays
from .checks.arrays import Array
from .checks.options import checked_ridge, options_in, packed_options, real
from .failures import FIT_MESSAGES
from .square import problem_in
from .stacking.dask import answer_any
from .stacking.slabs import Fields, report_in
from .stacking.stacks import Operands, Shape


@kernel(python=True)
def fit_slab(
    kind: int,
    a: Object,
    b: Object,
    x: Object,
    guess: Object,
    options: Object,
    ridge: float,
    status: Object,
    iterations: Object,
    residual: Object,
    method: Object,
    threads: int,
    scratch: Object,
) -> int:
    problem, report = (
        problem_in(kind, a, b, x, guess),
        report_in(status, iterations, residual, method),
    )
    return fit_stack(
        problem,
        options_in(options, threads == 1),
        ridge,
        report,
        threads,
        data_of(scratch),
    )


class Fits(NamedTuple):
    options: Array
    ridge: float

    @property
    def messages(self) -> tuple[str, ...]:
        return FIT_MESSAGES

    @property
    def keeps_shape(self) -> bool:
        return False

    def matrices(self, a: Any) -> Array:
        return arrays.design_matrices(a)

    def item_work(self, shape: Shape) -> int:
        entries = shape.m * shape.n * (4 if shape.is_complex else 1)
        return entries * (shape.n + 40 * shape.columns) + 10_000

    def parts(self, shape: Shape) -> int:
        return shape.items if shape.n * (1 + shape.is_complex) <= BLAS_COLUMNS else 1

    def scratch_bytes(self, shape: Shape, threads: int) -> int:
        m, n = (length * (1 + shape.is_complex) for length in (shape.m, shape.n))
        return stack_bytes(
            entry_point(fit_bytes)(m, n, shape.columns, self.ridge > 0), threads
        )

    def run(
        self, operands: Operands, fields: Fields, threads: int, scratch: Array
    ) -> int:
        kind = arrays.KINDS[operands.x.dtype]
        return entry_point(fit_slab)(
            kind, *operands, self.options, self.ridge, *fields, threads, scratch
        )


def _fit(a: Any, b: Any, ridge: Any, method: Any, rcond: Any, raises: bool) -> Any:
    options = packed_options("pos", method, None, None, False, rcond)
    family = Fits(options, checked_ridge(real(ridge, "ridge")))
    return answer_any(family, a, b, False, None, None, raises)


def least_squares(
    a: ArrayLike,
    b: ArrayLike,
    *,
    ridge: float = 0.0,
    method: str = "auto",
    rcond: float | None = None,
) -> Array:
    """The x that minimises ``‖ax − b‖² + ridge·‖x‖²``, for one design or a stack.

    It is refined against the rows of `a` in doubled precision, until each
    coefficient stops changing.

    Parameters
    ----------
    a : (..., m, n) array_like
    b : (m,) or (..., m, k) array_like
        A vector only if it is 1-D. The stacks of `a` and `b` broadcast.
    ridge : float
    method : {"auto", "newton_schulz", "factorization"}
        The preconditioner: the Gram matrix inverted by products alone, or a
        Cholesky or QR factor.
    rcond : float, optional
        A design is singular if its reciprocal condition number, after scaling, is
        below this; four times the ε of the dtype by default.

    Returns
    -------
    x : (..., n) or (..., n, k) ndarray
        The coefficients alone, not a tuple.

    Raises
    ------
    LinAlgError
        If a design is rank-deficient or underdetermined, or an input not finite.

    Examples
    --------
    >>> import fastns
    >>> fastns.least_squares([[1, 0], [1, 1], [1, 2]], [1, 3, 5])
    array([1., 2.])
    """
    return _fit(a, b, ridge, method, rcond, True)


def least_squares_ex(
    a: ArrayLike,
    b: ArrayLike,
    *,
    ridge: float = 0.0,
    method: str = "auto",
    rcond: float | None = None,
) -> Result:
    """Like `least_squares`, but report a numerical failure instead of raising.

    Returns
    -------
    Result
        Its residual is the backward error of the normal equations, not the misfit.

    Examples
    --------
    >>> import fastns
    >>> fastns.least_squares_ex([[1, 2], [2, 4], [3, 6]], [1, 2, 3]).status
    <Status.SINGULAR: 3>
    """
    return _fit(a, b, ridge, method, rcond, False)
