"""From a caller's arguments to a run of one of the paper's methods."""

import functools
from typing import Any

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import entry_point
from .._methods.state import THREADED_SIZE, Settings, state_bytes
from .._results import Run, Status
from .._series.plans import program_address
from . import arrays
from .entries import run_on_arrays
from .memory import require_memory
from .options import checked_maxiter, checked_rtol, integer, optional, real
from .pieces import on_threads
from .series import order_of, programs_of, scheme_for_others, scheme_of

MAX_STEPS = 10_000_000
_STEPS_HELP = f"steps must be from 0 to {MAX_STEPS}, and excludes maxiter"
_STATUSES = tuple(Status)


@inline
def step_limits(order: int, steps: int | None, maxiter: int | None) -> tuple[int, int]:
    """The steps to take exactly, or -1, and the most steps."""
    if steps is None:
        # Order 1 converges only linearly.
        return -1, checked_maxiter(maxiter, 10_000 if order == 1 else 100, MAX_STEPS)
    if maxiter is not None or not 0 <= steps <= MAX_STEPS:
        raise ValueError(_STEPS_HELP)
    return int(steps), int(steps)


@functools.lru_cache(maxsize=256)
def _scratch_bytes(method: int, n: int, columns: int, threads: int) -> int:
    return entry_point(state_bytes)(method, n, columns, threads)


class _Rates:
    """Gives the kernel each step's programs, at a new address when they change."""

    def __init__(self, rates: Any, scheme: tuple[int, int]) -> None:
        self._rates, self._scheme = rates, scheme
        self._programs = None if callable(rates) else programs_of(rates, scheme)

    def __call__(self, k: int) -> int:
        if callable(self._rates):
            programs = programs_of(self._rates(k), self._scheme)
            if self._programs is None or not np.array_equal(programs, self._programs):
                self._programs = programs
        assert self._programs is not None
        return self._programs.ctypes.data


def _operands(a: Any, b: Any, start: Any, s_inverse: Any, start_name: str) -> list[Any]:
    a = arrays.one_matrix(a, "a")
    if b is not None:
        b = arrays.one_right_side(b, a)
    if start is not None:
        start = arrays.one_matrix(start, start_name, len(a))
    if s_inverse is not None:
        s_inverse = arrays.one_matrix(s_inverse, "s_inv", len(a))
    operands = [a, b, start, s_inverse]
    dtype = arrays.working_dtype(*[x for x in operands if x is not None])
    return [x if x is None else arrays.converted(x, dtype) for x in operands]


def run(
    method: int,
    a: Any,
    start: Any,
    order: Any,
    scheme: Any,
    steps: Any = None,
    rtol: Any = None,
    maxiter: Any = None,
    callback: Any = None,
    *,
    b: Any = None,
    q: Any = None,
    rates: Any = None,
    s_inverse: Any = None,
    start_name: str = "g0",
) -> Run:
    order, scheme = order_of(order), scheme_of(scheme)
    program, others = program_address(order, *scheme), scheme_for_others(scheme)
    neumann = (
        program
        if q is None or order_of(q) == order
        else program_address(order_of(q), *others)
    )
    next_rates = None if rates is None else _Rates(rates, others)
    steps, maxiter = step_limits(
        order, optional(integer, steps, "steps"), optional(integer, maxiter, "maxiter")
    )
    rtol = checked_rtol(optional(real, rtol, "rtol"))
    if callback is not None and not callable(callback):
        raise TypeError(
            f"callback must be a function of (k, x, residual), not {callback!r}"
        )
    operands = _operands(a, b, start, s_inverse, start_name)
    a, b = operands[:2]
    kind = arrays.KINDS[a.dtype]
    n, columns = len(a) * (1 + kind // 2), 0 if b is None else b.size // max(len(b), 1)
    require_memory(_scratch_bytes(method, n, columns, 1))
    x, history = np.empty((a if b is None else b).shape, a.dtype), np.empty(maxiter + 1)
    if x.size == 0:
        return Run(x, Status.CONVERGED, 0, 0.0, 0, np.zeros(1))

    def report(k: int) -> int:
        callback(k, x.copy(), float(history[k]))
        return 0

    def call(threads: int) -> Any:
        settings = Settings(
            method,
            program,
            neumann,
            0,
            steps,
            rtol,
            maxiter,
            threads,
            id(next_rates) if next_rates else 0,
            0 if callback is None else id(report),
            True,
        )
        buffer = np.empty(_scratch_bytes(method, n, columns, threads), np.uint8)
        return entry_point(run_on_arrays)(kind, settings, buffer, history, *operands, x)

    status, iterations, products = on_threads(n >= THREADED_SIZE, call)
    return Run(
        x,
        _STATUSES[status],
        iterations,
        history.item(iterations),
        products,
        history[: iterations + 1].copy(),
    )
