"""`eigh`: eigenvalues and vectors of Hermitian matrices, and their check."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.operation import (
    REAL,
    SQUARE,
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
from .._core.jit.target import DOUBLES, WIDTH
from .._core.matrix.arena import carve, carve_identity, write_identity
from .._core.matrix.chunks import load, per_item, store
from .._core.matrix.elementwise import rescale
from .._core.matrix.norms import TINY, largest_part, modulus_norm
from .._core.matrix.packing import Group, fetch_next, pack_hermitian, unpack
from .._core.matrix.precision import ENOUGH_FOR_DECOMPOSITIONS, epsilon_of, largest_of
from .._core.matrix.products.product import multiply_plus
from .._core.matrix.simd.exponents import exponent, ldexp
from .._core.matrix.simd.vector import where, worse
from .._core.matrix.storage import Model, blank, chunks, lanes_of, reals, rows_of
from .._core.matrix.transpose import adjoint
from .._core.matrix.views import holds_complex, transposed
from .._core.stacks.call import Call
from .._core.stacks.leftovers import Remainder, handing_in
from .._core.stacks.stages import Stage, TracedStage, always, by_length, driver
from .decompositions.lapack import eigenvalues
from .decompositions.phases import fix_phases
from .decompositions.stages import (
    DECOMPOSITION_MESSAGES,
    fail_each,
    least_rotated_items,
)
from .decompositions.traced import eigenvector_batch
from .stages import PHASES_OPTION, UPPER_OPTION


@kernel(DOUBLES)
def eigenvalue_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write each item's eigenvalues to x, and if y is there, its checked vectors.

    It reads the lower triangle, or the upper one if the second option is set. It leaves
    the items that are not finite, do not converge or fail the check.
    """
    fetch_next(call.a, group, lanes_of(blank(model)))
    n = call.a.rows
    values, free = carve(reals(blank(model)), scratch, 1, n)
    a, free = carve(blank(model), free, n, n)
    identity, free = carve_identity(a, free, n)
    vh, free = carve(a, free, n if call.y.address else 0, n)
    v, free = carve(a, free, n, n)
    spare, free = carve(a, free, n, n)
    pack_hermitian(a, call.a, group, call.options[UPPER_OPTION] != 0.0)
    peak = largest_part(a)
    rescale(a, -exponent(peak))
    is_settled = (peak >= 0.0) & eigenvalues(a, spare, v, values, vh)
    error = per_item(a, 0.0)
    if call.y.address:
        if call.options[PHASES_OPTION]:
            fix_phases(vh, rows_of(vh, 0, 0), epsilon_of(call.y))
        write_identity(identity)
        adjoint(v, vh)
        multiply_plus(spare, 1.0, vh, v, -1.0, identity)
        deviation = modulus_norm(spare)
        for i in range(n):
            for c in range(chunks(v)):
                store(spare, i, c, load(v, i, c) * load(values, 0, c))
        multiply_plus(spare, 1.0, a, v, -1.0, spare)
        error = worse(deviation, modulus_norm(spare) / (modulus_norm(a) + TINY))
        is_settled &= error <= ENOUGH_FOR_DECOMPOSITIONS * n * epsilon_of(call.y)
        unpack(v, call.y, group)
    for c in range(chunks(values)):
        store(values, 0, c, ldexp(load(values, 0, c), exponent(peak)))
    is_settled &= largest_part(values) <= largest_of(call.x)
    unpack(values, transposed(call.x), group)
    return handing_in(call, group, where(is_settled, error, np.nan))


# Up to these orders Jacobi's rotations in lanes beat LAPACK, for eigenvalues.
REAL_EIGH_SIZE, COMPLEX_EIGH_SIZE = min(8 * WIDTH, 32), min(6 * WIDTH, 32)


@inline
def _eigh_fits_lanes(call: Call) -> bool:
    return call.a.rows <= (
        COMPLEX_EIGH_SIZE if holds_complex(call.a) else REAL_EIGH_SIZE
    )


@inline
def _eigh_in_lanes(call: Call) -> bool:
    return _eigh_fits_lanes(call) and call.x.items >= least_rotated_items(call.a.rows)


@kernel()
def fail_eigh(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Name the failure of each item that no stage has decomposed."""
    return fail_each(call, batch, False)


# LAPACK can neglect more than a small matrix is allowed, so rotations come last too.
_eigh = driver(
    TracedStage(eigenvector_batch, mode=by_length),
    Stage(eigenvalue_group, _eigh_in_lanes, always, scratch=5),
    Stage(eigenvalue_group, scratch=5),
    Stage(eigenvalue_group, _eigh_fits_lanes, always, scratch=5),
    Stage(fail_eigh, takes_batches=True),
)


@kernel()
def eigh_call(call: Call) -> int:
    """Answer a call of `eigh`; return the status of a failure or 0."""
    return _eigh(call) if call.a.rows else 0


def _eigh_cost(sizes: Sizes, options: Array) -> Cost:
    items, _, n, _, parts = sizes
    most = COMPLEX_EIGH_SIZE if parts == 2 else REAL_EIGH_SIZE
    # Out of lanes, LAPACK would start BLAS's threads to fight with ours.
    in_lanes = n <= most and items >= least_rotated_items(n)
    return Cost(25 * n * n * (n + 1) * (2 * parts - 1) + 100, items if in_lanes else 1)


_EIGH = Operation(
    (SQUARE,),
    (Answer("n", REAL), Answer("nn")),
    inline(lambda: (0, False, True)),
    eigh_call,
    _eigh_cost,
    DECOMPOSITION_MESSAGES,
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
