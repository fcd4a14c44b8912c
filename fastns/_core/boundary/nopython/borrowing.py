"""Spares a call inside ``@njit`` the counting of references to its caller's arrays.

Each count is an atomic operation, and together they can cost more than a small solve.
The caller holds the arrays until the call returns, so the call can do without.
"""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ...._results import Result
from ...jit.compiler import by_type, intrinsic


def _emit_borrowed(
    context: BaseContext, builder: IRBuilder, kind: Any, value: Any
) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        values = [_emit_borrowed(context, builder, *member) for member in members]
        return context.make_tuple(builder, kind, values)
    context.nrt.incref(builder, kind, value)
    return value


@intrinsic
def borrowed(typing_context: Context, value: Any) -> Any:
    """Return the value, in which any array no longer owns its memory."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return _emit_borrowed(context, builder, value, args[0])

    return value(value), emit


@by_type
def with_own_out(found: Any, out: Any) -> Any:
    """Return a call's answer or `Result`, with ``out`` for its borrowed copy."""
    if getattr(found, "instance_class", None) is Result:
        return lambda found, out: Result(out, found[1], found[2], found[3], found[4])
    return lambda found, out: out


def _holds_array(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_holds_array, kind))
    return isinstance(kind, types.Array)


def borrowing_call(arguments: dict[str, Any]) -> str:
    """Return the source of a call of ``body`` that borrows these arguments' arrays."""
    listed = []
    for name, kind in arguments.items():
        if isinstance(kind, types.LiteralList):  # passed on as a tuple
            listed.append(f"({''.join(f'{name}[{i}], ' for i in range(len(kind)))})")
        else:
            listed.append(f"borrowed({name})" if _holds_array(kind) else name)
    call = f"body({', '.join(listed)})"
    return f"with_own_out({call}, out)" if _holds_array(arguments.get("out")) else call
