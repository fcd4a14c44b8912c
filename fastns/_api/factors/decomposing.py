"""`eigh`, `svd` and `svdvals`, and their forms that return a status."""

from typing import Any

from numpy.typing import ArrayLike

from ..._boundary.checks.arrays import Array
from ..._boundary.declaring.failures import messages_for
from ..._boundary.declaring.operation import (
    MATRIX,
    REAL,
    SQUARE,
    Answer,
    Cost,
    Operation,
    Sizes,
)
from ..._boundary.nopython.forms import compiled_as
from ..._boundary.running.apply import apply
from ..._boundary.statuses import with_status
from ..._factors import FULL_OPTION, PHASES_OPTION, PROPER_OPTION
from ..._factors.decompositions.eigenvalues import eigenvalue_group
from ..._factors.decompositions.singular import singular_bytes, singular_group
from ..._factors.decompositions.traced import (
    eigenvector_batch,
    singular_value_batch,
    singular_vector_batch,
)
from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.pointers import Pointer
from ..._jit.target import WIDTH
from ..._matrix.packing import Group, item_in
from ..._matrix.precision import largest_of
from ..._matrix.storage import Model
from ..._matrix.views import (
    View,
    fill_view,
    holds_complex,
    item_of,
    parts_of,
    read,
    write,
)
from ..._results import MAX_ITERATIONS, NON_FINITE, Status
from ..._solving.crossovers import least_lane_items
from ..._stacks.call import Call
from ..._stacks.leftovers import Remainder, fail_items
from ..._stacks.split import group_at
from ..._stacks.stages import Stage, TracedStage, always, by_length, driver

# Up to these orders Jacobi's rotations in lanes beat LAPACK, for eigenvalues.
REAL_EIGH_SIZE, COMPLEX_EIGH_SIZE = min(8 * WIDTH, 32), min(6 * WIDTH, 32)
# And for singular values, with at most so many entries in any of the matrices.
SVD_SIZE, _SVD_ENTRIES = min(8 * WIDTH, 32), 2304
# A complex stack is then only level with LAPACK, and beats NumPy up to this order.
COMPLEX_SVD_SIZE = min(6 * WIDTH, 32)
_MESSAGES = messages_for(
    {Status.MAX_ITERATIONS: "the decomposition did not converge to working precision"}
)


@inline
def least_rotated_items(n: int) -> int:
    """Return the shortest stack for lanes. Where one group gains little, it is two."""
    return 4 * WIDTH if n > 24 else least_lane_items(n, n // 2)


@inline
def _is_square(call: Call) -> bool:
    return call.a.rows == call.a.columns


@inline
def _eigh_fits_lanes(call: Call) -> bool:
    return call.a.rows <= (
        COMPLEX_EIGH_SIZE if holds_complex(call.a) else REAL_EIGH_SIZE
    )


@inline
def _eigh_in_lanes(call: Call) -> bool:
    return _eigh_fits_lanes(call) and call.x.items >= least_rotated_items(call.a.rows)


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


@inline
def _fail_each(call: Call, batch: Group, reads_all: bool) -> Remainder:
    """Fail the items: NON_FINITE if an entry is, or a value could overflow."""
    status = 0
    for number in range(batch.size):
        a = item_of(call.a, item_in(batch, number))
        most = largest_of(a) / (2 * max(a.rows, a.columns))
        status = int(MAX_ITERATIONS)
        for i in range(a.rows):
            for j in range(a.columns if reads_all else i + 1):
                for part in range(parts_of(a)):
                    if not abs(read(a, i, j, part)) <= most:
                        status = int(NON_FINITE)
        fail_items(call, group_at(batch, number, 1), status)
    return Remainder(0, status)


@kernel()
def fail_eigh(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Name the failure of each item that no stage has decomposed."""
    return _fail_each(call, batch, False)


@kernel()
def fail_svd(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Name the failure of each item that no stage has decomposed."""
    return _fail_each(call, batch, True)


# LAPACK can neglect more than a small matrix is allowed, so rotations come last too.
_eigh = driver(
    TracedStage(eigenvector_batch, form=by_length),
    Stage(eigenvalue_group, _eigh_in_lanes, always, scratch=5),
    Stage(eigenvalue_group, scratch=5),
    Stage(eigenvalue_group, _eigh_fits_lanes, always, scratch=5),
    Stage(fail_eigh, takes_batches=True),
)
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
def eigh_call(call: Call) -> int:
    """Answer a call of `eigh`; return the status of a failure or 0."""
    return _eigh(call) if call.a.rows else 0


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


def _eigh_cost(sizes: Sizes, options: Array) -> Cost:
    items, _, n, _, parts = sizes
    most = COMPLEX_EIGH_SIZE if parts == 2 else REAL_EIGH_SIZE
    # Out of lanes, LAPACK would start BLAS's threads to fight with ours.
    in_lanes = n <= most and items >= least_rotated_items(n)
    return Cost(25 * n * n * (n + 1) * (2 * parts - 1) + 100, items if in_lanes else 1)


def svd_cost(sizes: Sizes, options: Array) -> Cost:
    """Return the cost of an SVD. Our threads share only the items of lanes."""
    items, m, n, _, parts = sizes
    p = min(m, n)
    in_lanes = fits_svd_lanes(m, n, options[FULL_OPTION] != 0)
    in_lanes &= items >= least_rotated_items(p)
    return Cost(25 * m * n * (p + 1) * (2 * parts - 1) + 100, items if in_lanes else 1)


@inline
def svd_sides(options: Any, m: int, n: int) -> tuple[int, int]:
    """Return the columns of U and the rows of Vᴴ."""
    return (m, n) if options[FULL_OPTION] else (min(m, n), min(m, n))


SVD_ANSWERS = Answer("mu"), Answer("p", REAL), Answer("vn")
_EIGH = Operation(
    (SQUARE,),
    (Answer("n", REAL), Answer("nn")),
    inline(lambda: (0, False, True)),
    eigh_call,
    _eigh_cost,
    _MESSAGES,
)
_SVD = Operation(
    (MATRIX,),
    SVD_ANSWERS,
    inline(lambda full_matrices, proper: (0, proper, True, full_matrices)),
    svd_call,
    svd_cost,
    _MESSAGES,
    sides=svd_sides,
)
_SVDVALS = Operation(
    (MATRIX,), (Answer("p", REAL),), inline(lambda: (0,)), svd_call, svd_cost, _MESSAGES
)


@compiled_as(_EIGH, raises=True)
def eigh(
    a: ArrayLike, *, out: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of a Hermitian matrix, and check them.

    Parameters
    ----------
    a : (..., n, n) array_like
        Only its lower triangle is read.
    out : pair of ndarrays, optional
        Where to put the answers. They may overlap `a`.

    Returns
    -------
    eigenvalues : (..., n) ndarray
        Real and ascending.
    eigenvectors : (..., n, n) ndarray
        As columns. The largest entry of each is real and positive.

    Raises
    ------
    LinAlgError
        If a matrix or an eigenvalue is not finite.

    Examples
    --------
    >>> import fastns
    >>> values, vectors = fastns.eigh([[5, 0], [-2, 8]])
    >>> values.round(12), (vectors * 5**0.5).round(12).tolist()
    (array([4., 9.]), [[2.0, -1.0], [1.0, 2.0]])
    """
    return apply(_EIGH, (a,), (), True, out)


eigh_ex = with_status(
    eigh,
    _EIGH,
    """
    Its x is the pair of answers, and its residual the worse of the two checks.

    >>> fastns.eigh_ex([[[1]], [[float("inf")]]]).status.tolist()
    [0, 5]
    """,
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
