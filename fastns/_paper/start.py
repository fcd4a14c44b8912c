"""The splitting A = S − D, and the loading of a run's inputs."""

import math

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import peek_word, poke_double
from .._jit.target import REAL_DOUBLES
from .._matrix.chunks import get, per_item
from .._matrix.elementwise import combine, copy
from .._matrix.norms import row_peak
from .._matrix.packing import Group
from .._matrix.real_form import pack_real_group
from .._matrix.simd.exponents import exponent, power_of_two
from .._matrix.simd.vector import Mask, PerItem, maximum, where
from .._matrix.storage import Matrix, lanes_of
from .._matrix.transpose import adjoint
from .._matrix.views import View, item_of, parts_of, read, transposed
from .._results import CONVERGED, NON_FINITE, SINGULAR
from .composite import splitting_of
from .state import COMPOSITE, Operands, State, solves

# The default ε of α = ‖A‖∞/2 + ε, relative to ‖A‖∞. A tiny one would start the
# identity at a residual of almost −1.
RELATIVE_MARGIN = 0.05


@kernel()
def infinity_norm(a: View) -> float:
    norm = 0.0
    for i in range(a.rows):
        row = 0.0
        for j in range(a.columns):
            real = read(a, i, j, 0)
            row += math.hypot(real, read(a, i, j, 1)) if parts_of(a) == 2 else abs(real)
        norm = maximum(norm, row) + 0.0 * row
    return norm


@inline
def norm_splitting(norm: PerItem, margin: PerItem) -> PerItem:
    """The 1/α of S⁻¹ = I/α."""
    return 1.0 / (0.5 * norm + margin)


@kernel(REAL_DOUBLES)
def largest_entry(s: State, matrix: Matrix) -> PerItem:
    """NaN if any is not finite."""
    peak = per_item(matrix, 0.0)
    for i in range(matrix.rows):
        row = row_peak(matrix, i, s.ones)
        peak = maximum(peak, row) + 0.0 * row
    return peak


@kernel(REAL_DOUBLES)
def load_square(s: State, target: Matrix, view: View, group: Group) -> Mask:
    """Load a matrix, transposed for Richardson's iteration; return if it is finite."""
    if solves(s.settings.method):
        pack_real_group(s.p, view, group, True)
        adjoint(target, s.p)
    else:
        pack_real_group(target, view, group, False)
    return largest_entry(s, target) >= 0.0


@inline
def _infinity_norms(s: State, a: View, group: Group) -> PerItem:
    for i in range(lanes_of(s.a)):
        item = peek_word(group.numbers + 8 * min(i, group.size - 1))
        poke_double(s.norm.address + 8 * i, infinity_norm(item_of(a, item)))
    return get(s.norm, 0, 0)


@kernel(REAL_DOUBLES)
def load_operands(s: State, operands: Operands, group: Group) -> PerItem:
    """Load A, G_0, S⁻¹ and b. The status is CONVERGED where a run can start."""
    composite = s.settings.method == COMPOSITE
    s_inverse, norm = splitting_of(s)[0] if composite else s.g, per_item(s.a, 1.0)
    finite = load_square(s, s.a, operands.a, group)
    if operands.s_inverse.address:
        finite &= load_square(s, s_inverse, operands.s_inverse, group)
    elif composite or not operands.start.address:
        norm = _infinity_norms(s, operands.a, group)
        scale = norm_splitting(norm, RELATIVE_MARGIN * norm)
        combine(s_inverse, scale, s.identity, 0.0, s.identity)
    if operands.start.address:
        finite &= load_square(s, s.g, operands.start, group)
    else:
        copy(s.g, s_inverse)
    if operands.b.columns:
        pack_real_group(s.b, transposed(operands.b), group, False)
        peak = largest_entry(s, s.b)
        finite &= peak >= 0.0
        # Exact, and keeps the squares in a norm within range.
        s.b_scale = power_of_two(maximum(exponent(peak), -1022.0))
        combine(s.b, 1.0 / s.b_scale, s.b, 0.0, s.b)
    return where(norm == 0.0, SINGULAR, where(finite, CONVERGED, NON_FINITE))
