"""Cholesky's factors of a group of matrices of any order."""

from ..._core.elimination.cholesky import factor_hermitian
from ..._core.elimination.substitution import carve_triangles
from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import DOUBLE_TILES, DOUBLES
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import get, mask_of, put
from ..._core.matrix.elementwise import fill, noise_at, shift
from ..._core.matrix.norms import largest_part
from ..._core.matrix.packing import (
    Group,
    fetch_next,
    pack_hermitian,
    unpack,
    view_of_tile,
)
from ..._core.matrix.simd.exponents import exponent
from ..._core.matrix.simd.vector import (
    Mask,
    floor,
    multiply_add,
    real_part,
    sqrt,
    squared,
    times,
    where,
)
from ..._core.matrix.storage import Matrix, Model, blank, lanes_of, reals
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import (
    Remainder,
    fail_items,
    handing_in,
    handing_in_where,
)
from ..._results import NON_FINITE, NOT_POSITIVE_DEFINITE
from ..._solving.problem import POSITIVE
from ..stages import RCOND_OPTION, UPPER_OPTION, status_by_solver
from . import LEAST_DEFINITE_PIVOT, RCOND_MARGIN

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


@kernel(DOUBLE_TILES)
def decide_cholesky(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write the factor of the group's one item, at any scale, or fail it."""
    n = call.a.rows
    is_upper = call.options[UPPER_OPTION] != 0.0
    a, free = carve(blank(model), scratch, n, n)
    powers, free = carve(reals(a), free, 1, n)
    zeros, free = carve(reals(a), free, 1, n)
    s = carve_triangles(a, free, n)[0]
    pack_hermitian(a, call.a, group, is_upper)
    if not largest_part(a) >= 0.0:
        return fail_items(call, group, int(NON_FINITE))
    fill(powers, 0.0)
    fill(zeros, 0.0)
    for i in range(n):
        put(powers, 0, i, floor(0.5 * exponent(abs(real_part(get(a, i, i))))))
    shift(a, a, -1.0, powers, powers)
    rcond = call.options[RCOND_OPTION]
    if not factor_hermitian(s, a) or status_by_solver(view_of_tile(a), POSITIVE, rcond):
        return fail_items(call, group, int(NOT_POSITIVE_DEFINITE))
    write_triangle(a, s.matrix, is_upper)
    shift(a, a, 1.0, zeros if is_upper else powers, powers if is_upper else zeros)
    unpack(a, call.x, group)
    return handing_in(call, group, 0.0)
