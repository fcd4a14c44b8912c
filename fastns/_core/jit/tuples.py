"""What kernels can do with named tuples beyond Numba's own."""

import inspect
from typing import Any, TypeVar

from llvmlite.ir import IRBuilder
from numba.core.base import BaseContext
from numba.core.typing import Signature

from .direct_calls import define_call

Named = TypeVar("Named", bound=Any)


def replaced(original: Named, /, **fields: Any) -> Named:
    """Return ``original._replace(**fields)``. In a kernel each field keeps its type."""
    return original._replace(**fields)


def _type(original: Any, /, **fields: Any) -> Any:
    """Return the signature of a call to `replaced`, with the names of its keywords."""
    typs = dict(zip(original.fields, original.types, strict=True))
    by_name = inspect.Parameter.POSITIONAL_OR_KEYWORD
    pysig = inspect.Signature([inspect.Parameter(x, by_name) for x in ("_", *fields)])
    return original(original, *map(typs.get, fields)).replace(pysig=pysig)


def _emit(
    context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
) -> Any:
    result, *values = args
    _, *names = signature.pysig.parameters
    for name, value in zip(names, values, strict=True):
        place = signature.return_type.fields.index(name)
        result = builder.insert_value(result, value, place)
    return result


define_call(replaced, _type, _emit)
