"""Puts off Python's signal handlers while a kernel is compiled or loaded."""

import contextlib
import ctypes
import signal
import sys
from collections.abc import Iterator
from typing import Any

if sys.platform == "win32":
    _get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
        ("PyOS_getsig", ctypes.pythonapi)
    )
    _put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
        ("PyOS_setsig", ctypes.pythonapi)
    )

else:
    _sigaction = ctypes.CDLL(None).sigaction

    def _get(number: int) -> Any:
        action = (ctypes.c_int64 * 64)()  # room for any system's struct sigaction
        _sigaction(number, None, action)
        return action

    def _put(number: int, action: Any) -> None:
        _sigaction(number, action, None)


def _replace_handler(number: int, handler: Any) -> None:
    """Change Python's handler, but not what the system calls, or its flags.

    C code may have set a handler of its own there, which ``signal.signal`` overwrites.
    """
    action = _get(number)
    try:
        signal.signal(number, handler)
    finally:
        _put(number, action)


@contextlib.contextmanager
def signals_deferred() -> Iterator[None]:
    """Put off the handlers of any signals that arrive until the block ends.

    LLVM calls back into Python through ctypes, which drops a handler's exception.
    """
    handlers = {x: signal.getsignal(x) for x in signal.valid_signals()}
    deferred = {}
    arrived: dict[Any, Any] = {}
    try:
        with contextlib.suppress(ValueError):  # only the main thread has handlers
            for number, handler in handlers.items():
                if callable(handler):
                    _replace_handler(number, arrived.__setitem__)
                    deferred[number] = handler
        yield
    finally:
        for number, handler in deferred.items():
            _replace_handler(number, handler)
        for number, frame in arrived.items():
            deferred[number](number, frame)
