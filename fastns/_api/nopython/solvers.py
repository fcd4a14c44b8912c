"""Hot loops, and the plainest solves and inverses, inside ``@njit``."""

from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError

from ..._boundary.checks.arrays import KINDS
from ..._boundary.nopython.arguments import (
    answer_of,
    answer_type,
    as_is,
    as_result,
    as_status,
    check_shapes,
    require_array,
    require_output,
)
from ..._boundary.nopython.overloads import expose
from ..._jit.compiler import inline
from ..._jit.target import DTYPES
from ..._matrix.views import view_of
from ..._results import FACTORIZATION, Result
from ..._solving.drivers.solve import solve_alone
from ..._solving.drivers.workspace import solve_in_buffer
from ..._solving.problem import DEFAULTS, Problem
from ..._solving.small.goal import NO_DEMANDS
from ..._solving.small.lone import try_lone
from ..._stacks.report import Outcome
from .. import hot_loops
from ..hot_loops import Workspace, new_buffer


@inline
def _plain(a: Any, b: Any, x: Any) -> Result:
    """Solve or invert into x with the default options, trying a traced kernel first."""
    outcome = Outcome(0, 0, _at_once(a, b, x), FACTORIZATION)
    if not outcome.error >= 0.0:
        check_shapes(a, b)
        problem = Problem(view_of(a), view_of(b), view_of(x), view_of(None))
        outcome = solve_alone(problem, DEFAULTS)
    return as_result(x, outcome)


def _for_plain(finish: Any, given: Any) -> Any:
    """Return the body of a plain solve or inverse, or None if the call is not one.

    Such a call, the commonest, has one matrix, no options and nothing to convert.
    """
    a = given.a
    like = getattr(given, "b", given.a)
    is_array = isinstance(a, types.Array) and isinstance(like, types.Array)
    if not (
        is_array
        and a.ndim == 2
        and like.ndim in (1, 2)
        and a.dtype in DTYPES
        and like.dtype == a.dtype
    ):
        return None
    if hasattr(given, "b"):
        return lambda a, b: finish(_plain(a, b, np.empty(b.shape, b.dtype)))
    return lambda a: finish(_plain(a, None, np.empty(a.shape, a.dtype)))


plain_answer, plain_result = partial(_for_plain, answer_of), partial(_for_plain, as_is)


def _for_workspace(given: Any) -> Any:
    require_array(given.a, "a", 2)
    kind = KINDS[np.dtype(answer_type(given.a))]

    def make(a: Any) -> Workspace:
        check_shapes(a, None)
        return Workspace(new_buffer(len(a), kind))

    return make


def _check_hot(a: Any, b: Any, x: Any, work: Any) -> None:
    """Raise TypingError unless the types suit `solve_into`, or `inv_into` without b."""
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
    """Solve a small system by a traced kernel; return its error, or NaN if unsolved."""
    given, side, answer = view_of(a), view_of(b), view_of(x)
    like = given if b is None else side
    fits = given.columns == given.rows == like.rows == answer.rows
    if fits and answer.columns == like.columns <= given.rows:
        return try_lone(given, side, answer, NO_DEMANDS, True)
    return np.nan


@inline
def _solve_into(a: Any, b: Any, x: Any, work: Any) -> Any:
    """Solve by a traced kernel, or else in the workspace; return the status's code."""
    if _at_once(a, b, x) >= 0.0:
        return 0
    return solve_in_buffer(view_of(work.buffer), view_of(a), view_of(b), view_of(x))


def _for_solve_into(given: Any) -> Any:
    require_array(given.b, "b", 1, 2)
    _check_hot(given.a, given.b, given.x, given.work)
    return lambda a, b, x, work: as_status(_solve_into(a, b, x, work))


def _for_inv_into(given: Any) -> Any:
    _check_hot(given.a, None, given.x, given.work)
    return lambda a, x, work: as_status(_solve_into(a, None, x, work))


expose(hot_loops.workspace, _for_workspace)
expose(hot_loops.solve_into, None, hot=_for_solve_into)
expose(hot_loops.inv_into, None, hot=_for_inv_into)
