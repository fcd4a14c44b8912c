"""The approximate inverse G, by scaled Newton-Schulz steps.

With the spectrum of GM in [l, 1], G is multiplied by 2/(1 + l) before each step
(Pan and Schreiber), which makes small eigenvalues grow fourfold, not twofold. A
wrong l costs time only. Steps run in float32 for as long as that can hold them.
"""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.interpreter import check_signals
from .._jit.linker import kernel
from .._matrix.elementwise import combine, copy, copy_where
from .._matrix.norms import TINY, one_norm, squared_norm
from .._matrix.product import BLAS_SIZE, multiply, multiply_plus
from .._matrix.storage import Doubles, Matrix, per_item, rows_of
from .._matrix.target import LAYOUTS, LAYOUTS_AND_PRECISIONS
from .._matrix.transpose import transpose
from .._matrix.vector import Mask, PerItem, any_of, maximum, minimum, sqrt, where
from .._results import (
    CONVERGED,
    DIVERGED,
    MAX_ITERATIONS,
    NOT_POSITIVE_DEFINITE,
    SINGULAR,
)
from .work import INVERSE, POSITIVE, Work

# The least l that a step assumes. Going lower gains under 5% a step, and sends the
# largest eigenvalues almost to zero, or past it if rounding has put one above 1.
LEAST_BOUND = 0.05
# The last step starts from a residual this small. A solve needs less, because a
# Richardson step costs n² where a Newton-Schulz step costs n³.
_LAST_STEP_INVERSE, _LAST_STEP_SOLVE = 0.02, 0.2
# The condition numbers up to which steps are taken in float32, and in float64.
SINGLE_REACH, FULL_REACH = 3e4, 1e17
_MOST_STEPS = 100.0


class Iterates(NamedTuple):
    matrix: Matrix
    identity: Matrix
    inverse: Matrix
    spare: Matrix
    residual: Matrix
    probes: Matrix


@inline
def in_double(work: Work) -> Iterates:
    return Iterates(
        work.matrix, work.identity, work.inverse, work.spare, work.square, work.probes
    )


@inline
def single_iterates(work: Work) -> Iterates:
    return Iterates(
        work.matrix_single,
        work.identity_single,
        work.inverse_single,
        work.spare_single,
        rows_of(work.residual_single, 0, work.matrix.rows),
        work.probes_single,
    )


@inline
def in_single(work: Work) -> Iterates:
    """Round M and G to float32, for steps in it."""
    copy(work.inverse_single, work.inverse)
    copy(work.matrix_single, work.matrix)
    return single_iterates(work)


@inline
def allow_interrupt(work: Work) -> None:
    if work.matrix.rows > BLAS_SIZE and work.options.interruptible:
        check_signals()


@inline
def next_bound(bound: PerItem) -> PerItem:
    return 4.0 * bound / ((1.0 + bound) * (1.0 + bound))


@kernel(LAYOUTS_AND_PRECISIONS)
def iterate(
    work: Work,
    state: Iterates,
    active: Mask,
    bound: PerItem,
    growth: PerItem,
    scaled: bool,
) -> PerItem:
    """Step until ‖I − GM‖ is small, and return a status.

    ``bound`` is the first l. A matrix whose G must grow by more than the factor
    ``growth`` is SINGULAR. Steps from a guess are not ``scaled``: its spectrum need
    not be real.
    """
    matrix, identity, inverse, spare, residual, probes = state
    probe, image = rows_of(probes, 0, 1), rows_of(probes, 1, 1)
    copy(probe, work.noise)
    length = squared_norm(probe)
    target = _LAST_STEP_INVERSE if work.inverting else _LAST_STEP_SOLVE
    status = per_item(matrix, MAX_ITERATIONS)
    previous = per_item(matrix, 1.0)
    limit = minimum(work.iterations + _MOST_STEPS, float(work.options.maxiter))
    active &= work.iterations < limit
    while any_of(active):
        allow_interrupt(work)
        multiply_plus(residual, -1.0, inverse, matrix, 1.0, identity)
        # Every residual has the same eigenvectors, so one product a step is a power
        # iteration that finds the eigenvalue which lags behind the others.
        multiply(image, probe, residual)
        size = sqrt(squared_norm(residual))
        new_length = squared_norm(image)
        radius = sqrt(new_length / (length + TINY))
        probe, image, length = image, probe, new_length

        diverged = active & ~(size * size < 2.0 * matrix.rows)
        at_rounding_level = (previous < 0.7) & (size < 0.9) & (size > 0.8 * previous)
        finished = active & ((size < target) | at_rounding_level)
        status = where(diverged, DIVERGED, where(finished, CONVERGED, status))
        active &= ~diverged

        # The power iteration overestimates l, the more so the smaller l is.
        estimate = maximum(1.0 - radius, 0.0)
        bound = minimum(bound, estimate * (0.5 + 0.5 * estimate))
        bound = maximum(maximum(bound, 1.0 - size), LEAST_BOUND)
        scale = where(scaled, 2.0 / (1.0 + bound), 1.0)
        # G ← (2I − cGM)cG, written with the residual R = I − GM.
        of_residual = where(active, scale * scale, 0.0)
        of_inverse = where(active, scale * (2.0 - scale), 1.0)
        multiply_plus(spare, of_residual, residual, inverse, of_inverse, inverse)
        inverse, spare = spare, inverse
        bound, previous = bound * scale * scale, size
        work.iterations += where(active, 1.0, 0.0)
        growth = growth / (of_inverse + of_residual * minimum(radius, 1.0))
        exhausted = active & ~finished & (growth < 1.0) & (size > 0.9)
        status = where(exhausted, SINGULAR, status)
        active &= ~finished & ~exhausted & (work.iterations < limit)
    if inverse.address != state.inverse.address:
        copy(state.inverse, inverse)
    return status


@inline
def _start(work: Work, start: Doubles, definite: Mask) -> PerItem:
    """Write a G with the spectrum of GM in (0, 1], and return a guess at its l."""
    matrix = work.matrix
    frobenius = squared_norm(matrix)
    # The first step from I/‖M‖ needs no product. Gershgorin's circles bound l.
    reciprocal = 1.0 / minimum(work.norm, sqrt(frobenius))
    bound = maximum((2.0 * work.least_diagonal - work.norm) * reciprocal, LEAST_BOUND)
    scale = 2.0 * reciprocal / (1.0 + bound)
    combine(start, 2.0 * scale, work.identity, -scale * scale, matrix)
    if any_of(~definite):
        transpose(work.square, matrix)
        of_transpose = where(definite, 0.0, 1.0 / frobenius)
        combine(start, where(definite, 1.0, 0.0), start, of_transpose, work.square)
    return where(definite, next_bound(bound), LEAST_BOUND)


@kernel(LAYOUTS)
def continue_in_double(
    work: Work, active: Mask, definite: Mask, reach: float
) -> PerItem:
    # The general start holds the small singular values themselves, which float32
    # has lost, so it begins again.
    if any_of(active & ~definite):
        _start(work, work.spare, definite)
        copy_where(active & ~definite, work.inverse, work.spare)
    growth = where(definite, reach / SINGLE_REACH, reach * reach)
    return iterate(work, in_double(work), active, LEAST_BOUND, growth, True)


@kernel(LAYOUTS)
def iterate_from_cold(
    work: Work, active: Mask, definite: Mask, reach: float
) -> PerItem:
    """Compute G for the active matrices, keeping the others', and return a status."""
    n = work.matrix.rows
    keep, kept = (
        any_of(~active & (work.status == CONVERGED)),
        rows_of(work.solution_low, 0, n),
    )
    if keep:
        copy(kept, work.inverse)
    bound = _start(work, work.inverse, definite)
    # The general start squares the condition number.
    growth = where(definite, SINGLE_REACH, SINGLE_REACH * SINGLE_REACH)
    status = iterate(work, in_single(work), active, bound, growth, True)
    copy(work.inverse, work.inverse_single)

    unfinished = active & ((status == SINGULAR) | (status == DIVERGED) & ~definite)
    if reach > SINGLE_REACH and any_of(unfinished):
        outcome = continue_in_double(work, unfinished, definite, reach)
        status = where(unfinished, outcome, status)
    if keep:
        copy_where(~active, work.inverse, kept)
    return status


@inline
def is_useful_guess(work: Work) -> Mask:
    """Whether plain steps from the G at hand converge, and sooner than from cold."""
    multiply_plus(work.square, -1.0, work.inverse, work.matrix, 1.0, work.identity)
    return squared_norm(work.square) < 0.25


@inline
def measure_condition(work: Work) -> None:
    work.condition = work.norm * one_norm(work.ones, work.inverse, work.ones, work.sums)


@kernel(LAYOUTS)
def approximate_inverse(work: Work, warm: bool, reach: float) -> None:
    """Compute G and the condition number where the status is CONVERGED, or fail.

    SINGULAR means a condition number beyond ``reach``; if that is 0, only a useful
    guess will do.
    """
    work.preconditioner = INVERSE
    active, definite = work.status == CONVERGED, work.definite
    if warm:
        active &= ~is_useful_guess(work)
    if reach == 0.0:
        work.status = where(active, SINGULAR, work.status)
        active &= False
    while any_of(active):
        status = iterate_from_cold(work, active, definite, reach)
        diverged = active & (status == DIVERGED)
        failure = where(definite, NOT_POSITIVE_DEFINITE, SINGULAR)
        # A symmetric matrix with a negative eigenvalue needs the general start.
        again = diverged & definite & (work.options.claim != POSITIVE)
        work.status = where(
            active & ~again, where(diverged, failure, status), work.status
        )
        active, definite = again, definite & ~again
    measure_condition(work)
