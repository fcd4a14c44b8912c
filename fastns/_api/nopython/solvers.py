"""Solves, inverses, least squares and workspaces inside ``@njit``."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError

from ..._jit.compiler import inline
from ..._matrix.arena import keep_alive
from ..._matrix.views import ABSENT, ELEMENT_TYPES, overlap, view_of
from ..._solvers.item import Problem
from ..._solvers.least_squares import fit_single
from ..._solvers.stack import solve_single
from ..._solvers.workspace import new_workspace, solve_in_workspace
from .. import everyday, fitting, hot_loops
from ..hot_loops import Workspace
from ..options import checked_ridge, make_options
from ..warmup import link_solver
from .arguments import (
    answer_type,
    as_result,
    as_status,
    check_shapes,
    converted,
    finisher,
    overload,
    raise_on_failed_fit,
    require_array,
    require_options,
    require_output,
)

_link_solver = link_solver.reader()


@inline
def problem_of(a: Any, b: Any, x: Any, guess: Any) -> Problem:
    return Problem(view_of(a), view_of(b), view_of(x), view_of(guess), ABSENT, ABSENT)


@inline
def _answer_array(out: Any, shape: Any, dtype: Any) -> Any:
    if out is None:
        return np.empty(shape, dtype)
    if out.shape != shape:
        raise ValueError("out must have the answer's shape")
    return out


def _apart_from(array: Any, x: Any) -> Any:
    """A copy if writing the answer could overwrite it before it is read."""


@overload(_apart_from)
def _copy_if_overlapping(array: Any, x: Any) -> Any:
    if not isinstance(array, types.Array):
        return lambda array, x: None
    return lambda array, x: (
        array.copy() if overlap(view_of(array), view_of(x)) else array
    )


@inline
def _solve(
    a: Any, b: Any, shape: Any, x0: Any, out: Any, options: Any, dtype: Any
) -> Any:
    check_shapes(a, b)
    if x0 is not None and x0.shape != shape:
        raise ValueError("x0 must have the answer's shape")
    x = _answer_array(out, shape, dtype)
    operands = (
        converted(a, dtype),
        _apart_from(converted(b, dtype), x),
        _apart_from(converted(x0, dtype), x),
    )
    outcome = solve_single(
        problem_of(operands[0], operands[1], x, operands[2]), options
    )
    keep_alive(operands)
    return as_result(x, outcome)


def _check(a: Any, b: Any, x0: Any, out: Any, **options: Any) -> Any:
    require_array(a, "a", 2)
    require_options(**options)
    ndim, dtype = (b or a).ndim, answer_type(a, b)
    require_array(x0, "x0", ndim, optional=True)
    if np.dtype(answer_type(x0)).kind == "c" != np.dtype(dtype).kind:
        raise TypingError("fastns: x0 is complex but the answer is real; pass x0.real")
    require_array(out, "out", ndim, optional=True)
    if isinstance(out, types.Array):
        require_output(out, "out", ndim, dtype)
    return dtype


def _register(solve: Any, inv: Any, least_squares: Any, raises: bool) -> None:
    finish, finish_fit = finisher(raises), finisher(raises, raise_on_failed_fit)

    @overload(solve)
    def _(
        a: Any,
        b: Any,
        assume_a: Any = None,
        method: Any = "auto",
        x0: Any = None,
        rtol: Any = None,
        maxiter: Any = None,
        accurate: Any = False,
        out: Any = None,
    ) -> Any:
        require_array(b, "b", 1, 2)
        dtype = _check(
            a,
            b,
            x0,
            out,
            assume_a=assume_a,
            method=method,
            rtol=rtol,
            maxiter=maxiter,
            accurate=accurate,
        )

        def run(
            a: Any,
            b: Any,
            assume_a: Any = None,
            method: Any = "auto",
            x0: Any = None,
            rtol: Any = None,
            maxiter: Any = None,
            accurate: Any = False,
            out: Any = None,
        ) -> Any:
            options = make_options(assume_a, method, rtol, maxiter, accurate, False)
            return finish(_solve(a, b, b.shape, x0, out, options, dtype))

        return run

    @overload(inv)
    def _(
        a: Any,
        assume_a: Any = None,
        method: Any = "auto",
        x0: Any = None,
        rtol: Any = None,
        maxiter: Any = None,
        accurate: Any = False,
        out: Any = None,
    ) -> Any:
        dtype = _check(
            a,
            None,
            x0,
            out,
            assume_a=assume_a,
            method=method,
            rtol=rtol,
            maxiter=maxiter,
            accurate=accurate,
        )

        def run(
            a: Any,
            assume_a: Any = None,
            method: Any = "auto",
            x0: Any = None,
            rtol: Any = None,
            maxiter: Any = None,
            accurate: Any = False,
            out: Any = None,
        ) -> Any:
            options = make_options(assume_a, method, rtol, maxiter, accurate, False)
            return finish(_solve(a, None, a.shape, x0, out, options, dtype))

        return run

    @overload(least_squares)
    def _(a: Any, b: Any, ridge: Any = 0.0, method: Any = "auto") -> Any:
        require_array(b, "b", 1, 2)
        dtype = _check(a, b, None, None, ridge=ridge, method=method)

        def run(a: Any, b: Any, ridge: Any = 0.0, method: Any = "auto") -> Any:
            if b.shape[0] != a.shape[0]:
                raise ValueError("b must have as many rows as a")
            options, penalty = (
                make_options("pos", method, None, None, False, False),
                checked_ridge(ridge),
            )
            x = np.empty(a.shape[1:] + b.shape[1:], dtype)
            design, target = converted(a, dtype), converted(b, dtype)
            outcome = fit_single(problem_of(design, target, x, None), options, penalty)
            keep_alive((design, target))
            return finish_fit(as_result(x, outcome))

        return run


_register(everyday.solve, everyday.inv, fitting.least_squares, raises=True)
_register(everyday.solve_ex, everyday.inv_ex, fitting.least_squares_ex, raises=False)


@overload(hot_loops.workspace)
def _workspace(a: Any) -> Any:
    require_array(a, "a", 2)
    parts = 1 + isinstance(a.dtype, types.Complex)

    def run(a: Any) -> Workspace:
        check_shapes(a, None)
        _link_solver()
        return Workspace(new_workspace(parts * len(a)))

    return run


def _check_hot(a: Any, b: Any, x: Any, work: Any) -> None:
    require_array(a, "a", 2)
    if a.dtype not in ELEMENT_TYPES or (b or a).dtype != a.dtype:
        raise TypingError(
            "fastns: without allocating, a and b must share one float or complex dtype"
        )
    require_output(x, "x", (b or a).ndim, answer_type(a))
    if getattr(work, "instance_class", None) is not Workspace:
        raise TypingError(
            f"fastns: work must come from fastns.workspace(a), not {work}"
        )


@overload(hot_loops.solve_into)
def _solve_into(a: Any, b: Any, x: Any, work: Any) -> Any:
    require_array(b, "b", 1, 2)
    _check_hot(a, b, x, work)
    return lambda a, b, x, work: as_status(
        solve_in_workspace(view_of(work.buffer), problem_of(a, b, x, None))
    )


@overload(hot_loops.inv_into)
def _inv_into(a: Any, x: Any, work: Any) -> Any:
    _check_hot(a, None, x, work)
    return lambda a, x, work: as_status(
        solve_in_workspace(view_of(work.buffer), problem_of(a, None, x, None))
    )
