"""`lu_factor`, and its form that returns a status."""

import numpy as np
from numpy.typing import ArrayLike

from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.declaring.failures import messages_for
from ..._core.boundary.declaring.operation import SQUARE, Answer, Operation
from ..._core.boundary.nopython.forms import compiled_as
from ..._core.boundary.running.apply import apply
from ..._core.boundary.statuses import with_status
from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.matrix.precision import epsilon_of
from ..._core.stacks.call import Call, set_option
from ..._core.stacks.stages import Stage, TracedStage, by_length, driver
from ..._results import Status
from ..._solving.keywords import checked_rcond
from ..._solving.problem import OWN_EPSILON
from ..large import is_large, lu_in_panels, panel_factor_bytes
from ..stages import RCOND_OPTION, factor_bytes, factors_in_lanes, panel_cost
from .careful import decide_lu
from .general import lu_group
from .traced import lu_batch

_LU_MESSAGES = messages_for(
    {
        Status.SINGULAR: (
            "the matrix is singular to the working precision of its dtype, or to "
            "rcond; use svd or pinv, or if its entries are exact pass rcond=0"
        ),
        Status.DIVERGED: ("growth or underflow has ruined the LU factor; use solve"),
    }
)
_lu = driver(
    TracedStage(lu_batch, mode=by_length),
    Stage(lu_in_panels, is_large, scratch=panel_factor_bytes),
    Stage(lu_group, in_lanes=factors_in_lanes, scratch=factor_bytes),
    Stage(decide_lu, scratch=5),
)


@kernel()
def lu_call(call: Call) -> int:
    """Answer a call of `lu_factor`; return the status of a failure or 0."""
    if call.options[RCOND_OPTION] == OWN_EPSILON:
        set_option(call, RCOND_OPTION, epsilon_of(call.a))
    return _lu(call) if call.a.rows else 0


_LU = Operation(
    (SQUARE,),
    (Answer("nn"), Answer("n", np.int32)),
    inline(lambda rcond: (0, 0, checked_rcond(rcond))),
    lu_call,
    panel_cost,
    _LU_MESSAGES,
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
