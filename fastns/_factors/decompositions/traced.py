"""The eigendecompositions and SVDs of a batch of the smallest square matrices."""

import itertools
import math
from typing import Any

from ..._core.matrix.precision import ENOUGH_FOR_DECOMPOSITIONS
from ..._core.tracing.batches import Batch, layouts_and_lone, traced_stage
from ..._core.tracing.formulas import Formula, identity
from ..._core.tracing.symbols import (
    largest,
    maximum,
    modulus,
    nan_unless_within,
    no_lanes,
    partwise,
    power_below,
    sqrt,
    squared,
    total,
    uniform,
    unit_scale,
    where,
    worse_of,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any, limits, trace
from ..stages import PROPER_OPTION
from . import TIE
from .traced_jacobi import diagonalize_rows, orthogonalize_rows, sign_of_determinant

_ORDERS = range(1, 5)
_LAYOUTS = layouts_and_lone(_ORDERS, _ORDERS)
# Within so many decades of 1, a norm and the power of two that scales it are normal.
_DECADES = 290


def _eps() -> float:
    return float(limits(trace.layout.stored).eps)


def _fix_phases(leader: list[list[Any]], follower: list[list[Any]]) -> None:
    """Make each row's largest entry real and positive, as `fix_phases` does."""
    lead = 1.0 + 2.0 * _eps() if trace.layout.parts == 2 else 1.0
    for i, row in enumerate(leader):
        squares = list(map(squared, row))
        tied = largest(squares) * (1.0 - 2.0 * TIE * _eps())
        entry, others, has_first, is_first = row[0], 0.0, no_lanes(), []
        for z, square in zip(row, squares, strict=True):
            is_first.append((square >= tied) & ~has_first)
            has_first |= is_first[-1]
            entry = where(is_first[-1], z, entry)
            others = maximum(others, where(is_first[-1], 0.0, square))
        size = modulus(entry)
        phase = partwise(lambda part, size=size: part / size, entry.conjugate())
        size = maximum(size, lead * sqrt(others))
        leader[i] = [
            where(x, size, z * phase) for x, z in zip(is_first, row, strict=True)
        ]
        if follower:
            follower[i] = [z * phase for z in follower[i]]


def _deviation(rows: Formula) -> Formula:
    return (rows @ rows.adjoint() - identity()).kept(True)


def _frobenius(x: Formula) -> Any:
    places = itertools.product(range(x.rows), range(x.columns))
    return sqrt(total(squared(x.entry(i, j)) for i, j in places))


def _scaled_rows(values: list[Any], rows: Formula) -> Formula:
    return Formula(rows.rows, rows.columns, lambda i, j: rows.entry(i, j) * values[i])


def _write_values(batch: Batch, view: Any, values: list[Any], norm: Any) -> Any:
    """Write values in the caller's scale; return 0, or NaN if that is out of range."""
    table = Table(len(values), 1, parts=1)
    for i, value in enumerate(values):
        table.put(i, 0, value * power_below(norm))
    batch.write(view, table)
    fits = norm < float(limits(trace.layout.stored).max) / len(values)
    return nan_unless_within(norm, _DECADES, where(fits, 0.0, math.nan))


def _hand_in(batch: Batch, error: Any, converged: Any) -> None:
    enough = ENOUGH_FOR_DECOMPOSITIONS * trace.layout.order * _eps()
    batch.hand_in(where(converged & (error <= enough), error, math.nan))


@traced_stage(_LAYOUTS)
def eigenvector_batch(call: Any, batch: Batch) -> None:
    """Write each item's eigenvalues and checked vectors, from its lower triangle."""
    n = trace.layout.order
    for _ in batch:
        given = batch.formula_of(call.a, n, n).adjoint().kept(True)
        norm = given.rough_norm()
        a = (given * unit_scale(norm)).kept(True)
        values, rows, converged = diagonalize_rows(a)
        _fix_phases(rows, [])
        vh = Formula.of_rows(rows)
        residual = (vh @ a - _scaled_rows(values, vh)).adjoint()
        error = worse_of(_deviation(vh).norm(), residual.norm() / a.norm())
        error += _write_values(batch, call.x, values, norm)
        batch.answer(call.y, vh.adjoint())
        _hand_in(batch, error, converged)


@traced_stage(_LAYOUTS)
def singular_vector_batch(call: Any, batch: Batch) -> None:
    """Write each item's U, singular values and Vᴴ, and check them."""
    n = trace.layout.order
    for _ in batch:
        given = batch.formula_of(call.a, n, n)
        norm = given.rough_norm()
        a = (given * unit_scale(norm)).kept()
        q, values, w, converged = orthogonalize_rows(a)
        _fix_phases(q, w)
        if trace.layout.parts == 1:
            q, values, w = _proper_if(call.options[PROPER_OPTION], q, values, w)
        uh, vh = Formula.of_rows(q), Formula.of_rows(w)
        residual = uh.adjoint() @ _scaled_rows(values, vh).kept() - a
        error = worse_of(_frobenius(_deviation(uh)), _frobenius(_deviation(vh)))
        error = worse_of(error, _frobenius(residual) / _frobenius(a))
        error += _write_values(batch, call.y, values, norm)
        batch.answer(call.x, uh.adjoint())
        batch.answer(call.z, vh)
        _hand_in(batch, error, converged)


def _proper_if(option: Any, q: Any, values: list[Any], w: Any) -> tuple[Any, ...]:
    """Return the decomposition, with Q and W as rotations if the option is set."""
    signs = [Variable(1.0), Variable(1.0)]
    with if_any(uniform(option) > 0.0):
        for sign, rows in zip(signs, (q, w), strict=True):
            sign.set(sign_of_determinant(rows))
    for sign, rows in zip(signs, (q, w), strict=True):
        rows[-1] = [z * sign.get() for z in rows[-1]]
        values[-1] = values[-1] * sign.get()
    return q, values, w


@traced_stage(_LAYOUTS)
def singular_value_batch(call: Any, batch: Batch) -> None:
    """Write each item's singular values."""
    n = trace.layout.order
    for _ in batch:
        given = batch.formula_of(call.a, n, n)
        norm = given.rough_norm()
        _, values, _, converged = orthogonalize_rows(given * unit_scale(norm), False)
        _hand_in(batch, _write_values(batch, call.x, values, norm), converged)
