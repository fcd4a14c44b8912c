"""Jacobi's rotations on square matrices of a known order, with a peak near 1.

As in jacobi.py, a lane that has converged is left exactly as it is. A matrix is a list
of rows, each a list of numbers.
"""

import functools
import itertools
import operator
from itertools import starmap
from typing import Any

from ..._core.elimination.traced import determinant_of, factor_with_any_pivots
from ..._core.tracing.formulas import Formula, identity
from ..._core.tracing.symbols import (
    magnitude,
    minus_product,
    no_lanes,
    plus_product,
    row_of,
    sqrt,
    squared,
    total,
    uniform,
    where,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any, while_any
from .jacobi import LEAST_SQUARE, NEGLIGIBLE, ORTHOGONAL

_MOST_SWEEPS = 12
# Below this, the square of an entry or of a row is too near to underflow.
_FAINTEST = 1e-100


def _pairs(n: int) -> list[tuple[int, int]]:
    """Return every pair, with those apart side by side, so that their roots overlap."""
    return sorted(itertools.combinations(range(n), 2), key=lambda x: x[0] ^ x[1])


def _rotation(pp: Any, qq: Any, pq: Any, wanted: Any) -> tuple[Any, Any, Any]:
    """Return the cosine and the sine that clear pq, and what moves from pp to qq."""
    gap = 0.5 * (qq - pp)
    square = where(wanted, squared(pq), 0.0)
    side = abs(gap) + sqrt(gap * gap + square) + 1e-150
    sign = where(wanted, where(gap < 0.0, -1.0, 1.0), 0.0)
    scale = 1.0 / sqrt(side * side + square)
    return where(wanted, side * scale, 1.0), pq * (sign * scale), sign * square / side


def _turned(cosine: Any, sine: Any, x: Any, y: Any) -> tuple[Any, Any]:
    return minus_product(x * cosine, sine, y), plus_product(
        y * cosine, sine.conjugate(), x
    )


def _turn_rows(table: Table, p: int, q: int, cosine: Any, sine: Any) -> None:
    for j in range(table.columns):
        x, y = _turned(cosine, sine, table[p, j], table[q, j])
        table.put(p, j, x)
        table.put(q, j, y)


def _rows_in(table: Table) -> list[list[Any]]:
    """Read every entry of a table."""
    return [[table[i, j] for j in range(table.columns)] for i in range(table.rows)]


def _sort(values: list[Any], is_rising: bool, *matrices: list[list[Any]]) -> None:
    """Sort the values in place, and the matrices' rows with them."""
    for last in range(len(values) - 1, 0, -1):
        for i in range(last):
            x, y = values[i : i + 2]
            wanted = x > y if is_rising else x < y
            values[i : i + 2] = where(wanted, y, x), where(wanted, x, y)
            for rows in matrices:
                pairs = list(zip(*rows[i : i + 2], strict=True))
                rows[i] = [where(wanted, y, x) for x, y in pairs]
                rows[i + 1] = [where(wanted, x, y) for x, y in pairs]


def diagonalize_rows(h: Formula) -> tuple[list[Any], list[list[Any]], Any]:
    """Return the rising eigenvalues, Vᴴ, and where they have converged."""
    n = h.rows
    a, vh = h.in_table(), identity().in_table()

    def matters(p: int, q: int) -> Any:
        beside = abs(a[p, p].real * a[q, q].real)
        return squared(a[p, q]) > NEGLIGIBLE * beside + LEAST_SQUARE

    def any_matters() -> Any:
        return functools.reduce(operator.or_, starmap(matters, _pairs(n)), no_lanes())

    is_faint = no_lanes()
    for i, j in itertools.combinations_with_replacement(range(n), 2):
        size = magnitude(a[i, j])
        is_faint |= (size > 0.0) & (size < _FAINTEST)
    active = Variable(any_matters())
    for sweep in while_any(active):
        for p, q in _pairs(n):
            cosine, sine, shift = _rotation(
                a[p, p].real, a[q, q].real, a[p, q], matters(p, q)
            )
            a.put(p, p, a[p, p].real - shift)
            a.put(q, q, a[q, q].real + shift)
            a.put(p, q, 0.0)
            a.put(q, p, 0.0)
            for j in sorted(set(range(n)) - {p, q}):
                turned = _turned(cosine, sine, a[p, j], a[q, j])
                for i, z in zip((p, q), turned, strict=True):
                    a.put(i, j, z)
                    a.put(j, i, z.conjugate())
            _turn_rows(vh, p, q, cosine, sine)
        active.set(any_matters() & (uniform(sweep) < _MOST_SWEEPS))
    values, rows = [a[i, i].real for i in range(n)], _rows_in(vh)
    _sort(values, True, rows)
    return values, rows, ~(any_matters() | is_faint)


def orthogonalize_rows(b: Formula, has_vectors: bool = True) -> tuple[Any, ...]:
    """Return Q, the falling values and W of B = Qᴴ·diag(values)·W, and a mask.

    That is where the rotations have converged, and no value is near underflow.
    """
    n = b.rows
    w, q = b.in_table(), identity().in_table()

    def dot(i: int, j: int) -> Any:
        return (Formula.of(w) @ Formula.of(w).adjoint()).entry(i, j)

    def square_of(i: int) -> Any:
        return total(squared(w[i, j]) for j in range(n))

    active, has_turned = Variable(~no_lanes()), Variable(no_lanes())
    for sweep in while_any(active):
        has_turned.set(no_lanes())
        for i, j in _pairs(n):
            ii, jj, ij = square_of(i), square_of(j), dot(i, j)
            wanted = squared(ij) > ORTHOGONAL * n * ii * jj
            with if_any(wanted):
                cosine, sine, _ = _rotation(ii, jj, ij, wanted)
                for table in (w, q) if has_vectors else (w,):
                    _turn_rows(table, i, j, cosine, sine)
                has_turned.set(has_turned.get() | wanted)
        active.set(has_turned.get() & (uniform(sweep) < _MOST_SWEEPS))
    squares, q_rows, w_rows = [square_of(i) for i in range(n)], _rows_in(q), _rows_in(w)
    _sort(squares, False, q_rows, w_rows)
    values = list(map(sqrt, squares))
    for row, value in zip(w_rows, values, strict=True):
        scale = 1.0 / value
        row[:] = [z * scale for z in row]
    return q_rows, values, w_rows, ~has_turned.get() & (squares[-1] > _FAINTEST)


def sign_of_determinant(rows: list[list[Any]]) -> Any:
    """Return −1 where a real orthogonal matrix reflects, and else 1."""
    determinant = determinant_of(factor_with_any_pivots(list(map(row_of, rows))))
    return where(determinant < 0.0, -1.0, 1.0)
