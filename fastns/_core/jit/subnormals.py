"""Lets a thread take subnormal numbers as zero, which x86 processors are slow on."""

from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from .compiler import intrinsic
from .pointers import POINTER, opaque
from .target import IS_X86

_STATE = ir.IntType(32)
_FLUSH_TO_ZERO, _DENORMALS_ARE_ZERO = 0x8000, 0x40


def _access(builder: IRBuilder, instruction: str, state: Any) -> Any:
    """Emit a read or a write of the control register, and return its value."""
    word = cgutils.alloca_once_value(builder, state)
    if IS_X86:
        prototype = ir.FunctionType(ir.VoidType(), [POINTER])
        name = f"llvm.x86.sse.{instruction}"
        function = cgutils.get_or_insert_function(builder.module, prototype, name)
        builder.call(function, [opaque(builder, word)])
    return builder.load(word, typ=_STATE)


@intrinsic
def flush_subnormals(typing_context: Context, wanted: Any) -> Any:
    """Begin to flush, if wanted; return the state for `restore_subnormals`."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        state = _access(builder, "stmxcsr", _STATE(0))
        with builder.if_then(args[0]):
            flags = _STATE(_FLUSH_TO_ZERO | _DENORMALS_ARE_ZERO)
            _access(builder, "ldmxcsr", builder.or_(state, flags))
        return state

    return types.int32(types.boolean), emit


@intrinsic
def restore_subnormals(typing_context: Context, state: Any) -> Any:
    """Undo `flush_subnormals`."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        _access(builder, "ldmxcsr", args[0])
        return context.get_dummy_value()

    return types.none(types.int32), emit
