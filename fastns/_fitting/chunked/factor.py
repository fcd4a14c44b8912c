"""An LDLᵀ factor in doubled precision as a NumPy array, by the windows' kernels.

A factor's array is (order, 2, order): L's rows as high and low parts, with D on the
diagonal. Only the design's n columns are eliminated.
"""

from typing import Any

import numpy as np

from ..._core.boundary.checks.arrays import Array
from ..._core.jit.compiler import inline
from ..._core.jit.cores.interrupts import serve_signals
from ..._core.jit.linker import entry_point, kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.target import DOUBLE_LANES, ONE_LANE, WIDTH
from ..._core.matrix.chunks import get
from ..._core.matrix.elementwise import copy
from ..._core.matrix.storage import Matrix, Model, blank, lanes_of, matrix_like, rows_of
from ..._core.matrix.views import FLOAT64, Object, data_at, member_of
from ..windows.factor import (
    WindowFactor,
    add_observation,
    back_substitute,
    factor_sums,
    invert_diagonal,
)

_LANES = DOUBLE_LANES[0]
# Up to this order, long runs of rows are dealt to a factor in each lane.
_LANE_SIZE = 64
# Beside a column's peak of 1, a smaller entry could have a subnormal square.
_NEGLIGIBLE = 1e-100


@inline
def _matrix(model: Any, arrays: Any, place: int, rows: int, columns: int) -> Matrix:
    like = blank(model)
    start = data_at(member_of(arrays, place))
    return matrix_like(like, start, rows, columns, columns * lanes_of(like))


@inline
def _factor_in(model: Any, arrays: Any, order: int, n: int) -> WindowFactor:
    """Return the factor that is the first of the arrays; the second is a spare row."""
    lower = _matrix(model, arrays, 0, 2 * order, order)
    return WindowFactor(lower, _matrix(model, arrays, 1, 2, order), n)


@kernel((ONE_LANE, _LANES))
def rotate_rows(model: Model, arrays: Object, order: int, n: int, count: int) -> None:
    """Update a factor with the rows and weights that follow it among the arrays."""
    f = _factor_in(model, arrays, order, n)
    rows = _matrix(model, arrays, 2, 2 * count, order)
    weights = _matrix(model, arrays, 3, count, 2)
    for t in range(count):
        copy(f.row, rows_of(rows, 2 * t, 2))
        add_observation(f, get(weights, t, 0), get(weights, t, 1))
        serve_signals()


_rotate_rows = kernel_table(rotate_rows)


@kernel(python=True)
def rotate_arrays(arrays: Object, order: int, n: int, count: int, lanes: int) -> None:
    """Call `rotate_rows` from Python."""
    _rotate_rows(FLOAT64, lanes > 1, (arrays, order, n, count))


@kernel((ONE_LANE,), python=True)
def factor_arrays(model: Model, arrays: Object, order: int, n: int, size: int) -> None:
    """Write the factor of the sums and norms that follow it among the arrays."""
    sums, norms = (
        _matrix(model, arrays, 2, 2, size),
        _matrix(model, arrays, 3, 1, order),
    )
    factor_sums(_factor_in(model, arrays, order, n), sums, norms)


@kernel((ONE_LANE,), python=True)
def solve_arrays(model: Model, arrays: Object, order: int, n: int) -> None:
    """Write the rows of x and the spread, which follow a factor among the arrays."""
    f = _factor_in(model, arrays, order, n)
    x = _matrix(model, arrays, 2, order - n, n)
    for target in range(n, order):
        back_substitute(f, target, rows_of(x, target - n, 1))
    invert_diagonal(f, _matrix(model, arrays, 3, 1, n), True)


def factor_of_gram(gram: Array, n: int) -> Array:
    """Return the factor of a Gram matrix, given by its upper triangle as (2, ...)."""
    order = gram.shape[1]
    # The windows keep their sums by diagonals, each wrapped round.
    shifts, i = np.indices((order // 2 + 1, -(-order // WIDTH) * WIDTH)) % order
    j = (i + shifts) % order
    sums = np.ascontiguousarray(gram[:, np.minimum(i, j), np.maximum(i, j)])
    empty = np.flatnonzero(sums[0, 0, :n] == 0)
    sums[0, 0, empty] = 1.0
    factor = np.zeros((order, 2, order))
    arrays = factor, np.empty((2, order)), sums, np.sqrt(sums[0, 0, :order])
    entry_point(factor_arrays)(None, arrays, order, n, i.size)
    factor[empty, 0, empty] = 0.0
    return factor


def _rotated(rows: Array, weights: Array, n: int, lanes: int) -> list[Array]:
    """Return a factor for each lane, which has every so many of the rows."""
    order, count = rows.shape[2], -(-len(rows) // lanes)

    def dealt(x: Array) -> Array:
        padded = np.zeros((count * lanes, *x.shape[1:]))
        padded[: len(x)] = x
        return np.moveaxis(padded.reshape(count, lanes, *x.shape[1:]), 1, -1).copy()

    factors = np.zeros((order, 2, order, lanes))
    arrays = factors, np.empty((2, order, lanes)), dealt(rows), dealt(weights)
    entry_point(rotate_arrays)(arrays, order, n, count, lanes)
    return list(np.moveaxis(factors, -1, 0))


def factor_of_rows(rows: Array, weights: Array, n: int) -> Array:
    """Return the factor of weighted rows, (m, 2, order) and (m, 2), by rotations."""
    rows = np.where(abs(rows[:, :1]) < _NEGLIGIBLE, 0.0, rows)
    order = rows.shape[2]
    if order > _LANE_SIZE or len(rows) < 4 * _LANES.lanes * order:
        return _rotated(rows, weights, n, 1)[0]
    return merged([(x, 0) for x in _rotated(rows, weights, n, _LANES.lanes)], n)


def merged(factors: list[tuple[Array, Any]], n: int) -> Array:
    """Return the factor of all these factors' rows, with each one's columns shifted.

    Each comes with the powers of two by which to multiply its columns.
    """
    all_rows, all_weights = [], []
    for factor, shifts in factors:
        order = len(factor)
        weights = np.diagonal(factor, 0, 0, 2).T
        weights = np.where(weights[:, :1] < 0, 0.0, weights)
        # A row is a column of L. Past the design there are only misfits, on D.
        rows = np.triu(factor.transpose(1, 2, 0), 1).transpose(1, 0, 2)
        rows[n:] = 0.0
        rows[range(order), 0, range(order)] = 1.0
        rows, weights = with_weights_near_one(rows, weights, shifts)
        all_rows.append(np.where(abs(rows[:, :1]) < _NEGLIGIBLE, 0.0, rows))
        all_weights.append(weights)
    return _rotated(np.concatenate(all_rows), np.concatenate(all_weights), n, 1)[0]


def with_weights_near_one(
    rows: Array, weights: Array, shifts: Any
) -> tuple[Array, Array]:
    """Move each weight's size into its row, whose columns are shifted too."""
    halves = np.frexp(weights[:, :1])[1] // 2
    rows = np.ldexp(rows, (halves + np.asarray(shifts, np.int32))[:, None])
    return rows * (weights[:, :1, None] != 0), np.ldexp(weights, -2 * halves)


def solution_of(factor: Array, n: int) -> tuple[Array, Array]:
    """Return each later column's coefficients, and the diagonal of (LDLᵀ)⁻¹."""
    order = len(factor)
    x, spread = np.empty((order - n, n)), np.empty(n)
    arrays = np.array(factor, order="C"), np.empty((2, order)), x, spread
    entry_point(solve_arrays)(None, arrays, order, n)
    return x.T, spread


def misfits_of(factor: Array, n: int) -> Array:
    """Return the sum of squared residuals of each column after the design's."""
    return np.maximum(np.diagonal(factor[:, 0])[n:], 0.0)
