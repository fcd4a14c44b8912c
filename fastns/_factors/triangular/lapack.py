"""Solves with a caller's triangles by BLAS, one item at a time. x may be b.

The right-hand sides are the rows of a tile, so Fortran sees them as columns, and it
sees A as Aᵀ.
"""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import TILES, WIDTH
from ..._core.matrix import lapack
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import get, put
from ..._core.matrix.elementwise import conjugate_all
from ..._core.matrix.norms import largest_part
from ..._core.matrix.packing import Group, entry_of, item_in, pack, unpack
from ..._core.matrix.precision import epsilon_of, is_in_range
from ..._core.matrix.simd.exponents import exponent, ldexp
from ..._core.matrix.simd.vector import larger_part
from ..._core.matrix.storage import (
    Matrix,
    Model,
    blank,
    is_double,
    matrix_like,
    parts_in,
    rows_of,
)
from ..._core.matrix.views import (
    View,
    columns_of,
    element_size,
    item_of,
    read_index,
    real_size,
    transposed,
)
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder, fail_items, handing_in
from ..._results import CONVERGED, NON_FINITE, SINGULAR
from . import (
    AFTER,
    BACKWARDS,
    BEFORE,
    CONJUGATED,
    EXCHANGES,
    FIRST_SWEEP,
    SWEEP_COUNT,
    TRANSPOSED,
    UNIT,
)

# Right-hand sides at a time.
_BUNDLE = 512


@inline
def _is_readable(a: View) -> bool:
    """Whether BLAS can read a matrix where it lies."""
    size = element_size(a)
    has_whole_rows = a.column_stride == size and not a.row_stride % size
    is_aligned = not (a.address | a.item_stride) % real_size(a)
    return has_whole_rows and is_aligned and a.rows * size <= a.row_stride < size << 31


@kernel()
def sweep_bytes(call: Call, lanes: int) -> int:
    """Return the scratch for some right-hand sides, and for any copy of A."""
    n = call.a.rows
    rows = min(call.x.columns, _BUNDLE) + (0 if _is_readable(call.a) else n)
    return rows * (n + 4 * WIDTH) * element_size(call.a)


@inline
def _read_diagonal(a: Matrix) -> tuple[int, bool]:
    """Return the status that it shows, and whether BLAS can take its reciprocals."""
    most = 1e140 if is_double(a) else 1e17
    status, is_tame = int(CONVERGED), True
    for i in range(a.rows):
        size = larger_part(get(a, i, i))
        if not (size < np.inf and get(a, i, i) == get(a, i, i)):
            return int(NON_FINITE), False
        if size == 0.0:
            status = int(SINGULAR)
        is_tame &= 1.0 / most < size < most
    return status, is_tame


@kernel(TILES)
def sweep_carefully(a: Matrix, rows: Matrix, code: int) -> None:
    """Overwrite each row x with M⁻¹x, scaling each division into range."""
    n = a.rows
    for j in range(rows.rows):
        for turn in range(n):
            i = n - 1 - turn if code & BACKWARDS else turn
            rest = get(rows, j, i) * 1.0
            first, stop = (i + 1, n) if code & BACKWARDS else (0, i)
            for k in range(first, stop):
                entry = get(a, k, i) if code & TRANSPOSED else get(a, i, k)
                entry = entry.conjugate() if code & CONJUGATED else entry
                rest -= entry * get(rows, j, k)
            if not code & UNIT:
                pivot = get(a, i, i) * 1.0
                pivot = pivot.conjugate() if code & CONJUGATED else pivot
                power = exponent(larger_part(pivot)) + 1.0
                rest = ldexp(rest, -power) / ldexp(pivot, -power)
            put(rows, j, i, rest)


@inline
def _are_in_range(rows: Matrix, b: View) -> bool:
    """Whether each row is finite, and has not underflowed to 0 from its column of b."""
    for j in range(rows.rows):
        peak, given = largest_part(rows_of(rows, j, 1)), 0.0
        if peak == 0.0:
            for i in range(b.rows):
                given = max(given, larger_part(entry_of(rows, b, i, j)))
        if not is_in_range(epsilon_of(b), peak, given):
            return False
    return True


@inline
def _sweep(a: Matrix, rows: Matrix, code: int) -> None:
    """Overwrite each row x with M⁻¹x."""
    is_upper = code & BACKWARDS != 0
    is_conjugated = code & CONJUGATED != 0 and parts_in(a) == 2
    if code & TRANSPOSED:
        action = lapack.NO
    else:
        action = lapack.ADJOINT if is_conjugated else lapack.TRANSPOSE
        is_upper = not is_upper
    # BLAS cannot conjugate without transposing, so the other side is conjugated.
    conjugates_rows = is_conjugated and action == lapack.NO
    triangle = lapack.UPPER if is_upper else lapack.LOWER
    diagonal = lapack.UNIT_DIAGONAL if code & UNIT else lapack.NO
    if conjugates_rows:
        conjugate_all(rows)
    if rows.rows == 1:
        lapack.trsv((triangle, action, diagonal, a.rows, a, (rows.address,), 1))
    else:
        shape = a.rows, rows.rows
        lapack.trsm((lapack.LEFT, triangle, action, diagonal, *shape, 1.0, a, rows))
    if conjugates_rows:
        conjugate_all(rows)


@inline
def _exchange(rows: Matrix, pivots: View, is_undone: bool) -> None:
    n = rows.columns
    for j in range(rows.rows):
        for turn in range(n):
            i = n - 1 - turn if is_undone else turn
            other = read_index(pivots, i)
            entry = get(rows, j, i)
            put(rows, j, i, get(rows, j, other))
            put(rows, j, other, entry)


@kernel(TILES)
def sweep_item(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Write the solution of the group's one item, or fail it. It leaves nothing."""
    item, n = item_in(group, 0), call.a.rows
    count, exchanges = int(call.options[SWEEP_COUNT]), int(call.options[EXCHANGES])
    room, free = carve(blank(model), scratch, min(call.x.columns, _BUNDLE), n)
    a = carve(room, free, n, n)[0]
    if _is_readable(call.a):
        stride = call.a.row_stride // real_size(call.a)
        a = matrix_like(a, item_of(call.a, item).address, n, n, stride)
    else:
        pack(a, call.a, group)
    reads_diagonal = count == 2 or not int(call.options[FIRST_SWEEP]) & UNIT
    status, is_tame = _read_diagonal(a) if reads_diagonal else (0, True)
    if status:
        return fail_items(call, group, status)
    for first in range(0, call.x.columns, _BUNDLE):
        rows = rows_of(room, 0, min(_BUNDLE, call.x.columns - first))
        b = columns_of(call.b, first, rows.rows)
        pack(rows, transposed(b), group)
        if exchanges == BEFORE:
            _exchange(rows, item_of(call.extra, item), False)
        for number in range(count):
            code = int(call.options[FIRST_SWEEP + number])
            if is_tame:
                _sweep(a, rows, code)
            else:
                sweep_carefully(a, rows, code)
        if exchanges == AFTER:
            _exchange(rows, item_of(call.extra, item), True)
        if not _are_in_range(rows, item_of(b, item)):
            return fail_items(call, group, int(NON_FINITE))
        unpack(rows, transposed(columns_of(call.x, first, rows.rows)), group)
    return handing_in(call, group, 0.0)
