"""The last stages of the factors. The solver says if a doubtful item is regular."""

import numpy as np

from ..._factors import RCOND_OPTION, UPPER_OPTION
from ..._factors.cholesky.general import factor_hermitian
from ..._factors.cholesky.triangle import write_triangle
from ..._factors.lu.careful import factor_carefully
from ..._factors.substitution.general import carve_triangles
from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.pointers import Pointer
from ..._jit.target import DOUBLE_TILES
from ..._jit.tuples import replaced
from ..._matrix.arena import address_of_array, carve, keep_alive
from ..._matrix.chunks import get, put
from ..._matrix.elementwise import fill, noise_at, shift
from ..._matrix.norms import largest_part
from ..._matrix.packing import Group, item_in, pack, pack_hermitian, unpack
from ..._matrix.simd.exponents import exponent
from ..._matrix.simd.vector import floor, real_part
from ..._matrix.storage import Matrix, Model, blank, kind_of, reals
from ..._matrix.views import (
    ABSENT,
    View,
    dense_view,
    element_size,
    item_of,
    parts_of,
    read,
    write,
)
from ..._results import NON_FINITE, NOT_POSITIVE_DEFINITE, SINGULAR
from ..._solving.drivers.solve import solve_alone
from ..._solving.problem import DEFAULTS, FACTOR_ONLY, POSITIVE, UNKNOWN, Problem
from ..._stacks.call import Call
from ..._stacks.leftovers import Remainder, fail_items, handing_in


@kernel()
def status_by_solver(a: View, claim: int, rcond: float) -> int:
    """Return the status with which `solve` ends for one matrix."""
    size = a.rows * element_size(a)
    vectors = np.zeros(2 * size, np.uint8)
    b = dense_view(address_of_array(vectors), a.kind, a.rows, 1)
    x = replaced(b, address=b.address + size)
    # A sum of its columns, with which the answer stays in range.
    for i in range(a.rows):
        for part in range(parts_of(a)):
            terms = 0.0
            for j in range(a.rows):
                terms += read(a, i, j, part) * (noise_at(j) / a.rows)
            write(b, i, 0, part, terms)
    options = replaced(DEFAULTS, claim=claim, method=FACTOR_ONLY, rcond=rcond)
    status = solve_alone(Problem(a, b, x, ABSENT), options).status
    keep_alive(vectors)
    return status


@inline
def _view_of_tile(tile: Matrix) -> View:
    view = dense_view(tile.address, kind_of(tile), tile.rows, tile.columns)
    return replaced(view, row_stride=8 * tile.stride)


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
    if not factor_hermitian(s, a) or status_by_solver(
        _view_of_tile(a), POSITIVE, rcond
    ):
        return fail_items(call, group, int(NOT_POSITIVE_DEFINITE))
    write_triangle(a, s.matrix, is_upper)
    shift(a, a, 1.0, zeros if is_upper else powers, powers if is_upper else zeros)
    unpack(a, call.x, group)
    return handing_in(call, group, 0.0)


@kernel(DOUBLE_TILES)
def decide_lu(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Write the factor of the group's one item, at any scale, or fail it."""
    n = call.a.rows
    a = carve(blank(model), scratch, n, n)[0]
    pack(a, call.a, group)
    if not largest_part(a) >= 0.0:
        return fail_items(call, group, int(NON_FINITE))
    own = item_of(call.a, item_in(group, 0))
    status = status_by_solver(own, UNKNOWN, call.options[RCOND_OPTION])
    # Any other failure of the solver's is not the factor's, which has its own check.
    if status != SINGULAR:
        status = factor_carefully(model, call, group, scratch)
    return fail_items(call, group, status) if status else handing_in(call, group, 0.0)
