"""NumPy's functions that make arrays or move their entries, and compute nothing."""

from typing import Any

import numpy as np

from .arrays import (
    ON_PLACES,
    RULES,
    SymbolArray,
    Symbols,
    as_symbols,
    concrete,
    map_leaves,
    rule_for,
    samples_of,
    stored_as,
    symbols_at,
)
from .refusals import refuse_function, refuse_number

# NumPy does these on the symbols' places. By how many leading arguments are data:
_MOVERS = {
    1: (
        *(np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.copy),
        *(np.stack, np.concatenate, np.block, np.hstack, np.vstack, np.column_stack),
        *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.broadcast_to),
        *(np.atleast_1d, np.atleast_2d, np.transpose, np.swapaxes, np.moveaxis),
        *(np.matrix_transpose, np.linalg.matrix_transpose, np.diag, np.diagonal),
        *(np.diagflat, np.tril, np.triu, np.flip, np.roll, np.tile, np.repeat),
        *(np.delete, np.split, np.fliplr, np.flipud, np.rot90, np.dstack, np.resize),
        *(np.hsplit, np.vsplit, np.array_split, np.rollaxis, np.atleast_3d),
    ),
    2: (np.append,),
}
_TAKES_DTYPE_SECOND = np.array, np.asarray, np.asanyarray, np.ascontiguousarray
_TAKE_SEVERAL = np.atleast_1d, np.atleast_2d, np.atleast_3d


def _mover(function: Any, count: int) -> Any:
    """Return the rule of a function that moves the entries of its first arguments."""

    def move(*given: Any, dtype: Any = None, **options: Any) -> Any:
        data, others = given[:count], given[count:]
        if function in _TAKES_DTYPE_SECOND and others:
            dtype, others = others[0], others[1:]
        if function in _TAKE_SEVERAL and others:
            return tuple(map(move, given))
        others, options = concrete(others), {k: concrete(x) for k, x in options.items()}
        if len(data) < count:
            refuse_function(f"np.{function.__name__} with data in that place")
        samples = function(*samples_of(data), *others, **options)
        places = map_leaves(lambda x: as_symbols(x).places, data)
        moved = function(*places, *others, **options)
        if isinstance(moved, list):
            return [symbols_at(x, samples[0].dtype) for x in moved]
        is_same = isinstance(data[0], Symbols) and moved is data[0].places
        result = data[0] if is_same else symbols_at(moved, samples.dtype)
        return result if dtype is None else result.astype(dtype, copy=False)

    return move


RULES.update({f: _mover(f, count) for count, each in _MOVERS.items() for f in each})
RULES[np.shape] = lambda a: as_symbols(a).shape
RULES[np.ndim] = lambda a: as_symbols(a).ndim
RULES[np.size] = lambda a, axis=None: np.size(samples_of(a), axis)
RULES[np.iscomplexobj] = lambda x: as_symbols(x).dtype.kind == "c"
RULES[np.isrealobj] = lambda x: as_symbols(x).dtype.kind != "c"
RULES[np.result_type] = lambda *given: np.result_type(*samples_of(given))
RULES[np.real] = lambda val: as_symbols(val).real
RULES[np.imag] = lambda val: as_symbols(val).imag
RULES[np.astype] = lambda x, dtype, copy=True: x.astype(dtype, copy=copy)


@rule_for(np.fill_diagonal, is_sampled=False)
def _fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    if not isinstance(a, SymbolArray):
        refuse_number()
    np.fill_diagonal(a.places, stored_as(val, a.dtype).places, wrap)


@rule_for(np.full, is_sampled=False)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Symbols:
    return _full_like(fill_value, fill_value, dtype, shape=shape)


@rule_for(np.full_like, is_sampled=False)
def _full_like(
    a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None
) -> Symbols:
    a = as_symbols(a)
    array = symbols_at(np.zeros_like(a.places, shape=shape), dtype or a.dtype)
    if fill_value is not None:
        array[...] = fill_value
    return array


@rule_for(np.zeros_like, np.empty_like, is_sampled=False)
def _zeros_like(a: Any, dtype: Any = None, *, shape: Any = None) -> Symbols:
    return _full_like(a, None, dtype, shape=shape)


@rule_for(np.ones_like, is_sampled=False)
def _ones_like(a: Any, dtype: Any = None, *, shape: Any = None) -> Symbols:
    return _full_like(a, 1, dtype, shape=shape)


@rule_for(np.take, is_sampled=False)
def _take(a: Any, indices: Any, axis: int | None = None) -> Any:
    a = as_symbols(a).ravel() if axis is None else as_symbols(a)
    return a[(slice(None),) * ((axis or 0) % a.ndim) + (indices,)].copy()


@rule_for(np.insert, is_sampled=False)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    arr = as_symbols(arr)
    places = stored_as(values, arr.dtype).places
    return symbols_at(np.insert(arr.places, concrete(obj), places, axis), arr.dtype)


@rule_for(np.broadcast_arrays, is_sampled=False)
def _broadcast_arrays(*arrays: Any) -> Any:
    own = list(map(as_symbols, arrays))
    shape = np.broadcast_shapes(*(x.shape for x in own))
    return tuple(np.broadcast_to(x, shape) for x in own)


@rule_for(np.copyto, is_sampled=False)
def _copy_to(dst: Any, src: Any) -> None:
    dst[...] = src


def joined_by(joiner: Any, index: Any) -> Any:
    """Return ``np.r_[index]`` or ``np.c_[index]``."""
    index = index if isinstance(index, tuple) else (index,)
    pieces = [np.r_[x] if isinstance(x, slice) else x for x in index]
    places = joiner[
        tuple(x if isinstance(x, str) else as_symbols(x).places for x in pieces)
    ]
    return symbols_at(places, joiner[samples_of(tuple(pieces))].dtype)


# NumPy asks for these where they are called with ``like=``.
RULES[np.zeros] = RULES[np.empty] = lambda shape, dtype=float: _full(shape, 0, dtype)
RULES[np.ones] = lambda shape, dtype=float: _full(shape, 1, dtype)
RULES[np.eye] = lambda *given, **options: as_symbols(np.eye(*given, **options))
ON_PLACES.update(f for each in _MOVERS.values() for f in each)
ON_PLACES.update((np.real, np.imag, np.astype, np.fill_diagonal, np.copyto, np.full))
ON_PLACES.update((np.zeros_like, np.empty_like, np.ones_like, np.full_like))
ON_PLACES.update((np.zeros, np.empty, np.ones, np.eye))
