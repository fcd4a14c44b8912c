"""LDLᴴ of a window's conjugated sums in doubled precision, one window in each lane.

Only the design's n columns are eliminated. What is left on the diagonal after them
is the misfit of each target, and of any constant.
"""

from typing import Any, NamedTuple

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import DOUBLE_LANES, ONE_LANE
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import chunk_of, load, per_item, store
from ..._core.matrix.elementwise import fill
from ..._core.matrix.products.doubled import (
    Pair,
    add,
    add_with_offset,
    conjugated,
    divide,
    in_both_parts,
    negated,
    product,
    real_pair,
    renormalised,
    two_sum,
)
from ..._core.matrix.simd.vector import (
    PerItem,
    any_of,
    conjugate,
    magnitude,
    multiply_add,
    real_part,
    sqrt,
    where,
)
from ..._core.matrix.storage import Matrix, Reals
from .sums import load_pair, store_pair, sum_of

_VARIANTS = (*DOUBLE_LANES, ONE_LANE)


class WindowFactor(NamedTuple):
    """An LDLᴴ factor, made from sums or updated row by row.

    High and low parts are in alternate rows.
    """

    lower: Matrix  # L, with D on its diagonal; L⁻ᵀ comes to lie above it
    row: Matrix  # spare
    n: int


@inline
def carve_factor(
    model: Matrix, free: Any, order: int, n: int
) -> tuple[WindowFactor, Any]:
    """Carve a factor that eliminates n columns; return it and the next free address."""
    row, free = carve(model, free, 2, order)
    lower, free = carve(model, free, 2 * order, order)
    return WindowFactor(lower, row, n), free


@inline
def pivot_of(f: WindowFactor, i: int) -> Pair:
    """Return entry i of D, as a high and a low part."""
    return real_pair(load_pair(f.lower, i, i))


@inline
def _reduced(given: Pair, bound: PerItem, f: WindowFactor, j: int, count: int) -> Pair:
    """Return given + Σ L[j, k]·row[k]. Every partial sum must lie within the bound."""
    offset = in_both_parts(chunk_of(f.row, 4.0)) * bound
    high = offset + given[0]
    total = high, (given[0] - (high - offset)) + given[1]
    for k in range(count):
        total = add_with_offset(total, load_pair(f.lower, j, k), load_pair(f.row, 0, k))
    return two_sum(total[0] - offset, total[1])


@kernel(_VARIANTS)
def factor_sums(f: WindowFactor, sums: Matrix, norms: Reals) -> None:
    """Factor the sums into ``f``. ``norms`` holds the roots of their diagonal."""
    order = f.lower.columns
    one = (per_item(sums, 1.0), per_item(sums, 0.0))
    for i in range(order):
        count = min(i, f.n)
        norm = load(norms, 0, i)
        for k in range(count):
            entry = product(conjugated(load_pair(f.lower, i, k)), pivot_of(f, k))
            store_pair(f.row, 0, k, negated(entry))
        pivot = real_pair(_reduced(load_pair(sums, 0, i), norm * norm, f, i, count))
        store_pair(f.lower, i, i, pivot)
        reciprocal = divide(one, pivot)
        if i < f.n:
            for j in range(i + 1, order):
                given = sum_of(sums, order, i, j)
                entry = _reduced(given, norm * load(norms, 0, j), f, j, count)
                store_pair(f.lower, j, i, product(entry, reciprocal))


@kernel(_VARIANTS)
def add_observation(f: WindowFactor, high: PerItem, low: PerItem) -> None:
    """Update the factor with the observation in ``f.row``, whose weight is high + low.

    It uses Gentleman's rotations, which unlike sums do not square the condition number.
    """
    weight = high, low
    for i in range(f.lower.columns):
        entry = load_pair(f.row, 0, i)
        if not any_of(~(magnitude(entry[0]) == 0.0)):
            continue
        old = pivot_of(f, i)
        weighted = product(weight, conjugated(entry))
        new = renormalised(add(old, real_pair(product(weighted, entry))))
        store_pair(f.lower, i, i, new)
        if i >= f.n:
            continue
        is_empty = new[0] == 0.0
        new = where(is_empty, 1.0, new[0]), new[1]
        cosine = divide((where(is_empty, 1.0, old[0]), old[1]), new)
        sine = divide(weighted, new)
        weight = renormalised(product(weight, cosine))
        for j in range(i + 1, f.lower.columns):
            z = load_pair(f.row, 0, j)
            multiplier = load_pair(f.lower, j, i)
            rest = add(z, product(negated(entry), multiplier))
            multiplier = add(product(cosine, multiplier), product(sine, z))
            store_pair(f.row, 0, j, renormalised(rest))
            store_pair(f.lower, j, i, renormalised(multiplier))


@inline
def add_ridge(f: WindowFactor, ridge: float) -> None:
    """Add the ridge to the factor, as one observation for each column of the design."""
    if ridge:
        for i in range(f.n):
            fill(f.row, 0.0)
            store(f.row, 0, i, 1.0)
            add_observation(f, per_item(f.row, ridge), per_item(f.row, 0.0))


@kernel(_VARIANTS)
def back_substitute(f: WindowFactor, target: int, x: Matrix) -> None:
    """Write to x the coefficients that fit column ``target`` of the observations."""
    for i in range(f.n):
        store_pair(f.row, 0, i, load_pair(f.lower, target, i))
    for j in range(f.n - 1, -1, -1):
        known = renormalised(load_pair(f.row, 0, j))
        store(x, 0, j, known[0])
        for i in range(j):
            term = product(negated(known), load_pair(f.lower, j, i))
            store_pair(f.row, 0, i, add(load_pair(f.row, 0, i), term))


@kernel(_VARIANTS)
def invert_diagonal(f: WindowFactor, spread: Reals, precisely: bool) -> None:
    """Write the diagonal of (LDLᴴ)⁻¹ to ``spread``, and L⁻ᵀ above L.

    A pivot that is not positive gives NaN. Unless ``precisely``, the error is κε.
    """
    for i in range(f.n):
        pivot = pivot_of(f, i)[0]
        reciprocal = 1.0 / where(pivot > 0.0, pivot, sqrt(-1.0))
        store(spread, 0, i, reciprocal)
        for j in range(i):
            entry = load_pair(f.lower, i, j)
            if precisely:
                for k in range(j + 1, i):
                    term = product(load_pair(f.lower, i, k), load_pair(f.lower, j, k))
                    entry = add(entry, term)
                high, low = renormalised(entry)
            else:
                high, low = entry
                for k in range(j + 1, i):
                    high = multiply_add(
                        load(f.lower, 2 * i, k), load(f.lower, 2 * j, k), high
                    )
            store_pair(f.lower, j, i, (-high, -low))
            own = real_part(high * reciprocal * conjugate(high))
            store(spread, 0, j, load(spread, 0, j) + own)


@inline
def bound_errors(
    f: WindowFactor, y: int, moduli: Reals, x: Matrix, errors: Reals
) -> None:
    """Write |L⁻ᵀ|D⁻¹|L⁻¹|·moduli·|(x, 1)| to ``errors``, after `invert_diagonal`.

    Times the rounding, that bounds the error of x. Unlike a bound from norms, it falls
    with a target or a column that is forgotten.
    """
    for i in range(f.n):
        terms = load(moduli, i, y)
        for j in range(f.n):
            terms += load(moduli, i, j) * magnitude(load(x, 0, j))
        store(errors, 0, i, terms)
    for i in range(f.n - 1, -1, -1):
        terms = load(errors, 0, i)
        for j in range(i):
            terms += magnitude(load(f.lower, 2 * j, i)) * load(errors, 0, j)
        store(errors, 0, i, terms / pivot_of(f, i)[0])
    for j in range(f.n):
        terms = load(errors, 0, j)
        for i in range(j + 1, f.n):
            terms += magnitude(load(f.lower, 2 * j, i)) * load(errors, 0, i)
        store(errors, 0, j, terms)
