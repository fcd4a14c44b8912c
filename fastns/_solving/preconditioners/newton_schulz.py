"""An approximate inverse G, by scaled Newton-Schulz steps: products alone.

With the spectrum of MG in [l, 1], G is multiplied by 2/(1 + l) before each step
(Pan and Schreiber), which makes small eigenvalues grow fourfold, not twofold. A
wrong l costs time only. Steps run in float32 for as long as that can hold them.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.cores.interrupts import serve_signals
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import address_in
from ..._core.jit.signatures import numba_type
from ..._core.jit.target import DOUBLES, NARROW
from ..._core.matrix.arena import carve, carve_identity, write_identity
from ..._core.matrix.chunks import get, mask_of, per_item, store
from ..._core.matrix.elementwise import combine, copy, copy_where, write_noise
from ..._core.matrix.norms import plain_one_norm, squared_norm
from ..._core.matrix.products.product import BLAS_SIZE, multiply, multiply_plus
from ..._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    maximum,
    minimum,
    real_part,
    sqrt,
    where,
)
from ..._core.matrix.storage import (
    Matrix,
    chunks,
    epsilon,
    is_tile,
    narrow,
    parts_in,
    rows_of,
    tiny,
)
from ..._core.matrix.transpose import adjoint
from ..._results import (
    CONVERGED,
    DIVERGED,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NOT_POSITIVE_DEFINITE,
    SINGULAR,
)
from .interface import Preconditioner, Quality, Task, quality_of

# The least l that a step assumes. Going lower gains under 5% a step, and sends the
# largest eigenvalues almost to zero, or past it if rounding has put one above 1.
LEAST_BOUND = 0.05
# The last step starts from a residual this small. A solve above _CHEAP_STEP_SIZE stops
# sooner, because a Richardson step costs n² where a Newton-Schulz step costs n³.
LAST_STEP_INVERSE, LAST_STEP_SOLVE = 0.02, 0.2
_CHEAP_STEP_SIZE = 32
# The condition numbers up to which steps are taken in float32, and in float64.
_SINGLE_REACH, _FULL_REACH = 3e4, 1e17
_MOST_STEPS = 100.0


class Iterates(NamedTuple):
    """The matrices that Newton-Schulz steps work in."""

    inverse: Matrix  # G
    spare: Matrix
    residual: Matrix  # R = I − MG
    probes: Matrix  # two rows, for the power iteration


class SingleIterates(NamedTuple):
    """M, the identity and the iterates, in float32."""

    matrix: Matrix
    identity: Matrix
    iterates: Iterates


class SchulzState(NamedTuple):
    """The iterates in both precisions, which share some of their memory."""

    iterates: Iterates
    single: Annotated[
        SingleIterates, lambda variant: numba_type(SingleIterates, variant.narrow)
    ]


class Schedule(NamedTuple):
    """How `iterate` scales its steps, and when it stops."""

    least_bound: float  # 1 for plain steps, as from a guess, whose spectrum is not real
    growth: float  # a G that must grow by more than this is SINGULAR
    last_step: float  # the last step starts from a residual below this
    most_steps: int
    interruptible: bool


class SchulzProgress(NamedTuple):
    """How the steps ended, and how many have been taken in all."""

    status: PerItem
    steps: PerItem


@inline
def _carve_iterates(model: Matrix, free: Any, n: int) -> tuple[Iterates, Any]:
    probes, free = carve(model, free, 2, n)
    inverse, free = carve(model, free, n, n)
    spare, free = carve(model, free, n, n)
    residual, free = carve(model, free, n, n)
    return Iterates(inverse, spare, residual, probes), free


@inline
def lay_out(room: Matrix) -> tuple[SchulzState, Any]:
    """Carve the iterates from the room; also return the free pointer."""
    n = room.rows
    model = narrow(room)
    iterates, end = _carve_iterates(room, room.data, n)
    # What is never live at the same time shares memory, to stay in cache.
    identity, free = carve_identity(model, iterates.spare.data, n)
    matrix, free = carve(model, free, n, n)
    single, free = _carve_iterates(model, free, n)
    state = SchulzState(iterates, SingleIterates(matrix, identity, single))
    return state, end if address_in(end) > address_in(free) else free


@inline
def _next_bound(bound: PerItem) -> PerItem:
    """Return the l that follows from this one after a scaled step."""
    return 4.0 * bound / ((1.0 + bound) * (1.0 + bound))


@kernel((*DOUBLES, *NARROW))
def iterate(
    matrix: Matrix,
    identity: Matrix,
    iterates: Iterates,
    active: Mask,
    bound: PerItem,
    steps: PerItem,
    schedule: Schedule,
) -> SchulzProgress:
    """Improve the active lanes' G until ‖I − MG‖ is small, or the steps fail.

    ``bound`` is the first l, and ``steps`` the number taken so far.
    """
    inverse, spare, residual, probes = iterates
    probe, image = rows_of(probes, 0, 1), rows_of(probes, 1, 1)
    write_noise(probe)
    length = squared_norm(probe)
    growth = per_item(matrix, schedule.growth)
    status = per_item(matrix, MAX_ITERATIONS)
    previous = per_item(matrix, 1.0)
    limit = minimum(steps + _MOST_STEPS, float(schedule.most_steps))
    active &= steps < limit
    is_plain = mask_of(matrix, False)
    while any_of(active):
        if schedule.interruptible and matrix.rows > BLAS_SIZE:
            serve_signals()
        multiply_plus(residual, -1.0, matrix, inverse, 1.0, identity)
        # Every residual has the same eigenvectors, so one product a step is a power
        # iteration that finds the eigenvalue which lags behind the others.
        multiply(image, probe, residual)
        size = sqrt(squared_norm(residual))
        new_length = squared_norm(image)
        radius = sqrt(new_length / (length + tiny(matrix)))
        probe, image = image, probe
        length = new_length

        diverged = active & ~(size * size < 2.0 * matrix.rows)
        # Rounding can make an eigenvalue complex, and scaled steps then stall. Plain
        # ones square the residual, unless it is at the level of that rounding.
        at_rounding_level = is_plain & (size > 0.92 * previous)
        is_plain |= (previous < 0.7) & (size < 0.9) & (size > 0.8 * previous)
        finished = active & ((size < schedule.last_step) | at_rounding_level)
        status = where(diverged, DIVERGED, where(finished, CONVERGED, status))
        active &= ~diverged

        # The power iteration overestimates l, the more so the smaller l is.
        estimate = maximum(1.0 - radius, 0.0)
        bound = minimum(bound, estimate * (0.5 + 0.5 * estimate))
        bound = maximum(maximum(bound, 1.0 - size), schedule.least_bound)
        scale = where(is_plain, 1.0, 2.0 / (1.0 + bound))
        # G ← cG(2I − cMG), written with the residual.
        of_residual = where(active, scale * scale, 0.0)
        of_inverse = where(active, scale * (2.0 - scale), 1.0)
        multiply_plus(spare, of_residual, inverse, residual, of_inverse, inverse)
        inverse, spare = spare, inverse
        bound = bound * scale * scale
        previous = size
        steps += where(active, 1.0, 0.0)
        growth = growth / (of_inverse + of_residual * minimum(radius, 1.0))
        exhausted = active & ~finished & (growth < 1.0) & (size > 0.9)
        status = where(exhausted, SINGULAR, status)
        active &= ~finished & ~exhausted & (steps < limit)
    if inverse.address != iterates.inverse.address:
        copy(iterates.inverse, inverse)
    return SchulzProgress(per_item(matrix, status), per_item(matrix, steps))


@inline
def _round(target: Matrix, source: Matrix) -> None:
    """Copy ``source`` to float32, with zeros in the padding of a real tile."""
    # A product reads whole registers, and junk in the padding could slow it.
    if is_tile(target) and parts_in(target) == 1:
        for i in range(target.rows):
            store(target, i, (chunks(target) - 1) | 1, 0.0)
    copy(target, source)


@kernel(DOUBLES)
def iterate_in_single(
    s: SchulzState, matrix: Matrix, active: Mask, bound: PerItem, schedule: Schedule
) -> SchulzProgress:
    """Run `iterate` on M and G rounded to float32. Inactive lanes keep their G."""
    single = s.single
    inverse = s.iterates.inverse
    write_identity(single.identity)
    _round(single.matrix, matrix)
    _round(single.iterates.inverse, inverse)
    status, steps = iterate(
        single.matrix, single.identity, single.iterates, active, bound, 0.0, schedule
    )
    copy_where(active, inverse, single.iterates.inverse)
    return SchulzProgress(per_item(matrix, status), per_item(matrix, steps))


@inline
def _start_definite(start: Matrix, task: Task) -> PerItem:
    """Write a G with the spectrum of MG in (0, 1], and return a guess at its l."""
    matrix = task.matrix
    least = per_item(task.matrix, np.inf)
    for i in range(matrix.rows):
        least = minimum(least, real_part(get(matrix, i, i)))
    # The first step from I/‖M‖ needs no product. Gershgorin's circles bound l.
    reciprocal = 1.0 / minimum(task.norm, sqrt(squared_norm(matrix)))
    bound = maximum((2.0 * least - task.norm) * reciprocal, LEAST_BOUND)
    scale = 2.0 * reciprocal / (1.0 + bound)
    combine(start, 2.0 * scale, task.identity, -scale * scale, matrix)
    return _next_bound(bound)


@inline
def _start_general(start: Matrix, task: Task) -> PerItem:
    """Write G = Mᴴ over M's squared Frobenius norm, and return a guess at its l."""
    adjoint(start, task.matrix)
    combine(start, 1.0 / squared_norm(task.matrix), start, 0.0, start)
    return per_item(start, LEAST_BOUND)


@inline
def _start(start: Matrix, task: Task, definite: bool) -> PerItem:
    return _start_definite(start, task) if definite else _start_general(start, task)


@inline
def _schedule(task: Task, growth: float) -> Schedule:
    is_cheap = task.inverting or task.matrix.rows <= _CHEAP_STEP_SIZE
    last_step = LAST_STEP_INVERSE if is_cheap else LAST_STEP_SOLVE
    return Schedule(LEAST_BOUND, growth, last_step, task.most_steps, task.interruptible)


@kernel(DOUBLES)
def continue_in_double(
    s: SchulzState, task: Task, active: Mask, steps: PerItem, definite: bool, anew: bool
) -> SchulzProgress:
    """Run `iterate` in float64, from the present G or, if ``anew``, from the start."""
    g = s.iterates
    growth = _FULL_REACH / _SINGLE_REACH
    if anew:
        _start(g.spare, task, definite)
        copy_where(active, g.inverse, g.spare)
        growth = _FULL_REACH if definite else _FULL_REACH**2
    schedule = _schedule(task, growth)
    return iterate(task.matrix, task.identity, g, active, LEAST_BOUND, steps, schedule)


@kernel(DOUBLES)
def adopt_guess(g: Iterates, task: Task) -> Mask:
    """Take the guess as G where its residual is small, and return those lanes.

    Plain steps from such a guess converge, and sooner than from cold.
    """
    multiply_plus(g.residual, -1.0, task.matrix, task.guess, 1.0, task.identity)
    useful = squared_norm(g.residual) < 0.25
    copy_where(useful, g.inverse, task.guess)
    return useful


@kernel(DOUBLES)
def approximate_inverse(s: SchulzState, task: Task, definite: bool) -> Quality:
    """Build G, in float32 and then if need be in float64, and return its quality."""
    g = s.iterates
    matrix = task.matrix
    cold = task.active
    bound = _start(g.inverse, task, definite)
    if task.guess.rows:
        cold &= ~adopt_guess(g, task)
    # The general start squares the condition number.
    schedule = _schedule(task, _SINGLE_REACH if definite else _SINGLE_REACH**2)
    status, steps = iterate_in_single(s, matrix, cold, bound, schedule)
    unfinished = cold & (status == SINGULAR)
    if definite and any_of(unfinished):
        outcome, steps = continue_in_double(s, task, unfinished, steps, True, False)
        status = where(unfinished, outcome, status)
    # Rounding to float32 can turn a small eigenvalue negative, and it loses the small
    # singular values that the general start is made of.
    spoiled = cold & ((status == DIVERGED) | (status == SINGULAR) & (not definite))
    if any_of(spoiled):
        outcome, steps = continue_in_double(s, task, spoiled, steps, definite, True)
        status = where(spoiled, outcome, status)
    failure = NOT_POSITIVE_DEFINITE if definite else SINGULAR
    status = where(cold, where(status == DIVERGED, failure, status), CONVERGED)
    return quality_of(
        matrix, status, steps, plain_one_norm(g.inverse), epsilon(matrix) * task.norm
    )


@inline
def _build_definite(s: SchulzState, task: Task) -> Quality:
    return approximate_inverse(s, task, True)


@inline
def _build_general(s: SchulzState, task: Task) -> Quality:
    return approximate_inverse(s, task, False)


@inline
def apply(s: SchulzState, target: Matrix, source: Matrix) -> None:
    """Write G·source to ``target``."""
    multiply(target, s.iterates.inverse, source)


@inline
def sharpen(s: SchulzState, task: Task, target: Matrix, steps: PerItem) -> PerItem:
    """Write M⁻¹ to the task's aim into ``target``, and return the steps so far.

    It takes third-order steps, G ← G(I + R + R²).
    """
    inverse, series, residual, _ = s.iterates
    goal = 0.5 * task.norm * plain_one_norm(inverse) * task.aim
    previous = per_item(inverse, np.inf)
    active = task.active & (steps < float(task.most_steps))
    copy(target, inverse)
    while any_of(active):
        if task.interruptible and inverse.rows > BLAS_SIZE:
            serve_signals()
        multiply_plus(residual, -1.0, task.matrix, inverse, 1.0, task.identity)
        size = sqrt(squared_norm(residual))
        active &= size < 0.5 * previous
        factor = where(active, 1.0, 0.0)
        third_order = active & (size * size > goal)
        if any_of(third_order):
            share = where(third_order, 1.0, 0.0)
            multiply_plus(series, share, residual, residual, 1.0, residual)
        terms = series if any_of(third_order) else residual
        multiply_plus(target, factor, inverse, terms, 1.0, inverse)
        copy(inverse, target)
        steps += factor
        active &= (size * size * size > goal) & (steps < float(task.most_steps))
        previous = size
    return steps


DEFINITE = Preconditioner(
    "definite_schulz",
    lay_out,
    _build_definite,
    apply,
    sharpen,
    NEWTON_SCHULZ,
    True,
    DOUBLES,
)
GENERAL = Preconditioner(
    "general_schulz",
    lay_out,
    _build_general,
    apply,
    sharpen,
    NEWTON_SCHULZ,
    False,
    DOUBLES,
)
