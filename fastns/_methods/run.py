"""The loop that runs any of the paper's methods."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.interpreter import call_python, check_signals
from .._jit.linker import kernel
from .._matrix.elementwise import combine
from .._matrix.norms import row_sum
from .._matrix.packing import fill_view, unpack
from .._matrix.vector import maximum
from .._matrix.views import View, columns_as_rows, parts_of, poke_double
from .._results import CONVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from .._series.evaluate import apply_series, order_of, residual
from .._solvers.work import EPS, EPS_SINGLE, is_in_range
from .composite import composite_step, splitting_of
from .double import double_start, double_step
from .newton_schulz import newton_schulz_step
from .richardson import direct_step, recursive_step, richardson_start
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
    products_performed,
    set_up_state,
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
    if method >= DOUBLE:
        double_start(s)
    if method >= RICHARDSON:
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
    if s.settings.method >= RICHARDSON:
        iterate, x = s.u, columns_as_rows(x, 0, x.columns)
        combine(iterate, s.b_scale, s.theta, 0.0, s.theta)
    unpack(iterate, x)
    peak = largest_entry(s, iterate)
    if s.settings.method >= RICHARDSON and largest_entry(s, s.b) == 0.0:
        return True
    return is_in_range(eps, peak, peak, 1)


@inline
def _norm_of_a(s: State) -> float:
    if s.settings.method < RICHARDSON:
        return norm_of(s, s.a)
    norm = 0.0
    for i in range(s.a.rows):
        norm = maximum(norm, row_sum(s.a, i, s.ones))
    return norm


@kernel()
def run_method(
    operands: Operands, settings: Settings, scratch: int, history: int
) -> Summary:
    """Write the last iterate, and a float64 residual for each step at ``history``."""
    s, x = set_up_state(scratch, operands, settings), operands.x
    eps = EPS if x.kind & 1 else EPS_SINGLE
    status = load_operands(s, operands)
    if status != CONVERGED:
        fill_view(x, np.nan)
        poke_double(history, np.nan)
        return Summary(int(status), 0, 0)
    _start(s)
    if settings.method == EXPAND:
        apply_series(all_threads(s), settings.program, s.p, s.f, s.g)
        unpack(s.p, x)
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
        poke_double(history + 8 * k, now.residual)
        status = judge(s, scale, first, last, now, k)
        if k and settings.callback:
            write_iterate(s, x, eps)
            call_python(settings.callback, (k,))
        if k == limit or (status != GO_ON and not exact):
            break
        k += 1
        if settings.interruptible and k % quiet_steps == 0:
            check_signals()
        _step(s, k)
        last, now = now, measure(s, scale)
    if not write_iterate(s, x, eps) and status == CONVERGED:
        status = NON_FINITE
    if status == SINGULAR and not exact:
        fill_view(x, np.nan)
    return Summary(
        int(MAX_ITERATIONS if status == GO_ON else status), k, products_performed(s)
    )
