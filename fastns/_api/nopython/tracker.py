"""`Tracker` inside ``@njit``: it shares its buffer with the Python object."""

from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils

from ..._jit.compiler import OPTIONS, inline, intrinsic
from ..._matrix.arena import keep_alive
from ..._matrix.views import view_of
from ..._solvers.tracking import start_tracking, track_bytes, track_inverse, track_solve
from ..tracker import Tracker
from .arguments import (
    answer_type,
    as_result,
    check_shapes,
    converted,
    finisher,
    overload,
    require_array,
)
from .solvers import problem_of

_FIELDS = {"_buffer": types.uint8[::1], "_order": types.int64, "_parts": types.int64}
_STATE = types.Tuple(list(_FIELDS.values()))


class TrackerType(types.Type):
    def __init__(self) -> None:
        super().__init__("fastns.Tracker")


_TRACKER = TrackerType()
extending.typeof_impl.register(Tracker)(lambda value, context: _TRACKER)
extending.as_numba_type.register(Tracker, _TRACKER)


@extending.register_model(TrackerType)
class _TrackerModel(extending.models.StructModel):
    def __init__(self, manager: Any, tracker: TrackerType) -> None:
        super().__init__(
            manager, tracker, [(name[1:], kind) for name, kind in _FIELDS.items()]
        )


extending.make_attribute_wrapper(TrackerType, "buffer", "_buffer")


@extending.unbox(TrackerType)
def _unbox(kind: Any, value: Any, c: Any) -> Any:
    members = []
    for name, member in _FIELDS.items():
        attribute = c.pyapi.object_getattr_string(value, name)
        members.append(c.unbox(member, attribute).value)
        c.pyapi.decref(attribute)
    return extending.NativeValue(
        cgutils.make_anonymous_struct(c.builder, members), c.pyapi.c_api_error()
    )


def _from_compiled(state: tuple[Any, int, int]) -> Tracker:
    tracker = Tracker.__new__(Tracker)
    tracker._adopt(*state)
    return tracker


@extending.box(TrackerType)
def _box(kind: Any, value: Any, c: Any) -> Any:
    build = c.pyapi.unserialize(c.pyapi.serialize_object(_from_compiled))
    state = c.box(_STATE, value)
    tracker = c.pyapi.call_function_objargs(build, [state])
    c.pyapi.decref(state)
    c.pyapi.decref(build)
    return tracker


@intrinsic
def _from_state(typing_context: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.nrt.incref(builder, _STATE, args[0])
        return args[0]

    return _TRACKER(_STATE), emit


@overload(Tracker)
def _construct(a0: Any) -> Any:
    require_array(a0, "a0", 2)
    dtype, parts = answer_type(a0), 1 + isinstance(a0.dtype, types.Complex)

    def run(a0: Any) -> Any:
        check_shapes(a0, None)
        if len(a0) == 0:
            raise ValueError("a0 must not be empty")
        a, buffer = (
            converted(a0, dtype),
            np.empty(track_bytes(len(a0), parts), np.uint8),
        )
        start_tracking(buffer.ctypes.data, view_of(a))
        keep_alive(a)
        return _from_state((buffer, len(a0), parts))

    return run


@inline
def _track(tracker: Any, a: Any, b: Any, x: Any) -> Any:
    check_shapes(a, b)
    address, problem = tracker._buffer.ctypes.data, problem_of(a, b, x, None)
    return as_result(
        x,
        track_inverse(address, problem) if b is None else track_solve(address, problem),
    )


def _register(suffix: str, raises: bool) -> None:
    finish = finisher(raises)

    @extending.overload_method(TrackerType, "solve" + suffix, jit_options=OPTIONS)
    def solve(tracker: Any, a: Any, b: Any) -> Any:
        require_array(a, "a", 2)
        require_array(b, "b", 1, 2)
        dtype = answer_type(a, b)

        def run(tracker: Any, a: Any, b: Any) -> Any:
            return finish(
                _track(
                    tracker,
                    converted(a, dtype),
                    converted(b, dtype),
                    np.empty(b.shape, dtype),
                )
            )

        return run

    @extending.overload_method(TrackerType, "inv" + suffix, jit_options=OPTIONS)
    def inv(tracker: Any, a: Any) -> Any:
        require_array(a, "a", 2)
        dtype = answer_type(a)

        def run(tracker: Any, a: Any) -> Any:
            return finish(
                _track(tracker, converted(a, dtype), None, np.empty(a.shape, dtype))
            )

        return run


_register("", raises=True)
_register("_ex", raises=False)
