"""The LU factors of a group of matrices of any order, as SciPy stores them."""

import math

import numpy as np

from ..._core.elimination.lu import RUNAWAY, carve_pivoted, factor_pivoted
from ..._core.elimination.substitution import (
    Triangles,
    estimate_inverse_norm,
    over_pivot,
    peak_of_upper,
)
from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import DOUBLES
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import (
    before,
    get,
    largest,
    load,
    mask_of,
    per_item,
    put,
    real_chunk,
    store,
)
from ..._core.matrix.norms import extremes, plain_one_norm, squared_norm
from ..._core.matrix.packing import Group, fetch_next, item_in, pack, unpack
from ..._core.matrix.precision import EPS
from ..._core.matrix.simd.exponents import exponent, ldexp
from ..._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    floor,
    lane,
    larger_part,
    maximum,
    minimum,
    sqrt,
    where,
)
from ..._core.matrix.storage import (
    Matrix,
    Model,
    Reals,
    blank,
    chunks,
    lanes_of,
    nothing_like,
    reals,
)
from ..._core.matrix.views import View, holds_doubles, item_of, write_index
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder, handing_in_where
from ..stages import RCOND_OPTION
from . import (
    CONDITION_MARGIN,
    MOST_SPREAD,
    NORM_DECADES,
    NORM_DECADES_IN_SINGLE,
    RUNAWAY_IN_SINGLE,
)


@inline
def most_growth(x: View) -> float:
    """Return how far U's largest entry may exceed ‖A‖₁, in a factor of this dtype."""
    return RUNAWAY if holds_doubles(x) else RUNAWAY_IN_SINGLE


@inline
def _is_regular(s: Triangles, a: Matrix, norm: PerItem, rcond: float) -> Mask:
    """Return where A is clearly regular: by its determinant, or else an estimate."""
    n = a.rows
    most = 1.0 / (CONDITION_MARGIN * n * max(rcond, EPS))
    # The least singular value is the determinant over the others, whose root mean
    # square bounds their product.
    typical = sqrt(squared_norm(a) / max(n - 1, 1))
    condition = norm * sqrt(float(n)) * over_pivot(s, 0)
    for k in range(1, n):
        condition *= typical * over_pivot(s, k)
    if not any_of(~(condition < most)):
        return mask_of(a, True)
    return (condition < most) | (norm * estimate_inverse_norm(s) < most)


@inline
def _row_peak(a: Matrix, i: int, powers: Reals) -> PerItem:
    """Return the largest part in row i, with the columns divided by these powers."""
    peak = real_chunk(a, 0.0)
    for c in range(chunks(a)):
        size = larger_part(load(a, i, c))
        peak = maximum(peak, ldexp(size, -load(powers, 0, c)) if powers.rows else size)
    return largest(a, peak)


@inline
def are_spread(a: Matrix) -> Mask:
    """Return where the rows are in very different units."""
    least, most = per_item(a, np.inf), per_item(a, 0.0)
    for i in range(a.rows):
        peak = _row_peak(a, i, nothing_like(reals(a)))
        least, most = minimum(least, peak), maximum(most, peak)
    return most > MOST_SPREAD * least


@inline
def write_column_powers(a: Matrix, powers: Reals) -> None:
    """Write the exponent of each column's largest part."""
    for c in range(chunks(a)):
        peaks = real_chunk(a, 0.0)
        for i in range(a.rows):
            peaks = maximum(peaks, larger_part(load(a, i, c)))
        store(powers, 0, c, exponent(peaks))


@kernel(DOUBLES)
def scale_spread_rows(a: Matrix, wanted: Mask, powers: Reals, spare: Reals) -> None:
    """Divide the wanted items' rows by powers of two, and note those."""
    write_column_powers(a, spare)
    for i in range(a.rows):
        both = exponent(_row_peak(a, i, nothing_like(spare))) + exponent(
            _row_peak(a, i, spare)
        )
        power = where(wanted, floor(0.5 * both), 0.0)
        put(powers, 0, i, power)
        for c in range(chunks(a)):
            store(a, i, c, ldexp(load(a, i, c), real_chunk(a, -power)))


@kernel(DOUBLES)
def scale_factor(f: Matrix, powers: Reals, sign: float) -> None:
    """Turn an LU factor into that of the matrix whose rows are times 2**(sign·powers).

    The powers are in the order of the factor's rows.
    """
    for i in range(f.rows):
        for c in range(chunks(f)):
            power = get(powers, 0, i) - where(before(f, c, i), load(powers, 0, c), 0.0)
            store(f, i, c, ldexp(load(f, i, c), sign * power))


@inline
def exchange_entries(row: Reals, k: int, other: PerItem) -> None:
    """Swap entry k of a row with a later one, which may differ from lane to lane."""
    own = get(row, 0, k)
    for i in range(k + 1, row.columns):
        put(row, 0, k, where(other == float(i), get(row, 0, i), get(row, 0, k)))
        put(row, 0, i, where(other == float(i), own, get(row, 0, i)))


@kernel(DOUBLES)
def lu_group(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Write each factor and its pivots, and leave an item that may be singular."""
    n = call.a.rows
    a, free = carve(blank(model), scratch, n, n)
    powers, free = carve(reals(a), free, 1, n)
    s = carve_pivoted(a, free, n)[0]
    fetch_next(call.a, group, lanes_of(a))
    pack(a, call.a, group)
    norm = plain_one_norm(a)
    most = 10.0**NORM_DECADES if holds_doubles(call.x) else 10.0**NORM_DECADES_IN_SINGLE
    is_settled = (norm > 1.0 / most) & (norm < most)
    is_scaled = are_spread(a)
    if any_of(is_scaled):
        scale_spread_rows(a, is_scaled, powers, s.pivots)
        low, high = extremes(powers)
        is_settled &= high - low < 0.5 * math.log2(most)
        norm = plain_one_norm(a)
    is_settled &= factor_pivoted(s, a, False)
    peak = peak_of_upper(s.triangles.matrix)
    is_settled &= peak <= most_growth(call.x) * norm
    is_settled &= _is_regular(s.triangles, a, norm, call.options[RCOND_OPTION])
    if any_of(is_scaled):
        for k in range(n):
            exchange_entries(powers, k, get(s.pivots, 0, k))
        scale_factor(s.triangles.matrix, powers, 1.0)
    unpack(s.triangles.matrix, call.x, group)
    for i in range(group.size):
        pivots = item_of(call.y, item_in(group, i))
        for k in range(n):
            write_index(pivots, k, int(lane(get(s.pivots, 0, k), i)))
    return handing_in_where(call, group, is_settled)
