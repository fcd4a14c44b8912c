"""The residual of the array that a run returns, which is not quite its iterate's."""

from .._jit.linker import kernel
from .._matrix.elementwise import combine, copy, fill
from .._matrix.norms import TINY, squared_norm
from .._matrix.products.doubled import subtract_product
from .._matrix.products.product import multiply_plus
from .._matrix.real_form import pack_real
from .._matrix.simd.vector import sqrt
from .._matrix.storage import rows_of
from .._matrix.views import View, transposed
from .._solving.problem import EPS
from .state import State, all_threads, solves
from .stopping import Measure, Scale

# A residual this many times its own rounding has its first digits.
_CLEAR_OF_ROUNDING = 1e3


@kernel()
def residual_as_returned(s: State, x: View, scale: Scale, now: Measure) -> float:
    """Rounding to float32 adds to a residual, and float64 can lose one in its own."""
    n, is_solve = s.a.rows, solves(s.settings.method)
    if scale.eps == EPS and not now.backward_error < _CLEAR_OF_ROUNDING:
        return now.residual
    if is_solve:
        answer, high, low, wanted = s.u, s.v, s.w, s.b
        pack_real(answer, transposed(x), False)
        combine(answer, 1.0 / s.b_scale, answer, 0.0, answer)
    else:
        spare = all_threads(s).registers
        answer, high, low = (
            rows_of(spare, 0, n),
            rows_of(spare, n, n),
            rows_of(spare, 2 * n, n),
        )
        wanted = s.identity
        pack_real(answer, x, False)
    if scale.eps == EPS:
        copy(high, wanted)
        fill(low, 0.0)
        subtract_product(high, low, answer, s.a)
    else:
        multiply_plus(high, -1.0, answer, s.a, 1.0, wanted)
    return sqrt(
        squared_norm(high) / (squared_norm(s.b) + TINY if is_solve else scale.parts)
    )
