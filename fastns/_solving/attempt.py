"""Runs the pipeline once, for one group of matrices and one route."""

from typing import NamedTuple

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer, address_in, pointer_to
from .._core.jit.target import DOUBLES, EVERY
from .._core.jit.tuples import replaced
from .._core.matrix.arena import carve, write_identity
from .._core.matrix.chunks import mask_of, per_item
from .._core.matrix.elementwise import shift
from .._core.matrix.packing import Group, pack
from .._core.matrix.simd.vector import Mask, PerItem, any_of, where
from .._core.matrix.storage import (
    Matrix,
    Reals,
    epsilon,
    is_double,
    nothing_like,
    reals,
)
from .._core.matrix.transpose import adjoint
from .._core.matrix.views import View
from .._results import (
    CONVERGED,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NOT_POSITIVE_DEFINITE,
    SINGULAR,
)
from .accurate import Prepared, end_of_words
from .dispatch import NO_ROUTE, Solver, build, choose, invert, is_definite, method_of
from .inverse import (
    Inverse,
    UnverifiedInverse,
    carve_inverse,
    deliver_inverse,
    is_hermitian_already,
    shape_inverse,
)
from .preconditioners.interface import Task, carve_room
from .problem import (
    AS_GIVEN,
    GENERAL,
    POSITIVE,
    PRODUCTS_ONLY,
    Goal,
    Options,
    Problem,
    goal_of,
)
from .regularity import harmless_condition, is_clear, is_regular
from .routes import UNTRIED, case_of
from .scaling import apply_scales, scale_rows_then_columns, set_weights
from .sides import capacity_of, carve_sides
from .solution import solve_sides
from .structure import Structure, examine
from .system import Norms, System, carve_system


class Start(NamedTuple):
    """What earlier attempts at the same matrices have left."""

    route: int  # the first that may be taken
    last: float  # the status of the one before, or UNTRIED
    column_guess: Reals  # a guess at the columns' powers, or absent


class Trial(NamedTuple):
    """How one attempt ended, for each lane."""

    route: int
    settled: Mask  # no other route, precision or scaling would end otherwise
    written: Mask  # the answer holds this attempt's last iterate
    status: PerItem
    steps: PerItem
    error: PerItem


class Choice(NamedTuple):
    """The route that a group takes, and the structure that it was chosen by."""

    route: int
    wanted: Mask  # the lanes that take it
    refutes_claim: Mask  # claimed to be positive definite, and plainly not
    structure: Structure


class Built(NamedTuple):
    """A preconditioner as built, and what it has shown about each lane."""

    prepared: Prepared
    y_norms: Norms  # of an inverse
    status: PerItem
    regular: Mask
    unfinished: Mask  # out of steps, but with an iterate
    settled: Mask  # singular, and no other attempt would say otherwise


class SolverScratch(NamedTuple):
    """The matrices that an attempt works in."""

    system: System
    sums: Reals
    inverse: Inverse  # with no rows for a solve
    room: Matrix  # the preconditioner's, and before that a spare square
    free: Pointer


@inline
def carve_solver_scratch(
    model: Matrix, start: Pointer, n: int, inverting: bool
) -> SolverScratch:
    """Carve an attempt's matrices from the memory at ``start``."""
    system, free = carve_system(model, start, n)
    sums, free = carve(reals(model), free, 2, n)
    inverse, free = carve_inverse(model, free, n if inverting else 0)
    room, free = carve_room(model, free, n)
    return SolverScratch(system, sums, inverse, room, free)


@inline
def _is_inverting(s: SolverScratch) -> bool:
    return s.inverse.y.rows > 0


@inline
def attempt_bytes(model: Matrix, n: int, columns: int, inverting: bool) -> int:
    """Return the bytes of scratch that an attempt needs, refinement included."""
    free = carve_solver_scratch(model, pointer_to(0), n, inverting).free
    count = 0 if inverting else min(columns, capacity_of(model, n))
    # Add 16 columns, since fewer columns can need more padding.
    free = carve_sides(model, free, n, count + 16 if count > 1 else count)[1]
    return address_in(end_of_words(model, free, n))


@inline
def _candidates(
    structure: Structure, model: Matrix, options: Options, inverting: bool, last: float
) -> tuple[Mask, Mask]:
    """Return the lanes that may take a definite route, and those for a general one."""
    definite = structure.definite & (options.claim != GENERAL)
    if options.claim == AS_GIVEN:
        definite &= structure.hermitian
    if options.claim == POSITIVE:
        # A general route finds the status of a matrix that refutes the claim, or takes
        # over when a definite route has failed for another reason.
        return definite, ~definite | (last not in (UNTRIED, NOT_POSITIVE_DEFINITE))
    if inverting and options.method != PRODUCTS_ONLY:
        # A Hermitian inverse fits only a matrix that is Hermitian to rounding.
        definite &= structure.asymmetry <= model.rows * model.rows * epsilon(model)
    # If Cholesky fails in single precision, the precision is nearly always to blame,
    # so the matrix skips the general routes and waits for double.
    return definite, ~definite | is_double(model)


@inline
def _choose_route(s: SolverScratch, options: Options, start: Start) -> Choice:
    """Examine the packed A, and choose the first route left that suits a lane."""
    matrix = s.system.matrix
    inverting = _is_inverting(s)
    structure = examine(s.system, s.room)
    definite, general = _candidates(structure, matrix, options, inverting, start.last)
    case = case_of(matrix.rows, inverting, options.method, start.last)
    route = choose(matrix, case, start.route, definite, general)
    wanted = definite if route != NO_ROUTE and is_definite(route) else general
    return Choice(route, wanted, ~definite & (options.claim == POSITIVE), structure)


@inline
def _find_scales(s: SolverScratch, choice: Choice, column_guess: Reals) -> PerItem:
    """Find the powers that scale A, and return the status so far.

    A definite route already has its powers, from `examine`.
    """
    if is_definite(choice.route):
        return per_item(s.room, CONVERGED)
    status = scale_rows_then_columns(s.system, column_guess)
    return where(
        choice.refutes_claim & (status == CONVERGED), NOT_POSITIVE_DEFINITE, status
    )


@inline
def _equilibrate(s: SolverScratch, choice: Choice) -> tuple[Norms, Mask]:
    """Turn the packed A into M; return its norms, and where they can be trusted."""
    system = s.system
    is_skew = any_of(choice.wanted & ~choice.structure.hermitian)
    transposes = _is_inverting(s) and (is_skew or not is_definite(choice.route))
    in_range = set_weights(system.rows) & set_weights(system.columns)
    norms = apply_scales(system, s.room if transposes else system.matrix, s.sums)
    if transposes:
        adjoint(system.matrix, s.room)
    return norms, in_range


@kernel(DOUBLES)
def load_inverse_guess(
    system: System, inverse: Inverse, guess: View, group: Group
) -> None:
    """Write the caller's guess at the inverse into Y, as its scaled adjoint."""
    pack(inverse.spare, guess, group)
    adjoint(inverse.y, inverse.spare)
    shift(inverse.y, inverse.y, -1.0, system.rows.powers, system.columns.powers)


@inline
def _failed(route: int, settled: Mask, status: PerItem, model: Matrix) -> Trial:
    """Return the trial of an attempt that ended before it wrote an answer."""
    zero = per_item(model, 0.0)
    unknown = per_item(model, np.nan)
    return Trial(route, settled, mask_of(model, False), status, zero, unknown)


@inline
def _precondition(
    s: SolverScratch,
    choice: Choice,
    norms: Norms,
    active: Mask,
    guess: Matrix,
    goal: Goal,
) -> Built:
    """Build S, and Y too for an inverse, and decide where M is regular."""
    system = s.system
    matrix = s.system.matrix
    route = choice.route
    solver = Solver(route, s.room)
    inverting = _is_inverting(s)
    write_identity(system.identity)
    task = Task(
        matrix,
        system.identity,
        guess,
        norms.scaled,
        choice.structure.asymmetry,
        active,
        inverting,
        harmless_condition(matrix, goal),
        goal.aim,
        goal.most_steps,
        goal.interruptible,
    )
    status, steps, inverse_norm, blur = build(solver, task)
    unfinished = active & (status == MAX_ITERATIONS)
    regular = usable = active & (status == CONVERGED)
    y_norms = norms
    if inverting and any_of(usable | unfinished):
        steps = invert(solver, task, s.inverse.y, steps)
        to_average = choice.structure.hermitian & (not is_hermitian_already(route))
        y_norms, inverse_norm = shape_inverse(system, s.inverse, to_average, goal)
    condition = norms.scaled * inverse_norm
    clear = is_clear(matrix, inverse_norm, blur)
    if any_of(usable):
        regular &= is_regular(solver, matrix, condition, clear, goal, s.free)
    status = where(usable & ~regular, SINGULAR, status)
    # Only a general matrix has other scalings to try.
    settled = usable & ~regular & clear & is_definite(route)
    prepared = Prepared(system, norms, solver, inverse_norm, steps, goal, s.free)
    return Built(prepared, y_norms, status, regular, unfinished, settled)


@inline
def _guess_at_inverse(
    s: SolverScratch, route: int, guess: View, group: Group
) -> Matrix:
    """Return the guess loaded into Y, or an absent matrix if the route takes none."""
    if not (_is_inverting(s) and guess.address and method_of(route) == NEWTON_SCHULZ):
        return nothing_like(s.room)
    load_inverse_guess(s.system, s.inverse, guess, group)
    return s.inverse.y


@inline
def _refine_and_verify(
    s: SolverScratch, problem: Problem, group: Group, choice: Choice, built: Built
) -> Trial:
    """Refine, check and write the answers of the lanes that have a usable S."""
    p = built.prepared
    written = built.regular | built.unfinished
    status = built.status
    settled = built.settled
    steps = p.steps
    error = per_item(s.room, np.nan)
    if any_of(written):
        if _is_inverting(s):
            found = UnverifiedInverse(
                s.inverse, built.y_norms, choice.structure.hermitian
            )
            answer = deliver_inverse(p, found, problem.x, group, written)
        else:
            answer = solve_sides(p, problem, group, written)
        status = where(built.regular, answer.status, status)
        settled |= built.regular & ~(status == MAX_ITERATIONS)
        steps = answer.steps
        error = answer.error
    return Trial(choice.route, settled, written, status, steps, error)


@kernel(EVERY)
def attempt(
    s: SolverScratch, problem: Problem, options: Options, group: Group, start: Start
) -> Trial:
    """Solve or invert a group by the first route from ``start`` on that suits it.

    It packs and scales A, builds S, decides whether M is regular, and refines and
    verifies X. The trial's route is NO_ROUTE if none is left.
    """
    matrix = s.system.matrix
    pack(matrix, problem.a, group)
    choice = _choose_route(s, options, start)
    if choice.route == NO_ROUTE:
        return _failed(
            NO_ROUTE, mask_of(matrix, False), per_item(matrix, CONVERGED), matrix
        )

    status = _find_scales(s, choice, start.column_guess)
    hopeless = choice.wanted & ~(status == CONVERGED)
    if not any_of(choice.wanted & ~hopeless):
        return _failed(choice.route, hopeless, status, matrix)
    norms, in_range = _equilibrate(s, choice)

    goal = goal_of(matrix, problem.x, options, _is_inverting(s))
    guess = _guess_at_inverse(s, choice.route, problem.guess, group)
    active = choice.wanted & ~hopeless & in_range
    built = _precondition(s, choice, norms, active, guess, goal)

    trial = _refine_and_verify(s, problem, group, choice, built)
    status = where(hopeless, status, trial.status)
    return replaced(trial, settled=trial.settled | hopeless, status=status)
