"""The system's clocks, in nanoseconds, for kernels. Neither needs the GIL."""

import ctypes
import sys
import time
from typing import Any

from llvmlite import ir
from numba import types

from ..compiler import inline, intrinsic
from ..pointers import WORD, address_in, on_stack, peek_word
from ..slots import Slot

_two_words = on_stack(16)


def _system_call(function: Any) -> Any:
    """Return ``call((integers))`` for a C function, whose result is ignored."""
    slot = Slot(function.__name__, lambda: ctypes.c_ssize_t.from_buffer(function).value)

    def call(typing_context: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = [builder.extract_value(args[0], i) for i in range(len(arguments))]
            prototype = ir.FunctionType(ir.VoidType(), [WORD] * len(values))
            address = slot.emit_address(context, builder)
            builder.call(builder.inttoptr(address, ir.PointerType(prototype)), values)
            return context.get_dummy_value()

        return types.none(types.UniTuple(types.int64, len(arguments))), emit

    return intrinsic(call)


if sys.platform == "win32":
    _query_counter = _system_call(ctypes.windll.kernel32.QueryPerformanceCounter)
    _query_frequency = _system_call(ctypes.windll.kernel32.QueryPerformanceFrequency)

    @inline
    def wall_clock() -> int:
        """The time since some fixed moment."""
        room = address_in(_two_words())
        _query_counter((room,))
        _query_frequency((room + 8,))
        return int(peek_word(room) * (1e9 / peek_word(room + 8)))

    # Windows counts a thread's own time only in steps of 15 ms.
    thread_clock = wall_clock

else:
    _get_time = _system_call(ctypes.CDLL(None).clock_gettime)
    _MONOTONIC, _OF_THREAD = time.CLOCK_MONOTONIC, time.CLOCK_THREAD_CPUTIME_ID

    @inline
    def _read(clock: int) -> int:
        room = address_in(_two_words())
        _get_time((clock, room))
        return peek_word(room) * 1_000_000_000 + peek_word(room + 8)

    @inline
    def wall_clock() -> int:
        """The time since some fixed moment."""
        return _read(_MONOTONIC)

    @inline
    def thread_clock() -> int:
        """The time for which this thread has had a core. It can take a microsecond."""
        return _read(_OF_THREAD)
