"""Measures an iterate of an interpreted run, for the stopping rule."""

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.matrix.chunks import (
    get,
    largest,
    load,
    mask_of,
    per_item,
    per_item_double,
    put,
    real_chunk,
    total,
)
from ..._core.matrix.norms import column_sums, row_sum, squared_norm
from ..._core.matrix.simd.vector import (
    PerItem,
    PerItemDouble,
    maximum,
    multiply_add,
    real_part,
    sqrt,
)
from ..._core.matrix.storage import (
    Matrix,
    Reals,
    chunks,
    epsilon,
    parts_in,
    rows_of,
    tiny,
)
from ..._solving.problem import margins
from ..stopping import ROUNDINGS, Aim, Measure
from .state import VARIANTS, RunState, solves


@inline
def aim_of(s: RunState, eps: float) -> Aim:
    """Return the run's `Aim`, and fill in ``s.row_sums``.

    A solve holds A transposed, so there those are the sums of the caller's columns.
    """
    norm = per_item(s.a, 0.0)
    for i in range(s.a.rows):
        size = row_sum(s.a, i, s.ones)
        put(s.row_sums, 0, i, size)
        norm = maximum(norm, size)
    if not solves(s.settings.method):
        norm = _sums(s.a, s.ones)[0]
    rtol = s.settings.rtol
    margin = margins(parts_in(s.a) == 2)[0]
    norm_in_double = per_item_double(s.a, norm)
    return Aim(
        rtol, rtol > 0.0, eps, epsilon(s.a), margin, float(s.a.rows), norm_in_double
    )


@inline
def _sums(matrix: Matrix, weights: Reals) -> tuple[PerItem, PerItem]:
    """Return the largest of the columns' 1-norms, and their weighted sum."""
    peak = weighted = real_chunk(matrix, 0.0)
    for c in range(chunks(matrix)):
        sums = column_sums(matrix, c)
        peak = maximum(peak, sums)
        weighted = multiply_add(sums, load(weights, 0, c), weighted)
    return largest(matrix, peak) + 0.0 * total(matrix, weighted), total(
        matrix, weighted
    )


@inline
def reported_norm(s: RunState, residual: Matrix) -> PerItemDouble:
    """Return a residual's Frobenius norm; for a solve, divided by that of b."""
    if not solves(s.settings.method):
        return per_item_double(residual, sqrt(squared_norm(residual)))
    squares = per_item(residual, 0.0)
    for i in range(residual.rows):
        squares += get(s.b_weights, 0, i) * squared_norm(rows_of(residual, i, 1))
    return per_item_double(residual, sqrt(squares))


@inline
def reported_residual(s: RunState) -> PerItemDouble:
    """Return the `reported_norm` of the residual that the last step left."""
    return reported_norm(s, s.r if solves(s.settings.method) else s.f)


@kernel(VARIANTS)
def measure(s: RunState, aim: Aim) -> Measure:
    """Measure the current iterate."""
    residual = reported_residual(s)
    largest_column, terms = _sums(s.g, s.row_sums)
    inverse_norm = per_item_double(s.a, largest_column)
    trace = per_item_double(s.a, 0.0)
    for i in range(s.f.rows):
        trace += real_part(get(s.f, i, i))
    if not solves(s.settings.method):
        norm, size = _sums(s.f, s.ones)
        error = norm / (aim.norm * inverse_norm * aim.eps * s.a.rows)
        is_rounding = size <= ROUNDINGS * aim.rounding * terms
        return Measure(residual, error, is_rounding, residual, trace, inverse_norm)
    error = per_item_double(s.r, 0.0)
    is_rounding = mask_of(s.r, True)
    for i in range(s.r.rows):
        size = row_sum(s.r, i, s.ones)
        ratio = size / (aim.norm * row_sum(s.theta, i, s.ones) + tiny(s.a))
        error = maximum(error, ratio) + 0.0 * ratio
        is_rounding &= size <= ROUNDINGS * aim.rounding * row_sum(
            s.theta, i, s.row_sums
        )
    contraction = per_item_double(s.a, sqrt(squared_norm(s.f)))
    error = error / aim.eps
    return Measure(residual, error, is_rounding, contraction, trace, inverse_norm)
