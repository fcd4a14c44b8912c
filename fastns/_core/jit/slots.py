"""Named places for the addresses of code that is found on first use.

A call through a slot names only the slot's symbol, which keeps the caller
cacheable. While the slot is empty, the call first asks Python to fill it.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from .compiler import intrinsic
from .failures.held import define_in_llvm, emit_raise_held
from .pointers import POINTER, WORD, opaque
from .stamp import stamp

SLOTS: dict[int, "Slot"] = {}
_LAST_FAILURE: list[Exception] = []


class Slot:
    """A word with a symbol of its own, which holds what ``find()`` first returns.

    ``place`` is a ctypes integer to use as that word, if the caller has one.
    """

    def __init__(self, name: str, find: Callable[[], int], place: Any = None) -> None:
        self.symbol = f"fastns.{name}"
        self._find = find
        self._address = ctypes.c_int64(0) if place is None else place
        SLOTS[ctypes.addressof(self._address)] = self
        binding.add_symbol(self.symbol, ctypes.addressof(self._address))

    def fill(self) -> int:
        """Find the address if the slot is empty, and return it."""
        if not self._address.value:
            self._address.value = self._find()
        return self._address.value

    def emit_place(self, builder: IRBuilder) -> Any:
        """Emit a pointer to the slot itself."""
        return _symbol(builder, self.symbol)

    def emit_address(self, context: BaseContext, builder: IRBuilder) -> Any:
        """Emit a read of the address in the slot, which fills it first if need be."""
        return emit_read(context, builder, self.emit_place(builder))


def c_function(function: Any, result: Any = ctypes.c_ssize_t) -> Any:
    """Return ``call((integers))`` for kernels, from a function that ctypes has found.

    ``result`` is the C type of what it returns, a pointer or an unsigned integer.
    """
    slot = Slot(function.__name__, lambda: ctypes.c_ssize_t.from_buffer(function).value)
    slot.fill()  # now, so that no call needs the GIL
    returned = ir.IntType(8 * ctypes.sizeof(result))

    def call(typing_context: Context, arguments: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            values = [builder.extract_value(args[0], i) for i in range(len(arguments))]
            prototype = ir.PointerType(ir.FunctionType(returned, [WORD] * len(values)))
            callee = builder.inttoptr(slot.emit_address(context, builder), prototype)
            return builder.zext(builder.call(callee, values), WORD)

        words = types.BaseTuple.from_types([types.int64] * len(arguments))
        return types.int64(words), emit

    return intrinsic(call)


def _symbol(builder: IRBuilder, name: str) -> Any:
    """Return a pointer to the external word of this name, declaring it if need be."""
    known = builder.module.globals.get(name)
    return opaque(builder, known or ir.GlobalVariable(builder.module, WORD, name))


def emit_read(context: BaseContext, builder: IRBuilder, place: Any) -> Any:
    """Emit code that reads a slot, filling it first if need be."""
    stamp(context, builder.module)
    empty = cgutils.is_null(builder, builder.load(place, typ=WORD))
    with builder.if_then(empty, likely=False):
        fill = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(WORD, [POINTER]), "fastns.fill"
        )
        with builder.if_then(cgutils.is_not_null(builder, builder.call(fill, [place]))):
            emit_raise_held(context, builder)
    return builder.load(place, typ=WORD)


def _fill_slot(place: int) -> None:
    """Fill the slot at this address, and keep any failure for `raise_lost_failure`."""
    try:
        SLOTS[place].fill()
    except Exception as error:
        # A worker thread loses its exception when it lets go of the GIL.
        _LAST_FAILURE[:] = [error]
        raise


def raise_lost_failure() -> int:
    """Raise a worker thread's lost exception, which is from compiling or allocating."""
    if _LAST_FAILURE:
        raise _LAST_FAILURE.pop()
    raise MemoryError("a worker thread of fastns could not allocate its scratch")


# Calls `_fill_slot`, and returns 0, or 1 with the exception held for its thread. A
# ctypes callback would drop an exception that a signal raises at its first line.
_FILL = f"""
@format = private constant [2 x i8] c"n\\00"
declare i32 @PyGILState_Ensure()
declare void @PyGILState_Release(i32)
declare ptr @PyObject_CallFunction(ptr, ptr, ...)
declare void @Py_DecRef(ptr)

define i64 @fastns_fill(ptr %place) {{
  %gil = call i32 @PyGILState_Ensure()
  %fill = inttoptr i64 {id(_fill_slot)} to ptr
  %none = call ptr (ptr, ptr, ...)
    @PyObject_CallFunction(ptr %fill, ptr @format, ptr %place)
  %has_failed = icmp eq ptr %none, null
  br i1 %has_failed, label %failed, label %done
failed:
  %hold = inttoptr i64 {binding.address_of_symbol("fastns.hold")} to ptr
  call void %hold()
  br label %done
done:
  call void @Py_DecRef(ptr %none)
  call void @PyGILState_Release(i32 %gil)
  %code = zext i1 %has_failed to i64
  ret i64 %code
}}
"""
_ENGINE = define_in_llvm(_FILL, {"fastns.fill": "fastns_fill"})
