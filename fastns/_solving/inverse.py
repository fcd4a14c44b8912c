"""Turns Y = M⁻¹ into a verified inverse with the structure of A."""

from typing import Any, NamedTuple

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLES, EVERY
from .._core.matrix.arena import carve
from .._core.matrix.chunks import (
    get,
    largest,
    load,
    mask_of,
    per_item,
    real_chunk,
    store,
)
from .._core.matrix.elementwise import copy_where, round_to_singles
from .._core.matrix.packing import Group, unpack
from .._core.matrix.precision import is_in_range
from .._core.matrix.simd.exponents import ldexp
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    larger_part,
    maximum,
    where,
    worse,
)
from .._core.matrix.storage import Matrix, chunks, is_tile
from .._core.matrix.transpose import adjoint
from .._core.matrix.views import View
from .._results import CONVERGED, FACTORIZATION, MAX_ITERATIONS
from .accurate import Equations, Prepared, refine_accurately
from .crossovers import SAMPLED_SIZE
from .dispatch import apply, is_definite, method_of
from .problem import Goal, is_last_resort
from .solution import Solution, status_of
from .system import Norms, System
from .verify import adjoint_norms, inverse_errors, judged, sampled_errors


class Inverse(NamedTuple):
    """Y, and a spare square of its size."""

    y: Matrix
    spare: Matrix


class InverseNorms(NamedTuple):
    """The norms that `shape_inverse` finds."""

    norms: Norms  # of what will be returned
    inverse_norm: PerItem  # of M⁻¹, as far as the preconditioner knows it


class UnverifiedInverse(NamedTuple):
    """A Y that is still to be verified."""

    inverse: Inverse
    norms: Norms
    hermitian: Mask  # where A is Hermitian


@inline
def carve_inverse(model: Matrix, free: Any, n: int) -> tuple[Inverse, Any]:
    """Carve Y and its spare square; also return the free pointer."""
    y, free = carve(model, free, n, n)
    spare, free = carve(model, free, n, n)
    return Inverse(y, spare), free


@inline
def _make_hermitian(system: System, inverse: Inverse, hermitian: Mask) -> None:
    """Average Y with its adjoint in the caller's scale, where A is Hermitian."""
    y, mirror = inverse
    rows, columns = system.rows.powers, system.columns.powers
    adjoint(mirror, y)
    for i in range(y.rows):
        excess = get(columns, 0, i) - get(rows, 0, i)
        for c in range(chunks(y)):
            other = ldexp(
                load(mirror, i, c), excess + load(rows, 0, c) - load(columns, 0, c)
            )
            store(
                y, i, c, where(hermitian, 0.5 * (load(y, i, c) + other), load(y, i, c))
            )


@kernel(EVERY)
def shape_inverse(
    system: System, inverse: Inverse, hermitian: Mask, goal: Goal
) -> InverseNorms:
    """Make Y Hermitian where asked, round it as X will be, and return its norms."""
    before = per_item(inverse.y, 0.0)
    if any_of(hermitian):
        # A singular matrix's huge entries can be anti-Hermitian, and would cancel.
        before = adjoint_norms(inverse.y, system.columns.up, system.rows.up).scaled
        _make_hermitian(system, inverse, hermitian)
    if goal.is_rounded:
        round_to_singles(inverse.y)
    norms = adjoint_norms(inverse.y, system.columns.up, system.rows.up)
    return InverseNorms(norms, worse(norms.scaled, where(hermitian, before, 0.0)))


@kernel(DOUBLES)
def polish_inverse(
    p: Prepared,
    inverse: Inverse,
    hermitian: Mask,
    wanted: Mask,
) -> Solution:
    """Compute the wanted lanes of Y again with exact steps, and verify them.

    Averaging with the adjoint mixes in I − AX, which can be κ times I − XA. It is
    harmless only for an inverse that is right to its last digit.
    """
    system = p.system
    goal = p.goal
    y = inverse.y
    # Start from S⁻¹: the averaged Y has a residual too large for a first step.
    apply(p.solver, inverse.spare, system.identity)
    copy_where(wanted, y, inverse.spare)
    e = Equations(system.identity, system.rows.powers)
    accurate, steps = refine_accurately(p, e, y, wanted)
    y_norms = shape_inverse(system, inverse, hermitian, goal).norms
    errors = inverse_errors(system, p.norms, y, y_norms, inverse.spare)
    verified = (judged(errors) <= goal.enough) & (accurate | (not goal.accurate))
    return Solution(where(verified, CONVERGED, MAX_ITERATIONS), steps, errors.callers)


@inline
def _unscale(system: System, y: Matrix, eps: float) -> Mask:
    """Bring Y to the caller's scale; return where the answer's dtype can hold it."""
    peak = real_chunk(y, 0.0)
    for i in range(y.rows):
        row = real_chunk(y, 0.0)
        power = get(system.rows.powers, 0, i)
        for c in range(chunks(y)):
            entries = ldexp(load(y, i, c), load(system.columns.powers, 0, c) + power)
            store(y, i, c, entries)
            row = maximum(row, larger_part(entries))
        peak = maximum(peak, row)
    return is_in_range(eps, largest(y, peak), 1.0)


@inline
def _errors(p: Prepared, inverse: Inverse, y_norms: Norms) -> Norms:
    """Return Y's backward errors, estimated by sampling where that is enough."""
    y, spare = inverse
    if (
        is_tile(y)
        and y.rows > SAMPLED_SIZE
        and method_of(p.solver.route) == FACTORIZATION
    ):
        errors = sampled_errors(p.system, p.norms, y, y_norms, spare)
        # An estimate must meet the aim itself, a fifteenth of what is promised.
        if p.goal.aim < p.goal.enough and any_of(judged(errors) <= p.goal.aim):
            return errors
    return inverse_errors(p.system, p.norms, y, y_norms, spare)


@inline
def is_hermitian_already(route: int) -> bool:
    """Whether the route's inverse is exactly Hermitian without averaging."""
    return is_definite(route) and method_of(route) == FACTORIZATION


@kernel(EVERY)
def deliver_inverse(
    p: Prepared, found: UnverifiedInverse, x: View, group: Group, wanted: Mask
) -> Solution:
    """Verify Y, polish it if need be, and write X. Lanes not wanted get junk."""
    inverse, y_norms, hermitian = found
    goal = p.goal
    y = inverse.y
    errors = _errors(p, inverse, y_norms)
    verified = judged(errors) <= goal.enough
    steps = p.steps
    error = errors.callers
    again = wanted & (goal.accurate | ~verified & is_last_resort(y))
    if any_of(again):
        status, steps, error = polish_inverse(p, inverse, hermitian, again)
        verified = status == CONVERGED
    fits = _unscale(p.system, y, goal.eps)
    if any_of(~hermitian):
        adjoint(inverse.spare, y)
    unpack(inverse.spare if any_of(~hermitian) else y, x, group)
    return Solution(status_of(y, mask_of(y, True), verified, fits), steps, error)
