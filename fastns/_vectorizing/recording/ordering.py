"""NumPy's functions that order entries, written as comparisons and choices."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .arrays import as_symbols, rule_for
from .terms import doubt_where


def _along_first(a: Any, axis: int | None) -> list[Any]:
    """Return the slices of an array across an axis, or with None its entries."""
    a = as_symbols(a)
    return list(a.ravel() if axis is None else np.moveaxis(a, axis, 0))


def _place_of(beats: Any) -> Any:
    """Return the rule of `np.argmax` or `np.argmin`. The first NaN beats all."""

    def find(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
        best, *others = _along_first(a, axis)
        place = np.zeros_like(best, int)
        for k, x in enumerate(others, 1):
            is_better = beats(x, best) | np.isnan(x) & ~np.isnan(best)
            place, best = np.where(is_better, k, place), np.where(is_better, x, best)
        return place

    return find


rule_for(np.argmax)(_place_of(np.greater))
rule_for(np.argmin)(_place_of(np.less))


def _comparisons(count: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs of Batcher's odd-even merge sort."""
    for p in (1 << i for i in range(max(count - 1, 0).bit_length())):
        for k in (p >> i for i in range(p.bit_length())):
            for j in range(k % p, count - k, 2 * k):
                for i in range(j, min(j + k, count - k)):
                    if i // (2 * p) == (i + k) // (2 * p):
                        yield i, i + k


def _sorted(a: Any, axis: int | None, with_places: bool) -> Any:
    """Return the entries in order, with NaN last, or their places: a stable sort."""
    values = _along_first(a, axis)
    if not values:
        return as_symbols(a)
    places = [np.full_like(x, k, int) for k, x in enumerate(values)]
    for i, j in _comparisons(len(values)):
        x, y = values[i], values[j]
        swaps = (y < x) | np.isnan(x) & ~np.isnan(y)
        if with_places:
            swaps = swaps | (places[j] < places[i]) & ((x == y) | np.isnan(x))
        for own in (values, places)[: 1 + with_places]:
            own[i], own[j] = (
                np.where(swaps, own[j], own[i]),
                np.where(swaps, own[i], own[j]),
            )
    return np.stack(places if with_places else values, axis or 0)


@rule_for(np.sort)
def _sort(
    a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None
) -> Any:
    return _sorted(a, axis, False)


@rule_for(np.argsort)
def _argsort(
    a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None
) -> Any:
    if kind not in ("stable", "mergesort") and not stable:
        # Among equal entries NumPy's order depends on the processor.
        values = _along_first(_sorted(a, axis, False), axis)
        for x, y in itertools.pairwise(values):
            for entry in (~(x < y)).entries():
                doubt_where(entry)
    return _sorted(a, axis, True)


@rule_for(np.median)
def _median(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    values = _along_first(_sorted(a, axis, False), axis)
    middle = np.stack(values[(len(values) - 1) // 2 : len(values) // 2 + 1]).mean(0)
    return np.where(np.isnan(values[-1]), values[-1], middle)
