"""Finds verified solutions by Richardson's iteration, X ← X + S⁻¹(B − MX)."""

from typing import NamedTuple

from .._core.jit.compiler import inline
from .._core.jit.cores.interrupts import serve_signals
from .._core.jit.linker import kernel
from .._core.jit.target import EVERY
from .._core.jit.tuples import replaced
from .._core.matrix.chunks import get, load, mask_of, per_item, store
from .._core.matrix.elementwise import add_where, copy_where
from .._core.matrix.norms import squared_norm
from .._core.matrix.packing import Group, pack, unpack
from .._core.matrix.products.product import multiply_plus
from .._core.matrix.simd.exponents import ldexp
from .._core.matrix.simd.vector import Mask, PerItem, any_of, maximum, where, worse
from .._core.matrix.storage import Matrix, chunks
from .._core.matrix.views import View, columns_of
from .._results import CONVERGED, MAX_ITERATIONS, NON_FINITE
from .accurate import Equations, Prepared, refine_accurately
from .dispatch import apply
from .problem import Problem, is_last_resort
from .sides import Sides, capacity_of, carve_sides, scale_sides, unscale_solution
from .system import Norms, System
from .verify import judged, solution_errors

# A step that leaves more than this of the error has stalled.
STALL = 0.6


class Solution(NamedTuple):
    """How the refinement and check of an answer ended, for each lane."""

    status: PerItem
    steps: PerItem
    error: PerItem  # the caller's backward error


@inline
def status_of(model: Matrix, finite: Mask, verified: Mask, fits: Mask) -> PerItem:
    """Return an answer's status.

    It is NON_FINITE if B is not finite, or if X is verified but its dtype cannot hold
    it. Otherwise it is CONVERGED if X is verified, and MAX_ITERATIONS if not.
    """
    status = where(verified, where(fits, CONVERGED, NON_FINITE), MAX_ITERATIONS)
    return per_item(model, where(finite, status, NON_FINITE))


@kernel(EVERY)
def keep_better_guess(system: System, sides: Sides, guess: View, group: Group) -> None:
    """Replace X by the caller's guess where that has the smaller residual."""
    other, residual = sides.correction, sides.residual
    pack(other, guess, group)
    for i in range(other.rows):
        for c in range(chunks(other)):
            power = load(sides.powers, 0, c) - get(system.columns.powers, 0, i)
            store(other, i, c, ldexp(load(other, i, c), power))
    multiply_plus(residual, -1.0, system.matrix, sides.x, 1.0, sides.b)
    to_beat = squared_norm(residual)
    multiply_plus(residual, -1.0, system.matrix, other, 1.0, sides.b)
    copy_where(squared_norm(residual) < to_beat, sides.x, other)


@kernel(EVERY)
def richardson_steps(
    p: Prepared, sides: Sides, errors: Norms, wanted: Mask
) -> Solution:
    """Refine X from its residual, until the goal is met or the steps stall.

    Exact steps follow if the goal is ``accurate``, or a last resort has not met it.
    """
    system = p.system
    goal = p.goal
    x = sides.x
    steps = p.steps
    error = judged(errors)
    callers = errors.callers
    limit = float(goal.most_steps)
    active = wanted & (error > goal.enough) & (steps < limit)
    while any_of(active):
        apply(p.solver, sides.correction, sides.residual)
        add_where(active, x, sides.correction)
        steps += where(active, 1.0, 0.0)
        previous = error
        errors = solution_errors(system, p.norms, sides, goal)
        error = judged(errors)
        callers = errors.callers
        active &= (error > goal.aim) & (error < STALL * previous) & (steps < limit)
    verified = error <= goal.enough
    again = wanted & (goal.accurate | ~verified & is_last_resort(x))
    if any_of(again):
        e = Equations(sides.b, system.columns.powers)
        accurate, steps = refine_accurately(replaced(p, steps=steps), e, x, again)
        errors = solution_errors(system, p.norms, sides, goal)
        callers = errors.callers
        verified = (judged(errors) <= goal.enough) & (accurate | (not goal.accurate))
    status = where(verified, CONVERGED, MAX_ITERATIONS)
    return Solution(per_item(x, status), per_item(x, steps), callers)


@kernel(EVERY)
def solve_sides(p: Prepared, problem: Problem, group: Group, wanted: Mask) -> Solution:
    """Solve, verify and write X, a bundle at a time. Lanes not wanted get junk."""
    system = p.system
    goal = p.goal
    model = system.matrix
    columns = problem.x.columns
    capacity = capacity_of(model, model.rows)
    finite = verified = fits = mask_of(model, True)
    steps = p.steps
    worst = per_item(model, 0.0)
    for first in range(0, columns, capacity):
        count = min(capacity, columns - first)
        sides, free = carve_sides(model, p.free, model.rows, count)
        pack(sides.b, columns_of(problem.b, first, count), group)
        finite &= scale_sides(sides, system.rows.powers)
        apply(p.solver, sides.x, sides.b)
        if problem.guess.address:
            keep_better_guess(
                system, sides, columns_of(problem.guess, first, count), group
            )
        errors = solution_errors(system, p.norms, sides, goal)
        good = judged(errors) <= goal.enough
        error = errors.callers
        if any_of(wanted & finite & (~good | goal.accurate)):
            answer = richardson_steps(
                replaced(p, free=free), sides, errors, wanted & finite
            )
            good = answer.status == CONVERGED
            error = answer.error
            steps = maximum(steps, answer.steps)
        verified = verified & good
        worst = worse(worst, error)
        fits &= unscale_solution(sides, system.columns.powers, goal.eps)
        unpack(sides.x, columns_of(problem.x, first, count), group)
        if first and goal.interruptible:
            serve_signals()
    return Solution(status_of(model, finite, verified, fits), steps, worst)
