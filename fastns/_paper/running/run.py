"""The loop that runs any of the paper's methods, on a group of matrices."""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.interpreter import call_python
from ..._core.jit.linker import kernel
from ..._core.jit.target import TILES
from ..._core.jit.tuples import replaced
from ..._core.matrix.chunks import get, per_item_double
from ..._core.matrix.norms import extremes, plain_one_norm, squared_norm
from ..._core.matrix.packing import Group, item_in
from ..._core.matrix.products.product import BLAS_SIZE
from ..._core.matrix.simd.vector import (
    Mask,
    PerItemDouble,
    any_of,
    conjugate,
    lane,
    where,
)
from ..._core.matrix.storage import Matrix, epsilon, is_double, is_tile
from ..._core.stacks.leftovers import Remainder
from ..._results import CONVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from ..recipes import COMPOSITE, EXPAND, recipe_at
from ..stopping import GO_ON, IN_DOUBT, ONE_DIGIT, Measure, is_borderline, stopping_rule
from .execution import execute
from .log import Log, RunProgress, end_history, note_ends, note_step
from .measuring import aim_of, measure, reported_residual
from .returned import answer_epsilon, keep_iterate, residual_as_returned, write_answer
from .start import load_operands
from .state import Operands, RunState, last_step, solves

_judge, _is_borderline = inline(stopping_rule(where)), inline(is_borderline)


# Mirroring half of a product adds about εκ² to the residual. That must stay below the
# first, while the residual is above the second, so the last steps are always whole.
_MOST_FROM_MIRRORING, _LEAST_MIRRORED_RESIDUAL = 1e-6, 0.05


@kernel(TILES)
def is_hermitian_tile(a: Matrix) -> bool:
    """Whether a matrix is exactly Hermitian."""
    for i in range(a.rows):
        for j in range(i + 1):
            if get(a, i, j) != conjugate(get(a, j, i)):
                return False
    return True


@kernel(TILES)
def may_mirror(s: RunState) -> bool:
    """Whether the next step may compute only half of each Hermitian product."""
    condition = extremes(s.row_sums)[1] * plain_one_norm(s.g)
    is_harmless = epsilon(s.a) * condition * condition < _MOST_FROM_MIRRORING
    return is_harmless and squared_norm(s.f) > _LEAST_MIRRORED_RESIDUAL**2


@inline
def _step(s: RunState, k: int) -> None:
    """Take step k, after computing the composite terms if their program has changed."""
    settings = s.settings
    recipe = recipe_at(s.settings.recipe)
    if settings.method == COMPOSITE:
        terms = (
            call_python(settings.next_rates, (k, settings.threads))
            if settings.next_rates
            else recipe.terms
        )
        if terms != s.terms:
            execute(s, terms)
        s.terms = terms
    if is_tile(s.a) and s.is_hermitian:
        # Once a step is whole, so are those after it.
        s.mirrors = s.is_hermitian = k < last_step(settings) and may_mirror(s)
    execute(s, recipe.step)
    s.mirrors = False


@inline
def _advanced(
    s: RunState,
    old: RunProgress,
    active: Mask,
    status: PerItemDouble,
    now: Measure,
    k: int,
) -> RunProgress:
    """Return the progress, with the figures of step k for the active items."""
    return RunProgress(
        where(active, status, old.status),
        where(active, float(k), old.steps),
        where(active, float(s.products), old.products),
        where(active, now.residual, old.residual),
        where(active, now.backward_error, old.backward_error),
    )


@inline
def _delivered(
    s: RunState,
    operands: Operands,
    group: Group,
    old: RunProgress,
    kept: Mask,
    falling: Mask,
) -> RunProgress:
    """Write the kept iterates, and return the progress judged by what was written."""
    fits = write_answer(s, s.answer, operands.x, group)
    true = residual_as_returned(s, operands, group, old.residual, old.backward_error)
    claimed = kept & (old.status == CONVERGED)
    rtol = s.settings.rtol
    # Only while the iterate's own error still shows can a step help.
    instead = where(falling & (old.residual > 0.25 * true), GO_ON, MAX_ITERATIONS)
    status = where(claimed & (true > rtol) & (rtol > 0.0), instead, old.status)
    # In single precision the run's own residual can vanish by chance.
    if not (rtol or solves(s.settings.method) or is_double(s.a)):
        status = where(claimed & (true >= ONE_DIGIT), MAX_ITERATIONS, status)
    status = where(claimed & ~fits, NON_FINITE, status)
    return replaced(old, status=status, residual=where(kept, true, old.residual))


@inline
def _iterate(
    s: RunState, operands: Operands, group: Group, log: Log, progress: RunProgress
) -> RunProgress:
    """Step until every item has stopped, write the answers, and return the progress."""
    settings = s.settings
    aim = aim_of(s, answer_epsilon(s, operands.x))
    first = last = now = measure(s, aim)
    k = 0
    is_free = settings.steps < 0
    limit = last_step(settings)
    active = started = progress.status == CONVERGED
    while True:
        is_final = not is_free or k == settings.maxiter
        status = _judge(aim, first, last, now, k > 0, is_final)
        if is_free and not is_tile(s.a):
            status = where(_is_borderline(aim, now, status), IN_DOUBT, status)
        progress = _advanced(s, progress, active, status, now, k)
        is_judged = ~(status == GO_ON) & is_free
        stops = active & (is_judged | (k == limit))
        is_shown = k > 0 and settings.callback != 0
        if is_shown or any_of(stops):
            keep_iterate(s, stops | is_shown)
            # Without an rtol nothing written can undo a stop, so once will do for all.
            if is_shown or settings.rtol or not any_of(active & ~stops):
                kept = (stops | is_shown) if settings.rtol else started
                falling = now.residual < last.residual
                progress = _delivered(s, operands, group, progress, kept, falling)
                stops &= ~(progress.status == GO_ON) | (k == limit)
        note_step(s.a, log, group, k, progress.residual)
        if is_shown:
            call_python(settings.callback, (k,))
        active &= ~stops
        if not any_of(active):
            return progress
        # Of a fixed number of steps, only the last two bear on the status.
        while True:
            k += 1
            _step(s, k)
            if is_free or settings.callback or k + 1 >= limit:
                break
            note_step(s.a, log, group, k, reported_residual(s))
        last = now
        now = measure(s, aim)


@inline
def run_group(s: RunState, operands: Operands, group: Group, log: Log) -> Remainder:
    """Run the method on a group and write its answers; leave the items in doubt."""
    settings = s.settings
    x = operands.x
    status = load_operands(s, operands, group)
    started = status == CONVERGED
    zero = per_item_double(s.a, 0.0)
    unknown = per_item_double(s.a, np.nan)
    end = RunProgress(status, zero, zero, unknown, unknown)
    s.products = s.terms = 0
    s.is_hermitian = s.mirrors = False
    # The composite method's second splitting need not commute with its first.
    if is_tile(s.a) and s.a.rows > BLAS_SIZE and settings.method != COMPOSITE:
        s.is_hermitian = is_hermitian_tile(s.a) and is_hermitian_tile(s.g)
    if any_of(started):
        recipe = recipe_at(settings.recipe)
        execute(s, recipe.start_at_guess if operands.guess.address else recipe.start)
        if settings.method == EXPAND:
            fits = write_answer(s, s.g, x, group)
            end = replaced(end, status=where(started & ~fits, NON_FINITE, status))
        else:
            end = _iterate(s, operands, group, log, end)
    status = where(end.status == GO_ON, MAX_ITERATIONS, end.status)
    end = replaced(end, status=status)
    blank = ~started | (status == SINGULAR) & (settings.steps < 0)
    if settings.steps > 0 and any_of(~started):
        for i in range(group.size):
            if not lane(started, i):
                end_history(log, item_in(group, i), 0, settings.steps)
    return note_ends(s.a, log, group, end, x, blank)
