"""What a fit needs to know of some rows, and how two such summaries add up.

Everything is real here. A complex row counts as two, with twice the unknowns.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._boundary.checks.arrays import Array
from ..._jit.linker import entry_point
from ..._jit.target import WIDTH
from ..._matrix.products.doubled import add, renormalised
from .kernels import add_products

# The rows that are converted and scaled at a time.
_SLAB_ROWS = 4096
# Targets share a Gram matrix in bundles of so many, unless the design has more columns.
_BUNDLE = 32
# The power of a column of zeros, below that of any other.
_NO_POWER = -2000


class RowSums(NamedTuple):
    """The weighted Gram matrix of the design, a constant, and a bundle of targets."""

    gram: Array  # its upper triangle, as high and low parts: (2, columns, padded)
    powers: Array  # each column was divided by this power of two
    rows: int  # those that were not omitted


def bundles_of(n: int, k: int, omits: bool) -> Iterator[slice]:
    """Yield the targets that share a Gram matrix. With gaps each has its own rows."""
    length = 1 if omits else max(_BUNDLE, n)
    return (slice(first, min(first + length, k)) for first in range(0, k, length))


def _real_columns(a: Array, b: Array, is_complex: bool) -> tuple[Array, int]:
    """Return the design, a constant and the targets side by side, and their columns.

    The array is padded. If it is complex, the imaginary equations follow the real ones.
    """
    m, n = a.shape
    parts = 1 + is_complex
    count = parts * (n + 1) + b.shape[1]
    columns = np.zeros((parts, m, -(-count // WIDTH) * WIDTH))
    for part in range(parts):
        columns[part, :, part * n : (part + 1) * n] = a.real
        columns[part, :, parts * n + part] = 1.0
        columns[part, :, parts * (n + 1) : count] = b.imag if part else b.real
    if is_complex:
        columns[0, :, n : 2 * n] = -a.imag.astype(float)
        columns[1, :, :n] = a.imag
    return columns.reshape(parts * m, columns.shape[2]), count


def _sums_of_slab(a: Array, b: Array, weights: Any, is_complex: bool) -> RowSums:
    columns, count = _real_columns(a, b, is_complex)
    if weights is not None:
        weights = np.tile(weights.astype(float), 1 + is_complex)
        columns[weights == 0] *= 0.0  # so that only what is not finite counts
    sizes = abs(columns if weights is None else columns * np.sqrt(weights)[:, None])
    peaks = sizes.max(axis=0, initial=0.0)
    powers = np.where(peaks > 0, np.frexp(peaks)[1], _NO_POWER)
    # In two steps, since the power that lifts a subnormal number is out of range.
    first = np.clip(-powers, -1000, 1000)
    columns *= np.ldexp(1.0, first)
    if (rest := np.where(peaks > 0, -powers - first, 0)).any():
        columns *= np.ldexp(1.0, rest)
    gram = np.zeros((2, count, columns.shape[1]))
    entry_point(add_products)((gram.reshape(2 * count, -1), columns, weights))
    return RowSums(gram, powers, len(a))


def _in_powers(sums: RowSums, powers: Array) -> Any:
    """Return the high and the low part of the Gram matrix, for these greater powers."""
    shifts = (sums.powers - powers).astype(np.int32)
    if not shifts.any():
        return tuple(sums.gram)
    return tuple(np.ldexp(sums.gram, shifts[: sums.gram.shape[1], None] + shifts))


def added(x: RowSums, y: RowSums) -> RowSums:
    """Return the sums of the rows of both."""
    powers = np.maximum(x.powers, y.powers)
    with np.errstate(all="ignore"):
        gram = np.stack(renormalised(add(_in_powers(x, powers), _in_powers(y, powers))))
    return RowSums(gram, powers, x.rows + y.rows)


def _slab_sums(
    a: Array, b: Array, weights: Any, omits: bool, is_complex: bool
) -> Iterator[RowSums]:
    for first in range(0, max(len(a), 1), _SLAB_ROWS):
        given: list[Any] = [
            y if y is None else y[first : first + _SLAB_ROWS] for y in (a, b, weights)
        ]
        if omits:
            has_gap = np.isnan(given[0]).any(axis=1) | np.isnan(given[1][:, 0])
            if weights is not None:
                has_gap |= np.isnan(given[2])
            given = [y if y is None else y[~has_gap] for y in given]
        yield _sums_of_slab(given[0], given[1], given[2], is_complex)


def sums_of_chunk(
    a: Array, b: Array, weights: Array | None, omits: bool, is_complex: bool
) -> list[RowSums]:
    """Return the sums of some rows of a fit, for each of `bundles_of` its targets."""
    with np.errstate(all="ignore"):
        return [
            functools.reduce(
                added, _slab_sums(a, b[:, own], weights, omits, is_complex)
            )
            for own in bundles_of(a.shape[1], b.shape[1], omits)
        ]


def added_chunks(chunks: Sequence[list[RowSums]]) -> list[RowSums]:
    """Return what `sums_of_chunk` would for the rows of all these chunks."""
    return [functools.reduce(added, bundle) for bundle in zip(*chunks, strict=True)]
