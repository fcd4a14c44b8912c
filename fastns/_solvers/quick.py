"""A first attempt at small, benign matrices, by kernels compiled for their size.

An opening, from `opening` or `elimination`, leaves M and an approximate inverse G
in the Work, without equilibration. The kernels here finish and verify the answer.
What they cannot verify is left to the general path; they never report a failure.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.signatures import Variant
from .._matrix.elementwise import combine_inline, round_to_singles
from .._matrix.norms import asymmetry, plain_one_norm, plain_row_sum, row_peak
from .._matrix.product import multiply
from .._matrix.sized import (
    Size,
    as_row,
    as_square,
    by_size,
    pack_sized,
    product,
    unpack_sized,
)
from .._matrix.storage import Doubles, nothing_like, per_item, rows_of
from .._matrix.target import LANES, LAYOUTS
from .._matrix.transpose import transpose_inline
from .._matrix.vector import Mask, PerItem, any_of, maximum, where
from .._matrix.views import View, columns_as_rows
from .crossovers import COMPILED_SIZE, LANE_SIZE
from .inverse import make_complex
from .verify import compute_doubled_residual, tolerance
from .work import EPS, Work, use_rows

LANE_SIZES = [Variant(LANES, size=n) for n in range(1, LANE_SIZE + 1)]
TILE_SIZES = [Variant(1, size=n) for n in range(1, COMPILED_SIZE + 1)]
_VARIANTS = [*LANE_SIZES, *TILE_SIZES, Variant(1)]

# Each right-hand side is a pass of its own.
MOST_COLUMNS = 4
_MOST_STEPS = 10
_LARGEST = 1e15


@inline
def is_moderate(norm: PerItem) -> Mask:
    """Whether a norm is such that no answer can leave the range of float32."""
    return (norm < _LARGEST) & (norm > 1.0 / _LARGEST)


@inline
def load_unscaled(size: Size, work: Work, given: View) -> tuple[Doubles, PerItem]:
    """Put M in ``matrix`` and Mᵀ in ``square``; return A and its asymmetry."""
    matrix, transposed = as_square(size, work.matrix), as_square(size, work.square)
    a, mirror = (matrix, transposed) if work.inverting else (transposed, matrix)
    pack_sized(a, given, not work.inverting)
    transpose_inline(mirror, a)
    difference = asymmetry(a, mirror)
    work.norm, work.hermitian = plain_one_norm(a), difference == 0.0
    return a, difference


@kernel(_VARIANTS)
def invert_quickly(size: Size, work: Work, x: View, active: Mask, rough: bool) -> Mask:
    m, g = as_square(size, work.matrix), as_square(size, work.inverse)
    r, spare = as_square(size, work.square), as_square(size, work.spare)
    series = as_square(size, rows_of(work.solution, 0, m.rows))
    good = active & False
    for _ in range(2):
        if rough:  # G ← (I + R + R²)G
            product(r, g, m, work.identity, -1.0, 1.0)
            product(series, r, r, r, 1.0, 1.0)
            product(spare, series, g, g, where(active, 1.0, 0.0), 1.0)
            work.iterations += where(active, 1.0, 0.0)
        source, share = spare if rough else g, where(work.hermitian, 0.5, 0.0)
        transpose_inline(r, source)
        combine_inline(g, 1.0 - share, source, share, r)
        if work.is_complex:
            make_complex(g)
        if work.eps > EPS:
            round_to_singles(g)
        product(r, g, m, work.identity, -1.0, 1.0)
        condition = work.norm * plain_one_norm(g)
        work.error = plain_one_norm(r) / condition
        good |= (
            active
            & (work.error <= 2.0 * tolerance(work))
            & (condition * work.eps < 0.5)
        )
        active, rough = active & ~good, True
        if not any_of(active):
            break
    if any_of(good):
        unpack_sized(g, x)
    return good


@kernel(LAYOUTS)
def measure_doubled(work: Work) -> Mask:
    """Compute a row's doubled residual; return where it would not move x."""
    use_rows(work, 1)
    compute_doubled_residual(work, False)
    multiply(work.correction, work.residual, work.inverse)
    return row_peak(work.correction, 0, work.ones) <= work.eps * row_peak(
        work.solution, 0, work.ones
    )


@kernel(_VARIANTS)
def solve_quickly(size: Size, work: Work, rhs: View, answer: View, good: Mask) -> Mask:
    m, g = as_square(size, work.matrix), as_square(size, work.inverse)
    b, x = (
        as_row(size, rows_of(work.rhs, 0, 1)),
        as_row(size, rows_of(work.solution, 0, 1)),
    )
    r = as_row(size, rows_of(work.residual, 0, 1))
    if work.eps > EPS:
        good &= work.norm * plain_one_norm(g) * work.eps < 0.5
    most_steps = worst = per_item(m, 0.0)
    for column in range(rhs.columns):
        pack_sized(b, columns_as_rows(rhs, column, 1), False)
        good &= is_moderate(plain_row_sum(b))
        product(x, b, g, nothing_like(g), 1.0, 0.0)
        active, steps = good, per_item(m, 0.0)
        error, is_last_digit = steps, good
        for step in range(_MOST_STEPS + 1):
            if work.eps > EPS:
                round_to_singles(x)
            if work.options.accurate:
                is_last_digit = measure_doubled(work)
            else:
                product(r, x, m, b, -1.0, 1.0)
            error = plain_row_sum(r) / (work.norm * plain_row_sum(x))
            active &= ~((error <= work.eps) & is_last_digit)
            if step == _MOST_STEPS or not any_of(active):
                break
            product(x, r, g, x, where(active, 1.0, 0.0), 1.0)
            steps += where(active, 1.0, 0.0)
        good &= ~active
        if not any_of(good):
            break
        most_steps, worst = maximum(most_steps, steps), maximum(worst, error)
        unpack_sized(x, columns_as_rows(answer, column, 1))
    work.iterations, work.error = work.iterations + most_steps, worst
    return good


_invert, _solve = by_size(invert_quickly), by_size(solve_quickly)


@inline
def finish_quickly(work: Work, b: View, x: View, active: Mask, rough: bool) -> Mask:
    """Write answers, and return where they are verified; other lanes may get junk."""
    if not any_of(active):
        return active
    if work.inverting:
        return _invert(work.matrix.rows, (work, x, active, rough))
    return _solve(work.matrix.rows, (work, b, x, active))
