"""From a caller's arguments to a run of one of the paper's methods."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numba import types

from .._jit.compiler import inline
from .._jit.linker import entry_point, kernel
from .._jit.threads import with_threads
from .._matrix.views import Object, data_of
from .._paper.drivers import run_alone
from .._paper.series.plans import program_address
from .._paper.state import THREADED_SIZE, Settings, run_bytes
from .._results import Run, Status
from .checks import arrays
from .checks.arrays import Array
from .checks.memory import require_memory
from .checks.options import checked_maxiter, checked_rtol, integer, optional, real
from .series import order_of, programs_of, scheme_for_others, scheme_of
from .stacked_runs import operands_in, run_stacked
from .stacking.slabs import STATUSES

MAX_STEPS = 10_000_000
_STEPS_HELP = f"steps must be from 0 to {MAX_STEPS}, and excludes maxiter"

# A Summary's fields, since a plain tuple is boxed several times as fast.
Boxed = Annotated[Any, lambda _: types.UniTuple(types.int64, 3)]


@kernel(python=True)
def run_on_arrays(
    kind: int,
    settings: Settings,
    buffer: Object,
    history: Object,
    a: Object,
    b: Object,
    start: Object,
    s_inverse: Object,
    x: Object,
) -> Boxed:
    operands = operands_in(kind, a, b, start, s_inverse, x)
    summary = run_alone(operands, settings, data_of(buffer), data_of(history))
    return summary.status, summary.iterations, summary.products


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
    return entry_point(run_bytes)(method, n, columns, threads, False)


class _Rates:
    """Gives the kernel each step's programs, at a new address when they change."""

    def __init__(self, rates: Callable[[int], Any], scheme: tuple[int, int]) -> None:
        self._rates, self._scheme = rates, scheme
        self._by_step: list[Array] = []

    def __call__(self, k: int) -> int:
        known = self._by_step
        if k > len(known):
            programs = programs_of(self._rates(k), self._scheme)
            is_same = known and np.array_equal(programs, known[-1])
            known.append(known[-1] if is_same else programs)
        return known[k - 1].ctypes.data


def _checked(
    a: Any, b: Any, starts: dict[str, Any]
) -> tuple[list[Any], tuple[int, ...], np.dtype[Any]]:
    """The operands as arrays, the stack that they broadcast to, and the dtype."""
    given = {"a": (a := arrays.square_matrices(a)), "b": b}
    if b is not None:
        arrays.as_columns(b, a)
    for name, start in starts.items():
        given[name] = start if start is None else arrays.as_array(start, name)
        if start is not None and given[name].shape[-2:] != a.shape[-2:]:
            raise ValueError(
                f"{name} must be of shape {a.shape[-2:]}, or a stack of such, but has "
                f"shape {given[name].shape}"
            )
    present = {name: y for name, y in given.items() if y is not None}
    stacks = {name: y.shape[:-2] for name, y in present.items()}
    try:
        stack = np.broadcast_shapes(*stacks.values()) if any(stacks.values()) else ()
    except ValueError:
        raise ValueError(f"the stacks {stacks} do not broadcast") from None
    return list(given.values()), stack, arrays.working_dtype(*present.values())


def _settings(
    method: int, order: Any, q: Any, scheme: Any, steps: Any, rtol: Any, maxiter: Any
) -> Settings:
    order, scheme = order_of(order), scheme_of(scheme)
    program = neumann = program_address(order, *scheme)
    if q is not None and order_of(q) != order:
        neumann = program_address(order_of(q), *scheme_for_others(scheme))
    steps, maxiter = step_limits(
        order, optional(integer, steps, "steps"), optional(integer, maxiter, "maxiter")
    )
    rtol = checked_rtol(optional(real, rtol, "rtol"))
    return Settings(method, program, neumann, 0, steps, rtol, maxiter, 1, 0, 0, True)


# For a small matrix the checks take as long as the run.
_known_settings = functools.lru_cache(maxsize=256, typed=True)(_settings)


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
    options = method, order, q, scheme, steps, rtol, maxiter
    try:
        settings = (
            _known_settings(*options) if type(scheme) is str else _settings(*options)
        )
    except TypeError:  # not hashable, or of a wrong type, which this will name
        settings = _settings(*options)
    if callable(rates):
        next_rates = _Rates(rates, scheme_for_others(scheme_of(scheme)))
        settings = settings._replace(next_rates=id(next_rates))
    elif rates is not None:
        programs = programs_of(rates, scheme_for_others(scheme_of(scheme)))
        settings = settings._replace(rates=programs.ctypes.data)
    operands = [a, b, start, s_inverse]
    if not (_are_plain(a, b) and start is s_inverse is None):
        operands, stack, dtype = _checked(a, b, {start_name: start, "s_inv": s_inverse})
        if stack and callback is not None:
            raise ValueError("a callback needs a single matrix; a stack has history")
        if stack:
            return run_stacked(settings, operands, stack, dtype)
        operands = [y if y is None else arrays.converted(y, dtype) for y in operands]
        a, b = operands[:2]
    kind = arrays.KINDS[a.dtype]
    n, columns = (
        len(a) * (1 + (a.dtype.kind == "c")),
        0 if b is None else b.size // (len(b) or 1),
    )
    size = _scratch_bytes(method, n, columns, 1)
    require_memory(size)
    x, history = (
        np.empty((a if b is None else b).shape, a.dtype),
        np.empty(settings.maxiter + 1),
    )
    if callback is not None:
        report = _reporter(callback, x, history)
        settings = settings._replace(callback=id(report))
    if x.size == 0:
        return Run(x, Status.CONVERGED, 0, 0.0, 0, np.zeros(1))
    entry = entry_point(run_on_arrays)
    if n < THREADED_SIZE:
        summary = entry(kind, settings, np.empty(size, np.uint8), history, *operands, x)
    else:
        summary = with_threads(
            functools.partial(
                _run_threaded, kind, settings, n, columns, (history, *operands, x)
            )
        )
    status, k, products = summary
    return Run(
        x, STATUSES[status], k, history.item(k), products, history[: k + 1].copy()
    )


def _are_plain(a: Any, b: Any) -> bool:
    """Whether a matrix, and a vector or None, need no checks or conversion."""
    if type(a) is not np.ndarray or a.dtype not in arrays.KINDS or a.ndim != 2:
        return False
    n, columns = a.shape
    return n == columns and (
        b is None or (type(b) is np.ndarray and b.dtype is a.dtype and b.shape == (n,))
    )


def _reporter(callback: Any, x: Array, history: Array) -> Callable[[int], int]:
    if not callable(callback):
        raise TypeError(
            f"callback must be a function of (k, x, residual), not {callback!r}"
        )

    def report(k: int) -> int:
        callback(k, x.copy(), history.item(k))
        return 0

    return report


def _run_threaded(
    kind: int,
    settings: Settings,
    n: int,
    columns: int,
    given: tuple[Any, ...],
    threads: int,
) -> Any:
    buffer = np.empty(_scratch_bytes(settings.method, n, columns, threads), np.uint8)
    return entry_point(run_on_arrays)(
        kind, settings._replace(threads=threads), buffer, *given
    )
