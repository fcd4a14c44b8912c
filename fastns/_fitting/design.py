"""A design and its targets as rows of norm near 1. A ridge is n more rows, √ridge·I."""

from typing import Any, NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.arena import carve
from .._matrix.chunks import load, put, real_chunk, total
from .._matrix.elementwise import combine, fill
from .._matrix.norms import row_peak
from .._matrix.real_form import pack_real
from .._matrix.simd.exponents import exponent, power_of_two
from .._matrix.simd.vector import floor, maximum, sqrt, squared
from .._matrix.storage import Doubles, block, chunks, doubles_at, rows_of
from .._matrix.views import View, read, transposed
from .._solving.sides import RowScales, carve_row_scales


class Design(NamedTuple):
    given_rows: int  # of the caller's design, as real numbers
    columns: Doubles  # Aᵀ
    scales: RowScales
    weights: Doubles  # of the squared errors, or absent
    roots: Doubles  # their square roots, or ones


@inline
def carve_design(
    free: Any, m: int, n: int, ridged: bool, weighted: bool
) -> tuple[Design, Any]:
    model, length = doubles_at(0, 0, 0, 0), m + n * ridged
    scales, free = carve_row_scales(model, free, n)
    weights, free = carve(model, free, int(weighted), length)
    roots, free = carve(model, free, 1, length)
    columns, free = carve(model, free, n, length)
    return Design(m, columns, scales, weights, roots), free


@inline
def load_weights(design: Design, weights: View, parts: int) -> None:
    fill(design.roots, 1.0)
    fill(design.weights, 1.0)
    for i in range(design.given_rows if design.weights.rows else 0):
        weight = read(weights, i // parts, 0, 0)
        put(design.weights, 0, i, weight)
        put(design.roots, 0, i, sqrt(weight))


@inline
def _weighted_square(row: Doubles, roots: Doubles) -> float:
    squares = real_chunk(row, 0.0)
    for c in range(chunks(row)):
        squares += squared(load(row, 0, c) * load(roots, 0, c))
    return total(row, squares)


@kernel()
def load_columns(
    design: Design, target: Doubles, view: View, diagonal: float, scales: RowScales
) -> bool:
    """Load a view's columns as scaled rows; return whether they are finite."""
    if target.columns > design.given_rows:
        fill(target, 0.0)
    if design.given_rows:
        pack_real(
            block(target, 0, 0, target.rows, design.given_rows), transposed(view), False
        )
    finite = True
    for i in range(target.rows):
        row = rows_of(target, i, 1)
        if diagonal:
            put(row, 0, design.given_rows + i, diagonal)
        peak = row_peak(row, 0, design.roots)
        finite &= peak >= 0.0
        # By the peak first, so that the squares stay in range.
        rough = maximum(-exponent(peak), -1022.0)
        combine(row, power_of_two(rough), row, 0.0, row)
        fine = (
            -floor(0.5 * exponent(_weighted_square(row, design.roots))) if peak else 0.0
        )
        combine(row, power_of_two(fine), row, 0.0, row)
        put(scales.powers, 0, i, rough + fine)
        put(scales.peaks, 0, i, peak)
    return finite
