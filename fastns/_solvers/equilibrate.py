"""Scales each matrix by powers of two, and finds out its structure.

Scaling is exact, so the equilibrated problem is the caller's problem.
"""

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.elementwise import copy, fill, rescale
from .._matrix.norms import one_norm, row_peak
from .._matrix.storage import (
    Doubles,
    block,
    chunk_of,
    chunks,
    get,
    inside,
    largest,
    load,
    per_item,
    put,
    store,
    total,
)
from .._matrix.target import LAYOUTS
from .._matrix.transpose import transpose
from .._matrix.vector import (
    Mask,
    PerItem,
    any_of,
    exponent,
    floor,
    maximum,
    minimum,
    multiply_add,
    power_of_two,
    where,
)
from .._results import CONVERGED, NON_FINITE, NOT_POSITIVE_DEFINITE, SINGULAR
from .work import GENERAL, POSITIVE, STRIP_ROWS, Work

# The mean asymmetry per row that still starts as if it were symmetric.
_NEARLY_SYMMETRIC = 1e-5
# Keeps a product of two weights and an entry of the inverse finite.
_WIDEST_GRADE = 460.0


@inline
def extremes(row: Doubles) -> tuple[PerItem, PerItem]:
    low, high = chunk_of(row, np.inf), chunk_of(row, -np.inf)
    for c in range(chunks(row)):
        entries, real = load(row, 0, c), inside(row, c)
        low = minimum(low, where(real, entries, np.inf))
        high = maximum(high, where(real, entries, -np.inf))
    return -largest(row, -low), largest(row, high)


@inline
def set_scales(work: Work) -> None:
    for c in range(chunks(work.matrix)):
        store(work.row_scale, 0, c, power_of_two(load(work.row_power, 0, c)))
        store(work.column_scale, 0, c, power_of_two(load(work.column_power, 0, c)))


@inline
def _scale_by_diagonal(work: Work) -> tuple[Mask, bool]:
    """Scales that bring a positive diagonal into (1/16, 2), and keep symmetry.

    Entries within a factor of 16 get the same scale, since rounding their scales
    to different powers of two would worsen the condition number.
    """
    diagonal = work.sums
    store(diagonal, 0, chunks(diagonal) - 1, 0.0)
    for i in range(diagonal.columns):
        put(diagonal, 0, i, get(work.matrix, i, i))
    low, high = extremes(diagonal)
    positive = low > 0.0
    top = exponent(high)
    half = floor(0.5 * top)
    for c in range(chunks(diagonal)):
        shift = 2.0 * floor(0.25 * (top - exponent(load(diagonal, 0, c))))
        used = inside(diagonal, c) & positive
        store(work.row_power, 0, c, where(used, shift - (top - half), 0.0))
        store(work.column_power, 0, c, where(used, shift - half, 0.0))
    set_scales(work)
    uniform = positive & (top - exponent(low) < 4.0)
    work.least_diagonal = where(uniform, low * power_of_two(-top), 0.0)
    return positive, any_of(~uniform)


@inline
def _asymmetry(work: Work) -> tuple[PerItem, PerItem]:
    """Σ|aᵢⱼ − aⱼᵢ| and max|aᵢⱼ| as they would be scaled, mostly from one triangle."""
    matrix, n = work.matrix, work.matrix.rows
    difference = peak = chunk_of(matrix, 0.0)
    for first in range(0, n, STRIP_ROWS):
        count = min(STRIP_ROWS, n - first)
        mirror = block(work.strip, 0, 0, count, first + count)
        transpose(mirror, block(matrix, 0, first, first + count, count))
        for i in range(count):
            row_difference = row_top = chunk_of(matrix, 0.0)
            for c in range(chunks(mirror)):
                entries, scale = (
                    load(matrix, first + i, c),
                    load(work.column_scale, 0, c),
                )
                gap = abs(entries - load(mirror, i, c))
                row_difference = multiply_add(gap, scale, row_difference)
                row_top = maximum(row_top, abs(entries) * scale)
            factor = get(work.row_scale, 0, first + i)
            difference = multiply_add(row_difference, factor, difference)
            peak = maximum(peak, row_top * factor)
    return total(matrix, difference), largest(matrix, peak)


@kernel(LAYOUTS)
def scale_rows_then_columns(work: Work, general: Mask) -> PerItem:
    """Scales that give each row and column a largest entry near 1, and a status."""
    matrix, peaks = work.matrix, work.sums
    poison, least = per_item(matrix, 0.0), per_item(matrix, 1.0)
    fill(peaks, 0.0)
    for i in range(matrix.rows):
        peak = row_peak(matrix, i, work.column_guess)
        poison += 0.0 * peak
        least = minimum(least, peak)
        power = maximum(-exponent(peak), -1022.0)
        put(work.row_power, 0, i, where(general, power, get(work.row_power, 0, i)))
        factor = power_of_two(power)
        for c in range(chunks(matrix)):
            store(
                peaks,
                0,
                c,
                maximum(load(peaks, 0, c), abs(load(matrix, i, c)) * factor),
            )
    for c in range(chunks(matrix)):
        used = inside(peaks, c) & general
        power = -exponent(load(peaks, 0, c))
        store(
            work.column_power, 0, c, where(used, power, load(work.column_power, 0, c))
        )
    set_scales(work)
    least = minimum(least, extremes(peaks)[0])
    status = where(poison == 0.0, where(least > 0.0, CONVERGED, SINGULAR), NON_FINITE)
    return where(general, status, CONVERGED)


@inline
def _set_weights(up: Doubles, down: Doubles, power: Doubles) -> None:
    least = extremes(power)[0]
    for c in range(chunks(power)):
        grade = minimum(maximum(load(power, 0, c) - least, 0.0), _WIDEST_GRADE)
        store(up, 0, c, power_of_two(grade))
        store(down, 0, c, power_of_two(-grade))


@kernel(LAYOUTS)
def weigh(work: Work) -> None:
    _set_weights(work.row_up, work.row_down, work.row_power)
    _set_weights(work.column_up, work.column_down, work.column_power)
    work.weighted_norm = one_norm(
        work.row_down, work.matrix, work.column_down, work.sums
    )


@inline
def _transpose_in_place(matrix: Doubles, spare: Doubles) -> None:
    transpose(spare, matrix)
    copy(matrix, spare)


@kernel(LAYOUTS)
def equilibrate(work: Work) -> None:
    """Turn the packed A into M. The status is CONVERGED unless A cannot be solved."""
    matrix = work.matrix
    positive, work.graded = _scale_by_diagonal(work)
    difference, peak = _asymmetry(work)
    work.hermitian = difference == 0.0
    definite = positive & (difference <= _NEARLY_SYMMETRIC * matrix.rows) & (peak < 2.0)
    status = per_item(matrix, CONVERGED)
    if any_of(~definite):
        status = scale_rows_then_columns(work, ~definite)
        work.graded = True
        if work.options.claim == POSITIVE:
            status = where(
                ~definite & (status == CONVERGED), NOT_POSITIVE_DEFINITE, status
            )
    work.status = status
    work.definite = definite & (work.options.claim != GENERAL)

    rescale(matrix, work.row_scale, matrix, work.column_scale)
    if work.has_low:
        rescale(work.matrix_low, work.row_scale, work.matrix_low, work.column_scale)
    work.norm = one_norm(work.ones, matrix, work.ones, work.sums)
    if work.graded:
        weigh(work)
    if not work.inverting and any_of(~(definite & work.hermitian)):
        _transpose_in_place(matrix, work.spare)
    if work.has_low:
        _transpose_in_place(work.matrix_low, work.spare)
