"""`workspace`, `solve_into` and `inv_into`, as Python sees them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._boundary.checks import arrays
from .._boundary.checks.arrays import Array
from .._boundary.checks.foreign import labels_of, require_same_labels
from .._jit.compiler import inline
from .._jit.linker import entry_point, kernel
from .._jit.machine import require_memory
from .._matrix.views import COMPLEX64, Object, member_of, view_at, view_in
from .._results import Status
from .._solving.drivers.workspace import solve_in_buffer, workspace_bytes
from .warmup import load_solver


@kernel(python=True)
def solve_arrays_in(arrays: Object) -> int:
    """Solve in a workspace, and return the status. ``arrays`` is (buffer, a, b, x)."""
    a, b, x = view_in(arrays, 1), view_in(arrays, 2), view_in(arrays, 3)
    return solve_in_buffer(view_at(member_of(arrays, 0), 0), a, b, x)


@inline
def new_buffer(n: int, kind: int) -> Array:
    """Return a workspace's buffer inside ``@njit``, and load the kernels for it."""
    load_solver(n, kind)
    return np.empty(workspace_bytes(n, kind >= COMPLEX64), np.uint8)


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
