"""`svd` and `svdvals`, and their forms that return a status."""

from typing import Any

from numpy.typing import ArrayLike

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.operation import (
    MATRIX,
    REAL,
    Answer,
    Cost,
    Operation,
    Sizes,
)
from .._core.boundary.nopython.forms import compiled_as
from .._core.boundary.running.apply import apply
from .._core.boundary.statuses import with_status
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer
from .._core.jit.target import WIDTH
from .._core.matrix.packing import Group
from .._core.matrix.storage import Model
from .._core.matrix.views import View, fill_view, holds_complex, item_of, write
from .._core.stacks.call import Call
from .._core.stacks.leftovers import Remainder
from .._core.stacks.stages import Stage, TracedStage, always, by_length, driver
from .decompositions.singular import singular_bytes, singular_group
from .decompositions.stages import (
    DECOMPOSITION_MESSAGES,
    fail_each,
    least_rotated_items,
)
from .decompositions.traced import singular_value_batch, singular_vector_batch
from .stages import FULL_OPTION, PHASES_OPTION, PROPER_OPTION

# And for singular values, with at most so many entries in any of the matrices.
SVD_SIZE, _SVD_ENTRIES = min(8 * WIDTH, 32), 2304
# A complex stack is then only level with LAPACK, and beats NumPy up to this order.
COMPLEX_SVD_SIZE = min(6 * WIDTH, 32)


@inline
def _is_square(call: Call) -> bool:
    return call.a.rows == call.a.columns


@inline
def fits_svd_lanes(m: int, n: int, is_full: bool) -> bool:
    """Whether lanes take the SVD of a long stack of this shape."""
    entries = max(m, n) ** 2 if is_full else m * n
    return min(m, n) <= SVD_SIZE and entries <= _SVD_ENTRIES


@inline
def _svd_fits_lanes(call: Call) -> bool:
    m, n = call.a.rows, call.a.columns
    return fits_svd_lanes(m, n, max(call.x.columns, call.z.rows) > min(m, n))


@inline
def _svd_in_lanes(call: Call) -> bool:
    least = least_rotated_items(min(call.a.rows, call.a.columns))
    return _svd_fits_lanes(call) and call.x.items >= least


@inline
def _has_traced_vectors(call: Call) -> bool:
    """A single matrix that is to have NumPy's signs goes to LAPACK."""
    has_any_signs = call.x.items > 1 or call.options[PHASES_OPTION] != 0.0
    return _is_square(call) and call.z.address != 0 and has_any_signs


@inline
def _has_traced_values(call: Call) -> bool:
    return _is_square(call) and not call.z.address


@kernel()
def fail_svd(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Name the failure of each item that no stage has decomposed."""
    return fail_each(call, batch, True)


SVD_STAGES = (
    TracedStage(singular_vector_batch, _has_traced_vectors, by_length),
    TracedStage(singular_value_batch, _has_traced_values, by_length),
    Stage(singular_group, _svd_in_lanes, always, singular_bytes),
    Stage(singular_group, scratch=singular_bytes),
)
_svd = driver(
    *SVD_STAGES,
    Stage(singular_group, _svd_fits_lanes, always, singular_bytes),
    Stage(fail_svd, takes_batches=True),
)


@kernel()
def write_identities(view: View) -> None:
    """Make each item of a view an identity matrix."""
    for item in range(view.items):
        own = item_of(view, item)
        fill_view(own, 0.0)
        for i in range(min(view.rows, view.columns)):
            write(own, i, i, 0, 1.0)


@kernel()
def svd_call(call: Call) -> int:
    """Answer a call of `svd` or `svdvals`; return the status of a failure or 0."""
    if call.options[PROPER_OPTION] and (holds_complex(call.a) or not _is_square(call)):
        raise ValueError("proper=True needs a real, square matrix")
    if call.a.rows * call.a.columns:
        return _svd(call)
    write_identities(call.x)
    write_identities(call.z)
    return 0


def svd_cost(sizes: Sizes, options: Array) -> Cost:
    """Return the cost of an SVD. Our threads share only the items of lanes."""
    items, m, n, _, parts = sizes
    p = min(m, n)
    in_lanes = fits_svd_lanes(m, n, options[FULL_OPTION] != 0)
    in_lanes &= items >= least_rotated_items(p)
    return Cost(25 * m * n * (p + 1) * (2 * parts - 1) + 100, items if in_lanes else 1)


@inline
def svd_lengths(options: Any, m: int, n: int) -> tuple[int, int]:
    """Return the columns of U and the rows of Vᴴ."""
    return (m, n) if options[FULL_OPTION] else (min(m, n), min(m, n))


SVD_ANSWERS = Answer("mu"), Answer("p", REAL), Answer("vn")
_SVD = Operation(
    (MATRIX,),
    SVD_ANSWERS,
    inline(lambda full_matrices, proper: (0, proper, True, full_matrices)),
    svd_call,
    svd_cost,
    DECOMPOSITION_MESSAGES,
    lengths=svd_lengths,
)
_SVDVALS = Operation(
    (MATRIX,),
    (Answer("p", REAL),),
    inline(lambda: (0,)),
    svd_call,
    svd_cost,
    DECOMPOSITION_MESSAGES,
)


@compiled_as(_SVD, raises=True)
def svd(
    a: ArrayLike,
    full_matrices: bool = True,
    *,
    proper: bool = False,
    out: tuple[Array, Array, Array] | None = None,
) -> tuple[Array, Array, Array]:
    """Return the singular value decomposition ``a = U diag(S) Vh``, and check it.

    Parameters
    ----------
    a : (..., m, n) array_like
    full_matrices : bool
        Make U and Vh square. Otherwise they have min(m, n) columns and rows.
    proper : bool
        For a real, square matrix: make U and Vh rotations, and give the last value the
        sign of the determinant.
    out : three ndarrays, optional
        Where to put the answers. They may overlap `a`.

    Returns
    -------
    U : (..., m, m) or (..., m, min(m, n)) ndarray
        Unless `proper`, the largest entry of each column is real and positive.
    S : (..., min(m, n)) ndarray
        Real and descending.
    Vh : (..., n, n) or (..., min(m, n), n) ndarray

    Raises
    ------
    LinAlgError
        If a matrix or a singular value is not finite.

    Examples
    --------
    >>> import fastns
    >>> fastns.svd([[0, 2], [3, 0]])[1], fastns.svd([[0, 2], [3, 0]], proper=True)[1]
    (array([3., 2.]), array([ 3., -2.]))
    """
    return apply(_SVD, (a,), (full_matrices, proper), True, out)


svd_ex = with_status(
    svd,
    _SVD,
    """
    Its x is the three answers, and its residual the worst of the three checks.

    >>> fastns.svd_ex([[3, 4]]).x[1]
    array([5.])
    """,
)


@compiled_as(_SVDVALS, raises=True)
def svdvals(a: ArrayLike, *, out: Array | None = None) -> Array:
    """Return the singular values of one matrix or a stack.

    Parameters
    ----------
    a : (..., m, n) array_like
    out : ndarray, optional
        Where to put the answer.

    Returns
    -------
    (..., min(m, n)) ndarray
        Real and descending.

    Raises
    ------
    LinAlgError
        If a matrix or a singular value is not finite.

    Examples
    --------
    >>> import fastns
    >>> fastns.svdvals([[0, 2], [3, 0]])
    array([3., 2.])
    """
    return apply(_SVDVALS, (a,), (), True, out)


svdvals_ex = with_status(
    svdvals,
    _SVDVALS,
    """
    >>> fastns.svdvals_ex([[float("nan")]]).status
    <Status.NON_FINITE: 5>
    """,
)
