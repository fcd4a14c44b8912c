"""The array that a run returns, and its residual, which is not quite its iterate's."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import REAL_DOUBLES
from .._matrix.chunks import per_item
from .._matrix.elementwise import combine, copy, copy_where, fill
from .._matrix.norms import TINY, squared_norm
from .._matrix.packing import Group
from .._matrix.products.doubled import subtract_product
from .._matrix.products.product import multiply_plus
from .._matrix.real_form import pack_real_group, unpack_real_group
from .._matrix.simd.vector import Mask, PerItem, any_of, sqrt, where
from .._matrix.storage import rows_of
from .._matrix.views import View, transposed
from .._solving.problem import EPS
from .._solving.sides import is_in_range
from .start import largest_entry
from .state import State, all_threads, solves
from .stopping import Scale

# A residual this many times its own rounding has its first digits.
_CLEAR_OF_ROUNDING = 1e3


@inline
def keep_iterate(s: State, wanted: Mask) -> None:
    if solves(s.settings.method):
        combine(s.u, s.b_scale, s.theta, 0.0, s.theta)
    copy_where(wanted, s.answer, s.u if solves(s.settings.method) else s.g)


@kernel(REAL_DOUBLES)
def write_answer(s: State, x: View, group: Group, eps: float) -> Mask:
    """Write the kept iterates; return where the dtype can hold them."""
    given = per_item(s.a, 1.0)
    if solves(s.settings.method):
        x, given = transposed(x), s.b_scale * largest_entry(s, s.b)
    unpack_real_group(s.answer, x, group)
    return is_in_range(eps, largest_entry(s, s.answer), given)


@kernel(REAL_DOUBLES)
def residual_as_returned(
    s: State, x: View, group: Group, scale: Scale, residual: PerItem, error: PerItem
) -> PerItem:
    """Rounding to float32 adds to a residual, and float64 can lose one in its own."""
    n, is_solve = s.a.rows, solves(s.settings.method)
    is_blurred = (error < _CLEAR_OF_ROUNDING) | (scale.eps > EPS)
    if not any_of(is_blurred):
        return residual
    if is_solve:
        answer, high, low, wanted = s.u, s.v, s.w, s.b
        pack_real_group(answer, transposed(x), group, False)
        combine(answer, 1.0 / s.b_scale, answer, 0.0, answer)
        size = squared_norm(s.b) + TINY
    else:
        spare = all_threads(s).registers
        answer, high, low = (
            rows_of(spare, 0, n),
            rows_of(spare, n, n),
            rows_of(spare, 2 * n, n),
        )
        wanted, size = s.identity, per_item(s.a, float(scale.parts))
        pack_real_group(answer, x, group, False)
    if scale.eps == EPS:
        copy(high, wanted)
        fill(low, 0.0)
        subtract_product(high, low, answer, s.a)
    else:
        multiply_plus(high, -1.0, answer, s.a, 1.0, wanted)
    return where(is_blurred, sqrt(squared_norm(high) / size), residual)
