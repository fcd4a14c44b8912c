"""Gauss-Jordan elimination: the quick start for one small matrix in a hot loop.

A single matrix has no neighbours to fill the lanes, and its Newton-Schulz products
each wait for the one before. Here the inverse is ready after n row operations.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.elementwise import copy
from .._matrix.norms import plain_one_norm
from .._matrix.sized import Size, as_square, by_size
from .._matrix.storage import Doubles, chunks, get, load, put, store
from .._matrix.vector import multiply_add
from .._matrix.views import View, overlap
from .crossovers import COMPILED_SIZE
from .item import Problem
from .quick import MOST_COLUMNS, TILE_SIZES, finish_quickly, is_moderate, load_unscaled
from .work import Work

# A matrix with a greater condition number may gain from equilibration.
_REACH = 1e8


@inline
def _reduce(
    rows: Doubles, multipliers: Doubles, k: int, pivot: int, reciprocal: float
) -> None:
    """Swap the pivot into row k, and subtract its multiples from the other rows."""
    for c in range(chunks(rows)):
        leading = load(rows, pivot, c) * reciprocal
        store(rows, pivot, c, load(rows, k, c))
        for i in range(rows.rows):
            store(
                rows,
                i,
                c,
                multiply_add(leading, -get(multipliers, 0, i), load(rows, i, c)),
            )
        store(rows, k, c, leading)


@kernel(TILE_SIZES)
def eliminate(size: Size, work: Work, given: View) -> bool:
    """Leave M and G in ``work``, and return whether G will do."""
    matrix, rest = as_square(size, work.matrix), as_square(size, work.square)
    load_unscaled(size, work, given)
    inverse, column = as_square(size, work.inverse), work.sums
    copy(rest, matrix)
    copy(inverse, work.identity)
    for k in range(rest.rows):
        pivot, largest = k, 0.0
        for i in range(rest.rows):
            put(column, 0, i, get(rest, i, k))
            if i >= k and abs(get(rest, i, k)) > largest:
                pivot, largest = i, abs(get(rest, i, k))
        reciprocal = 1.0 / get(column, 0, pivot)
        put(column, 0, pivot, get(column, 0, k))
        _reduce(rest, column, k, pivot, reciprocal)
        _reduce(inverse, column, k, pivot, reciprocal)
    return is_moderate(work.norm) and work.norm * plain_one_norm(inverse) < _REACH


_eliminate = by_size(eliminate)


@inline
def try_elimination(work: Work, problem: Problem) -> bool:
    """After `begin`: write the answer, and return whether it is verified."""
    n, b, x = work.matrix.rows, problem.b, problem.x
    if n > COMPILED_SIZE or b.columns > MOST_COLUMNS:
        return False
    # A later column could fail after an earlier one has overwritten an input.
    if b.columns > 1 and (overlap(x, b) or overlap(x, problem.a)):
        return False
    return finish_quickly(work, b, x, _eliminate(n, (work, problem.a)), False)
