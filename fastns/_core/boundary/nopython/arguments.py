"""Type checks at compile time, and the conversions that the overloads share."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.errors import TypingError
from numba.core.typing import Context, Signature
from numba.np.numpy_support import as_dtype

from ...._results import LinAlgError, Method, Result, Status
from ...jit.compiler import by_type, inline, intrinsic
from ...matrix.views import overlap, view_in_table, view_of
from ..checks import arrays
from ..checks.keywords import KEYWORDS
from ..declaring.failures import MESSAGES, Messages


def type_of_argument(argument: Any) -> Any:
    """Return an argument's Numba type, or None if it is None or was left out."""
    if not isinstance(argument, types.Type) or isinstance(
        argument, types.Omitted | types.NoneType
    ):
        return None
    return (
        argument.type
        if isinstance(argument, types.Optional)
        else types.unliteral(argument)
    )


def require_array(
    argument: Any, name: str, *dimensions: int, optional: bool = False
) -> None:
    """Raise TypingError unless the type is an array of numbers, of an allowed ndim."""
    if optional and type_of_argument(argument) is None:
        return
    if not (
        isinstance(argument, types.Array)
        and argument.ndim in dimensions
        and isinstance(argument.dtype, types.Number | types.Boolean)
    ):
        wanted = " or ".join(f"{ndim}-D" for ndim in dimensions)
        hint = "; loop over a stack" if getattr(argument, "ndim", 0) > 2 else ""
        raise TypingError(
            f"fastns: inside @njit, {name} must be a {wanted} array of numbers, "
            f"not {argument}{hint}"
        )


def require_options(arguments: dict[str, Any]) -> None:
    """Raise TypingError if a keyword among the arguments has the wrong type."""
    for name in arguments.keys() & KEYWORDS.keys():
        given = type_of_argument(arguments[name])
        _, allowed, wanted, _ = KEYWORDS[name]
        if given is not None and not isinstance(given, allowed):
            raise TypingError(
                f"fastns: inside @njit, {name} must be {wanted}, not {given}"
            )


def answer_type(*operands: Any) -> Any:
    """Return the scalar type of the answer, by the rule that Python callers get."""
    given = (as_dtype(x.dtype) for x in operands if isinstance(x, types.Array))
    return arrays.working_dtype(*given).type


def require_output(argument: Any, name: str, ndim: int, dtype: Any) -> None:
    """Raise TypingError unless the type is a writable array of this ndim and dtype."""
    require_array(argument, name, ndim)
    if as_dtype(argument.dtype) != dtype or not argument.mutable:
        raise TypingError(
            f"fastns: {name} must be a writable array of {np.dtype(dtype)}, not "
            f"{argument}"
        )


def _cast(array: Any, dtype: Any) -> Any:
    return array.astype(dtype)


def _keep(array: Any, dtype: Any) -> Any:
    return array


@by_type
def as_dtype_in_njit(array: Any, dtype: Any) -> Any:
    """Return the array in that dtype, copied only if need be; None stays None."""
    return (
        _cast
        if isinstance(array, types.Array) and array.dtype != dtype.dtype
        else _keep
    )


def _from_code(enum: Any) -> Callable[[int], Any]:
    """Return an intrinsic that casts an integer to a member of the enum."""

    def cast(typing_context: Context, code: Any) -> Any:
        member = types.IntEnumMember(enum, types.int64)
        return member(types.int64), lambda context, builder, signature, args: args[0]

    return intrinsic(cast)


as_status, _as_method = _from_code(Status), _from_code(Method)


@inline
def as_fields(outcome: Any) -> Any:
    """Return an outcome as a tuple, with its status and method as enum members."""
    status, steps, error, method = outcome
    return as_status(status), steps, error, _as_method(method)


@inline
def as_result(x: Any, outcome: Any) -> Result:
    """Return the `Result` of an answer and its outcome."""
    return Result(x, *as_fields(outcome))


@functools.cache
def raiser(messages: Messages) -> Callable[[int], None]:
    """Return an intrinsic that raises `LinAlgError` for any code but 0."""

    def raise_failure(typing_context: Context, status: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            for code in range(1, len(messages.texts)):
                failed = builder.icmp_signed("==", args[0], args[0].type(code))
                with builder.if_then(failed, likely=False):
                    context.call_conv.return_user_exc(
                        builder, LinAlgError, (messages.texts[code],)
                    )
            return context.get_dummy_value()

        return types.none(status), emit

    return intrinsic(raise_failure)


raise_on_failure = raiser(MESSAGES)


@inline
def as_is(result: Any) -> Any:
    """Return the argument unchanged."""
    return result


@inline
def answer_of(result: Any) -> Any:
    """Return a result's x, or raise `LinAlgError` if it failed."""
    raise_on_failure(result.status.value)
    return result.x


@inline
def check_shapes(a: Any, b: Any) -> None:
    """Raise ValueError unless a is square, and any b has as many rows."""
    if a.shape[0] != a.shape[1]:
        raise ValueError("a must be a square matrix")
    if b is not None and b.shape[0] != a.shape[0]:
        raise ValueError("b must have as many rows as a")


@inline
def new_or_given(out: Any, shape: Any, dtype: Any) -> Any:
    """Return a new array of this shape and dtype, or the caller's ``out``, checked."""
    if out is None:
        return np.empty(shape, dtype)
    if out.shape != shape:
        raise ValueError("out must have the answer's shape")
    if arrays.overlaps_itself(out):
        raise ValueError("entries of out may share memory with each other")
    return out


@by_type
def apart_from(out: Any, array: Any) -> Any:
    """Return the array, or a copy if it overlaps ``out``: an array, a tuple or None."""
    if not (isinstance(array, types.Array) and getattr(out, "count", out) != 0):
        return lambda out, array: array
    if isinstance(out, types.BaseTuple):
        return lambda out, array: apart_from(out[1:], apart_from(out[0], array))
    if isinstance(out, types.Array):
        return lambda out, array: (
            array.copy() if overlap(view_of(array), view_of(out)) else array
        )
    return lambda out, array: array


@inline
def require_apart(table: int, first: int, stop: int) -> None:
    """Raise ValueError if any of these views of ``out``, in a table, overlap."""
    for i in range(first, stop):
        for j in range(first, i):
            if overlap(view_in_table(table, i), view_in_table(table, j)):
                raise ValueError("the arrays of out must not share memory")
