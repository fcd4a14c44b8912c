"""`workspace`, `solve_into` and `inv_into`, and the plainest solves in ``@njit``."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numpy.typing import ArrayLike

from .._core.boundary.checks import arrays
from .._core.boundary.checks.arrays import KINDS, Array
from .._core.boundary.checks.foreign import labels_of, require_same_labels
from .._core.boundary.nopython.arguments import (
    answer_of,
    answer_type,
    as_is,
    as_result,
    as_status,
    check_shapes,
    require_array,
    require_output,
)
from .._core.boundary.nopython.overloads import expose
from .._core.jit.compiler import inline
from .._core.jit.linker import entry_point, kernel
from .._core.jit.machine import require_memory
from .._core.jit.target import DTYPES
from .._core.matrix.arena import new_bytes
from .._core.matrix.views import COMPLEX64, Object, member_of, view_at, view_in, view_of
from .._core.stacks.report import Outcome
from .._results import FACTORIZATION, Result, Status
from .drivers.reach import load_solver
from .drivers.solve import solve_alone
from .drivers.workspace import solve_in_buffer, workspace_bytes
from .problem import DEFAULTS, Problem
from .small.goal import NO_DEMANDS
from .small.lone import try_lone


@kernel(python=True)
def solve_arrays_in(arrays: Object) -> int:
    """Solve in a workspace, and return the status. ``arrays`` is (buffer, a, b, x)."""
    a, b, x = view_in(arrays, 1), view_in(arrays, 2), view_in(arrays, 3)
    return solve_in_buffer(view_at(member_of(arrays, 0), 0), a, b, x)


@inline
def new_buffer(n: int, kind: int) -> Array:
    """Return a workspace's buffer inside ``@njit``, and load the kernels for it."""
    load_solver(n, kind)
    return new_bytes(workspace_bytes(n, kind >= COMPLEX64))


class Workspace(NamedTuple):
    """Scratch memory from `workspace`, for one thread at a time."""

    buffer: Array


def workspace(a: ArrayLike) -> Workspace:
    """Scratch memory for `solve_into` and `inv_into`.

    It also loads every kernel that they can reach, so that no later call waits
    for the compiler or the GIL. Each thread needs a workspace of its own.

    Parameters
    ----------
    a : (n, n) array_like
        Only its size and dtype matter.

    Returns
    -------
    Workspace

    Examples
    --------
    >>> import numpy as np, fastns
    >>> a, x = np.diag([2.0, 4.0]), np.empty(2)
    >>> work = fastns.workspace(a)
    >>> fastns.solve_into(a, np.ones(2), x, work), x
    (<Status.CONVERGED: 0>, array([0.5 , 0.25]))
    """
    matrix = arrays.one_matrix(a, "a")
    dtype = arrays.working_dtype(matrix.dtype)
    size = entry_point(workspace_bytes)(len(matrix), dtype.kind == "c")
    require_memory(size)
    load_solver(len(matrix), arrays.KINDS[dtype])
    return Workspace(np.empty(size, np.uint8))


def _solve_into(a: Any, b: Any, x: Any, work: Any) -> Status:
    """Check the arguments, and solve into x, or invert if b is None."""
    buffer = work.buffer if isinstance(work, Workspace) else None
    if (
        type(buffer) is not np.ndarray
        or buffer.strides != (1,)
        or not buffer.flags.writeable
    ):
        raise TypeError("work must come from fastns.workspace(a)")
    a = arrays.one_matrix(a, "a")
    dtype = arrays.working_dtype(a.dtype, (a if b is None else b).dtype)
    arrays.check_output(x, "x", (a if b is None else b).shape, dtype)
    b = None if b is None else arrays.converted(b, dtype)
    return Status(
        entry_point(solve_arrays_in)((buffer, arrays.converted(a, dtype), b, x))
    )


def solve_into(a: Array, b: Array, x: Array, work: Workspace) -> Status:
    """Write the solution of ``a @ x = b`` into `x`, and return the status.

    Inside ``@njit`` it uses one thread, needs no GIL, allocates nothing, and raises
    only for a wrong shape. The answer is verified as that of `solve` is.

    Parameters
    ----------
    a : (n, n) ndarray
    b, x : (n,) or (n, k) ndarray
        Of the dtype of `a`. They may be the same array.
    work : Workspace

    Returns
    -------
    Status

    Examples
    --------
    >>> import numpy as np, fastns
    >>> a, x = np.ones((2, 2)), np.empty(2)
    >>> fastns.solve_into(a, np.ones(2), x, fastns.workspace(a)), x
    (<Status.SINGULAR: 3>, array([nan, nan]))
    """
    if type(a) is not np.ndarray:
        require_same_labels({"a": labels_of(a), "b": labels_of(b)}, False)
    return _solve_into(a, arrays.one_right_side(b, arrays.one_matrix(a, "a")), x, work)


def inv_into(a: Array, x: Array, work: Workspace) -> Status:
    """Write the inverse of `a` into `x`, and return the status; see `solve_into`.

    Parameters
    ----------
    a, x : (n, n) ndarray
        Of one dtype. They may be the same array.
    work : Workspace

    Returns
    -------
    Status

    Examples
    --------
    >>> import numpy as np, fastns
    >>> a = np.diag([2.0, 4.0])
    >>> fastns.inv_into(a, a, fastns.workspace(a)), a.diagonal()
    (<Status.CONVERGED: 0>, array([0.5 , 0.25]))
    """
    return _solve_into(a, None, x, work)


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
def _compiled_solve_into(a: Any, b: Any, x: Any, work: Any) -> Any:
    """Solve by a traced kernel, or else in the workspace; return the status's code."""
    if _at_once(a, b, x) >= 0.0:
        return 0
    return solve_in_buffer(view_of(work.buffer), view_of(a), view_of(b), view_of(x))


def _for_solve_into(given: Any) -> Any:
    require_array(given.b, "b", 1, 2)
    _check_hot(given.a, given.b, given.x, given.work)
    return lambda a, b, x, work: as_status(_compiled_solve_into(a, b, x, work))


def _for_inv_into(given: Any) -> Any:
    _check_hot(given.a, None, given.x, given.work)
    return lambda a, x, work: as_status(_compiled_solve_into(a, None, x, work))


expose(workspace, _for_workspace)
expose(solve_into, None, hot=_for_solve_into)
expose(inv_into, None, hot=_for_inv_into)
