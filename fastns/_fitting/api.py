"""`least_squares`, and its form that returns a status."""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from .._core.boundary.checks.arrays import Array, as_array
from .._core.boundary.checks.foreign import labels_of, require_same_labels
from .._core.boundary.declaring.failures import messages_for
from .._core.boundary.declaring.operation import (
    MATRIX,
    SIDES,
    WEIGHTS,
    Answer,
    Cost,
    Input,
    Operation,
    Sizes,
)
from .._core.boundary.nopython.forms import compiled_as
from .._core.boundary.running.apply import apply
from .._core.boundary.running.dask import holds_dask
from .._core.boundary.statuses import with_status
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.matrix.views import View, item_of, read
from .._core.stacks.bundles import in_bundles
from .._core.stacks.call import Call, set_option
from .._results import Status
from .._solving.keywords import checked_rcond, method_code
from .chunked.long_fits import fit_in_tree
from .sections import BLAS_COLUMNS, SECTIONS, has_sections
from .stages import fit_request_in, fit_stack


@inline
def checked_nan_policy(nan_policy: str) -> bool:
    """Whether rows with gaps are omitted."""
    if nan_policy != "propagate" and nan_policy != "omit":
        raise ValueError('nan_policy must be "propagate" or "omit"')
    return nan_policy == "omit"


@inline
def checked_ridge(ridge: float) -> float:
    """Check ``ridge``, and return it as a float."""
    if not 0.0 <= ridge < np.inf:
        raise ValueError("ridge must be finite and 0 or more")
    return float(ridge)


# One design's targets are dealt to threads in bundles of so many, each with its factor.
_BUNDLE = 128
_RIDGE, _OMITS = 2, 3  # places in the options

_FIT_CAUSES = {
    Status.MAX_ITERATIONS: (
        'the design is too ill-conditioned for this method; try method="auto", centre '
        "its columns, or pass ridge > 0"
    ),
    Status.SINGULAR: (
        "the design has fewer rows than columns, or is rank-deficient to the precision "
        "of this method or to rcond; drop dependent columns, set or raise ridge, pass "
        "min_norm=True with no rcond, or for exact float32 entries pass rcond=0"
    ),
    Status.NON_FINITE: (
        "an input holds NaN or infinity, or the answer is outside the range of its "
        'dtype; nan_policy="omit" leaves out the rows that hold a NaN'
    ),
}
FIT_MESSAGES = messages_for(_FIT_CAUSES)

INPUTS = (
    MATRIX._replace(may_be_vector=True),
    SIDES._replace(core="mk"),
    None,
    Input("weights", "m", "have one entry for each row", WEIGHTS, is_optional=True),
)


@inline
def fit_options(
    method: str, rcond: Any, ridge: float, nan_policy: str, min_norm: bool
) -> Any:
    """Check a fit's keywords, and return the options of `fit_call`."""
    omits = checked_nan_policy(nan_policy)
    return (
        method_code(method),
        checked_rcond(rcond),
        checked_ridge(ridge),
        omits,
        min_norm,
    )


@inline
def _shares(items: int, m: int, n: int, k: int) -> int:
    """Return how many threads could share a fit: by sections, items or bundles."""
    if items == 1 and has_sections(m, n):
        return SECTIONS
    return max(items, k // _BUNDLE) if n <= BLAS_COLUMNS else 1


@inline
def _has_any_ridge(ridges: View) -> bool:
    """Check each column's ridge, and return whether any is not 0."""
    found = False
    for item in range(ridges.items):
        for j in range(ridges.rows):
            found |= checked_ridge(read(item_of(ridges, item), j, 0, 0)) > 0.0
    return found


@kernel()
def fit_call(call: Call) -> int:
    """Answer a call of a fit; return the status of a failure or 0."""
    if call.start.address:
        set_option(call, _RIDGE, _has_any_ridge(call.start))
    request = fit_request_in(call)
    a = call.a
    bundles = call.x.columns // _BUNDLE
    shares = _shares(a.items, a.rows, a.columns, call.x.columns)
    if bundles > 4 * a.items and shares == bundles:
        return in_bundles(
            fit_call, call, _BUNDLE, not (request.omits or call.y.address)
        )
    return fit_stack(request, call.caller)


def fit_cost(sizes: Sizes, options: Array) -> Cost:
    """Return the work of one fit, and how many threads could share the call."""
    _, m, n, k, parts = sizes
    return Cost(m * n * parts**2 * (n + 40 * k) + 1000, _shares(*sizes[:4]))


_FIT = Operation(
    INPUTS,
    (Answer("nk"),),
    fit_options,
    fit_call,
    fit_cost,
    FIT_MESSAGES,
    folds=lambda sizes, options: not options[_OMITS],
    across_chunks=fit_in_tree,
)


_RIDGES = Input("ridge", "n", "have one entry for each column", WEIGHTS)
_FIT_WITH_RIDGES = Operation(
    (*INPUTS[:2], _RIDGES, INPUTS[3]),
    (Answer("nk"),),
    inline(
        lambda method, rcond, nan_policy, min_norm: fit_options(
            method, rcond, 0.0, nan_policy, min_norm
        )
    ),
    fit_call,
    fit_cost,
    FIT_MESSAGES,
    across_chunks=fit_in_tree,
)


def _fit_for(given: Any) -> Operation:
    """Return the operation of a call inside ``@njit``, from its arguments' types."""
    return _FIT_WITH_RIDGES if isinstance(given.ridge, types.Array) else _FIT


def _fit(
    raises: bool,
    a: Any,
    b: Any,
    ridge: Any,
    method: str,
    rcond: Any,
    weights: Any,
    nan_policy: str,
    min_norm: bool,
    out: Any,
) -> Any:
    if type(ridge) is float or not np.ndim(ridge):
        keywords = method, rcond, ridge, nan_policy, min_norm
        return apply(_FIT, (a, b, None, weights), keywords, raises, out)
    require_same_labels(
        {"a's columns": labels_of(a, 1), "ridge": labels_of(ridge)}, False
    )
    ridge = ridge if holds_dask(ridge) else as_array(ridge, "ridge")
    if ridge.shape[-1] == 1 and np.ndim(a) > 1:
        ridge = np.broadcast_to(ridge, (*ridge.shape[:-1], np.shape(a)[-1]))
    others = method, rcond, nan_policy, min_norm
    return apply(_FIT_WITH_RIDGES, (a, b, ridge, weights), others, raises, out)


@compiled_as(_fit_for, raises=True)
def least_squares(
    a: ArrayLike,
    b: ArrayLike,
    *,
    ridge: ArrayLike = 0.0,
    method: str = "auto",
    rcond: float | None = None,
    weights: ArrayLike | None = None,
    nan_policy: str = "propagate",
    min_norm: bool = False,
    out: Array | None = None,
) -> Array:
    """The x that minimises ``‖ax − b‖² + ridge·‖x‖²``, for one design or a stack.

    It is refined against the rows of `a` in doubled precision, until each
    coefficient stops changing.

    Parameters
    ----------
    a : (m,) or (..., m, n) array_like
        A vector is one column.
    b : (m,) or (..., m, k) array_like
        A vector only if it is 1-D. The stacks of `a` and `b` broadcast.
    ridge : float or (..., n) array_like
        The penalty on each coefficient's square: one for all columns, or one for each.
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
    out : ndarray, optional
        Where to put the answer. It may overlap an input.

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
    return _fit(True, a, b, ridge, method, rcond, weights, nan_policy, min_norm, out)


least_squares_ex = with_status(
    least_squares,
    _fit_for,
    """
    Its residual is the backward error of the normal equations, not the misfit.
    Under "omit" the status is that of an item's worst target, and the others keep
    their fits.

    >>> fastns.least_squares_ex([[1, 2], [2, 4], [3, 6]], [1, 2, 3]).status
    <Status.SINGULAR: 3>
    """,
    answer=_fit,
)
