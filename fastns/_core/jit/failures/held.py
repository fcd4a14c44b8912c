"""Carries an exception that Python has raised in a kernel out through compiled code.

A ``try`` in ``@njit`` sees only Numba's own exceptions, which are constants. So the
real one is held for its thread, and `HeldError` travels in its place.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from llvmlite.ir import IRBuilder
from numba.core import cgutils
from numba.core.base import BaseContext

LONG_BITS = 8 * ctypes.sizeof(ctypes.c_ulong)  # of a thread's number
# Not `threading.get_ident`, for which gevent puts in the number of a greenlet.
thread_number = ctypes.PYFUNCTYPE(ctypes.c_ulong)(
    ("PyThread_get_thread_ident", ctypes.pythonapi)
)
# By thread. A thread-local would not outlive a worker thread's hold on the GIL.
_HELD: dict[int, BaseException] = {}


class HeldError(Exception):
    """Stands in for a held exception, and raises that one when it is instantiated.

    Numba instantiates it as compiled code returns to Python.
    """

    def __new__(cls) -> "HeldError":
        raise _HELD.pop(thread_number())


class _Reminder:
    """Raises a held Ctrl-C or exit once Python runs again, if a ``try`` has caught it.

    Python's pending calls need a C function that can raise. ``PyObject_IsTrue`` is one,
    and it calls ``__bool__``.
    """

    def __bool__(self) -> bool:
        thread = thread_number()
        if thread in _HELD and not isinstance(_HELD[thread], Exception):
            raise _HELD.pop(thread)
        return False


_REMINDER = _Reminder()


def take_over_held(thread: int) -> int:
    """Hold for this thread whatever another has held, and return 0."""
    if thread in _HELD:
        _HELD[thread_number()] = _HELD.pop(thread)
    return 0


def emit_raise_held(context: BaseContext, builder: IRBuilder) -> None:
    """Emit a return that fails with the exception that this thread has held."""
    context.call_conv.return_user_exc(builder, HeldError, ())


def emit_hold(builder: IRBuilder) -> None:
    """Emit a call that holds the exception that is set. It needs the GIL."""
    prototype = ir.FunctionType(ir.VoidType(), [])
    hold = cgutils.get_or_insert_function(builder.module, prototype, "fastns.hold")
    builder.call(hold, [])


def define_in_llvm(source: str, symbols: dict[str, str]) -> Any:
    """Compile LLVM source, and publish the functions that ``symbols`` maps to.

    Return the engine, which the caller must keep for as long as the code is used.
    """
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
    for symbol, name in symbols.items():
        binding.add_symbol(symbol, engine.get_function_address(name))
    return engine


# Moves the exception that is set into `_HELD`. It is not written in Python, where a
# signal's handler could run, and raise, at its first line.
_HOLD = f"""
declare void @PyErr_Fetch(ptr, ptr, ptr)
declare void @PyErr_NormalizeException(ptr, ptr, ptr)
declare i32 @PyException_SetTraceback(ptr, ptr)
declare i{LONG_BITS} @PyThread_get_thread_ident()
declare ptr @PyLong_FromUnsignedLong(i{LONG_BITS})
declare i32 @PyDict_SetItem(ptr, ptr, ptr)
declare void @Py_DecRef(ptr)
declare i32 @PyErr_GivenExceptionMatches(ptr, ptr)
declare i32 @PyObject_IsTrue(ptr)
declare i32 @Py_AddPendingCall(ptr, ptr)

define void @fastns_hold() {{
  %class_at = alloca ptr
  %error_at = alloca ptr
  %trace_at = alloca ptr
  call void @PyErr_Fetch(ptr %class_at, ptr %error_at, ptr %trace_at)
  call void @PyErr_NormalizeException(ptr %class_at, ptr %error_at, ptr %trace_at)
  %class = load ptr, ptr %class_at
  %error = load ptr, ptr %error_at
  %trace = load ptr, ptr %trace_at
  %none = inttoptr i64 {id(None)} to ptr
  %has_no_trace = icmp eq ptr %trace, null
  %kept_trace = select i1 %has_no_trace, ptr %none, ptr %trace
  call i32 @PyException_SetTraceback(ptr %error, ptr %kept_trace)
  %number = call i{LONG_BITS} @PyThread_get_thread_ident()
  %thread = call ptr @PyLong_FromUnsignedLong(i{LONG_BITS} %number)
  %held = inttoptr i64 {id(_HELD)} to ptr
  call i32 @PyDict_SetItem(ptr %held, ptr %thread, ptr %error)
  %ordinary = inttoptr i64 {id(Exception)} to ptr
  %matches = call i32 @PyErr_GivenExceptionMatches(ptr %class, ptr %ordinary)
  %is_ordinary = icmp ne i32 %matches, 0
  br i1 %is_ordinary, label %done, label %remind
remind:
  %reminder = inttoptr i64 {id(_REMINDER)} to ptr
  call i32 @Py_AddPendingCall(ptr @PyObject_IsTrue, ptr %reminder)
  br label %done
done:
  call void @Py_DecRef(ptr %thread)
  call void @Py_DecRef(ptr %class)
  call void @Py_DecRef(ptr %error)
  call void @Py_DecRef(ptr %trace)
  ret void
}}
"""
_ENGINE = define_in_llvm(_HOLD, {"fastns.hold": "fastns_hold"})
