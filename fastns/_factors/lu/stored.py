"""The LU factors of a group of matrices of any order, as SciPy stores them."""

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.pointers import Pointer
from ..._jit.target import DOUBLES
from ..._matrix.arena import carve
from ..._matrix.chunks import get, mask_of
from ..._matrix.norms import plain_one_norm, squared_norm
from ..._matrix.packing import Group, fetch_next, item_in, pack, unpack
from ..._matrix.precision import EPS
from ..._matrix.simd.vector import Mask, PerItem, any_of, lane, sqrt
from ..._matrix.storage import Matrix, Model, blank, lanes_of
from ..._matrix.views import View, holds_doubles, item_of, write_index
from ..._stacks.call import Call
from ..._stacks.leftovers import Remainder, handing_in_where
from .. import RCOND_OPTION
from ..substitution.general import (
    Triangles,
    estimate_inverse_norm,
    over_pivot,
    peak_of_upper,
)
from . import CONDITION_MARGIN, NORM_DECADES, NORM_DECADES_IN_SINGLE, RUNAWAY_IN_SINGLE
from .general import RUNAWAY, carve_pivoted, factor_pivoted


@inline
def most_growth(x: View) -> float:
    """Return how far U's largest entry may exceed ‖A‖₁, in a factor of this dtype."""
    return RUNAWAY if holds_doubles(x) else RUNAWAY_IN_SINGLE


@inline
def _is_regular(s: Triangles, a: Matrix, norm: PerItem, rcond: float) -> Mask:
    """Return where A is clearly regular: by its determinant, or else an estimate."""
    n = a.rows
    most = 1.0 / (CONDITION_MARGIN * n * max(rcond, EPS))
    # The least singular value is the determinant over the others, whose root mean
    # square bounds their product.
    typical = sqrt(squared_norm(a) / max(n - 1, 1))
    condition = norm * sqrt(float(n)) * over_pivot(s, 0)
    for k in range(1, n):
        condition *= typical * over_pivot(s, k)
    if not any_of(~(condition < most)):
        return mask_of(a, True)
    return (condition < most) | (norm * estimate_inverse_norm(s) < most)


@kernel(DOUBLES)
def lu_group(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Write each factor and its pivots, and leave an item that may be singular."""
    n = call.a.rows
    a, free = carve(blank(model), scratch, n, n)
    s = carve_pivoted(a, free, n)[0]
    fetch_next(call.a, group, lanes_of(a))
    pack(a, call.a, group)
    norm = plain_one_norm(a)
    most = 10.0**NORM_DECADES if holds_doubles(call.x) else 10.0**NORM_DECADES_IN_SINGLE
    is_settled = (norm > 1.0 / most) & (norm < most)
    is_settled &= factor_pivoted(s, a, False)
    peak = peak_of_upper(s.triangles.matrix)
    is_settled &= peak <= most_growth(call.x) * norm
    is_settled &= _is_regular(s.triangles, a, norm, call.options[RCOND_OPTION])
    unpack(s.triangles.matrix, call.x, group)
    for i in range(group.size):
        pivots = item_of(call.y, item_in(group, i))
        for k in range(n):
            write_index(pivots, k, int(lane(get(s.pivots, 0, k), i)))
    return handing_in_where(call, group, is_settled)
