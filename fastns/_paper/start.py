"""The splitting A = S − D, and the loading of a run's inputs."""

import math

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.elementwise import combine, copy
from .._matrix.norms import row_peak
from .._matrix.real_form import pack_real
from .._matrix.simd.exponents import exponent, power_of_two
from .._matrix.simd.vector import maximum
from .._matrix.storage import Doubles
from .._matrix.transpose import adjoint
from .._matrix.views import View, parts_of, read, transposed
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
def norm_splitting(norm: float, margin: float) -> float:
    """The 1/α of S⁻¹ = I/α."""
    return 1.0 / (0.5 * norm + margin)


@kernel()
def largest_entry(s: State, matrix: Doubles) -> float:
    """NaN if any is not finite."""
    peak = 0.0
    for i in range(matrix.rows):
        row = row_peak(matrix, i, s.ones)
        peak = maximum(peak, row) + 0.0 * row
    return peak


@kernel()
def load_square(s: State, target: Doubles, view: View) -> bool:
    """Load a matrix, transposed for Richardson's iteration; return if it is finite."""
    if solves(s.settings.method):
        pack_real(s.p, view, True)
        adjoint(target, s.p)
    else:
        pack_real(target, view, False)
    return largest_entry(s, target) >= 0.0


@kernel()
def load_operands(s: State, operands: Operands) -> float:
    """Load A, G_0, S⁻¹ and b. The status is CONVERGED if a run can start."""
    composite = s.settings.method == COMPOSITE
    s_inverse = splitting_of(s)[0] if composite else s.g
    finite = load_square(s, s.a, operands.a)
    if operands.s_inverse.address:
        finite &= load_square(s, s_inverse, operands.s_inverse)
    elif composite or not operands.start.address:
        norm = infinity_norm(operands.a)
        if norm == 0.0:
            return SINGULAR
        combine(
            s_inverse,
            norm_splitting(norm, RELATIVE_MARGIN * norm),
            s.identity,
            0.0,
            s.identity,
        )
    if operands.start.address:
        finite &= load_square(s, s.g, operands.start)
    else:
        copy(s.g, s_inverse)
    if operands.b.columns:
        pack_real(s.b, transposed(operands.b), False)
        peak = largest_entry(s, s.b)
        finite &= peak >= 0.0
        # Exact, and keeps the squares in a norm within range.
        s.b_scale = power_of_two(maximum(exponent(peak), -1022.0))
        combine(s.b, 1.0 / s.b_scale, s.b, 0.0, s.b)
    return CONVERGED if finite else NON_FINITE
