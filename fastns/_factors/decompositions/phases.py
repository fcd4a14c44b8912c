"""Gives each vector of a decomposition the one phase that every path agrees on."""

from typing import Any

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import DOUBLES
from ..._core.matrix.chunks import get, per_item, put
from ..._core.matrix.simd.vector import conjugate, maximum, over, sqrt, squared, where
from ..._core.matrix.storage import Matrix, parts_in
from . import TIE


@inline
def _multiply_row(matrix: Matrix, i: int, phase: Any) -> None:
    for j in range(matrix.columns):
        put(matrix, i, j, get(matrix, i, j) * phase)


@kernel(DOUBLES)
def fix_phases(leader: Matrix, follower: Matrix, eps: float) -> None:
    """Make each row's largest entry real and positive, as a dtype of this ε has it.

    The follower's row of the same number, if it has one, gets the same factor.
    """
    # So far must a complex entry stand out, for every way to take a modulus.
    lead = 1.0 + 2.0 * eps if parts_in(leader) == 2 else 1.0
    for i in range(leader.rows):
        peak = per_item(leader, 0.0)
        for j in range(leader.columns):
            peak = maximum(peak, squared(get(leader, i, j)))
        tied = peak * (1.0 - 2.0 * TIE * eps)
        place, entry = per_item(leader, 0.0), get(leader, i, 0)
        for j in range(leader.columns - 1, -1, -1):
            is_tied = squared(get(leader, i, j)) >= tied
            place = where(is_tied, float(j), place)
            entry = where(is_tied, get(leader, i, j), entry)
        size = sqrt(squared(entry))
        phase = over(conjugate(entry), size)
        _multiply_row(leader, i, phase)
        if i < follower.rows:
            _multiply_row(follower, i, phase)
        others = per_item(leader, 0.0)
        for j in range(leader.columns):
            square = squared(get(leader, i, j))
            others = maximum(others, where(place == float(j), 0.0, square))
        size = maximum(size, lead * sqrt(others))
        for j in range(leader.columns):
            put(leader, i, j, where(place == float(j), size, get(leader, i, j)))
