"""Reads other libraries' arrays where ``np.asarray`` would fail or lose something."""

import inspect
import sys
import warnings
from typing import Any

import numpy as np

_PLAIN = {float, int, complex, bool}


def _own_attribute(value: Any, name: str) -> Any:
    """Return an attribute or None, ignoring a frame's column or label of that name."""
    if hasattr(type(value), name) or name in getattr(value, "__dict__", ()):
        return getattr(value, name, None)
    return None


def _is_from(value: Any, library: str) -> bool:
    """Whether the value's class, or a base of it, belongs to that library."""
    return any(kind.__module__.split(".")[0] == library for kind in type(value).__mro__)


def _hides_values(value: Any) -> bool:
    """Whether the value has a mask that hides at least one entry."""
    if hasattr(type(value), "get_mask"):  # PyTorch's mask marks what is valid
        return not value.get_mask().all()
    mask = _own_attribute(value, "mask")
    is_mask = isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool
    return is_mask and bool(mask.any())


def unit_of(value: Any) -> str | None:
    """Return the physical unit that an array carries, or None for a pure number."""
    if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):
        return None
    for name in ("unit", "units"):
        unit = _own_attribute(value, name)
        is_unit = not (unit is None or isinstance(unit, str) or inspect.ismethod(unit))
        if is_unit and str(unit) not in ("", "dimensionless", "1.0 dimensionless"):
            return str(unit)
    return None


def _from_tensor(tensor: Any) -> Any:
    """Return a PyTorch tensor that NumPy can read: widened, lazy signs applied."""
    if hasattr(type(tensor), "get_data"):
        tensor = tensor.get_data()
    if tensor.is_floating_point() and tensor.element_size() < 4:
        return tensor.float().resolve_neg()
    if tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.cfloat()
    return tensor.resolve_conj().resolve_neg()


def _from_pandas(table: Any, name: str) -> Any:
    """Return a table of nullable, sparse or boolean numbers as an array, NA as NaN.

    Any other table is returned as it is.
    """
    dtypes = list(table.dtypes) if table.ndim == 2 else [table.dtype]
    for dtype in dtypes:
        _refuse_unit(dtype, name)
    if not dtypes or any(dtype.kind not in "biufc" for dtype in dtypes):
        return table
    if all(isinstance(d, np.dtype) and d.kind != "b" for d in dtypes):
        return table
    plain = (getattr(d, "numpy_dtype", getattr(d, "subtype", d)) for d in dtypes)
    common = np.result_type(*(d if d.kind in "fc" else float for d in plain))
    return table.to_numpy(common, na_value=np.nan)


def warn_caller(message: str) -> None:
    """Give a warning that names the line which called into the package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals["__name__"].startswith("fastns."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def labels_of(value: Any, axis: int = 0) -> Any:
    """Return the labels of a table's rows, or for axis 1 its columns; else None."""
    if value is None or type(value) is np.ndarray:
        return None
    if _is_from(value, "pandas") and hasattr(value, "axes"):
        return value.axes[axis] if axis < value.ndim else None
    if _is_from(value, "xarray") and hasattr(value, "indexes"):
        dims = value.dims[-2:]
        return value.indexes.get(dims[axis]) if axis < len(dims) else None
    if _is_from(value, "dask") and hasattr(value, "divisions") and not axis:
        return value.index.compute()
    return None


def require_same_labels(labels: dict[str, Any], numbers_count: bool) -> None:
    """Raise ValueError if these inputs' labels differ; None stands for no labels.

    So does a plain 0 to n − 1, unless ``numbers_count``.
    """
    known = [
        (name, index)
        for name, index in labels.items()
        if index is not None
        and (numbers_count or not np.array_equal(index, np.arange(len(index))))
    ]
    for name, index in known[1:]:
        if not index.equals(known[0][1]):
            raise ValueError(
                f"the index of {name} differs from the labels of {known[0][0]}; pair "
                f"them by label with {name}.reindex(...), or by position with "
                f"{name}.to_numpy()"
            )


def _from_polars(table: Any) -> Any:
    """Cast a table of booleans and numbers to floats, if NumPy would see objects."""
    polars = sys.modules["polars"]
    dtypes = getattr(table, "dtypes", None) or [getattr(table, "dtype", None)]
    if polars.Boolean in dtypes and all(
        dtype == polars.Boolean or dtype.is_numeric() for dtype in dtypes
    ):
        array = np.asarray(table)
        return table.cast(polars.Float64) if array.dtype == object else array
    return table


def _refuse_unit(value: Any, name: str) -> None:
    if unit := unit_of(value):
        raise TypeError(
            f"{name} has the physical unit {unit}, which the answer would lose; pass "
            f"its bare numbers, as {name}.value or {name}.magnitude does, in "
            "consistent units"
        )


def _filled(value: Any, name: str) -> Any:
    """Return a masked array's data, with NaN for what is masked."""
    _refuse_unit(value, name)
    if hasattr(type(value), "get_mask"):
        data = _from_tensor(value)
        hidden = ~np.asarray(value.get_mask())
    else:
        data = getattr(value, "unmasked", value.data)
        hidden = value.mask
    data = np.asarray(data)
    return np.where(hidden, np.nan, data) if data.dtype.kind in "biufc" else data


def with_gaps(value: Any, name: str) -> Any:
    """Like `readable`, but give NaN for what is masked. A Dask array stays lazy."""
    if _is_from(value, "dask") and hasattr(value, "map_blocks"):
        dtype = np.result_type(value.dtype, 0.0)
        meta = np.empty((0,) * value.ndim, dtype)
        return value.map_blocks(_block_with_gaps, name, dtype, meta=meta)
    return readable(value, name, True)


def _block_with_gaps(block: Any, name: str, dtype: Any) -> Any:
    return np.asarray(readable(block, name, True), dtype)


def readable(value: Any, name: str, fills: bool = False) -> Any:
    """Return the same numbers in a form that ``np.asarray`` reads.

    Raise TypeError for a sparse matrix, a physical unit or masked entries. With
    ``fills``, masked entries become NaN instead.
    """
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= _PLAIN:
            return value
        return [readable(member, name, fills) for member in value]
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value
    if hasattr(type(value), "toarray") or hasattr(type(value), "todense"):
        dense = "toarray" if hasattr(type(value), "toarray") else "todense"
        raise TypeError(
            f"{name} is sparse and fastns is for dense matrices; pass "
            f"{name}.{dense}(), or use scipy.sparse.linalg"
        )
    if hasattr(type(value), "matvec") and not hasattr(type(value), "__array__"):
        raise TypeError(
            f"{name} is a LinearOperator, and fastns needs the entries of a dense "
            f"matrix; pass {name} @ np.eye({name}.shape[1]), or use scipy.sparse.linalg"
        )
    if _hides_values(value):
        if fills:
            return _filled(value, name)
        array = name if isinstance(value, np.ndarray) else f"np.asanyarray({name})"
        filled = f"(np.ma.asarray({array}) + 0.0).filled(np.nan)"
        if hasattr(type(value), "get_mask"):
            filled = f"{name}.to_tensor(np.nan)"
        raise TypeError(
            f"{name} has masked entries, which would be read as data; "
            f"fill them, as in {filled}, or drop them, as a fit does with "
            'nan_policy="omit"'
        )
    _refuse_unit(value, name)
    if _is_from(value, "torch"):
        return _from_tensor(value)
    if _is_from(value, "pandas") and hasattr(value, "to_numpy"):
        return _from_pandas(value, name)
    if _is_from(value, "polars"):
        return _from_polars(value)
    if _is_from(value, "xarray") and hasattr(type(value), "data"):
        return readable(value.data, name, fills)
    if _is_from(value, "dask"):
        return readable(value.compute(), name, fills)
    if hasattr(value, "__array__") and not isinstance(value, np.ndarray):
        # A file's variable, say, shows its mask only once it is read.
        return readable(np.asanyarray(value), name, fills)
    return value
