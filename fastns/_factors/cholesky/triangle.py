"""Cholesky's factors of a group of matrices of any order."""

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.pointers import Pointer
from ..._jit.target import DOUBLES
from ..._matrix.arena import carve
from ..._matrix.chunks import get, mask_of, put
from ..._matrix.elementwise import fill, noise_at
from ..._matrix.packing import Group, fetch_next, pack_hermitian, unpack
from ..._matrix.simd.vector import (
    Mask,
    multiply_add,
    real_part,
    sqrt,
    squared,
    times,
    where,
)
from ..._matrix.storage import Matrix, Model, blank, lanes_of
from ..._stacks.call import Call
from ..._stacks.leftovers import Remainder, handing_in_where
from .. import RCOND_OPTION, UPPER_OPTION
from ..substitution.general import carve_triangles
from . import LEAST_DEFINITE_PIVOT, RCOND_MARGIN
from .general import factor_hermitian

# Between these, a pivot and its reciprocal have all their digits.
_LEAST, _GREATEST = 1e-290, 1e290


@inline
def _are_clear(factor: Matrix, a: Matrix, least: float) -> Mask:
    """Return where every pivot is well above its rounding. It overwrites A's row 0."""
    is_clear = mask_of(a, True)
    for k in range(a.rows):
        root = sqrt(real_part(get(a, k, k))) * abs(noise_at(k))
        y = times(get(a, k, k), 0.0)
        for j in range(k):
            y = multiply_add(-get(factor, k, j), get(a, 0, j), y)
        y = y + where(real_part(y) < 0.0, -root, root)
        put(a, 0, k, y)
        is_clear &= real_part(get(factor, k, k)) > least * squared(y)
    return is_clear


@inline
def write_triangle(target: Matrix, factor: Matrix, is_upper: bool) -> Mask:
    """Write L or Lᴴ from a factor without square roots; return where it is in range."""
    in_range = mask_of(target, True)
    fill(target, 0.0)
    for k in range(target.rows):
        pivot = real_part(get(factor, k, k))
        in_range &= (pivot > _LEAST) & (pivot < _GREATEST)
        put(target, k, k, sqrt(pivot))
    for i in range(target.rows):
        if is_upper:
            scale = 1.0 / real_part(get(target, i, i))
            for j in range(i + 1, target.rows):
                put(target, i, j, times(get(factor, i, j), scale))
        else:
            for j in range(i):
                put(
                    target, i, j, times(get(factor, i, j), real_part(get(target, j, j)))
                )
    return in_range


@kernel(DOUBLES)
def cholesky_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write each lower factor, or the upper one if the second option is set."""
    fetch_next(call.a, group, lanes_of(blank(model)))
    n = call.a.rows
    is_upper = call.options[UPPER_OPTION] != 0.0
    a, free = carve(blank(model), scratch, n, n)
    s = carve_triangles(a, free, n)[0]
    pack_hermitian(a, call.a, group, is_upper)
    least = max(LEAST_DEFINITE_PIVOT, RCOND_MARGIN * call.options[RCOND_OPTION])
    is_settled = factor_hermitian(s, a)
    is_settled &= _are_clear(s.matrix, a, least)
    is_settled &= write_triangle(a, s.matrix, is_upper)
    unpack(a, call.x, group)
    return handing_in_where(call, group, is_settled)
