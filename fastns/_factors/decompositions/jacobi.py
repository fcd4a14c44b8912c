"""Jacobi's rotations in lanes, for matrices with a peak near 1.

They have no pivots and few branches, so that many matrices can take them together. A
lane that has converged is left exactly as it is, whatever its neighbours need.
"""

from typing import Any

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import DOUBLE_LANES
from ..._core.matrix.chunks import get, mask_of, put
from ..._core.matrix.elementwise import combine, fill, noise_at
from ..._core.matrix.norms import largest_part, squared_norm
from ..._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    conjugate,
    multiply_add,
    real_part,
    sqrt,
    squared,
    where,
)
from ..._core.matrix.storage import Matrix, Reals, rows_of

_MOST_SWEEPS = 30
# A square below this share of another is below that one's rounding.
NEGLIGIBLE = 1e-32
# Times this, the squares of all entries from 1e-290 to the peak are within range.
_LIFT = 2.0**490
LEAST_SQUARE = 1e-290
# Below this square of a row, the fourth powers in its rotations would underflow.
_FAINTEST_ROW = 1e-110
# The squared cosine between two rows that rounding leaves, for each column.
ORTHOGONAL = 5e-32


@inline
def _rotation(pp: PerItem, qq: PerItem, pq: Any, wanted: Mask) -> tuple[Any, Any, Any]:
    """Return the cosine and sine that clear pq, and what they move from pp to qq."""
    gap = 0.5 * (qq - pp)
    square = where(wanted, squared(pq), 0.0)
    side = abs(gap) + sqrt(gap * gap + square) + 1e-150
    sign = where(wanted, where(gap < 0.0, -1.0, 1.0), 0.0)
    scale = 1.0 / sqrt(side * side + square)
    return where(wanted, side * scale, 1.0), pq * (sign * scale), sign * square / side


@inline
def _matters(pp: PerItem, qq: PerItem, pq: Any) -> Mask:
    """Return where pq is not negligible beside its own two diagonal entries.

    It is not compared with the peak, so that a block in small units is solved too.
    """
    return squared(pq) > NEGLIGIBLE * abs(pp * qq) + LEAST_SQUARE


@inline
def _turned(cosine: PerItem, sine: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Return the pair (x, y) after a rotation."""
    return multiply_add(-sine, y, cosine * x), multiply_add(
        conjugate(sine), x, cosine * y
    )


@inline
def _turn_rows(matrix: Matrix, p: int, q: int, cosine: PerItem, sine: Any) -> None:
    for j in range(matrix.columns):
        x, y = _turned(cosine, sine, get(matrix, p, j), get(matrix, q, j))
        put(matrix, p, j, x)
        put(matrix, q, j, y)


@inline
def _turn_triangle(a: Matrix, p: int, q: int, cosine: PerItem, sine: Any) -> None:
    """Rotate rows and columns p < q of a Hermitian matrix held above its diagonal."""
    for j in range(p):
        x, y = _turned(cosine, conjugate(sine), get(a, j, p), get(a, j, q))
        put(a, j, p, x)
        put(a, j, q, y)
    for j in range(p + 1, q):
        x, y = _turned(cosine, sine, get(a, p, j), conjugate(get(a, j, q)))
        put(a, p, j, x)
        put(a, j, q, conjugate(y))
    for j in range(q + 1, a.rows):
        x, y = _turned(cosine, sine, get(a, p, j), get(a, q, j))
        put(a, p, j, x)
        put(a, q, j, y)


@inline
def _pair(turn: int, k: int, players: int) -> tuple[int, int]:
    """Return the k-th pair p < q of one turn of a round robin.

    The pairs of a turn share no row, so that their square roots can overlap in time.
    """
    ahead, behind = turn + k, turn - k
    circle = players - 1  # the last player stays where it is
    p = ahead - circle if ahead >= circle else ahead
    q = behind + circle if behind < 0 else behind
    if k == 0:
        p = circle
    return min(p, q), max(p, q)


@inline
def _start_from_identity(matrix: Matrix) -> None:
    fill(matrix, 0.0)
    for i in range(matrix.rows):
        put(matrix, i, i, 1.0)


@inline
def _swap_rows(matrix: Matrix, i: int, wanted: Mask) -> None:
    """Swap rows i and i + 1 where wanted, unless the matrix is absent."""
    if matrix.rows:
        for j in range(matrix.columns):
            x, y = get(matrix, i, j), get(matrix, i + 1, j)
            put(matrix, i, j, where(wanted, y, x))
            put(matrix, i + 1, j, where(wanted, x, y))


@kernel(DOUBLE_LANES)
def sort_rows(values: Reals, sign: float, a: Matrix, b: Matrix) -> None:
    """Sort the values by rising sign·value, and with them the rows of A and B.

    Either matrix may be absent.
    """
    for last in range(values.columns - 1, 0, -1):
        for i in range(last):
            x, y = get(values, 0, i), get(values, 0, i + 1)
            wanted = sign * x > sign * y
            put(values, 0, i, where(wanted, y, x))
            put(values, 0, i + 1, where(wanted, x, y))
            _swap_rows(a, i, wanted)
            _swap_rows(b, i, wanted)


@kernel(DOUBLE_LANES)
def diagonalize(a: Matrix, angles: Matrix, values: Reals, vh: Matrix) -> Mask:
    """Write diag(values) = VᴴAV for a Hermitian A; return where that converged.

    The values rise. It overwrites A. ``angles`` is two spare rows, and Vᴴ may be
    absent.
    """
    n = a.rows
    players = n + n % 2
    combine(a, _LIFT, a, 0.0, a)
    _start_from_identity(vh)
    for i in range(n):
        put(values, 0, i, real_part(get(a, i, i)))
    for _ in range(_MOST_SWEEPS):
        active = mask_of(a, False)
        for i in range(n):
            for j in range(i + 1, n):
                active |= _matters(get(values, 0, i), get(values, 0, j), get(a, i, j))
        if not any_of(active):
            break
        for turn in range(players - 1):
            for k in range(n % 2, players // 2):
                p, q = _pair(turn, k, players)
                pp, qq = get(values, 0, p), get(values, 0, q)
                pq = get(a, p, q)
                cosine, sine, shift = _rotation(pp, qq, pq, _matters(pp, qq, pq))
                put(angles, 0, k, cosine)
                put(angles, 1, k, sine)
                put(values, 0, p, pp - shift)
                put(values, 0, q, qq + shift)
                put(a, p, q, 0.0)
            for k in range(n % 2, players // 2):
                p, q = _pair(turn, k, players)
                cosine, sine = real_part(get(angles, 0, k)), get(angles, 1, k)
                _turn_triangle(a, p, q, cosine, sine)
                if vh.rows:
                    _turn_rows(vh, p, q, cosine, sine)
    for i in range(n):
        put(values, 0, i, get(values, 0, i) * (1.0 / _LIFT))
    sort_rows(values, 1.0, vh, rows_of(vh, 0, 0))
    return ~active


@inline
def _dot(w: Matrix, p: int, q: int) -> Any:
    """Return the product of row p with the conjugate of row q."""
    result = get(w, p, 0) * conjugate(get(w, q, 0))
    for j in range(1, w.columns):
        result = multiply_add(get(w, p, j), conjugate(get(w, q, j)), result)
    return result


@inline
def _complete(w: Matrix, i: int, wanted: Mask) -> None:
    """Where wanted, replace a row with one at right angles to those above it."""
    for j in range(w.columns):
        put(w, i, j, where(wanted, noise_at(i * w.columns + j), get(w, i, j)))
    for _ in range(2):  # Gram-Schmidt, twice
        for k in range(i):
            share = where(wanted, _dot(w, i, k), 0.0)
            for j in range(w.columns):
                put(w, i, j, multiply_add(-share, get(w, k, j), get(w, i, j)))


@kernel(DOUBLE_LANES)
def complete_basis(w: Matrix, known: int) -> None:
    """Fill the rows after so many orthonormal ones, so that all are orthonormal."""
    for i in range(known, w.rows):
        row = rows_of(w, i, 1)
        _complete(w, i, mask_of(w, True))
        combine(row, 1.0 / sqrt(squared_norm(row)), row, 0.0, row)


@kernel(DOUBLE_LANES)
def orthogonalize(w: Matrix, values: Reals, q: Matrix) -> Mask:
    """Turn a wide A into W, for A = Qᴴ·diag(values)·W; return where that converged.

    A is given in ``w``. W has orthonormal rows, and the values fall. This is Hestenes'
    one-sided form, since a Gram matrix would halve the digits.
    """
    n = w.rows
    players = n + n % 2
    # Each row's floor: the square below which it is only the rounding of what it came
    # from. So a row in small units is kept.
    floors = values
    is_faint = mask_of(w, False)
    for i in range(n):
        square = squared_norm(rows_of(w, i, 1))
        put(floors, 0, i, NEGLIGIBLE * square)
        if any_of(square < _FAINTEST_ROW):
            is_faint |= (square < _FAINTEST_ROW) & (
                largest_part(rows_of(w, i, 1)) > 0.0
            )
    _start_from_identity(q)
    for _ in range(_MOST_SWEEPS):
        active = mask_of(w, False)
        for turn in range(players - 1):
            for k in range(n % 2, players // 2):
                i, j = _pair(turn, k, players)
                ii, jj, ij = (
                    squared_norm(rows_of(w, i, 1)),
                    squared_norm(rows_of(w, j, 1)),
                    _dot(w, i, j),
                )
                wanted = squared(ij) > ORTHOGONAL * w.columns * ii * jj
                floor_i, floor_j = get(floors, 0, i), get(floors, 0, j)
                wanted &= (ii > floor_i) & (jj > floor_j)
                if any_of(wanted):
                    cosine, sine, _ = _rotation(ii, jj, ij, wanted)
                    _turn_rows(w, i, j, cosine, sine)
                    if q.rows:
                        _turn_rows(q, i, j, cosine, sine)
                    kept, moved = cosine * cosine, squared(sine)
                    put(floors, 0, i, kept * floor_i + moved * floor_j)
                    put(floors, 0, j, kept * floor_j + moved * floor_i)
                    active |= wanted
        if not any_of(active):
            break
    for i in range(n):
        square = squared_norm(rows_of(w, i, 1))
        put(values, 0, i, where(square > get(floors, 0, i), sqrt(square), 0.0))
    sort_rows(values, -1.0, w, q)
    for i in range(n):
        row = rows_of(w, i, 1)
        if any_of(get(values, 0, i) == 0.0):
            _complete(w, i, get(values, 0, i) == 0.0)
        combine(row, 1.0 / sqrt(squared_norm(row)), row, 0.0, row)
    return ~(active | is_faint)
