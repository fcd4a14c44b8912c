"""`Tracker`, as Python sees it."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._jit.linker import entry_point
from .._results import Method, Result, Status
from .._solvers.tracking import Ledger, track_bytes
from . import arrays, entries
from .arrays import KINDS, Array
from .failures import failure
from .memory import require_memory

_PICKLE_FORMAT = 1
_FLOAT64 = np.dtype(np.float64)


class Tracker:
    """Solves and inverts a matrix that changes a little from call to call.

    It keeps an approximate inverse, so that a solve is a few O(n²) Richardson
    steps. It refreshes the inverse by Newton-Schulz when that is cheaper than
    going on, and restarts by itself after a jump or a failure. Every answer is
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
        dtype = arrays.working_dtype(a)
        self._allocate(len(a), 1 + (dtype.kind == "c"))
        entry_point(entries.track_from)(
            self._address, arrays.converted(a, dtype), KINDS[dtype]
        )

    def _allocate(self, order: int, parts: int) -> None:
        size = entry_point(track_bytes)(order, parts)
        require_memory(size)
        self._adopt(np.empty(size, np.uint8), order, parts)

    def _adopt(self, buffer: Array, order: int, parts: int) -> None:
        self._buffer, self._order, self._parts = buffer, order, parts
        self._address, self._shape = buffer.ctypes.data, (order, order)
        self._lock = threading.Lock()
        self._vector_shape, self._solve = (order,), entry_point(entries.track_plainly)

    def _run(self, a: Any, b: Any, inverting: bool) -> Result:
        a = arrays.one_matrix(a, "a", self._order)
        if inverting:
            dtype = arrays.working_dtype(a)
        else:
            b = arrays.one_right_side(b, a)
            dtype = arrays.working_dtype(a, b)
            b = arrays.converted(b, dtype)
        a, x = (
            arrays.converted(a, dtype),
            np.empty((a if inverting else b).shape, dtype),
        )
        with self._lock:
            outcome = entry_point(entries.track_arrays)(
                self._address, a, b, x, KINDS[dtype]
            )
        return Result(
            x,
            Status(outcome.status),
            outcome.iterations,
            outcome.error,
            Method(outcome.method),
        )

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
                status = self._solve(self._address, a, b, x, 1)
        else:
            x, status, *_ = self._run(a, b, False)
        if status:
            raise failure(status)
        return x

    def solve_ex(self, a: ArrayLike, b: ArrayLike) -> Result:
        """Like `solve`, but report a numerical failure instead of raising."""
        return self._run(a, b, False)

    def inv(self, a: ArrayLike) -> Array:
        """Invert `a`, starting from the last inverse, or raise `LinAlgError`."""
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
        n = self._order * self._parts
        inverse, powers = np.zeros((n, n)), np.zeros((2, 1, n))
        last = np.empty(self._shape, "dD"[self._parts - 1])
        with self._lock:
            ledger = entry_point(entries.save_arrays)(
                self._address, inverse, powers, last, KINDS[last.dtype]
            )
        return {
            "format": _PICKLE_FORMAT,
            "kept_inverse": inverse,
            "powers": powers,
            "last_inverse": last,
            "ledger": ledger._asdict(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] != _PICKLE_FORMAT:
            raise ValueError(
                f"this Tracker was stored in format {state['format']}; upgrade "
                "fastns to load it"
            )
        last = state["last_inverse"]
        parts = 1 + (last.dtype.kind == "c")
        n, last = len(last) * parts, np.asarray(last, "dD"[parts - 1])
        self._allocate(len(last), parts)
        inverse = np.asarray(state["kept_inverse"], float).reshape(n, n)
        powers = np.asarray(state["powers"], float).reshape(2, 1, n)
        entry_point(entries.load_arrays)(
            self._address,
            inverse,
            powers,
            last,
            KINDS[last.dtype],
            Ledger(**state["ledger"]),
        )


# Pickles name the class by where it is public.
Tracker.__module__ = "fastns"
