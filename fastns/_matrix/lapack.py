"""Calls into SciPy's BLAS and LAPACK that keep their callers cacheable."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .._jit.compiler import intrinsic
from .._jit.linker import Slot
from .storage import MatrixType, Operand
from .vector import INDEX

ROUTINES: list[Slot] = []


def _find(module: str, name: str) -> int:
    importlib.import_module(module)
    return get_cython_function_address(module, name)


def _routine(name: str, library: str = "lapack") -> Callable[..., Any]:
    """Return ``call(arguments) -> info`` for the s and d forms of a routine.

    The first matrix in the tuple picks the precision, and each stands for its
    pointer and leading dimension. Fortran sees a tile as its transpose. An
    address in a tuple of its own is passed as a pointer, and all else by
    reference. LAPACK's last argument, info, is left out.
    """
    module = f"scipy.linalg.cython_{library}"
    slots = {
        dtype: Slot(prefix + name, functools.partial(_find, module, prefix + name))
        for dtype, prefix in ((types.float32, "s"), (types.float64, "d"))
    }

    ROUTINES.extend(slots.values())

    def call(typing_context: Any, arguments: Any) -> Any:
        dtype = next(kind.dtype for kind in arguments if isinstance(kind, MatrixType))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def reference(value: Any) -> Any:
                return cgutils.alloca_once_value(builder, value)

            pointers = []
            values = cgutils.unpack_tuple(builder, args[0])
            for kind, value in zip(arguments, values, strict=True):
                if isinstance(kind, MatrixType):
                    matrix = Operand(builder, kind, value)
                    stride = builder.trunc(matrix.stride, INDEX)
                    pointers += [matrix.data, reference(stride)]
                elif isinstance(kind, types.BaseTuple):
                    address = builder.extract_value(value, 0)
                    pointers.append(builder.inttoptr(address, cgutils.voidptr_t))
                elif isinstance(kind, types.Float):
                    pointers.append(
                        reference(context.cast(builder, value, kind, dtype))
                    )
                else:
                    narrow = types.uint8 if kind == types.uint8 else types.int32
                    pointers.append(
                        reference(context.cast(builder, value, kind, narrow))
                    )
            info = reference(INDEX(0))
            if library == "lapack":
                pointers.append(info)
            prototype = ir.FunctionType(ir.VoidType(), [p.type for p in pointers])
            address = slots[dtype].emit_address(context, builder)
            builder.call(builder.inttoptr(address, prototype.as_pointer()), pointers)
            return builder.load(info)

        return types.int32(arguments), emit

    return intrinsic(call)


gemm, trsv = (_routine(name, "blas") for name in ("gemm", "trsv"))
potrf, potrs, pocon = map(_routine, ("potrf", "potrs", "pocon"))
getrf, getrs, gecon = map(_routine, ("getrf", "getrs", "gecon"))
geqrf, trcon = map(_routine, ("geqrf", "trcon"))

# Fortran's option letters.
LOWER, UPPER, NO, TRANSPOSED, ONE_NORM, INFINITY_NORM = (
    types.uint8.cast_python_value(ord(letter)) for letter in "LUNT1I"
)
