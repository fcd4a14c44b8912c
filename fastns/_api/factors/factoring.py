"""`cholesky`, `cho_factor` and `lu_factor`, and their forms that return a status."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._boundary.checks.arrays import Array
from ..._boundary.declaring.failures import messages_for
from ..._boundary.declaring.operation import (
    SQUARE,
    Answer,
    Cost,
    Operation,
    Sizes,
    cubic_cost,
)
from ..._boundary.nopython.forms import Spelling, compiled_as
from ..._boundary.running.apply import apply
from ..._boundary.statuses import with_status
from ..._factors import RCOND_OPTION
from ..._factors.cholesky.traced_triangle import cholesky_batch
from ..._factors.cholesky.triangle import cholesky_group
from ..._factors.lu.stored import lu_group
from ..._factors.lu.traced_stored import lu_batch
from ..._factors.scratch import factor_bytes
from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.target import WIDTH
from ..._matrix.precision import EPS, epsilon_of
from ..._results import Status
from ..._solving.crossovers import least_lane_items
from ..._solving.problem import OWN_EPSILON
from ..._stacks.call import Call, set_option
from ..._stacks.stages import Stage, TracedStage, by_length, driver
from ..options import checked_rcond
from .verdicts import decide_cholesky, decide_lu

# Up to this order a factor is faster in lanes than in tiles.
_LANE_SIZE = 48
_CHOLESKY_MESSAGES = messages_for(
    {
        Status.NOT_POSITIVE_DEFINITE: (
            "the matrix is not positive definite to double precision; add a small "
            "multiple of the identity, or use lu_factor or eigh"
        )
    }
)
_LU_MESSAGES = messages_for(
    {
        Status.SINGULAR: (
            "the matrix is singular to the working precision of its dtype, or to "
            "rcond; use svd or pinv, or if its entries are exact pass rcond=0"
        ),
        Status.DIVERGED: ("growth or underflow has ruined the LU factor; use solve"),
    }
)


@inline
def least_factored_items(n: int) -> int:
    """Return the shortest stack for lanes. Where one group gains little, it is two."""
    return 4 * WIDTH if n > 32 else least_lane_items(n, 0)


@inline
def factors_in_lanes(call: Call) -> bool:
    """Whether a call's factors are made in lanes."""
    n = call.a.rows
    return n <= _LANE_SIZE and call.x.items >= least_factored_items(n)


def factor_cost(sizes: Sizes, options: Array) -> Cost:
    """Return the cost of a factor or a product. A large one has BLAS's threads."""
    work, shares, _ = cubic_cost(sizes, options)
    return Cost(work, shares if sizes.n <= 96 else 1)


CHOLESKY_STAGES = (
    TracedStage(cholesky_batch, form=by_length),
    Stage(cholesky_group, in_lanes=factors_in_lanes, scratch=factor_bytes),
)
_cholesky = driver(*CHOLESKY_STAGES, Stage(decide_cholesky, scratch=factor_bytes))
_lu = driver(
    TracedStage(lu_batch, form=by_length),
    Stage(lu_group, in_lanes=factors_in_lanes, scratch=factor_bytes),
    Stage(decide_lu, scratch=5),
)


@kernel()
def cholesky_call(call: Call) -> int:
    """Answer a call of `cholesky`; return the status of a failure or 0."""
    set_option(call, RCOND_OPTION, EPS)  # float32 entries count as exact
    return _cholesky(call) if call.a.rows else 0


@kernel()
def lu_call(call: Call) -> int:
    """Answer a call of `lu_factor`; return the status of a failure or 0."""
    if call.options[RCOND_OPTION] == OWN_EPSILON:
        set_option(call, RCOND_OPTION, epsilon_of(call.a))
    return _lu(call) if call.a.rows else 0


_CHOLESKY = Operation(
    (SQUARE,),
    (Answer("nn"),),
    inline(lambda upper: (0, bool(upper))),
    cholesky_call,
    factor_cost,
    _CHOLESKY_MESSAGES,
)
_CHO_FACTOR = dataclasses.replace(
    _CHOLESKY, options=inline(lambda lower: (0, not lower))
)
_LU = Operation(
    (SQUARE,),
    (Answer("nn"), Answer("n", np.int32)),
    inline(lambda rcond: (0, 0, checked_rcond(rcond))),
    lu_call,
    factor_cost,
    _LU_MESSAGES,
)


@compiled_as(_CHOLESKY, raises=True)
def cholesky(
    a: ArrayLike,
    *,
    upper: bool = False,
    out: Array | None = None,
    overwrite_a: bool = False,
    check_finite: bool = True,
) -> Array:
    """Return the lower triangular L of ``a = L Lᴴ``, for one matrix or a stack.

    Parameters
    ----------
    a : (..., n, n) array_like
        Hermitian. Only its lower triangle is read.
    upper : bool
        Read the upper triangle instead, and return Lᴴ.
    out : ndarray, optional
        Where to put the answer. It may overlap `a`.
    overwrite_a, check_finite : bool
        SciPy's. They change nothing: no input is overwritten, and all are checked.

    Returns
    -------
    (..., n, n) ndarray
        With zeros in the other triangle.

    Raises
    ------
    LinAlgError
        If a matrix is not finite, or not positive definite to double precision.

    Examples
    --------
    >>> import fastns
    >>> fastns.cholesky([[4, 2], [2, 10]]).tolist()
    [[2.0, 0.0], [1.0, 3.0]]
    """
    return apply(_CHOLESKY, (a,), (upper,), True, out)


cholesky_ex = with_status(
    cholesky,
    _CHOLESKY,
    """
    >>> fastns.cholesky_ex([[1, 1], [1, 1]]).status
    <Status.NOT_POSITIVE_DEFINITE: 4>
    """,
)

_WITH_LOWER = Spelling(_CHO_FACTOR, echoed="lower")


def _cho_factor(raises: bool, a: ArrayLike, lower: bool, *ignored: bool) -> Any:
    found = apply(_CHO_FACTOR, (a,), (lower,), raises)
    return (found, lower) if raises else found._replace(x=(found.x, lower))


@compiled_as(_WITH_LOWER, raises=True)
def cho_factor(
    a: ArrayLike,
    lower: bool = False,
    overwrite_a: bool = False,
    check_finite: bool = True,
) -> tuple[Array, bool]:
    """Return Cholesky's factor for `cho_solve`, as `scipy.linalg.cho_factor` does.

    Parameters
    ----------
    a : (..., n, n) array_like
        Hermitian. Only its upper triangle is read.
    lower : bool
        Read the lower triangle instead, and put the factor there.
    overwrite_a, check_finite : bool
        SciPy's. They change nothing: no input is overwritten, and all are checked.

    Returns
    -------
    c : (..., n, n) ndarray
        With zeros in the other triangle.
    lower : bool

    Raises
    ------
    LinAlgError
        If a matrix is not finite, or not positive definite to double precision.

    Examples
    --------
    >>> import fastns
    >>> c, lower = fastns.cho_factor([[4, 2], [2, 10]])
    >>> c.tolist(), lower
    ([[2.0, 1.0], [0.0, 3.0]], False)
    """
    return _cho_factor(True, a, lower)


cho_factor_ex = with_status(
    cho_factor,
    _WITH_LOWER,
    """
    Its x is the pair ``(c, lower)``.

    >>> fastns.cho_factor_ex([[[4]], [[-1]]]).status.tolist()
    [0, 4]
    """,
    answer=_cho_factor,
)


@compiled_as(_LU, raises=True)
def lu_factor(
    a: ArrayLike,
    overwrite_a: bool = False,
    check_finite: bool = True,
    *,
    rcond: float | None = None,
    out: tuple[Array, Array] | None = None,
) -> tuple[Array, Array]:
    """Return the LU factor for `lu_solve`, as `scipy.linalg.lu_factor` does.

    Parameters
    ----------
    a : (..., n, n) array_like
    overwrite_a, check_finite : bool
        SciPy's. They change nothing: no input is overwritten, and all are checked.
    rcond : float, optional
        As in `solve`: a matrix is singular if its reciprocal condition number, after
        scaling, is below this.
    out : pair of ndarrays, optional
        Where to put the answers. They may overlap `a`.

    Returns
    -------
    lu : (..., n, n) ndarray
        U, and below its diagonal L, whose own diagonal is ones.
    piv : (..., n) ndarray of int32
        Row i changed places with row ``piv[i]``.

    Raises
    ------
    LinAlgError
        If a matrix is not finite or is singular, or growth has ruined its factor.

    Examples
    --------
    >>> import fastns
    >>> lu, piv = fastns.lu_factor([[1, 3], [2, 4]])
    >>> lu.tolist(), piv.tolist()
    ([[2.0, 4.0], [0.5, 1.0]], [1, 1])
    """
    return apply(_LU, (a,), (rcond,), True, out)


lu_factor_ex = with_status(
    lu_factor,
    _LU,
    """
    Its x is the pair ``(lu, piv)``. An item that fails has NaN, and pivots of 0.

    >>> fastns.lu_factor_ex([[1, 2], [2, 4]]).status
    <Status.SINGULAR: 3>
    """,
)
