"""`expand` and the paper's four methods inside ``@njit``, on one thread."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError

from ..._jit.compiler import inline
from ..._jit.interpreter import call_python
from ..._jit.linker import Slot
from ..._matrix.arena import keep_alive
from ..._matrix.views import parts_of, view_of
from ..._methods import state
from ..._methods.run import run_method
from ..._methods.state import Operands, Settings, state_bytes
from ..._results import Run
from ..._series.plans import AUTO, HORNER, PAPER, SCHEME_HELP, program_address
from .. import paper
from ..options import checked_rtol
from ..runs import step_limits
from ..series import check_rates, checked_order, checked_pair, scheme_for_others
from .arguments import (
    answer_type,
    as_status,
    check_shapes,
    converted,
    overload,
    raise_on_failure,
    require_array,
    require_options,
)

_planner = Slot("program_address", lambda: id(program_address)).reader()


@inline
def _program(order: int, scheme: tuple[int, int]) -> int:
    """The search for a plan is Python, so this takes the GIL for a moment."""
    return call_python(_planner(), (order, scheme[0], scheme[1]))


def _scheme_code(scheme: Any) -> Any:
    """A scheme as the pair of integers that kernels hold."""


@overload(_scheme_code)
def _(scheme: Any) -> Any:
    def by_name(scheme: Any) -> tuple[int, int]:
        if scheme == "auto":
            return AUTO
        if scheme == "paper":
            return PAPER
        if scheme == "horner":
            return HORNER
        raise ValueError(SCHEME_HELP)

    if not isinstance(scheme, types.BaseTuple):
        return by_name
    if len(scheme) != 2 or not all(isinstance(x, types.Integer) for x in scheme):
        raise TypingError(f"fastns: {SCHEME_HELP}")
    return lambda scheme: checked_pair(scheme[0], scheme[1])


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
def _run(
    method: int,
    dtype: Any,
    shape: Any,
    a: Any,
    b: Any,
    start: Any,
    s_inverse: Any,
    rates: Any,
    order: int,
    q: Any,
    scheme: Any,
    steps: Any,
    rtol: Any,
    maxiter: Any,
) -> Run:
    check_shapes(a, b)
    code = _scheme_code(scheme)
    program, neumann = _program(checked_order(order), code), _neumann(q, order, code)
    exact, most = step_limits(order, steps, maxiter)
    tolerance = checked_rtol(rtol)
    programs = _rate_programs(rates, scheme_for_others(code))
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
    x = np.empty(shape, dtype)
    if x.size == 0:
        return Run(x, as_status(0), 0, 0.0, 0, np.zeros(1))
    operands = Operands(
        view_of(held[0]),
        view_of(held[1]),
        view_of(held[2]),
        view_of(held[3]),
        view_of(x),
    )
    size = state_bytes(method, len(a) * parts_of(operands.x), operands.b.columns, 1)
    buffer, history = np.empty(size, np.uint8), np.empty(most + 1)
    status, k, products = run_method(
        operands, settings, buffer.ctypes.data, history.ctypes.data
    )
    keep_alive((held, buffer, programs))
    return Run(x, as_status(status), k, history[k], products, history[: k + 1].copy())


def _check(a: Any, g0: Any, *others: Any, **options: Any) -> Any:
    require_array(a, "a", 2)
    require_array(g0, "g0", 2, optional=True)
    require_options(**options)
    return answer_type(a, g0, *others)


@overload(paper.expand)
def _expand(a: Any, x: Any, order: Any, scheme: Any = "auto") -> Any:
    require_array(x, "x", 2)
    dtype = _check(a, x, order=order, scheme=scheme)

    def run(a: Any, x: Any, order: Any, scheme: Any = "auto") -> Any:
        result = _run(
            state.EXPAND,
            dtype,
            a.shape,
            a,
            None,
            x,
            None,
            None,
            order,
            None,
            scheme,
            0,
            None,
            None,
        )
        raise_on_failure(result.status.value)
        return result.x

    return run


def _register_inverse(function: Any, method: int) -> None:
    @overload(function)
    def _(
        a: Any,
        g0: Any = None,
        order: Any = 2,
        scheme: Any = "auto",
        steps: Any = None,
        rtol: Any = None,
        maxiter: Any = None,
        callback: Any = None,
    ) -> Any:
        dtype = _check(
            a,
            g0,
            order=order,
            scheme=scheme,
            steps=steps,
            rtol=rtol,
            maxiter=maxiter,
            callback=callback,
        )

        def run(
            a: Any,
            g0: Any = None,
            order: Any = 2,
            scheme: Any = "auto",
            steps: Any = None,
            rtol: Any = None,
            maxiter: Any = None,
            callback: Any = None,
        ) -> Run:
            return _run(
                method,
                dtype,
                a.shape,
                a,
                None,
                g0,
                None,
                None,
                order,
                None,
                scheme,
                steps,
                rtol,
                maxiter,
            )

        return run


_register_inverse(paper.newton_schulz, state.NEWTON_SCHULZ)
_register_inverse(paper.double_newton_schulz, state.DOUBLE)


@overload(paper.composite_newton_schulz)
def _composite(
    a: Any,
    g0: Any = None,
    rates: Any = None,
    s_inv: Any = None,
    order: Any = 2,
    scheme: Any = "auto",
    steps: Any = None,
    rtol: Any = None,
    maxiter: Any = None,
    callback: Any = None,
) -> Any:
    require_array(s_inv, "s_inv", 2, optional=True)
    dtype = _check(
        a,
        g0,
        s_inv,
        order=order,
        scheme=scheme,
        steps=steps,
        rtol=rtol,
        maxiter=maxiter,
        callback=callback,
    )
    if not isinstance(getattr(rates, "dtype", None), types.Integer):
        raise TypingError(
            "fastns: inside @njit, rates must be a tuple, list or array of "
            f"integers, not {rates}"
        )

    def run(
        a: Any,
        g0: Any = None,
        rates: Any = None,
        s_inv: Any = None,
        order: Any = 2,
        scheme: Any = "auto",
        steps: Any = None,
        rtol: Any = None,
        maxiter: Any = None,
        callback: Any = None,
    ) -> Run:
        return _run(
            state.COMPOSITE,
            dtype,
            a.shape,
            a,
            None,
            g0,
            s_inv,
            rates,
            order,
            None,
            scheme,
            steps,
            rtol,
            maxiter,
        )

    return run


@overload(paper.richardson)
def _richardson(
    a: Any,
    b: Any,
    g0: Any = None,
    order: Any = 2,
    q: Any = None,
    recursive: Any = True,
    scheme: Any = "auto",
    steps: Any = None,
    rtol: Any = None,
    maxiter: Any = None,
    callback: Any = None,
) -> Any:
    require_array(b, "b", 1, 2)
    dtype = _check(
        a,
        g0,
        b,
        order=order,
        q=q,
        recursive=recursive,
        scheme=scheme,
        steps=steps,
        rtol=rtol,
        maxiter=maxiter,
        callback=callback,
    )

    def run(
        a: Any,
        b: Any,
        g0: Any = None,
        order: Any = 2,
        q: Any = None,
        recursive: Any = True,
        scheme: Any = "auto",
        steps: Any = None,
        rtol: Any = None,
        maxiter: Any = None,
        callback: Any = None,
    ) -> Run:
        return _run(
            state.RECURSIVE_RICHARDSON if recursive else state.RICHARDSON,
            dtype,
            b.shape,
            a,
            b,
            g0,
            None,
            None,
            order,
            q,
            scheme,
            steps,
            rtol,
            maxiter,
        )

    return run
