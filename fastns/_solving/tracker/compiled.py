"""`Tracker` inside ``@njit``: it shares its buffer with the Python object."""

from functools import partial
from typing import Any

import numpy as np
from numba import types

from ..._core.boundary.nopython.arguments import (
    answer_of,
    answer_type,
    as_dtype_in_njit,
    as_is,
    as_result,
    check_shapes,
    require_array,
)
from ..._core.boundary.nopython.objects import share_attributes
from ..._core.boundary.nopython.overloads import expose
from ..._core.jit.compiler import inline
from ..._core.matrix.arena import keep_alive, new_bytes
from ..._core.matrix.views import ABSENT, view_of
from ..problem import Problem
from .api import Tracker
from .kept import tracker_bytes
from .solve import begin_tracking, solve_tracked

_FIELDS = {"_buffer": types.uint8[::1], "_order": types.int64, "_parts": types.int64}


class TrackerType(types.Type):
    """Numba's type for a `Tracker`."""

    def __init__(self) -> None:
        super().__init__("fastns.Tracker")


def _from_compiled(state: tuple[Any, int, int]) -> Tracker:
    """Return a Python `Tracker` on a compiled one's buffer, order and parts."""
    tracker = Tracker.__new__(Tracker)
    tracker._adopt(*state)
    return tracker


_from_state = share_attributes(Tracker, TrackerType(), _FIELDS, _from_compiled)


def _for_tracker(given: Any) -> Any:
    require_array(given.a0, "a0", 2)
    dtype = answer_type(given.a0)
    parts = 1 + isinstance(given.a0.dtype, types.Complex)

    def make(a0: Any) -> Any:
        check_shapes(a0, None)
        if len(a0) == 0:
            raise ValueError("a0 must not be empty")
        a = as_dtype_in_njit(a0, dtype)
        buffer = new_bytes(tracker_bytes(len(a0), parts))
        begin_tracking(buffer.ctypes.data, view_of(a))
        keep_alive(a)
        return _from_state((buffer, len(a0), parts))

    return make


@inline
def _track(tracker: Any, a: Any, b: Any, x: Any) -> Any:
    """Solve into x with the tracker, or invert if b is None; return the result."""
    check_shapes(a, b)
    problem = Problem(view_of(a), view_of(b), view_of(x), ABSENT)
    outcome = solve_tracked(tracker._buffer.ctypes.data, problem)
    keep_alive((tracker, a, b))
    return as_result(x, outcome)


def _for_call(finish: Any, given: Any) -> Any:
    """Return the body of a tracker's method, whose result goes through ``finish``."""
    require_array(given.a, "a", 2)
    dtype = answer_type(given.a, getattr(given, "b", None))
    if not hasattr(given, "b"):
        return lambda self, a: finish(
            _track(self, as_dtype_in_njit(a, dtype), None, np.empty(a.shape, dtype))
        )
    require_array(given.b, "b", 1, 2)
    return lambda self, a, b: finish(
        _track(
            self,
            as_dtype_in_njit(a, dtype),
            as_dtype_in_njit(b, dtype),
            np.empty(b.shape, dtype),
        )
    )


expose(Tracker, _for_tracker)
for _method in (Tracker.solve, Tracker.inv):
    expose(_method, partial(_for_call, answer_of), owner=TrackerType)
for _method_ex in (Tracker.solve_ex, Tracker.inv_ex):
    expose(_method_ex, partial(_for_call, as_is), owner=TrackerType)
