"""Equilibrates by powers of two. That is exact, so M's problem is the caller's."""

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import EVERY
from .._core.matrix.chunks import (
    before,
    get,
    largest,
    load,
    per_item,
    put,
    real_chunk,
    store,
    total,
)
from .._core.matrix.elementwise import fill
from .._core.matrix.norms import BAND, extremes
from .._core.matrix.simd.exponents import exponent, ldexp, power_of_two
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    larger_part,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    where,
)
from .._core.matrix.storage import Matrix, Reals, chunks, is_double
from .._results import CONVERGED, NON_FINITE, SINGULAR
from .system import Norms, Scales, System

# Keeps a product of two weights and an entry of the inverse finite.
_WIDEST_GRADE, _WIDEST_SINGLE_GRADE = 460.0, 45.0


@kernel(EVERY)
def scale_rows_then_columns(system: System, column_guess: Reals) -> PerItem:
    """Find powers that give each row a peak, then each column a sum, near 1.

    Return NON_FINITE, SINGULAR for a row or column of zeros, or else CONVERGED. If
    there is a guess at the columns' powers, rows are measured under it.
    """
    matrix = system.matrix
    sums = system.rows.up
    raw_sums = system.rows.down
    least = per_item(matrix, 1.0)
    poison = real_chunk(matrix, 0.0)  # turns NaN if an entry is not finite
    fill(sums, 0.0)
    fill(raw_sums, 0.0)
    store(system.rows.powers, 0, chunks(sums) - 1, 0.0)
    for i in range(matrix.rows):
        peaks = real_chunk(matrix, 0.0)
        for c in range(chunks(matrix)):
            entries = larger_part(load(matrix, i, c))
            store(raw_sums, 0, c, load(raw_sums, 0, c) + entries)
            if column_guess.rows:
                entries = ldexp(entries, load(column_guess, 0, c))
            peaks = maximum(peaks, entries)
        peak = largest(matrix, peaks)
        least = minimum(least, peak)
        put(system.rows.powers, 0, i, -exponent(peak))
        factor = power_of_two(-exponent(peak))
        for c in range(chunks(matrix)):
            scaled = load(matrix, i, c) * factor
            if column_guess.rows:
                power = load(column_guess, 0, c) - exponent(peak)
                scaled = ldexp(load(matrix, i, c), power)
            store(sums, 0, c, load(sums, 0, c) + magnitude(scaled))
    for c in range(chunks(matrix)):
        inside = before(sums, c, sums.columns)
        sizes = load(sums, 0, c)
        powers = -exponent(sizes)
        if column_guess.rows:
            powers += load(column_guess, 0, c)
        store(system.columns.powers, 0, c, where(inside, powers, 0.0))
        poison = multiply_add(sizes, 0.0, poison)
    regular = minimum(least, extremes(raw_sums)[0]) > 0.0
    return where(
        total(matrix, poison) == 0.0, where(regular, CONVERGED, SINGULAR), NON_FINITE
    )


@inline
def set_weights(scales: Scales) -> Mask:
    """Fill ``up`` and ``down`` from the powers; return where the check can use them.

    The weights are capped. In single precision, a cap would loosen the check.
    """
    widest = _WIDEST_GRADE if is_double(scales.up) else _WIDEST_SINGLE_GRADE
    least, most = extremes(scales.powers)
    for c in range(chunks(scales.powers)):
        grade = minimum(load(scales.powers, 0, c) - least, widest)
        store(scales.up, 0, c, power_of_two(grade))
        store(scales.down, 0, c, power_of_two(-grade))
    return most - least <= (np.inf if is_double(scales.up) else widest)


@kernel(EVERY)
def apply_scales(system: System, target: Matrix, sums: Reals) -> Norms:
    """Write Â from the packed A, and return its norms. ``sums`` is two spare rows."""
    matrix, rows, columns = system.matrix, system.rows, system.columns
    peak = weighted_peak = real_chunk(matrix, 0.0)
    for first in range(0, matrix.rows, BAND):
        stop = min(first + BAND, matrix.rows)
        for c in range(chunks(matrix)):
            plain = weighted = real_chunk(matrix, 0.0)
            if first:
                plain, weighted = load(sums, 0, c), load(sums, 1, c)
            powers = load(columns.powers, 0, c)
            for i in range(first, stop):
                entries = ldexp(load(matrix, i, c), powers + get(rows.powers, 0, i))
                store(target, i, c, entries)
                plain += magnitude(entries)
                weighted = multiply_add(
                    magnitude(entries), get(rows.down, 0, i), weighted
                )
            if stop < matrix.rows:
                store(sums, 0, c, plain)
                store(sums, 1, c, weighted)
            else:
                peak = maximum(peak, plain)
                weighted_peak = maximum(
                    weighted_peak, weighted * load(columns.down, 0, c)
                )
    return Norms(largest(matrix, peak), largest(matrix, weighted_peak))
