"""Calls from a kernel back into Python. Each takes the GIL, and may raise."""

from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from .compiler import Function, intrinsic
from .direct_calls import define_call
from .failures.held import emit_hold, emit_raise_held
from .slots import Slot


def _propagate(context: BaseContext, builder: IRBuilder, raised: Any) -> None:
    with builder.if_then(raised, likely=False):
        context.call_conv.return_exc(builder)


def _raising_if(name: str, result: Any) -> Any:
    """Return a call of a function of Python's C API, which fails unless that gives 0.

    The function takes no arguments, and any other result means that an error is set.
    """

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        python = context.get_python_api(builder)
        prototype = ir.FunctionType(result, [])
        function = cgutils.get_or_insert_function(builder.module, prototype, name)
        gil = python.gil_ensure()
        raised = cgutils.is_not_null(builder, builder.call(function, []))
        python.gil_release(gil)
        _propagate(context, builder, raised)
        return context.get_dummy_value()

    return intrinsic(lambda typing_context: (types.none(), emit))


# Runs Python's signal handlers, which lets Ctrl-C through.
check_signals = _raising_if("PyErr_CheckSignals", ir.IntType(32))
# Fails if this thread has a Python exception set.
raise_if_set = _raising_if("PyErr_Occurred", cgutils.voidptr_t)


def _emit_call(
    context: BaseContext, builder: IRBuilder, function: Any, arguments: Any
) -> Any:
    """Emit a call to a Python function of integers, which holds any exception."""
    python = context.get_python_api(builder)
    result = cgutils.alloca_once_value(builder, ir.IntType(64)(0))
    gil = python.gil_ensure()
    boxed = [python.long_from_longlong(x) for x in arguments]
    returned = python.call_function_objargs(
        builder.inttoptr(function, python.pyobj), boxed
    )
    for value in boxed:
        python.decref(value)
    raised = cgutils.is_null(builder, returned)
    with builder.if_else(raised) as (failed, succeeded):
        with failed:
            emit_hold(builder)
        with succeeded:
            builder.store(python.long_as_longlong(returned), result)
            python.decref(returned)
    python.gil_release(gil)
    with builder.if_then(raised, likely=False):
        emit_raise_held(context, builder)
    return builder.load(result)


@intrinsic
def call_python(typing_context: Context, function: Any, arguments: Any) -> Any:
    """Call the object with this ``id`` on a tuple of integers; return its integer."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return _emit_call(
            context, builder, args[0], cgutils.unpack_tuple(builder, args[1])
        )

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), emit


def from_python(function: Function) -> Function:
    """Let compiled code call a Python function of integers, by its unique name."""
    slot = Slot(function.__name__, lambda: id(function))

    def typer(*arguments: Any) -> Any:
        return types.int64(*[types.int64] * len(arguments))

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return _emit_call(context, builder, slot.emit_address(context, builder), args)

    define_call(function, typer, emit)
    return function
