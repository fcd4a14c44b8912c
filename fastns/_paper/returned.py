"""The array that a run returns, and its residual, which is not quite its iterate's."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.chunks import get, mask_of, per_item
from .._matrix.elementwise import combine, copy_where
from .._matrix.norms import largest_part
from .._matrix.packing import Group, unpack
from .._matrix.products.doubled import sharp_residual
from .._matrix.simd.vector import Mask, PerItem, any_of, where
from .._matrix.storage import Matrix, is_tile, rows_of
from .._matrix.views import View, transposed
from .._solving.crossovers import SAMPLED_SIZE
from .._solving.problem import EPS, epsilon_of
from .._solving.sides import is_in_range
from . import program
from .sampling import ESTIMATE_MARGIN, estimated_residual
from .start import load_matrix
from .state import VARIANTS, State, named, solves
from .stopping import reported_norm

# A residual this many times its own rounding has its first digits.
_CLEAR_OF_ROUNDING = 1e3


@inline
def _scale_rows(s: State, target: Matrix, source: Matrix, divides: bool) -> None:
    for i in range(target.rows):
        row = rows_of(source, i, 1)
        scale = get(s.b_scales, 0, i)
        combine(rows_of(target, i, 1), 1.0 / scale if divides else scale, row, 0.0, row)


@inline
def keep_iterate(s: State, wanted: Mask) -> None:
    iterate = s.g
    if solves(s.settings.method):
        iterate = named(s, program.U)
        _scale_rows(s, iterate, s.theta, False)
    copy_where(wanted, s.answer, iterate)


@kernel(VARIANTS)
def write_answer(s: State, x: View, group: Group) -> Mask:
    """Write the kept iterates; return where the dtype can hold them."""
    eps = epsilon_of(x)
    fits = mask_of(s.a, True)
    if not solves(s.settings.method):
        unpack(s.answer, x, group)
        return is_in_range(eps, largest_part(s.answer), per_item(s.a, 1.0))
    unpack(s.answer, transposed(x), group)
    for i in range(s.b.rows):
        given = get(s.b_scales, 0, i) * largest_part(rows_of(s.b, i, 1))
        fits &= is_in_range(eps, largest_part(rows_of(s.answer, i, 1)), given)
    return fits


@kernel(VARIANTS)
def residual_as_returned(
    s: State, x: View, group: Group, residual: PerItem, error: PerItem
) -> PerItem:
    """Return the residual of the answer in X, given the one that the run computed.

    Rounding to float32 adds to a residual, and float64 can lose one in its own
    rounding. A large one is estimated, unless that leaves an rtol in doubt.
    """
    is_solve = solves(s.settings.method)
    is_rounded = epsilon_of(x) > EPS
    is_blurred = (error < _CLEAR_OF_ROUNDING) | is_rounded
    if not any_of(is_blurred):
        return residual
    first = program.U if is_solve else program.FIRST_SCRATCH
    answer = s.answer
    spare = named(s, first)
    result = named(s, first + 1)
    wanted = named(s, program.IDENTITY)
    if is_rounded:
        load_matrix(spare, x, group, is_solve)
        answer = spare
    if is_solve:
        _scale_rows(s, spare, answer, True)
        answer = spare
        wanted = s.b
    if is_tile(answer) and answer.rows > SAMPLED_SIZE:
        estimate = estimated_residual(s, wanted, answer, result, residual)
        rtol = s.settings.rtol
        is_near = (estimate > rtol / ESTIMATE_MARGIN) & (
            estimate < rtol * ESTIMATE_MARGIN
        )
        if not any_of(is_near):
            return estimate
    sharp_residual(result, wanted, answer, s.a, largest_part(s.a))
    return where(is_blurred, reported_norm(s, result), residual)
