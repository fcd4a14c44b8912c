"""`Tracker`, as Python sees it."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.boundary.checks import arrays
from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.checks.foreign import labels_of, require_same_labels
from ..._core.boundary.declaring.failures import STATUSES, failure
from ..._core.boundary.running.entry import METHODS, Boxed
from ..._core.jit.linker import entry_point, kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.machine import require_memory
from ..._core.matrix.views import ABSENT, Object, double_kind, view_in
from ..._pickles import TRACKER_FORMAT, migrated
from ..._results import Result
from ..problem import Problem
from .kept import Ledger, kind_at, load_track, save_track, tracker_bytes
from .solve import begin_tracking, solve_tracked

_FLOAT64 = np.dtype(np.float64)
_DTYPES: dict[int, Any] = {1: float, 2: complex}


@kernel(python=True)
def track_arrays(buffer: int, arrays: Object) -> Boxed:
    """Solve with a tracker's buffer, and return the outcome as a tuple.

    ``arrays`` is (a, b, x). If b is None, a is inverted.
    """
    problem = Problem(
        view_in(arrays, 0), view_in(arrays, 1), view_in(arrays, 2), ABSENT
    )
    status, steps, error, method = solve_tracked(buffer, problem)
    return status, steps, error, method


@kernel(python=True)
def track_from(buffer: int, arrays: Object) -> None:
    """Set up a tracker's buffer from its first matrix, the one member of ``arrays``."""
    begin_tracking(buffer, view_in(arrays, 0))


_save, _load = kernel_table(save_track), kernel_table(load_track)


@kernel(python=True)
def save_arrays(buffer: int, arrays: Object) -> Ledger:
    """Copy a tracker's inverse and scaling into ``arrays``, and return its ledger."""
    views = view_in(arrays, 0), view_in(arrays, 1)
    return _save(kind_at(buffer), False, (buffer, *views))


@kernel(python=True)
def load_arrays(buffer: int, parts: int, arrays: Object, ledger: Ledger) -> None:
    """Set up a tracker's buffer from what `save_arrays` gave."""
    views = view_in(arrays, 0), view_in(arrays, 1)
    _load(double_kind(parts == 2), False, (buffer, *views, ledger))


class Tracker:
    """Solves and inverts a matrix that changes a little from call to call.

    It keeps an approximate inverse, so that a solve is a few O(n²) Richardson
    steps. It refreshes the inverse by Newton-Schulz when that is cheaper than
    going on, restarts by itself after a jump or a failure, and solves from cold
    for as long as the matrix moves too fast for steps to pay. Every answer is
    verified against the matrix just given, with the promise of `solve` and `inv`.

    It can be pickled and copied, and made or used inside ``@njit``. Python threads
    take turns on a tracker; in compiled code each thread needs its own.

    Parameters
    ----------
    a0 : (n, n) array_like
        The first matrix. If it is singular, tracking begins with the next.

    Examples
    --------
    >>> import numpy as np, fastns
    >>> a = np.array([[4.0, 1.0], [1.0, 3.0]])
    >>> tracker = fastns.Tracker(a)
    >>> for drift in (0.001, 0.002):
    ...     print(tracker.solve(a + drift, [6, 7]).round(4))
    [0.9995 1.9992]
    [0.9989 1.9984]
    """

    def __init__(self, a0: ArrayLike) -> None:
        a = arrays.one_matrix(a0, "a0")
        if len(a) == 0:
            raise ValueError("a0 must not be empty")
        dtype = arrays.working_dtype(a.dtype)
        self._allocate(len(a), 1 + (dtype.kind == "c"))
        entry_point(track_from)(self._address, (arrays.converted(a, dtype),))

    def _allocate(self, order: int, parts: int) -> None:
        size = entry_point(tracker_bytes)(order, parts)
        require_memory(size)
        self._adopt(np.empty(size, np.uint8), order, parts)

    def _adopt(self, buffer: Array, order: int, parts: int) -> None:
        """Set the attributes for a buffer, which compiled code may have made."""
        self._buffer = buffer
        self._order = order
        self._parts = parts
        self._address = buffer.ctypes.data
        self._shape = (order, order)
        self._lock = threading.Lock()
        self._vector_shape = (order,)
        self._solve = entry_point(track_arrays)

    def _run(self, a: Any, b: Any, inverting: bool) -> Result:
        """Check the arguments, and solve or invert under the lock."""
        if type(a) is not np.ndarray:
            require_same_labels({"a": labels_of(a), "b": labels_of(b)}, False)
        a = arrays.one_matrix(a, "a", self._order)
        like = a if inverting else arrays.one_right_side(b, a)
        x = np.empty(like.shape, arrays.working_dtype(a.dtype, like.dtype))
        b = None if inverting else arrays.converted(like, x.dtype)
        given = arrays.converted(a, x.dtype), b, x
        with self._lock:
            status, steps, error, method = self._solve(self._address, given)
        return Result(x, STATUSES[status], steps, error, METHODS[method])

    def solve(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Solve ``a @ x = b`` for b of shape (n,) or (n, k), or raise `LinAlgError`."""
        # The commonest call skips the general checks, which take longer than it does.
        if (
            type(a) is type(b) is np.ndarray
            and a.dtype is b.dtype is _FLOAT64
            and a.shape == self._shape
            and b.shape == self._vector_shape
        ):
            x = np.empty(self._order)
            with self._lock:
                status = self._solve(self._address, (a, b, x))[0]
        else:
            x, status, *_ = self._run(a, b, False)
        if status:
            raise failure(status)
        return x

    def solve_ex(self, a: ArrayLike, b: ArrayLike) -> Result:
        """Like `solve`, but report a numerical failure instead of raising."""
        return self._run(a, b, False)

    def inv(self, a: ArrayLike) -> Array:
        """Invert `a` in the tracker's own scratch, or raise `LinAlgError`."""
        result = self._run(a, None, True)
        if result.status:
            raise failure(result.status)
        return result.x

    def inv_ex(self, a: ArrayLike) -> Result:
        """Like `inv`, but report a numerical failure instead of raising."""
        return self._run(a, None, True)

    def __repr__(self) -> str:
        return f"<fastns.Tracker of a {self._order} x {self._order} matrix>"

    def __getstate__(self) -> dict[str, Any]:
        # Plain arrays, since the buffer holds addresses and this processor's padding.
        inverse = np.zeros(self._shape, _DTYPES[self._parts])
        powers = np.zeros((2, 1, self._order))
        with self._lock:
            ledger = entry_point(save_arrays)(self._address, (inverse, powers))
        return {
            "format": TRACKER_FORMAT,
            "order": self._order,
            "parts": self._parts,
            "kept_inverse": inverse,
            "powers": powers,
            "ledger": ledger._asdict(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrated(state)
        order, parts = state["order"], state["parts"]
        self._allocate(order, parts)
        inverse = np.asarray(state["kept_inverse"], _DTYPES[parts]).reshape(self._shape)
        powers = np.asarray(state["powers"], float).reshape(2, 1, order)
        ledger = Ledger(**state["ledger"])
        entry_point(load_arrays)(self._address, parts, (inverse, powers), ledger)


# Pickles name the class by where it is public.
Tracker.__module__ = "fastns"
