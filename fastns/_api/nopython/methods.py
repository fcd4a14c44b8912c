"""`expand` and the paper's four methods inside ``@njit``, on one thread."""

from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError

from ..._jit.compiler import by_type, inline
from ..._jit.interpreter import call_python
from ..._jit.slots import Slot
from ..._matrix.arena import keep_alive
from ..._matrix.views import view_of
from ..._paper import recipes
from ..._paper.series.plans import AUTO, HORNER, PAPER, SCHEME_HELP, form_number
from ..._results import Run
from .. import paper
from ..checks.options import checked_rtol
from ..runs import step_limits
from ..series import check_rates, checked_order, checked_pair, scheme_for_others
from .arguments import (
    answer_of,
    answer_type,
    as_is,
    as_status,
    check_shapes,
    converted,
    require_array,
)
from .linked import Operands, Settings, run_method
from .overloads import expose

_planner = Slot("program_address", lambda: id(form_number)).reader()


@inline
def _program(order: int, scheme: tuple[int, int]) -> int:
    """The search for a plan is Python, so this takes the GIL for a moment."""
    return call_python(_planner(), (order, scheme[0], scheme[1]))


def _named_scheme(scheme: Any) -> tuple[int, int]:
    if scheme == "auto":
        return AUTO
    if scheme == "paper":
        return PAPER
    if scheme == "horner":
        return HORNER
    raise ValueError(SCHEME_HELP)


def _paired_scheme(scheme: Any) -> tuple[int, int]:
    return checked_pair(scheme[0], scheme[1])


@by_type
def _scheme_code(scheme: Any) -> Any:
    """A scheme as the pair of integers that kernels hold."""
    if not isinstance(scheme, types.BaseTuple):
        return _named_scheme
    if len(scheme) != 2 or not all(isinstance(x, types.Integer) for x in scheme):
        raise TypingError(f"fastns: {SCHEME_HELP}")
    return _paired_scheme


@inline
def _rate_programs(rates: Any, scheme: tuple[int, int]) -> Any:
    if rates is None:
        return np.zeros(1, np.int64)
    check_rates(rates, scheme)
    programs = np.empty(len(rates) + 1, np.int64)
    programs[0] = len(rates)
    for i, rate in enumerate(rates):
        programs[i + 1] = _program(rate, scheme)
    return programs


@inline
def _neumann(q: int | None, order: int, scheme: tuple[int, int]) -> int:
    if q is not None and q != order:
        return _program(checked_order(q), scheme_for_others(scheme))
    return _program(order, scheme)


@inline
def _like_a(matrix: Any, a: Any, dtype: Any) -> Any:
    if matrix is not None and matrix.shape != a.shape:
        raise ValueError("the start and s_inv must have the shape of a")
    return converted(matrix, dtype)


@inline
def _series(order: int, q: Any, scheme: Any, rates: Any) -> tuple[int, int, Any]:
    code = _scheme_code(scheme)
    program, neumann = _program(checked_order(order), code), _neumann(q, order, code)
    return program, neumann, _rate_programs(rates, scheme_for_others(code))


@inline
def _limits(order: int, steps: Any, rtol: Any, maxiter: Any) -> tuple[int, int, float]:
    exact, most = step_limits(order, steps, maxiter)
    return exact, most, checked_rtol(rtol)


@inline
def _run(
    method: int,
    x: Any,
    a: Any,
    b: Any,
    start: Any,
    s_inverse: Any,
    series: Any,
    limits: Any,
) -> Run:
    check_shapes(a, b)
    (program, neumann, programs), (exact, most, tolerance), dtype = (
        series,
        limits,
        x.dtype,
    )
    settings = Settings(
        method,
        program,
        neumann,
        view_of(programs.view(np.uint8)).address,
        exact,
        tolerance,
        most,
        1,
        0,
        0,
        False,
    )
    held = (
        converted(a, dtype),
        converted(b, dtype),
        _like_a(start, a, dtype),
        _like_a(s_inverse, a, dtype),
    )
    if x.size == 0:
        return Run(x, as_status(0), 0, 0.0, 0, np.zeros(1))
    operands = Operands(
        view_of(held[0]),
        view_of(held[1]),
        view_of(held[2]),
        view_of(held[3]),
        view_of(x),
    )
    history = np.empty(most + 1)
    status, k, products = run_method(operands, settings, 0, history.ctypes.data)
    keep_alive((held, programs))
    return Run(x, as_status(status), k, history[k], products, history[: k + 1].copy())


def _dtype(a: Any, g0: Any, *others: Any) -> Any:
    require_array(a, "a", 2)
    require_array(g0, "g0", 2, optional=True)
    return answer_type(a, g0, *others)


def _for_expand(given: Any) -> Any:
    require_array(given.x, "x", 2)
    dtype = _dtype(given.a, given.x)

    def expand(a: Any, x: Any, order: Any, scheme: Any) -> Run:
        series, limits = (
            _series(order, None, scheme, None),
            _limits(order, 0, None, None),
        )
        return _run(
            recipes.EXPAND, np.empty(a.shape, dtype), a, None, x, None, series, limits
        )

    return expand


def _for_inverse(method: int, given: Any) -> Any:
    dtype = _dtype(given.a, given.g0)
    return lambda a, g0, order, scheme, steps, rtol, maxiter, callback: _run(
        method,
        np.empty(a.shape, dtype),
        a,
        None,
        g0,
        None,
        _series(order, None, scheme, None),
        _limits(order, steps, rtol, maxiter),
    )


def _for_composite(given: Any) -> Any:
    require_array(given.s_inv, "s_inv", 2, optional=True)
    dtype = _dtype(given.a, given.g0, given.s_inv)
    if not isinstance(getattr(given.rates, "dtype", None), types.Integer):
        raise TypingError(
            "fastns: inside @njit, rates must be a tuple, list or array of "
            f"integers, not {given.rates}"
        )
    return lambda a, g0, rates, s_inv, order, scheme, steps, rtol, maxiter, callback: (
        _run(
            recipes.COMPOSITE,
            np.empty(a.shape, dtype),
            a,
            None,
            g0,
            s_inv,
            _series(order, None, scheme, rates),
            _limits(order, steps, rtol, maxiter),
        )
    )


def _for_richardson(given: Any) -> Any:
    require_array(given.b, "b", 1, 2)
    dtype = _dtype(given.a, given.g0, given.b)
    return (
        lambda a, b, g0, order, q, recursive, scheme, steps, rtol, maxiter, callback: (
            _run(
                recipes.RECURSIVE_RICHARDSON if recursive else recipes.RICHARDSON,
                np.empty(b.shape, dtype),
                a,
                b,
                g0,
                None,
                _series(order, q, scheme, None),
                _limits(order, steps, rtol, maxiter),
            )
        )
    )


expose(paper.expand, _for_expand, answer_of)
expose(paper.newton_schulz, partial(_for_inverse, recipes.NEWTON_SCHULZ), as_is)
expose(paper.double_newton_schulz, partial(_for_inverse, recipes.DOUBLE), as_is)
expose(paper.composite_newton_schulz, _for_composite, as_is)
expose(paper.richardson, _for_richardson, as_is)
