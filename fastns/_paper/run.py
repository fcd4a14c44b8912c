"""The loop that runs any of the paper's methods."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.interpreter import call_python, check_signals
from .._jit.linker import kernel
from .._jit.pointers import poke_double
from .._matrix.elementwise import combine
from .._matrix.norms import row_sum
from .._matrix.real_form import unpack_real
from .._matrix.simd.vector import maximum
from .._matrix.views import View, fill_view, parts_of, transposed
from .._results import CONVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from .._solving.problem import epsilon_of
from .._solving.sides import is_in_range
from .composite import composite_step, splitting_of
from .double import double_start, double_step
from .newton_schulz import newton_schulz_step
from .returned import residual_as_returned
from .richardson import direct_step, recursive_step, richardson_start
from .series.evaluate import apply_series, order_of, residual
from .start import largest_entry, load_operands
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
from .stopping import GO_ON, Scale, judge, measure, norm_of

# Multiply-adds between looks at Ctrl-C, each of which waits for the GIL.
_QUIET_WORK = 10_000_000


class Summary(NamedTuple):
    status: int
    iterations: int
    products: int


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


@kernel()
def write_iterate(s: State, x: View, eps: float) -> bool:
    """Return whether the dtype can hold it."""
    iterate = s.g
    if solves(s.settings.method):
        iterate, x = s.u, transposed(x)
        combine(iterate, s.b_scale, s.theta, 0.0, s.theta)
    unpack_real(iterate, x)
    given = s.b_scale * largest_entry(s, s.b) if solves(s.settings.method) else 1.0
    return is_in_range(eps, largest_entry(s, iterate), given)


@inline
def _norm_of_a(s: State) -> float:
    if not solves(s.settings.method):
        return norm_of(s, s.a)
    norm = 0.0
    for i in range(s.a.rows):
        norm = maximum(norm, row_sum(s.a, i, s.ones))
    return norm


@kernel()
def run_to_end(
    operands: Operands, settings: Settings, scratch: int, history: int
) -> Summary:
    """Write the last iterate, and a float64 residual for each step at ``history``."""
    s, x = set_up_state(scratch, operands, settings), operands.x
    eps = epsilon_of(x)
    status = load_operands(s, operands)
    if status != CONVERGED:
        fill_view(x, np.nan)
        poke_double(history, np.nan)
        return Summary(int(status), 0, 0)
    _start(s)
    if settings.method == EXPAND:
        apply_series(all_threads(s), settings.program, s.p, s.f, s.g)
        unpack_real(s.p, x)
        return Summary(0, 0, products_performed(s))

    scale = Scale(eps, parts_of(x), _norm_of_a(s))
    first = last = now = measure(s, scale)
    exact = settings.steps >= 0
    limit = settings.steps if exact else settings.maxiter
    if (
        settings.method == NEWTON_SCHULZ
        and order_of(settings.program) == 1
        and not exact
    ):
        limit = 0  # its step changes nothing
    k, quiet_steps = 0, 1 + _QUIET_WORK // (s.a.rows**3 + 1000)
    while True:
        status, reported = judge(s, scale, first, last, now, k), now.residual
        is_last = k == limit or (status != GO_ON and not exact)
        if is_last or (k and settings.callback):
            fits = write_iterate(s, x, eps)
            reported = residual_as_returned(s, x, scale, now)
            if status == CONVERGED and not fits:
                status = NON_FINITE
            elif status == CONVERGED and 0.0 < settings.rtol < reported:
                # Only while the iterate's own error still shows can a step help.
                helps = now.residual > 0.25 * reported and now.residual < last.residual
                status = GO_ON if helps else MAX_ITERATIONS
                is_last = k == limit or not (helps or exact)
        poke_double(history + 8 * k, reported)
        if k and settings.callback:
            call_python(settings.callback, (k,))
        if is_last:
            break
        k += 1
        if settings.interruptible and k % quiet_steps == 0:
            check_signals()
        _step(s, k)
        last, now = now, measure(s, scale)
    if status == SINGULAR and not exact:
        fill_view(x, np.nan)
    return Summary(
        int(MAX_ITERATIONS if status == GO_ON else status), k, products_performed(s)
    )
