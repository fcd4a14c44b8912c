"""The loop that runs any of the paper's methods, on a group of matrices."""

import numpy as np

from .._jit.compiler import inline
from .._jit.interpreter import call_python, check_signals
from .._jit.linker import kernel
from .._jit.target import REAL_DOUBLES
from .._matrix.chunks import per_item
from .._matrix.norms import plain_one_norm, row_sum
from .._matrix.packing import Group
from .._matrix.real_form import unpack_real_group
from .._matrix.simd.vector import Mask, PerItem, any_of, maximum, where
from .._matrix.storage import Model
from .._matrix.views import View, parts_of
from .._results import CONVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from .._solving.problem import epsilon_of
from .composite import composite_step, splitting_of
from .double import double_start, double_step
from .log import Log, Progress, note_ends, note_residuals
from .newton_schulz import newton_schulz_step
from .returned import keep_iterate, residual_as_returned, write_answer
from .richardson import direct_step, recursive_step, richardson_start
from .series.evaluate import apply_series, order_of, residual
from .start import load_operands
from .state import (
    COMPOSITE,
    DOUBLE,
    EXPAND,
    NEWTON_SCHULZ,
    RICHARDSON,
    Operands,
    Settings,
    State,
    all_threads,
    has_two_loops,
    products_performed,
    set_up_state,
    solves,
)
from .stopping import GO_ON, Measure, Scale, judge, measure

# Multiply-adds between looks at Ctrl-C, each of which waits for the GIL.
_QUIET_WORK = 10_000_000


@inline
def _start(s: State) -> None:
    method, unit = s.settings.method, all_threads(s)
    residual(unit, s.f, s.g, s.a)
    if method == COMPOSITE:
        s_inverse, base = splitting_of(s)
        residual(unit, base, s_inverse, s.a)
    if has_two_loops(method):
        double_start(s)
    if solves(method):
        richardson_start(s)


@inline
def _step(s: State, k: int) -> None:
    method, next_rates = s.settings.method, s.settings.next_rates
    if method == NEWTON_SCHULZ:
        newton_schulz_step(s)
    elif method == COMPOSITE:
        composite_step(
            s, call_python(next_rates, (k,)) if next_rates else s.settings.rates
        )
    elif method == DOUBLE:
        double_step(s)
    elif method == RICHARDSON:
        direct_step(s)
    else:
        recursive_step(s)


@inline
def _norm_of_a(s: State) -> PerItem:
    if not solves(s.settings.method):
        return plain_one_norm(s.a)
    norm = per_item(s.a, 0.0)
    for i in range(s.a.rows):
        norm = maximum(norm, row_sum(s.a, i, s.ones))
    return norm


@inline
def _step_limit(settings: Settings) -> int:
    if settings.steps >= 0:
        return settings.steps
    is_idle = settings.method == NEWTON_SCHULZ and order_of(settings.program) == 1
    return 0 if is_idle else settings.maxiter


@inline
def _advanced(
    s: State, old: Progress, active: Mask, status: PerItem, now: Measure, k: int
) -> Progress:
    return Progress(
        where(active, status, old.status),
        where(active, float(k), old.steps),
        where(active, float(products_performed(s)), old.products),
        where(active, now.residual, old.residual),
        where(active, now.backward_error, old.backward_error),
    )


@inline
def _delivered(
    s: State,
    x: View,
    group: Group,
    scale: Scale,
    old: Progress,
    kept: Mask,
    falling: Mask,
) -> Progress:
    """Write the kept iterates, and hold their statuses to what was written."""
    fits = write_answer(s, x, group, scale.eps)
    true = residual_as_returned(s, x, group, scale, old.residual, old.backward_error)
    claimed, rtol = kept & (old.status == CONVERGED), s.settings.rtol
    # Only while the iterate's own error still shows can a step help.
    instead = where(falling & (old.residual > 0.25 * true), GO_ON, MAX_ITERATIONS)
    status = where(claimed & (true > rtol) & (rtol > 0.0), instead, old.status)
    return Progress(
        where(claimed & ~fits, NON_FINITE, status),
        old.steps,
        old.products,
        where(kept, true, old.residual),
        old.backward_error,
    )


@inline
def _iterate(s: State, x: View, group: Group, log: Log, progress: Progress) -> Progress:
    settings, scale = s.settings, Scale(epsilon_of(x), parts_of(x), _norm_of_a(s))
    first = last = now = measure(s, scale)
    limit, is_free = _step_limit(settings), settings.steps < 0
    k, quiet_steps = 0, 1 + _QUIET_WORK // (s.a.rows**3 + 1000)
    active = started = progress.status == CONVERGED
    while True:
        status = judge(s, scale, first, last, now, k)
        progress = _advanced(s, progress, active, status, now, k)
        stops = active & (~(status == GO_ON) & is_free | (k == limit))
        is_shown = k > 0 and settings.callback != 0
        if is_shown or any_of(stops):
            keep_iterate(s, stops | is_shown)
            # Without an rtol nothing written can undo a stop, so once will do for all.
            if is_shown or settings.rtol or not any_of(active & ~stops):
                kept = stops | is_shown if settings.rtol else started
                falling = now.residual < last.residual
                progress = _delivered(s, x, group, scale, progress, kept, falling)
                stops &= ~(progress.status == GO_ON) | (k == limit)
        note_residuals(log, group, progress)
        if is_shown:
            call_python(settings.callback, (k,))
        active &= ~stops
        if not any_of(active):
            return progress
        k += 1
        if settings.interruptible and k % quiet_steps == 0:
            check_signals()
        _step(s, k)
        last, now = now, measure(s, scale)


@kernel(REAL_DOUBLES)
def run_group(
    model: Model,
    operands: Operands,
    settings: Settings,
    group: Group,
    scratch: int,
    log: Log,
) -> None:
    """Write each item's last iterate. The steps go on until all have stopped."""
    s, x = set_up_state(model, scratch, operands, settings), operands.x
    status = load_operands(s, operands, group)
    started, zero, unknown = (
        status == CONVERGED,
        per_item(s.a, 0.0),
        per_item(s.a, np.nan),
    )
    end = Progress(status, zero, zero, unknown, unknown)
    note_residuals(log, group, end)
    if any_of(started):
        _start(s)
        if settings.method == EXPAND:
            apply_series(all_threads(s), settings.program, s.p, s.f, s.g)
            unpack_real_group(s.p, x, group)
        else:
            end = _iterate(s, x, group, log, end)
    status = where(end.status == GO_ON, MAX_ITERATIONS, end.status)
    end = Progress(status, end.steps, end.products, end.residual, end.backward_error)
    note_ends(
        log, group, end, x, ~started | (status == SINGULAR) & (settings.steps < 0)
    )
