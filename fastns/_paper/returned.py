"""The array that a run returns, and its residual, which is not quite its iterate's."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.chunks import per_item
from .._matrix.elementwise import combine, copy_where
from .._matrix.norms import TINY, squared_norm
from .._matrix.packing import Group, unpack
from .._matrix.products.doubled import sharp_residual
from .._matrix.simd.vector import Mask, PerItem, any_of, sqrt, where
from .._matrix.views import View, transposed
from .._solving.problem import EPS, epsilon_of
from .._solving.sides import is_in_range
from . import program
from .start import largest_entry, load_matrix
from .state import VARIANTS, State, named, solves

# A residual this many times its own rounding has its first digits.
_CLEAR_OF_ROUNDING = 1e3


@inline
def keep_iterate(s: State, wanted: Mask) -> None:
    iterate = s.g
    if solves(s.settings.method):
        iterate = named(s, program.U)
        combine(iterate, s.b_scale, s.theta, 0.0, s.theta)
    copy_where(wanted, s.answer, iterate)


@kernel(VARIANTS)
def write_answer(s: State, x: View, group: Group) -> Mask:
    """Write the kept iterates; return where the dtype can hold them."""
    given = per_item(s.a, 1.0)
    if solves(s.settings.method):
        x, given = transposed(x), s.b_scale * largest_entry(s.b)
    unpack(s.answer, x, group)
    return is_in_range(epsilon_of(x), largest_entry(s.answer), given)


@kernel(VARIANTS)
def residual_as_returned(
    s: State, x: View, group: Group, residual: PerItem, error: PerItem
) -> PerItem:
    """Rounding to float32 adds to a residual, and float64 can lose one in its own."""
    is_solve, is_rounded = solves(s.settings.method), epsilon_of(x) > EPS
    is_blurred = (error < _CLEAR_OF_ROUNDING) | is_rounded
    if not any_of(is_blurred):
        return residual
    first = program.U if is_solve else program.FIRST_SCRATCH
    answer, spare, result = s.answer, named(s, first), named(s, first + 1)
    wanted, size = named(s, program.IDENTITY), per_item(s.a, 1.0)
    if is_rounded:
        load_matrix(spare, x, group, is_solve)
        answer = spare
    if is_solve:
        combine(spare, 1.0 / s.b_scale, answer, 0.0, answer)
        answer, wanted, size = spare, s.b, squared_norm(s.b) + TINY
    sharp_residual(result, wanted, answer, s.a, largest_entry(s.a))
    return where(is_blurred, sqrt(squared_norm(result) / size), residual)
