"""Solves, inverses and workspaces inside ``@njit``."""

from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.np.numpy_support import from_dtype

from ..._jit.compiler import by_type, inline
from ..._jit.target import DTYPES
from ..._matrix.arena import address_of_array, keep_alive
from ..._matrix.views import overlap, view_of
from ..._results import FACTORIZATION, Result
from ..._solving.problem import AUTO, NO_LIMIT, OWN_EPSILON, UNKNOWN
from ..._solving.small.goal import NO_DEMANDS
from ..._solving.small.lone import try_lone
from .. import hot_loops, solving
from ..checks.arrays import KINDS
from ..checks.options import (
    checked_maxiter,
    checked_rcond,
    checked_rtol,
    claim_code,
    method_code,
)
from ..hot_loops import Workspace
from . import linked
from .arguments import (
    answer_of,
    answer_type,
    as_is,
    as_result,
    as_status,
    check_shapes,
    converted,
    raise_on_failure,
    require_array,
    require_output,
)
from .overloads import expose

_DEFAULTS = linked.Options(UNKNOWN, AUTO, 0.0, NO_LIMIT, False, False)


@inline
def _answer_array(out: Any, shape: Any, dtype: Any) -> Any:
    if out is None:
        return np.empty(shape, dtype)
    if out.shape != shape:
        raise ValueError("out must have the answer's shape")
    return out


@inline
def _solve(
    a: Any, b: Any, shape: Any, dtype: Any, x0: Any, out: Any, options: Any, rcond: Any
) -> Any:
    check_shapes(a, b)
    if x0 is not None and x0.shape != shape:
        raise ValueError("x0 must have the answer's shape")
    x = _answer_array(out, shape, dtype)
    a_held, b_held, guess = (
        converted(a, dtype),
        converted(b, dtype),
        converted(x0, dtype),
    )
    views = view_of(a_held), view_of(b_held), view_of(x), view_of(guess)
    outcome = linked.solve_views(*views, options, checked_rcond(rcond))
    keep_alive((a_held, b_held, guess))
    return as_result(x, outcome)


@inline
def _options(assume_a: Any, method: Any, rtol: Any, maxiter: Any, accurate: Any) -> Any:
    limit = checked_maxiter(maxiter, NO_LIMIT, NO_LIMIT)
    return linked.Options(
        claim_code(assume_a),
        method_code(method),
        checked_rtol(rtol),
        limit,
        accurate,
        False,
    )


def _copy_if_overlapping(x: Any, array: Any) -> Any:
    return array.copy() if overlap(view_of(array), view_of(x)) else array


def _stay_none(x: Any, array: Any) -> None:
    return None


@by_type
def _apart_from(x: Any, array: Any) -> Any:
    return _copy_if_overlapping if isinstance(array, types.Array) else _stay_none


@inline
def _solve_stack(
    a: Any,
    b: Any,
    shape: Any,
    dtype: Any,
    x0: Any,
    out: Any,
    options: Any,
    rcond: Any,
    reports: bool,
) -> Any:
    if x0 is not None and x0.shape != shape:
        raise ValueError("x0 must have the answer's shape")
    x, count = _answer_array(out, shape, dtype), shape[0] if reports else 0
    held = (
        _apart_from(x, converted(a, dtype)),
        _apart_from(x, converted(b, dtype)),
        _apart_from(x, converted(x0, dtype)),
    )
    given, side = view_of(held[0]), view_of(held[1])
    if given.rows != given.columns:
        raise ValueError("a must be a stack of square matrices")
    if side.address and side.rows != given.rows:
        raise ValueError("b must have as many rows as a")
    if given.items not in (1, len(x)) or (
        side.address and side.items not in (1, len(x))
    ):
        raise ValueError("the stacks of a and b do not broadcast")
    result = Result(
        x,
        np.zeros(count, np.int8),
        np.zeros(count, np.int64),
        np.zeros(count),
        np.zeros(count, np.int8),
    )
    fields = linked.Fields(0, 0, 0, 0)
    if reports:
        fields = linked.Fields(
            address_of_array(result.status),
            address_of_array(result.iterations),
            address_of_array(result.residual),
            address_of_array(result.method),
        )
    views = given, side, view_of(_as_columns(x)), view_of(_as_columns(held[2]))
    status = linked.solve_stacked_views(*views, options, checked_rcond(rcond), fields)
    keep_alive((held, result))
    if not reports:
        raise_on_failure(status)
    return result


@inline
def _x_of(result: Any) -> Any:
    return result.x


@by_type
def _answer_of(result: Any) -> Any:
    """A stack has raised already, without a status for each item."""
    return _x_of if isinstance(result[1], types.Array) else answer_of


def _with_last_axis(array: Any) -> Any:
    return np.expand_dims(array, 2)


@by_type
def _as_columns(array: Any) -> Any:
    """A stack of vectors with a last axis of 1."""
    return _with_last_axis if getattr(array, "ndim", 3) == 2 else as_is


@inline
def _stack_length(a: Any, b: Any) -> int:
    own, other = len(a) if a.ndim == 3 else 1, len(b) if b.ndim == 3 else 1
    return other if own == 1 else own


def _for_system(reports: bool, given: Any) -> Any:
    a, b = given.a, getattr(given, "b", None)
    require_array(a, "a", 2, 3)
    if b is not None:
        require_array(b, "b", 1, 2, 3)
    is_stack, dtype = 3 in (a.ndim, (b or a).ndim), answer_type(a, b)
    ndim = min((b or a).ndim, 2) + is_stack
    require_array(given.x0, "x0", ndim, optional=True)
    if np.dtype(answer_type(given.x0)).kind == "c" != np.dtype(dtype).kind:
        raise TypingError("fastns: x0 is complex but the answer is real; pass x0.real")
    require_array(given.out, "out", ndim, optional=True)
    if isinstance(given.out, types.Array):
        require_output(given.out, "out", ndim, dtype)

    @inline
    def one(
        a: Any, b: Any, like: Any, x0: Any, out: Any, rcond: Any, named: Any
    ) -> Any:
        return _solve(a, b, like.shape, dtype, x0, out, _options(*named), rcond)

    @inline
    def stack(
        a: Any, b: Any, like: Any, x0: Any, out: Any, rcond: Any, named: Any
    ) -> Any:
        shape = (_stack_length(a, like),) + like.shape[-2:]  # noqa: RUF005
        options = _options(*named)
        return _solve_stack(a, b, shape, dtype, x0, out, options, rcond, reports)

    @inline
    def plain(
        a: Any, b: Any, like: Any, x0: Any, out: Any, rcond: Any, named: Any
    ) -> Any:
        x = np.empty(like.shape, dtype)
        outcome = linked.Outcome(0, 0, _at_once(a, b, x), FACTORIZATION)
        if not outcome.error >= 0.0:
            check_shapes(a, b)
            views = view_of(a), view_of(b), view_of(x), view_of(None)
            outcome = linked.solve_views(*views, _DEFAULTS, OWN_EPSILON)
        return as_result(x, outcome)

    # The commonest call has no options to read, and nothing to convert.
    passed = [y for y in vars(given).values() if isinstance(y, types.Type)]
    is_plain = len(passed) == 1 + (b is not None)
    is_plain &= a.dtype == (b or a).dtype == from_dtype(dtype)
    run = stack if is_stack else plain if is_plain else one
    if b is None:
        return lambda a, assume_a, method, x0, rtol, maxiter, accurate, out, rcond: run(
            a, None, a, x0, out, rcond, (assume_a, method, rtol, maxiter, accurate)
        )
    return lambda a, b, assume_a, method, x0, rtol, maxiter, accurate, out, rcond: run(
        a, b, b, x0, out, rcond, (assume_a, method, rtol, maxiter, accurate)
    )


def _for_workspace(given: Any) -> Any:
    require_array(given.a, "a", 2)
    kind = KINDS[np.dtype(answer_type(given.a))]

    def make(a: Any) -> Workspace:
        check_shapes(a, None)
        return Workspace(linked.workspace_for(len(a), kind))

    return make


def _check_hot(a: Any, b: Any, x: Any, work: Any) -> None:
    require_array(a, "a", 2)
    if a.dtype not in DTYPES or (b or a).dtype != a.dtype:
        raise TypingError(
            "fastns: without allocating, a and b must share one float or complex dtype"
        )
    require_output(x, "x", (b or a).ndim, answer_type(a))
    if getattr(work, "instance_class", None) is not Workspace:
        raise TypingError(
            f"fastns: work must come from fastns.workspace(a), not {work}"
        )


@inline
def _at_once(a: Any, b: Any, x: Any) -> float:
    """The error of a small system that the traced kernels have answered, or NaN."""
    given, side, answer = view_of(a), view_of(b), view_of(x)
    like = given if b is None else side
    fits = given.columns == given.rows == like.rows == answer.rows
    if fits and answer.columns == like.columns <= given.rows:
        return try_lone(given, side, answer, NO_DEMANDS, True)
    return np.nan


@inline
def _solve_into(a: Any, b: Any, x: Any, work: Any) -> Any:
    if _at_once(a, b, x) >= 0.0:
        return 0
    return linked.solve_views_in(
        view_of(work.buffer), view_of(a), view_of(b), view_of(x)
    )


def _for_solve_into(given: Any) -> Any:
    require_array(given.b, "b", 1, 2)
    _check_hot(given.a, given.b, given.x, given.work)
    return lambda a, b, x, work: as_status(_solve_into(a, b, x, work))


def _for_inv_into(given: Any) -> Any:
    _check_hot(given.a, None, given.x, given.work)
    return lambda a, x, work: as_status(_solve_into(a, None, x, work))


expose(solving.solve, partial(_for_system, False), _answer_of, hot=True)
expose(solving.solve_ex, partial(_for_system, True), as_is, hot=True)
expose(solving.inv, partial(_for_system, False), _answer_of, hot=True)
expose(solving.inv_ex, partial(_for_system, True), as_is, hot=True)
expose(hot_loops.workspace, _for_workspace, as_is)
expose(hot_loops.solve_into, _for_solve_into, as_is, hot=True)
expose(hot_loops.inv_into, _for_inv_into, as_is, hot=True)
