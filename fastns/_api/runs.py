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
from .._paper.drivers import run_alone, shares_one_matrix
from .._paper.recipes import recipe_address, terms_address
from .._paper.series.plans import form_number
from .._paper.state import Settings
from .._results import Run
from .checks import arrays
from .checks.arrays import Array
from .checks.options import checked_maxiter, checked_rtol, integer, optional, real
from .series import forms_of, order_of, scheme_for_others, scheme_of
from .stacked_runs import operands_in, require_scratch, run_stacked
from .stacking.slabs import STATUSES

MAX_STEPS = 10_000_000
# The scratch for arrays of this size is too small to ask for.
_MODEST_ENTRIES = 1 << 16
_STEPS_HELP = f"steps must be from 0 to {MAX_STEPS}, and excludes maxiter"

Boxed = Annotated[Any, lambda _: types.UniTuple(types.int64, 3)]


@kernel(python=True)
def run_on_arrays(
    kind: int,
    settings: Settings,
    history: Object,
    a: Object,
    b: Object,
    start: Object,
    s_inverse: Object,
    x: Object,
) -> Boxed:
    operands = operands_in(kind, a, b, start, s_inverse, x)
    return run_alone(operands, settings, data_of(history))


@inline
def step_limits(order: int, steps: int | None, maxiter: int | None) -> tuple[int, int]:
    """The steps to take exactly, or -1, and the most steps."""
    if steps is None:
        # Order 1 converges only linearly.
        return -1, checked_maxiter(maxiter, 10_000 if order == 1 else 100, MAX_STEPS)
    if maxiter is not None or not 0 <= steps <= MAX_STEPS:
        raise ValueError(_STEPS_HELP)
    return int(steps), int(steps)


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
) -> tuple[Settings, int, int]:
    """Those for one thread and no rates, and the forms of the two orders."""
    order, scheme = order_of(order), scheme_of(scheme)
    form = neumann = form_number(order, *scheme)
    if q is not None and order_of(q) != order:
        neumann = form_number(order_of(q), *scheme_for_others(scheme))
    steps, maxiter = step_limits(
        order, optional(integer, steps, "steps"), optional(integer, maxiter, "maxiter")
    )
    rtol = checked_rtol(optional(real, rtol, "rtol"))
    recipe = recipe_address(method, form, neumann, (), 1)
    return Settings(method, recipe, steps, rtol, maxiter, 1, 0, 0, True), form, neumann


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
        known = (
            _known_settings(*options) if type(scheme) is str else _settings(*options)
        )
    except TypeError:  # not hashable, or of a wrong type, which this will name
        known = _settings(*options)
    settings, form, neumann = known
    held = []

    def on_threads(threads: int) -> Settings:
        if threads == 1 and rates is None:
            return settings
        others, fixed, next_rates = scheme_for_others(scheme_of(scheme)), (), 0
        if callable(rates):
            held.append(
                functools.cache(
                    lambda k: terms_address(forms_of(rates(k), others), threads)
                )
            )
            next_rates = id(held[-1])
        elif rates is not None:
            fixed = forms_of(rates, others)  # type: ignore[assignment]
        recipe = recipe_address(method, form, neumann, fixed, threads)
        return settings._replace(recipe=recipe, threads=threads, next_rates=next_rates)

    operands = [a, b, start, s_inverse]
    if not (_are_plain(a, b) and start is s_inverse is None):
        operands, stack, dtype = _checked(a, b, {start_name: start, "s_inv": s_inverse})
        if stack and callback is not None:
            raise ValueError("a callback needs a single matrix; a stack has history")
        if stack:
            return run_stacked(on_threads(1), operands, stack, dtype)
        operands = [y if y is None else arrays.converted(y, dtype) for y in operands]
        a, b = operands[:2]
    x, history = (
        np.empty((a if b is None else b).shape, a.dtype),
        np.empty(settings.maxiter + 1),
    )
    if callback is not None:
        report = _reporter(callback, x, history)
        settings = settings._replace(callback=id(report))

    def call(threads: int) -> tuple[int, int, int]:
        wanted = on_threads(threads)
        if x.size == 0:
            history[0] = 0.0
            return 0, 0, 0
        if x.size > _MODEST_ENTRIES or len(a) ** 2 > _MODEST_ENTRIES:
            require_scratch(wanted, a, 0 if b is None else b.size // len(b), 1)
        kind = arrays.KINDS[a.dtype]
        return entry_point(run_on_arrays)(kind, wanted, history, *operands, x)

    is_shared = shares_one_matrix(len(a), 1 + (a.dtype.kind == "c"))
    status, k, products = with_threads(call) if is_shared else call(1)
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
