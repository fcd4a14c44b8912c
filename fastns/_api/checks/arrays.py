"""Turns what people pass into NumPy arrays of one of the four dtypes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .foreign import readable, unit_of

Array = NDArray[Any]

# The kernels' code for each dtype.
KINDS = {np.dtype(code): kind for kind, code in enumerate("fdFD")}
_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def as_array(value: Any, name: str) -> Array:
    """A plain array of numbers, not yet converted."""
    if type(value) is not np.ndarray:
        value = readable(value, name)
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is not a regular array: {error}") from error
        except (TypeError, RuntimeError) as error:
            raise TypeError(
                f"{name} cannot be read as a NumPy array: {error}"
            ) from error
    if value.dtype.type.__module__ == "ml_dtypes":  # bfloat16 and its like
        value = converted(value, _FLOAT32 if "float" in value.dtype.name else _FLOAT64)
    dtype = value.dtype
    if dtype.kind not in "biufc":
        raise TypeError(
            f"{name} has dtype {dtype}, not a number type; if it holds numbers, "
            f"convert it with np.asarray({name}, dtype=float)"
        )
    if dtype.itemsize > (16 if dtype.kind == "c" else 8):
        target = "complex128" if dtype.kind == "c" else "float64"
        raise TypeError(
            f"{name} is long double ({dtype}), whose extra digits would be lost; "
            f"round it with {name}.astype(np.{target})"
        )
    return value


def working_dtype(*arrays: Array) -> np.dtype[Any]:
    """The dtype of the answer; integers and booleans count as float64."""
    dtype = _FLOAT32
    for array in arrays:
        dtype = np.promote_types(
            dtype, array.dtype if array.dtype.kind in "fc" else _FLOAT64
        )
    return dtype


def converted(array: Array, dtype: np.dtype[Any]) -> Array:
    """The array in that dtype; a broadcast axis is not expanded to convert it."""
    if array.dtype == dtype:
        return array
    distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return np.broadcast_to(distinct.astype(dtype), array.shape)


def square_matrices(value: Any, name: str = "a") -> Array:
    array = as_array(value, name)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2]:
        hint = "; least_squares takes a rectangular one" if array.ndim >= 2 else ""
        raise ValueError(
            f"{name} must be a square matrix or a stack of them, (..., n, n), "
            f"but has shape {array.shape}{hint}"
        )
    return array


def design_matrices(value: Any) -> Array:
    array = as_array(value, "a")
    if array.ndim < 2:
        raise ValueError(
            "a must be a matrix or a stack of them, (..., m, n), but has shape "
            f"{array.shape}"
        )
    return array


def one_matrix(value: Any, name: str, order: int | None = None) -> Array:
    array = as_array(value, name)
    if array.ndim != 2 or array.shape != (order or len(array),) * 2:
        wanted = "one square matrix" if order is None else f"of shape {(order, order)}"
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    return array


def as_columns(b: Array, a: Array, names: tuple[str, str] = ("a", "b")) -> Array:
    """The right-hand side as (..., rows, k); only a 1-D one is a vector."""
    columns = b[:, None] if b.ndim == 1 else b
    if b.ndim == 0 or columns.shape[-2] != a.shape[-2]:
        hint = (
            f"; for a stack of vectors pass {names[1]}[..., None]"
            if b.ndim > 1 and b.shape[-1] == a.shape[-2]
            else ""
        )
        raise ValueError(
            f"{names[1]} must have shape ({a.shape[-2]},) or (..., {a.shape[-2]}, k) "
            f"to match {names[0]} of shape {a.shape}, but has shape {b.shape}{hint}"
        )
    return columns


def one_right_side(value: Any, a: Array) -> Array:
    b = as_array(value, "b")
    if as_columns(b, a).ndim > 2:
        raise ValueError(f"b must be a vector or one matrix, but has shape {b.shape}")
    return b


def stack_shape(a: Array, b: Array) -> tuple[int, ...]:
    if b.ndim == 2 or a.shape[:-2] == b.shape[:-2]:
        return a.shape[:-2]
    try:
        return np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    except ValueError:
        raise ValueError(
            f"the stacks of a, {a.shape[:-2]}, and of b, {b.shape[:-2]}, do not "
            "broadcast"
        ) from None


def over_stack(array: Array, stack: tuple[int, ...]) -> Array:
    shape = stack + array.shape[-2:]
    return array if array.shape == shape else np.broadcast_to(array, shape)


def weights_stack(weights: Array, rows: int, stack: tuple[int, ...]) -> tuple[int, ...]:
    """Check their dtype and shape, and return the stack that they broadcast to."""
    if weights.dtype.kind == "c":
        raise TypeError("weights must be real, not complex")
    if weights.shape[-1:] != (rows,):
        raise ValueError(
            f"weights must have one entry for each row, in shape ({rows},) or "
            f"(..., {rows}), but have shape {weights.shape}"
        )
    try:
        return np.broadcast_shapes(stack, weights.shape[:-1])
    except ValueError:
        raise ValueError(
            f"weights must broadcast with the stack {stack}, but have shape "
            f"{weights.shape}"
        ) from None


def as_weights(
    value: Any, rows: int, stack: tuple[int, ...]
) -> tuple[Any, tuple[int, ...]]:
    """None, or a column of float64 for each item; and the stack of those items."""
    if value is None:
        return None, stack
    weights = as_array(value, "weights")
    stack = weights_stack(weights, rows, stack)
    if weights.size and (least := np.fmin.reduce(weights, axis=None)) < 0:
        raise ValueError(f"weights must not be negative, but one is {least}")
    return over_stack(converted(weights, _FLOAT64)[..., None], stack), stack


def as_guess(x0: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    guess = as_array(x0, "x0")
    if guess.dtype.kind == "c" and dtype.kind != "c":
        raise TypeError("x0 is complex but the answer is real; pass x0.real")
    with np.errstate(over="ignore"):  # a useless guess is no error
        guess = converted(guess, dtype)
    try:
        return np.broadcast_to(guess, shape)
    except ValueError:
        raise ValueError(
            f"x0 must broadcast to the answer's shape {shape}, but has shape "
            f"{guess.shape}"
        ) from None


def check_output(
    out: Any, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> None:
    if not isinstance(out, np.ndarray) or hasattr(out, "mask") or unit_of(out):
        raise TypeError(f"{name} must be a plain NumPy array, not {type(out).__name__}")
    if out.dtype != dtype:
        raise TypeError(f"{name} must have the answer's dtype {dtype}, not {out.dtype}")
    if out.shape != shape:
        raise ValueError(
            f"{name} must have the answer's shape {shape}, not {out.shape}"
        )
    if not out.flags.writeable:
        raise ValueError(f"{name} is read-only")
    if not out.flags.forc:
        extent = out.itemsize
        for stride, length in sorted(zip(map(abs, out.strides), shape, strict=True)):
            if length > 1 and stride < extent:
                raise ValueError(f"entries of {name} may share memory with each other")
            extent += stride * (length - 1)
