"""Named places for the addresses of code that is found on first use.

A call through a slot names only the slot's symbol, which keeps the caller
cacheable. While the slot is empty, the call first asks Python to fill it.
"""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from .compiler import intrinsic
from .pointers import POINTER, WORD, opaque

SLOTS: dict[int, "Slot"] = {}
_PENDING: dict[int, BaseException] = {}
# The codes that `fastns.fill` returns. Cached callers rely on them.
_FILLED, _INTERRUPTED, _FAILED = range(3)


class Slot:
    def __init__(self, name: str, find: Callable[[], int], place: Any = None) -> None:
        self.symbol = f"fastns.{name}"
        self._find = find
        self._address = ctypes.c_int64(0) if place is None else place
        SLOTS[ctypes.addressof(self._address)] = self
        binding.add_symbol(self.symbol, ctypes.addressof(self._address))

    def fill(self) -> int:
        if not self._address.value:
            self._address.value = self._find()
        return self._address.value

    def reader(self) -> Callable[[], int]:
        """A function that gives compiled code the slot's value."""

        def read(typing_context: Any) -> Any:
            return types.int64(), lambda context, builder, *_: self.emit_address(
                context, builder
            )

        return intrinsic(read)

    def emit_place(self, builder: Any) -> Any:
        return _symbol(builder, self.symbol)

    def emit_address(self, context: Any, builder: Any) -> Any:
        return emit_read(context, builder, self.emit_place(builder))


def _symbol(builder: Any, name: str) -> Any:
    known = builder.module.globals.get(name)
    return opaque(builder, known or ir.GlobalVariable(builder.module, WORD, name))


def emit_read(context: Any, builder: Any, place: Any) -> Any:
    """Emit code that reads a slot, filling it first if need be."""
    empty = cgutils.is_null(builder, builder.load(place, typ=WORD))
    with builder.if_then(empty, likely=False):
        fill = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(WORD, [POINTER]), "fastns.fill"
        )
        with builder.if_then(cgutils.is_not_null(builder, builder.call(fill, [place]))):
            python = context.get_python_api(builder)
            gil = python.gil_ensure()
            python.call_function_objargs(_symbol(builder, "fastns.raise_again"), [])
            python.gil_release(gil)
            context.call_conv.return_exc(builder)
    return builder.load(place, typ=WORD)


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
def _fill_slot(location: int) -> int:
    # An exception cannot cross a ctypes callback, so the caller raises it anew.
    try:
        SLOTS[location].fill()
    except BaseException as error:
        _PENDING[threading.get_ident()] = error
        return _INTERRUPTED if isinstance(error, KeyboardInterrupt) else _FAILED
    return _FILLED


def _raise_again() -> None:
    raise _PENDING.pop(threading.get_ident())


binding.add_symbol("fastns.fill", ctypes.cast(_fill_slot, ctypes.c_void_p).value)
binding.add_symbol("fastns.raise_again", id(_raise_again))
