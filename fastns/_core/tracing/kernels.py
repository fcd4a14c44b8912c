"""Makes a kernel of what a Python function does to symbols."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ..jit.compiler import intrinsic
from ..jit.linker import KERNELS, Kernel, kernel
from ..jit.records import RecordType, emit_fields
from ..jit.signatures import signature_of
from ..jit.target import Variant
from ..matrix.storage import Model
from .indices import Index, word_of
from .trace import Layout, trace


def _unpacked(context: BaseContext, builder: IRBuilder, kind: Any, value: Any) -> Any:
    """Return a kernel's argument as Python's tuples and namespaces of LLVM's values."""
    if isinstance(kind, RecordType):
        members = zip(
            kind.field_types, emit_fields(context, builder, kind, value), strict=True
        )
        values = [_unpacked(context, builder, *member) for member in members]
        return SimpleNamespace(**dict(zip(kind.fields, values, strict=True)))
    if kind == types.int64:
        return Index(value)
    if not isinstance(kind, types.BaseTuple):
        return value
    members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    values = [_unpacked(context, builder, *member) for member in members]
    is_named = isinstance(kind, types.BaseNamedTuple)
    return kind.instance_class(*values) if is_named else values


def _shell(function: Any) -> Any:
    """Return a function for Numba to compile, whose one call writes the traced code."""

    def write(typing_context: Context, model: Any, arguments: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            trace.start(context, builder, model.variant)
            given = zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True)
            result = function(*(_unpacked(context, builder, *x) for x in given))
            if isinstance(result, tuple):
                return context.make_tuple(builder, signature.return_type, result)
            return result

        return signature_of(function, Variant()).return_type(model, arguments), emit

    names = ", ".join(list(function.__annotations__)[:-1])
    scope = {"__name__": function.__module__, "write": intrinsic(write)}
    source = f"def {function.__name__}(model, {names}): return write(model, ({names},))"
    exec(compile(source, function.__code__.co_filename, "exec"), scope)
    shell: Any = scope[function.__name__]
    shell.__annotations__ = {"model": Model, **function.__annotations__}
    return shell


def traced(layouts: Sequence[Layout]) -> Callable[[Any], Any]:
    """Make a kernel of what an annotated function does to symbols, for each layout.

    Compiled code calls it through `kernel_table`.
    """
    return lambda function: kernel(layouts, traced=True)(_shell(function))


def traced_kernel(function: Any, layout: Layout) -> Kernel:
    """Return a kernel as `traced` does, for one layout that is not known at import.

    Compiled code calls it by its address, with a 0 before its arguments.
    """
    options = {"no_cpython_wrapper": True, "traced": True}
    return Kernel(_shell(function), layout, options, place=None)


def call_kernel(function: Any, *integers: Any) -> None:
    """Emit a call of a general kernel, in the lanes and the dtype of this layout.

    It takes a `Model` and then integers, such as the addresses of tables.
    """
    layout = trace.layout
    wanted = Variant(layout.dtype, layout.lanes, 1)
    own = next((x for x in KERNELS[function] if x.variant == wanted), None)
    if own is None:
        raise TypeError(f"{function.__name__} has no variant for {layout.label}")
    model = trace.context.get_constant_null(own.signature.args[0])
    own.emit(trace.context, trace.builder, [model, *map(word_of, integers)])
