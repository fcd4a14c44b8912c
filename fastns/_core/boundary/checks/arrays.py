"""Turns what people pass into NumPy arrays of one of the four dtypes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...jit.compiler import inline
from .foreign import readable, unit_of

Array = NDArray[Any]

# The kernels' code for each dtype.
KINDS = {np.dtype(code): kind for kind, code in enumerate("fdFD")}
_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def as_array(value: Any, name: str) -> Array:
    """Return the value as a plain array of numbers, not yet in the working dtype."""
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
            f"convert it with np.asarray({name}, dtype=float), after fillna(np.nan) if "
            "it has pandas' NA"
        )
    if dtype.itemsize > (16 if dtype.kind == "c" else 8):
        target = "complex128" if dtype.kind == "c" else "float64"
        raise TypeError(
            f"{name} is long double ({dtype}), whose extra digits would be lost; "
            f"round it with {name}.astype(np.{target})"
        )
    return value


def working_dtype(*given: np.dtype[Any]) -> np.dtype[Any]:
    """Return the answer's dtype; integers and booleans count as float64."""
    dtype = _FLOAT32
    for own in given:
        dtype = np.promote_types(dtype, own if own.kind in "fc" else _FLOAT64)
    # Where a long double has no more digits than a double, it is one by another name.
    return np.dtype(dtype.str) if dtype.char in "gG" else dtype


def converted(array: Array, dtype: np.dtype[Any]) -> Array:
    """Return the array in that dtype, without expanding a broadcast axis."""
    if array.dtype == dtype:
        return array
    if all(array.strides):
        return array.astype(dtype)
    distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return np.broadcast_to(distinct.astype(dtype), array.shape)


def index_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the dtype in which a kernel reads indices that have this one."""
    return np.dtype(np.int32 if dtype == np.int32 else np.int64)


def one_matrix(value: Any, name: str, order: int | None = None) -> Array:
    """Return the value as one square matrix, of ``order`` if that is given."""
    array = as_array(value, name)
    if array.ndim != 2 or array.shape != (order or len(array),) * 2:
        wanted = "one square matrix" if order is None else f"of shape {(order, order)}"
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    return array


def one_right_side(value: Any, a: Array) -> Array:
    """Return b as an array. It must be a vector or a matrix with the rows of a."""
    b = as_array(value, "b")
    if b.ndim > 2 or b.shape[:1] != a.shape[:1]:
        raise ValueError(
            f"b must be a vector or one matrix of {len(a)} rows, not of shape {b.shape}"
        )
    return b


def over_stack(array: Array, stack: tuple[int, ...]) -> Array:
    """Return the matrices broadcast to a stack of this shape."""
    shape = stack + array.shape[-2:]
    return array if array.shape == shape else np.broadcast_to(array, shape)


@inline
def overlaps_itself(array: Array) -> bool:
    """Whether entries may share memory: a stride is within what smaller ones span."""
    if array.size:
        for axis in range(array.ndim):
            stride = abs(array.strides[axis])
            extent = array.itemsize
            for other in range(array.ndim):
                if other != axis and abs(array.strides[other]) <= stride:
                    extent += abs(array.strides[other]) * (array.shape[other] - 1)
            if array.shape[axis] > 1 and stride < extent:
                return True
    return False


def check_output(
    out: Any, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> None:
    """Raise unless ``out`` is a plain, writable array of this shape and dtype."""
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
    if not out.flags.forc and overlaps_itself(out):
        raise ValueError(f"entries of {name} may share memory with each other")
