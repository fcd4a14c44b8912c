"""NumPy's sums, norms and choices, written with its functions of one entry."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .arrays import (
    RULES,
    Symbols,
    as_symbols,
    map_entries,
    promoted,
    rule_for,
    samples_of,
)
from .entrywise import choose
from .refusals import refuse_function
from .terms import doubt_where


def _reduction(function: Any, combine: Any) -> Any:
    """Return the rule of a function that joins entries with the ufunc ``combine``."""

    def reduce(
        a: Any,
        axis: Any = None,
        dtype: Any = None,
        *,
        keepdims: bool = False,
        where: Any = True,
    ) -> Symbols:
        a = as_symbols(a).astype(dtype) if dtype else as_symbols(a)
        if where is not True:  # NumPy's own has refused one with no identity
            a = np.where(as_symbols(where), a, a.dtype.type(combine.identity))
        expected = np.asarray(function(samples_of(a), axis, keepdims=keepdims))
        if not a.size:
            return as_symbols(expected)
        is_all = axis is None or not a.ndim
        axes = normalize_axis_tuple(range(a.ndim) if is_all else axis, a.ndim)
        first = np.moveaxis(a.astype(expected.dtype)[...], axes, range(len(axes)))
        total = functools.reduce(combine, first.reshape(-1, *expected.shape))
        # NumPy's sums start from +0.
        return total + np.zeros((), total.dtype) if combine is np.add else total

    return reduce


_COMBINED: dict[Any, Any] = {np.sum: np.add, np.prod: np.multiply}
_COMBINED |= {np.max: np.maximum, np.amax: np.maximum, np.any: np.logical_or}
_COMBINED |= {np.min: np.minimum, np.amin: np.minimum, np.all: np.logical_and}
for _function, _combine in _COMBINED.items():
    rule_for(_function)(_reduction(_function, _combine))


def _inexact(a: Any) -> Symbols:
    """Return symbols of a float or complex dtype."""
    a = as_symbols(a)
    return a if a.dtype.kind in "fc" else a.astype(float)


def _squares(a: Any) -> Any:
    return a.real * a.real + a.imag * a.imag if a.dtype.kind == "c" else a * a


@rule_for(np.mean)
def _mean(
    a: Any, axis: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    a = _inexact(a)
    total = a.sum(axis, keepdims=keepdims, where=where)
    if where is not True:
        return total / np.ones_like(a.real).sum(axis, keepdims=keepdims, where=where)
    return total / (a.size // max(total.size, 1))


@rule_for(np.var)
def _var(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    a = _inexact(a)
    total = _squares(a - a.mean(axis, keepdims=True)).sum(axis, keepdims=keepdims)
    return total / max(a.size // max(total.size, 1) - ddof, 0)


@rule_for(np.std)
def _std(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    return np.sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims))


def _accumulated(combine: Any, a: Any, axis: Any = None) -> Any:
    a = as_symbols(a).astype(np.cumsum(samples_of(a), axis).dtype)
    if axis is None:
        a, axis = a.ravel(), 0
    return np.stack(list(itertools.accumulate(np.moveaxis(a, axis, 0), combine)), axis)


rule_for(np.cumsum)(functools.partial(_accumulated, np.add))
rule_for(np.cumprod)(functools.partial(_accumulated, np.multiply))


@rule_for(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1) -> Any:
    a = np.moveaxis(as_symbols(a), axis, 0)
    for _ in range(n):
        a = a[1:] != a[:-1] if a.dtype.kind == "b" else a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@rule_for(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return as_symbols(a).diagonal(offset, axis1, axis2).sum(-1)


rule_for(np.linalg.trace)(lambda x, offset=0: _trace(x, offset, -2, -1))


@rule_for(np.where)
def _where(condition: Any, x: Any, y: Any) -> Symbols:
    dtype = np.where(*samples_of((condition, x, y))).dtype
    condition = as_symbols(condition).astype(bool)
    return map_entries(choose, dtype, condition, promoted(x, dtype), promoted(y, dtype))


@rule_for(np.clip)
def _clip(
    a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    a = as_symbols(a)
    for limit, combine in zip(
        (a_min, min, a_max, max), (np.maximum,) * 2 + (np.minimum,) * 2, strict=True
    ):
        if limit is not None:
            a = combine(a, limit)
    return a


@rule_for(np.isclose)
def _isclose(
    a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False
) -> Any:
    a, b = (x if type(x) in (int, float) else as_symbols(x) for x in (a, b))
    b = b * 1.0
    is_close = (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)
    return is_close | np.isnan(a) & np.isnan(b) if equal_nan else is_close


@rule_for(np.allclose, is_sampled=False)
def _allclose(*given: Any, **options: Any) -> Any:
    return as_symbols(_isclose(*given, **options).all()).item()


@rule_for(np.array_equal, is_sampled=False)
def _array_equal(a1: Any, a2: Any) -> Any:
    a1, a2 = as_symbols(a1), as_symbols(a2)
    return a1.shape == a2.shape and (a1 == a2).all().item()


@rule_for(np.nansum)
def _nansum(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = as_symbols(a)
    return a.sum(axis, keepdims=keepdims, where=~np.isnan(a))


@rule_for(np.nanmean)
def _nanmean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = as_symbols(a)
    return a.mean(axis, keepdims=keepdims, where=~np.isnan(a))


@rule_for(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None) -> Any:
    return (as_symbols(a) != 0).sum(axis)


@rule_for(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    a = _inexact(a)
    if weights is None:
        return a.mean(axis)
    weights = as_symbols(weights)
    if weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1
    total = as_symbols(weights.sum(axis))
    for entry in (total == 0).entries() if not total.is_constant else ():
        doubt_where(entry)
    return (a * weights).sum(axis) / total


@rule_for(np.cov)
def _cov(
    m: Any,
    y: Any = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: int | None = None,
) -> Any:
    parts = (np.atleast_2d(as_symbols(x)) for x in (m, y) if x is not None)
    x = np.vstack([x if rowvar or len(x) == 1 else x.T for x in parts])
    x = x.astype(np.result_type(x, float))
    x = x - x.mean(1, keepdims=True)
    return x @ x.T.conj() / max(x.shape[1] - (not bias if ddof is None else ddof), 0)


@rule_for(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x = as_symbols(x)
    return functools.reduce(lambda y, c: y * x + c, as_symbols(p), np.zeros_like(x))


@rule_for(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: float = 0.0) -> Any:
    x = as_symbols(x)
    most = np.finfo(x.dtype).max
    return np.where(np.isnan(x), nan, np.clip(x, -most, most))


@rule_for(np.sinc)
def _sinc(x: Any) -> Any:
    y = np.pi * np.where(x == 0, 1e-20, x)
    return np.sin(y) / y


RULES[np.divmod] = lambda x, y: (np.floor_divide(x, y), np.remainder(x, y))
RULES[np.isreal] = lambda x: as_symbols(x).imag == 0
RULES[np.iscomplex] = lambda x: as_symbols(x).imag != 0


@rule_for(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    a, scale = as_symbols(a), 10.0 ** abs(decimals)
    if a.dtype.kind in "iu" and decimals >= 0:
        return a
    if a.dtype.kind != "f":
        refuse_function(f"np.round of {a.dtype}")
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@rule_for(np.angle)
def _angle(z: Any, deg: bool = False) -> Any:
    z = _inexact(z)
    radians = np.arctan2(z.imag, z.real)
    return np.degrees(radians) if deg else radians


def _vector_norm(x: Any, order: Any) -> Any:
    """Return the norms along the last axis."""
    if order in (None, 2):
        return np.sqrt(_squares(x).sum(-1))
    if order == 0:
        return (x != 0).astype(x.real.dtype).sum(-1)
    if abs(order) == math.inf:
        return abs(x).max(-1) if order > 0 else abs(x).min(-1)
    return (abs(x) ** order).sum(-1) ** (1 / order)


def _matrix_norm(x: Any, order: Any) -> Any:
    """Return the norms over the last two axes."""
    if order in (None, "fro", "f"):
        return np.sqrt(_squares(x).sum((-2, -1)))
    if order == "nuc":
        return np.linalg.svdvals(x).sum(-1)
    if abs(order) == 2:
        sizes = np.linalg.svdvals(x)
    elif abs(order) in (1, math.inf):
        sizes = abs(x).sum(-2 if abs(order) == 1 else -1)
    else:
        refuse_function(f"a matrix norm of order {order}")
    return sizes.max(-1) if order > 0 else sizes.min(-1)


@rule_for(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = _inexact(x)
    if axis is None and ord is None:
        x = x.ravel("K")
        squares = x.real @ x.real
        return np.sqrt(squares + x.imag @ x.imag if x.dtype.kind == "c" else squares)
    axes = normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    last = np.moveaxis(x, axes, range(-len(axes), 0))
    return (_vector_norm if len(axes) == 1 else _matrix_norm)(last, ord)
