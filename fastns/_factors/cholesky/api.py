"""`cholesky` and `cho_factor`, and their forms that return a status."""

import dataclasses
from typing import Any

from numpy.typing import ArrayLike

from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.declaring.failures import messages_for
from ..._core.boundary.declaring.operation import SQUARE, Answer, Operation
from ..._core.boundary.nopython.forms import Spelling, compiled_as
from ..._core.boundary.running.apply import apply
from ..._core.boundary.statuses import with_status
from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.matrix.precision import EPS
from ..._core.stacks.call import Call, set_option
from ..._core.stacks.stages import Stage, TracedStage, by_length, driver
from ..._results import Status
from ..large import cholesky_in_panels, is_large, panel_factor_bytes
from ..stages import RCOND_OPTION, factor_bytes, factors_in_lanes, panel_cost
from .general import cholesky_group, decide_cholesky
from .traced import cholesky_batch

_CHOLESKY_MESSAGES = messages_for(
    {
        Status.NOT_POSITIVE_DEFINITE: (
            "the matrix is not positive definite to double precision; add a small "
            "multiple of the identity, or use lu_factor or eigh"
        )
    }
)


CHOLESKY_STAGES = (
    TracedStage(cholesky_batch, mode=by_length),
    Stage(cholesky_in_panels, is_large, scratch=panel_factor_bytes),
    Stage(cholesky_group, in_lanes=factors_in_lanes, scratch=factor_bytes),
)
_cholesky = driver(*CHOLESKY_STAGES, Stage(decide_cholesky, scratch=factor_bytes))


@kernel()
def cholesky_call(call: Call) -> int:
    """Answer a call of `cholesky`; return the status of a failure or 0."""
    set_option(call, RCOND_OPTION, EPS)  # float32 entries count as exact
    return _cholesky(call) if call.a.rows else 0


_CHOLESKY = Operation(
    (SQUARE,),
    (Answer("nn"),),
    inline(lambda upper: (0, bool(upper))),
    cholesky_call,
    panel_cost,
    _CHOLESKY_MESSAGES,
)
_CHO_FACTOR = dataclasses.replace(
    _CHOLESKY, options=inline(lambda lower: (0, not lower))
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
