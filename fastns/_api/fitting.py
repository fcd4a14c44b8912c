"""`least_squares`, and its form that returns a status."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.drivers import Request, fit_stack, scratch_bytes
from .._fitting.least_squares import Answers
from .._fitting.sections import BLAS_COLUMNS, SECTIONS, has_sections
from .._jit.linker import entry_point, kernel
from .._matrix.views import FLOAT64, Object, data_of, view_of_object
from .._results import Result, Status
from .._stacks.split import stack_bytes
from .checks import arrays
from .checks.arrays import Array
from .checks.foreign import with_gaps
from .checks.options import (
    checked_nan_policy,
    checked_ridge,
    flag,
    options_in,
    packed_options,
    real,
)
from .failures import FIT_MESSAGES
from .stacking.dask import answer_any
from .stacking.slabs import NO_FIELDS, Fields, new_fields, report_in
from .stacking.stacks import Operands, Shape, shape_of

# One design's targets are dealt to threads in pieces of so many, each with its factor.
_PIECE = 128


@kernel(python=True)
def fit_slab(
    kind: int,
    a: Object,
    b: Object,
    x: Object,
    weights: Object,
    tables: Object,
    options: Object,
    ridge: float,
    omits: bool,
    min_norm: bool,
    status: Object,
    iterations: Object,
    residual: Object,
    method: Object,
    threads: int,
    scratch: Object,
) -> int:
    """Without scratch, only return the bytes that it would take."""
    o = options_in(options, threads == 1)
    request = Request(
        view_of_object(a, kind),
        view_of_object(b, kind),
        view_of_object(weights, FLOAT64),
        Answers(view_of_object(x, kind), view_of_object(tables, FLOAT64)),
        o.method,
        o.rcond,
        ridge,
        omits,
        min_norm,
        0.0,
        o.interruptible,
    )
    if not data_of(scratch):
        return stack_bytes(scratch_bytes(request), threads)
    report = report_in(status, iterations, residual, method)
    return fit_stack(request, report, threads, data_of(scratch))


def _as_items(one: Operands, first: int, count: int, width: int) -> Operands:
    """One item's targets from ``first`` on, as ``count`` items of so many."""

    def split(y: Array) -> Array:
        columns = y[:, first : first + count * width]
        return columns.reshape(len(y), count, width).swapaxes(0, 1)

    shared = Operands(one.a, None, None, None, one.weights)
    shared = shared.each(lambda y: arrays.over_stack(y, (count,)))
    own = one._replace(a=None, weights=None).each(split)
    return own._replace(a=shared.a, weights=shared.weights)


class Fits(NamedTuple):
    options: Array
    ridge: float
    omits: bool
    min_norm: bool
    has_tables: bool

    @property
    def messages(self) -> tuple[str, ...]:
        return FIT_MESSAGES

    @property
    def keeps_shape(self) -> bool:
        return False

    @property
    def folds(self) -> bool:
        return not (self.omits or self.has_tables)

    def matrices(self, a: Any) -> Array:
        return arrays.design_matrices(a)

    def item_work(self, shape: Shape) -> int:
        entries = shape.m * shape.n * (4 if shape.is_complex else 1)
        return entries * (shape.n + 40 * shape.columns) + 1000

    @property
    def _width(self) -> int:
        return 1 if self.omits else _PIECE

    def parts(self, shape: Shape) -> int:
        m, n = (length * (1 + shape.is_complex) for length in (shape.m, shape.n))
        if shape.items == 1 and has_sections(m, n):
            return SECTIONS
        return (
            max(shape.items, shape.columns // self._width) if n <= BLAS_COLUMNS else 1
        )

    def _splits(self, operands: Operands) -> bool:
        items, _, columns = operands.x.shape
        pieces = columns // self._width
        return pieces > 4 * items and pieces == self.parts(shape_of(operands))

    def _call(
        self, operands: Operands, fields: Fields, threads: int, scratch: Any
    ) -> int:
        a, b, x, _, weights, tables = operands
        settings = self.options, self.ridge, self.omits, self.min_norm
        return entry_point(fit_slab)(
            arrays.KINDS[x.dtype],
            a,
            b,
            x,
            weights,
            tables,
            *settings,
            *fields,
            threads,
            scratch,
        )

    def _pieces(self, operands: Operands, item: int) -> list[Operands]:
        one = operands.each(lambda y: y[item])
        count, rest = divmod(one.x.shape[1], self._width)
        whole = _as_items(one, 0, count, self._width)
        return (
            [whole, _as_items(one, count * self._width, 1, rest)] if rest else [whole]
        )

    def scratch_bytes(self, operands: Operands, threads: int) -> int:
        if not self._splits(operands):
            return self._call(operands, NO_FIELDS, threads, None)
        calls = self._pieces(operands, 0)
        return max(self._call(each, NO_FIELDS, threads, None) for each in calls)

    def run(
        self, operands: Operands, fields: Fields, threads: int, scratch: Array
    ) -> int:
        if not self._splits(operands):
            return self._call(operands, fields, threads, scratch)
        failure = 0
        for item, x in enumerate(operands.x):
            ends = []
            for pieces in self._pieces(operands, item):
                ends.append(new_fields((len(pieces.x),)))
                self._call(pieces, ends[-1], threads, scratch)
            worst = Fields(
                *(np.concatenate(each).max() for each in zip(*ends, strict=True))
            )
            if self.folds and worst.status not in (
                Status.CONVERGED,
                Status.MAX_ITERATIONS,
            ):
                x[...] = np.nan
            for field, value in zip(
                () if fields is NO_FIELDS else fields, worst, strict=False
            ):
                field.flat[item] = value
            failure = failure or int(worst.status)
        return failure


def _fit(
    a: Any,
    b: Any,
    ridge: Any,
    method: Any,
    rcond: Any,
    weights: Any,
    nan_policy: Any,
    min_norm: Any,
    raises: bool,
) -> Any:
    family = Fits(
        packed_options("pos", method, None, None, False, rcond),
        checked_ridge(real(ridge, "ridge")),
        checked_nan_policy(nan_policy),
        flag(min_norm, "min_norm"),
        False,
    )
    if family.omits:
        a, b, weights = map(with_gaps, (a, b, weights), ("a", "b", "weights"))
    return answer_any(family, a, b, False, None, None, raises, weights)


def least_squares(
    a: ArrayLike,
    b: ArrayLike,
    *,
    ridge: float = 0.0,
    method: str = "auto",
    rcond: float | None = None,
    weights: ArrayLike | None = None,
    nan_policy: str = "propagate",
    min_norm: bool = False,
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
    weights : (m,) or (..., m) array_like, optional
        They multiply the squared errors, and must not be negative.
    nan_policy : {"propagate", "omit"}
        "omit" drops each row that holds a NaN or a masked entry, for each target and
        each item on its own.
    min_norm : bool
        Give a wide or rank-deficient design the shortest solution, as
        ``numpy.linalg.lstsq(a, b, rcond)`` does.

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
    return _fit(a, b, ridge, method, rcond, weights, nan_policy, min_norm, True)


def least_squares_ex(
    a: ArrayLike,
    b: ArrayLike,
    *,
    ridge: float = 0.0,
    method: str = "auto",
    rcond: float | None = None,
    weights: ArrayLike | None = None,
    nan_policy: str = "propagate",
    min_norm: bool = False,
) -> Result:
    """Like `least_squares`, but report a numerical failure instead of raising.

    Returns
    -------
    Result
        Its residual is the backward error of the normal equations, not the misfit.
        Under "omit" the status is that of an item's worst target, and the others keep
        their fits.

    Examples
    --------
    >>> import fastns
    >>> fastns.least_squares_ex([[1, 2], [2, 4], [3, 6]], [1, 2, 3]).status
    <Status.SINGULAR: 3>
    """
    return _fit(a, b, ridge, method, rcond, weights, nan_policy, min_norm, False)
