"""The pipeline, for one group of matrices and one route."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import Pointer, address_in, pointer_to
from .._jit.target import DOUBLES, EVERY
from .._matrix.arena import carve, write_identity
from .._matrix.chunks import mask_of, per_item
from .._matrix.elementwise import shift
from .._matrix.packing import Group, pack
from .._matrix.simd.vector import Mask, PerItem, any_of, where
from .._matrix.storage import (
    Matrix,
    Reals,
    epsilon,
    is_double,
    nothing_like,
    reals,
)
from .._matrix.transpose import adjoint
from .._matrix.views import View
from .._results import (
    CONVERGED,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NOT_POSITIVE_DEFINITE,
    SINGULAR,
)
from .accurate import end_of_words
from .dispatch import (
    NO_ROUTE,
    Solver,
    build,
    choose,
    invert,
    is_definite,
    method_of,
)
from .inverse import (
    Inverse,
    carve_inverse,
    deliver_inverse,
    is_hermitian_already,
    shape_inverse,
)
from .preconditioners.interface import Task, carve_room
from .problem import GENERAL, POSITIVE, PRODUCTS_ONLY, Options, Problem, goal_of
from .regularity import harmless_condition, is_clear, is_regular
from .routes import UNTRIED, case_of
from .scaling import apply_scales, scale_rows_then_columns, set_weights
from .sides import capacity_of, carve_sides
from .solution import Prepared, solve_sides
from .structure import Structure, examine
from .system import Norms, System, carve_system


class Start(NamedTuple):
    """What earlier attempts at the same matrices have left."""

    route: int  # the first that may be taken
    last: float  # the status of the one before, or UNTRIED
    column_guess: Reals  # at the columns' powers, or absent


class Trial(NamedTuple):
    route: int
    settled: Mask  # no other route, precision or scaling would end otherwise
    written: Mask  # the answer holds this attempt's last iterate
    status: PerItem
    steps: PerItem
    error: PerItem
    condition: PerItem


class Scratch(NamedTuple):
    system: System
    sums: Reals
    inverse: Inverse  # with no rows for a solve
    room: Matrix  # the preconditioner's, and before that a spare square
    free: Pointer


@inline
def carve_scratch(model: Matrix, start: Pointer, n: int, inverting: bool) -> Scratch:
    system, free = carve_system(model, start, n)
    sums, free = carve(reals(model), free, 2, n)
    inverse, free = carve_inverse(model, free, n if inverting else 0)
    room, free = carve_room(model, free, n)
    return Scratch(system, sums, inverse, room, free)


@inline
def attempt_bytes(model: Matrix, n: int, columns: int, inverting: bool) -> int:
    free = carve_scratch(model, pointer_to(0), n, inverting).free
    count = 0 if inverting else min(columns, capacity_of(model, n))
    # With room for the padding that fewer columns can need and more do not.
    free = carve_sides(model, free, n, count + 16 * (count > 1))[1]
    return address_in(end_of_words(model, free, n))


@inline
def _candidates(
    structure: Structure, model: Matrix, options: Options, inverting: bool, last: float
) -> tuple[Mask, Mask]:
    """The lanes that may take a route for definite matrices, and one for any."""
    definite = structure.definite & (options.claim != GENERAL)
    if options.claim == POSITIVE:
        # A general route serves to name the failure, or once the claim has held.
        return definite, ~definite | (last not in (UNTRIED, NOT_POSITIVE_DEFINITE))
    if inverting and options.method != PRODUCTS_ONLY:
        # A Hermitian inverse fits only a matrix that is Hermitian to rounding.
        definite &= structure.asymmetry <= model.rows**2 * epsilon(model)
    # What defeats Cholesky in single precision is nearly always that precision.
    return definite, ~definite | is_double(model)


@inline
def _equilibrate(s: Scratch, transposes: bool) -> tuple[Norms, Mask]:
    """Turn the packed A into M; return its norms, and where they can be trusted."""
    system = s.system
    in_range = set_weights(system.rows) & set_weights(system.columns)
    norms = apply_scales(system, s.room if transposes else system.matrix, s.sums)
    if transposes:
        adjoint(system.matrix, s.room)
    return norms, in_range


@kernel(DOUBLES)
def load_inverse_guess(
    system: System, inverse: Inverse, guess: View, group: Group
) -> None:
    pack(inverse.spare, guess, group)
    adjoint(inverse.y, inverse.spare)
    shift(inverse.y, inverse.y, -1.0, system.rows.powers, system.columns.powers)


@inline
def _failed(route: int, settled: Mask, status: PerItem, model: Matrix) -> Trial:
    zero, unknown = per_item(model, 0.0), per_item(model, np.nan)
    return Trial(route, settled, mask_of(model, False), status, zero, unknown, unknown)


@kernel(EVERY)
def attempt(
    s: Scratch, problem: Problem, options: Options, group: Group, start: Start
) -> Trial:
    system, matrix, inverting = s.system, s.system.matrix, s.inverse.y.rows > 0

    # 1. Choose a route, by the structure.
    pack(matrix, problem.a, group)
    structure = examine(system, s.room)
    definite, general = _candidates(structure, matrix, options, inverting, start.last)
    case = case_of(
        matrix.rows, problem.x.columns, inverting, options.method, start.last
    )
    route = choose(matrix, case, start.route, definite, general)
    status = per_item(matrix, CONVERGED)
    if route == NO_ROUTE:
        return _failed(route, mask_of(matrix, False), status, matrix)
    wanted, solver = definite if is_definite(route) else general, Solver(route, s.room)

    # 2. Scale.
    if not is_definite(route):
        status = scale_rows_then_columns(system, start.column_guess)
        refuted = ~definite & (options.claim == POSITIVE) & (status == CONVERGED)
        status = where(refuted, NOT_POSITIVE_DEFINITE, status)
    hopeless = wanted & ~(status == CONVERGED)
    if not any_of(wanted & ~hopeless):
        return _failed(route, hopeless, status, matrix)
    is_own_adjoint = is_definite(route) and not any_of(wanted & ~structure.hermitian)
    norms, in_range = _equilibrate(s, inverting and not is_own_adjoint)
    active = wanted & ~hopeless & in_range

    # 3. Precondition.
    goal, guess = goal_of(matrix, problem.x, options, inverting), nothing_like(matrix)
    write_identity(system.identity)
    is_warm = problem.guess.address and method_of(route) == NEWTON_SCHULZ
    if inverting and is_warm:
        load_inverse_guess(system, s.inverse, problem.guess, group)
        guess = s.inverse.y
    task = Task(
        matrix,
        system.identity,
        guess,
        norms.scaled,
        structure.asymmetry,
        active,
        inverting,
        harmless_condition(matrix, goal),
        goal.aim,
        goal.most_steps,
        goal.interruptible,
    )
    built, steps, inverse_norm, blur = build(solver, task)
    unfinished = active & (built == MAX_ITERATIONS)
    usable = active & (built == CONVERGED)
    y_norms = norms
    if inverting and any_of(usable | unfinished):
        steps = invert(solver, task, s.inverse.y, steps)
        to_average = structure.hermitian & (not is_hermitian_already(route))
        y_norms, inverse_norm = shape_inverse(system, s.inverse, to_average, goal)
    condition, clear = norms.scaled * inverse_norm, is_clear(matrix, inverse_norm, blur)
    regular = usable
    if any_of(usable):
        regular &= is_regular(solver, matrix, condition, clear, goal, s.free)
    status = where(hopeless, status, where(usable & ~regular, SINGULAR, built))
    # Only a general matrix has other scalings to try.
    settled = hopeless | usable & ~regular & clear & is_definite(route)

    # 4. Refine and verify.
    written, error = regular | unfinished, per_item(matrix, np.nan)
    if any_of(written):
        p = Prepared(system, norms, solver, inverse_norm, steps)
        if inverting:
            answer = deliver_inverse(
                p,
                s.inverse,
                y_norms,
                structure.hermitian,
                problem.x,
                group,
                written,
                goal,
                s.free,
            )
        else:
            answer = solve_sides(p, problem, group, written, goal, s.free)
        status = where(regular, answer.status, status)
        settled |= regular & ~(status == MAX_ITERATIONS)
        steps, error = answer.steps, answer.error
    return Trial(
        route, settled, written, per_item(matrix, status), steps, error, condition
    )
