"""What a fit needs to know of some rows, and how two such summaries add up.

Everything is real here. A complex row counts as two, with twice the unknowns.

A summary holds a factor in doubled precision. It comes from the rows' Gram matrix, or
where that would square too large a condition number, from rotations of the rows.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.boundary.checks.arrays import Array
from ..._core.jit.linker import entry_point
from ..._core.jit.target import WIDTH
from ..._core.matrix.products.doubled import add, renormalised
from .factor import (
    factor_of_gram,
    factor_of_rows,
    merged,
    misfits_of,
    solution_of,
    with_weights_near_one,
)
from .kernels import add_products

# The rows that are converted and scaled at a time.
_SLAB_ROWS = 4096
# Targets share a Gram matrix in bundles of so many, unless the design has more columns.
_BUNDLE = 32
# The power of a column of zeros, below that of any other.
_NO_POWER = -2000
# A Gram matrix has 31 digits. It gives every digit of the coefficients up to this
# square of the condition number, and of a misfit down to this share of its terms.
_MOST_SQUARE, _LEAST_MISFIT = 1e14, 1e-17


class RowSums(NamedTuple):
    """The weighted Gram matrix of the design, a constant, and a bundle of targets."""

    gram: Array  # its upper triangle, as high and low parts: (2, columns, padded)
    powers: Array  # each column was divided by this power of two
    rows: int  # those that were not omitted
    unknowns: int = 0
    factor: Any = None  # of the Gram matrix, once a chunk is complete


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


def _weighted_columns(a: Array, b: Array, weights: Any, is_complex: bool) -> Any:
    """Return what `_real_columns` does, and a weight for each of its rows or None."""
    columns, count = _real_columns(a, b, is_complex)
    if weights is not None:
        weights = np.tile(weights.astype(float), 1 + is_complex)
        columns[weights == 0] *= 0.0  # so that only what is not finite counts
    return columns, count, weights


def _sums_of_slab(a: Array, b: Array, weights: Any, is_complex: bool) -> RowSums:
    columns, count, weights = _weighted_columns(a, b, weights, is_complex)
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
    factor = None
    with np.errstate(all="ignore"):
        gram = np.stack(renormalised(add(_in_powers(x, powers), _in_powers(y, powers))))
        if x.factor is not None:
            shifted = [(z.factor, (z.powers - powers)[: len(z.factor)]) for z in (x, y)]
            factor = merged(shifted, x.unknowns)
    return RowSums(gram, powers, x.rows + y.rows, x.unknowns, factor)


def _slabs(
    a: Array, b: Array, weights: Any, omits: bool, length: int
) -> Iterator[list[Any]]:
    """Yield a, b and the weights, so many rows at a time, less those to be omitted."""
    for first in range(0, max(len(a), 1), length):
        given: list[Any] = [
            y if y is None else y[first : first + length] for y in (a, b, weights)
        ]
        if omits:
            has_gap = np.isnan(given[0]).any(axis=1) | np.isnan(given[1][:, 0])
            if weights is not None:
                has_gap |= np.isnan(given[2])
            given = [y if y is None else y[~has_gap] for y in given]
        yield given


def _is_sharp(sums: RowSums, targets: int, has_table: bool) -> bool:
    """Whether a factor from the Gram matrix has all of the digits that are needed."""
    n, squares = sums.unknowns, np.diagonal(sums.gram[0])
    if not np.isfinite(squares[:n]).all():
        return True
    regular = sums.factor.copy()
    empty = np.flatnonzero(squares[:n] == 0)
    regular[empty, 0, empty] = 1.0
    x, spread = solution_of(regular, n)
    terms = np.sqrt(squares[:n]) @ abs(x) + np.sqrt(squares[n:])
    is_blurred = misfits_of(regular, n) < _LEAST_MISFIT * terms**2
    return spread @ squares[:n] < _MOST_SQUARE and not (
        has_table and is_blurred[-targets:].any()
    )


def _factor_of_slab(sums: RowSums, slab: list[Any], is_complex: bool) -> Array:
    """Return a slab's factor by rotations, in the powers of these sums."""
    columns, count, given = _weighted_columns(slab[0], slab[1], slab[2], is_complex)
    rows, weights = np.zeros((len(columns), 2, count)), np.zeros((len(columns), 2))
    rows[:, 0], weights[:, 0] = columns[:, :count], 1.0 if given is None else given
    return factor_of_rows(
        *with_weights_near_one(rows, weights, -sums.powers[:count]), sums.unknowns
    )


def _sums_of_bundle(
    given: Any, omits: bool, is_complex: bool, has_table: bool
) -> RowSums:
    a, b, weights = given
    slabs = _slabs(a, b, weights, omits, _SLAB_ROWS)
    sums = functools.reduce(
        added, (_sums_of_slab(x[0], x[1], x[2], is_complex) for x in slabs)
    )
    n = a.shape[1] * (1 + is_complex)
    sums = sums._replace(unknowns=n, factor=factor_of_gram(sums.gram, n))
    if _is_sharp(sums, b.shape[1], has_table):
        return sums
    slabs = _slabs(a, b, weights, omits, 4 * _SLAB_ROWS)
    factors = (_factor_of_slab(sums, slab, is_complex) for slab in slabs)
    factor = functools.reduce(lambda x, y: merged([(x, 0), (y, 0)], n), factors)
    return sums._replace(factor=factor)


def sums_of_chunk(
    a: Array,
    b: Array,
    weights: Array | None,
    omits: bool,
    is_complex: bool,
    has_table: bool,
) -> list[RowSums]:
    """Return the sums of some rows of a fit, for each of `bundles_of` its targets."""
    with np.errstate(all="ignore"):
        return [
            _sums_of_bundle((a, b[:, own], weights), omits, is_complex, has_table)
            for own in bundles_of(a.shape[1], b.shape[1], omits)
        ]


def added_chunks(chunks: Sequence[list[RowSums]]) -> list[RowSums]:
    """Return what `sums_of_chunk` would for the rows of all these chunks."""
    return [functools.reduce(added, bundle) for bundle in zip(*chunks, strict=True)]
