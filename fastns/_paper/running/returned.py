"""Writes a run's answer, and finds its residual, which rounding may have changed."""

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.matrix.chunks import get, mask_of, per_item, per_item_double
from ..._core.matrix.elementwise import combine, copy, copy_where
from ..._core.matrix.norms import largest_part
from ..._core.matrix.packing import Group, unpack
from ..._core.matrix.precision import epsilon_of, is_in_range
from ..._core.matrix.products.doubled import sharp_residual
from ..._core.matrix.products.product import subtract
from ..._core.matrix.simd.vector import Mask, PerItem, PerItemDouble, any_of, where
from ..._core.matrix.storage import Matrix, epsilon, is_tile, nothing_like, rows_of
from ..._core.matrix.views import View, transposed
from ..._solving.crossovers import SAMPLED_SIZE
from .. import program
from ..recipes import EXPAND
from .measuring import reported_norm
from .narrowing import load_remainder, underflows, write_widened
from .sampling import ESTIMATE_MARGIN, Equation, estimated_residual
from .start import load_matrix
from .state import VARIANTS, Operands, RunState, is_narrowed, named, solves

# A residual this many times its own rounding is right in its first digits.
CLEAR_OF_ROUNDING = 1e3


@inline
def _scale_rows(s: RunState, target: Matrix, source: Matrix, divides: bool) -> None:
    """Write the source's rows, multiplied or divided by ``s.b_scales``."""
    for i in range(target.rows):
        row = rows_of(source, i, 1)
        scale = get(s.b_scales, 0, i)
        combine(rows_of(target, i, 1), 1.0 / scale if divides else scale, row, 0.0, row)


@inline
def keep_iterate(s: RunState, wanted: Mask) -> None:
    """Copy G, or θ in the caller's scale, to the answer of the wanted items."""
    iterate = s.g
    if solves(s.settings.method):
        iterate = named(s, program.U)
        _scale_rows(s, iterate, s.theta, False)
    if is_tile(iterate):
        copy(s.answer, iterate)
    else:
        copy_where(wanted, s.answer, iterate)


@inline
def answer_epsilon(s: RunState, x: View) -> float:
    """Return the ε of the answer's dtype or of the arithmetic, whichever is larger."""
    return max(epsilon_of(x), epsilon(s.a))


@inline
def _holds(s: RunState, x: View, answer: Matrix, given: PerItem) -> Mask:
    """Return where the answer is within range, for a b with this largest entry."""
    peak = largest_part(answer)
    fits = is_in_range(answer_epsilon(s, x), peak, given)
    return fits & ~(underflows(peak) & is_narrowed(s, x))


@kernel(VARIANTS)
def write_answer(s: RunState, answer: Matrix, x: View, group: Group) -> Mask:
    """Write the answer to X; return where it is within range."""
    is_solve = solves(s.settings.method)
    if is_narrowed(s, x):
        write_widened(s, answer, transposed(x) if is_solve else x, group)
    else:
        unpack(answer, transposed(x) if is_solve else x, group)
    if not is_solve:
        # An expansion may be zero, and an inverse may not.
        given = per_item(s.a, 0.0 if s.settings.method == EXPAND else 1.0)
        return _holds(s, x, answer, given)
    fits = mask_of(s.a, True)
    for i in range(s.b.rows):
        given = get(s.b_scales, 0, i) * largest_part(rows_of(s.b, i, 1))
        fits &= _holds(s, x, rows_of(answer, i, 1), given)
    return fits


@inline
def _remainders(s: RunState, operands: Operands, group: Group) -> tuple[Matrix, Matrix]:
    """Load and return what single precision rounded off b and A; each may be absent."""
    of_b = of_a = nothing_like(s.a)
    if is_narrowed(s, operands.a):
        of_a = named(s, program.FIRST_SCRATCH + 2)
        if solves(s.settings.method):
            of_b = named(s, program.W)
            load_remainder(s, of_a, transposed(operands.a), group)
            load_remainder(s, of_b, transposed(operands.b), group)
            _scale_rows(s, of_b, of_b, True)
        else:
            load_remainder(s, of_a, operands.a, group)
    return of_b, of_a


@kernel(VARIANTS)
def residual_as_returned(
    s: RunState,
    operands: Operands,
    group: Group,
    residual: PerItemDouble,
    error: PerItemDouble,
) -> PerItemDouble:
    """Return the residual of the answer in X, given the one that the run computed.

    Rounding to float32 adds to a residual, and the arithmetic can lose one in its own
    rounding. A large one is estimated, unless that leaves an rtol in doubt.
    """
    is_solve = solves(s.settings.method)
    is_rounded = epsilon_of(operands.x) > epsilon(s.a)
    is_blurred = (error < CLEAR_OF_ROUNDING) | is_rounded
    if not any_of(is_blurred):
        return residual
    first = program.U if is_solve else program.FIRST_SCRATCH
    answer = s.answer
    spare = named(s, first)
    result = named(s, first + 1)
    wanted = named(s, program.IDENTITY)
    if is_rounded:
        load_matrix(s, spare, operands.x, group, is_solve)
        answer = spare
    if is_solve:
        _scale_rows(s, spare, answer, True)
        answer = spare
        wanted = s.b
    of_b, of_a = _remainders(s, operands, group)
    if is_tile(answer) and answer.rows > SAMPLED_SIZE:
        equation = Equation(wanted, of_b, answer, of_a)
        estimate = per_item_double(
            s.a, estimated_residual(s, equation, result, residual)
        )
        rtol = s.settings.rtol
        is_near = (estimate > rtol / ESTIMATE_MARGIN) & (
            estimate < rtol * ESTIMATE_MARGIN
        )
        if not any_of(is_near):
            return estimate
    sharp_residual(result, wanted, answer, s.a, largest_part(s.a))
    if of_a.rows:
        subtract(result, answer, of_a)
    if of_b.rows:
        combine(result, 1.0, result, 1.0, of_b)
    return where(is_blurred, reported_norm(s, result), residual)
