"""Calls into SciPy's BLAS and LAPACK that keep their callers cacheable."""

import ctypes
import functools
import importlib
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import get_cython_function_address

from ..jit.compiler import intrinsic
from ..jit.pointers import WORD, opaque
from ..jit.slots import Slot
from ..jit.target import DTYPES
from .simd.values import INDEX
from .storage import MatrixType, Operand

ROUTINES: list[Slot] = []


def _find(module: str, name: str) -> int:
    """Return the address of a routine in one of SciPy's Cython modules."""
    capsule = importlib.import_module(module).__pyx_capi__[name]
    read_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    require_32_bit_integers(read_name(capsule).decode())
    return get_cython_function_address(module, name)


def require_32_bit_integers(prototype: str) -> None:
    """Raise RuntimeError unless a routine's C prototype takes 32-bit integers.

    A routine with wider ones would read and write past those that we pass.
    """
    arguments = prototype.partition("(")[2].rstrip(")").split(", ")
    if "int *" not in arguments:
        raise RuntimeError(
            "fastns needs a SciPy whose cython_lapack takes 32-bit integers, as the "
            f"wheels on PyPI do, but this one declares {prototype}"
        )


def _routine(name: str, library: str = "lapack") -> Callable[..., Any]:
    """Return ``call(arguments) -> info`` for the s, d, c and z forms of a routine.

    The first matrix in the tuple picks the dtype, and each stands for its
    pointer and leading dimension. Fortran sees a tile as its transpose. An
    address in a tuple of its own is passed as a pointer, and all else by
    reference. LAPACK's last argument, info, is left out. A name of "real/complex"
    gives both, where they differ.
    """
    real_name, _, complex_name = name.partition("/")
    complex_name = complex_name or real_name
    names = "s" + real_name, "d" + real_name, "c" + complex_name, "z" + complex_name
    module = f"scipy.linalg.cython_{library}"
    slots = {
        dtype: Slot(own, functools.partial(_find, module, own))
        for dtype, own in zip(DTYPES, names, strict=True)
    }

    ROUTINES.extend(slots.values())

    def call(typing_context: Context, arguments: Any) -> Any:
        dtype = next(typ.dtype for typ in arguments if isinstance(typ, MatrixType))

        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            def reference(value: Any) -> Any:
                return cgutils.alloca_once_value(builder, value)

            pointers = []
            values = cgutils.unpack_tuple(builder, args[0])
            for typ, value in zip(arguments, values, strict=True):
                if isinstance(typ, MatrixType):
                    matrix = Operand(builder, typ, value)
                    stride = builder.udiv(matrix.stride, WORD(typ.parts))
                    stride = builder.trunc(stride, INDEX)
                    pointers += [matrix.data, reference(stride)]
                elif isinstance(typ, types.BaseTuple):
                    address = builder.extract_value(value, 0)
                    pointers.append(opaque(builder, address))
                elif isinstance(typ, types.Float):
                    pointers.append(reference(context.cast(builder, value, typ, dtype)))
                else:
                    narrow = types.uint8 if typ == types.uint8 else types.int32
                    pointers.append(
                        reference(context.cast(builder, value, typ, narrow))
                    )
            info = reference(INDEX(0))
            if library == "lapack":
                pointers.append(info)
            prototype = ir.FunctionType(ir.VoidType(), [p.type for p in pointers])
            address = slots[dtype].emit_address(context, builder)
            builder.call(builder.inttoptr(address, ir.PointerType(prototype)), pointers)
            return builder.load(info, typ=INDEX)

        return types.int32(arguments), emit

    return intrinsic(call)


gemm, trsm, trsv = (_routine(name, "blas") for name in ("gemm", "trsm", "trsv"))
potrf, getrf, geqrf, trcon = map(_routine, ("potrf", "getrf", "geqrf", "trcon"))
gesdd, gesvd, gelsd, gelss = map(_routine, ("gesdd", "gesvd", "gelsd", "gelss"))
heevd, heev = _routine("syevd/heevd"), _routine("syev/heev")

# Fortran's option letters.
LOWER, UPPER, NO, ADJOINT, ONE_NORM, THIN, VECTORS = (
    types.uint8.cast_python_value(ord(letter)) for letter in "LUNC1SV"
)
LEFT, TRANSPOSE, UNIT_DIAGONAL, ALL = (
    types.uint8.cast_python_value(ord(letter)) for letter in "LTUA"
)
