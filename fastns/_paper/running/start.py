"""The splitting A = S − D, and the loading of a run's inputs."""

import math

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import clear_bytes
from ..._core.matrix.chunks import (
    get,
    load,
    per_item,
    per_item_double,
    put,
    real_chunk,
    total,
)
from ..._core.matrix.elementwise import combine, copy
from ..._core.matrix.norms import largest_part, squared_norm
from ..._core.matrix.packing import Group, pack
from ..._core.matrix.simd.exponents import exponent, power_of_two
from ..._core.matrix.simd.vector import (
    PerItem,
    PerItemDouble,
    magnitude,
    maximum,
    sqrt,
    squared,
    where,
)
from ..._core.matrix.storage import Matrix, chunks, parts_in, rows_of, tiny
from ..._core.matrix.views import View, element_size, parts_of, read, transposed, write
from ..._results import CONVERGED, NON_FINITE, SINGULAR
from .. import program
from ..recipes import COMPOSITE
from .narrowing import load_narrowed
from .state import VARIANTS, Operands, RunState, is_narrowed, named, solves

# The default ε of α = ‖A‖∞/2 + ε, relative to ‖A‖∞. A tiny one would start the
# identity at a residual of almost −1.
RELATIVE_MARGIN = 0.05


@kernel()
def infinity_norm(a: View) -> float:
    """Return ‖A‖∞ for one item of a view, or NaN if it is not finite."""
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
    """Return the 1/α of S⁻¹ = I/α, where α = ‖A‖∞/2 + margin."""
    return 1.0 / (0.5 * norm + margin)


@inline
def write_splitting(a: View, x: View, is_jacobi: bool, margin: float) -> int:
    """Write S⁻¹ to a dense X, and return the status. A margin of 0 is the default."""
    norm = infinity_norm(a)
    clear_bytes(x.address, x.rows * x.columns * element_size(x))
    entry = complex(norm_splitting(norm, margin or RELATIVE_MARGIN * norm))
    poison = 0.0
    for i in range(a.rows):
        if is_jacobi:
            entry = complex(
                read(a, i, i, 0), read(a, i, i, 1) if parts_of(a) == 2 else 0.0
            )
            entry = 1 / entry if entry else complex(math.inf)
        for part in range(parts_of(a)):
            write(x, i, i, part, entry.imag if part else entry.real)
            poison += 0.0 * read(x, i, i, part)
    return int(NON_FINITE if not norm < math.inf else SINGULAR if poison else CONVERGED)


@kernel(VARIANTS)
def load_matrix(
    s: RunState, target: Matrix, view: View, group: Group, transposes: bool
) -> PerItem:
    """Copy in a group's matrices. Return the largest entry, or NaN if out of range."""
    if transposes:
        view = transposed(view)
    if is_narrowed(s, view):
        # Each right-hand side is a problem of its own.
        return load_narrowed(s, target, view, group, target.address == s.b.address)
    pack(target, view, group)
    return per_item(target, largest_part(target))


@inline
def _infinity_norm(a: Matrix, peak: PerItem) -> PerItem:
    """Return ‖A‖∞. Scaling by the peak keeps the squares of a modulus within range."""
    norm = per_item(a, 0.0)
    scale = power_of_two(-exponent(peak))
    for i in range(a.rows):
        row = real_chunk(a, 0.0)
        for c in range(chunks(a)):
            entries = load(a, i, c) * scale
            row += sqrt(squared(entries)) if parts_in(a) == 2 else magnitude(entries)
        norm = maximum(norm, total(a, row))
    return norm / scale


@inline
def _scale_sides(s: RunState, top: PerItem) -> None:
    """Divide each right-hand side by its own power of two; note that and its weight.

    That keeps the squares in a norm within range. ``top`` is the largest such power.
    """
    squares = per_item(s.a, tiny(s.a))
    for i in range(s.b.rows):
        side = rows_of(s.b, i, 1)
        scale = power_of_two(exponent(per_item(side, largest_part(side))))
        combine(side, 1.0 / scale, side, 0.0, side)
        put(s.b_scales, 0, i, scale)
        squares += squared(scale / top) * squared_norm(side)
    for i in range(s.b.rows):
        put(s.b_weights, 0, i, squared(get(s.b_scales, 0, i) / top) / squares)


@kernel(VARIANTS)
def load_guess(s: RunState, guess: View, group: Group) -> PerItem:
    """Load θ_0 in the scales of b, and return its largest entry as given.

    Where b is zero it starts from zero, which no number of steps would reach.
    """
    peak = load_matrix(s, s.theta, guess, group, True)
    for i in range(s.b.rows):
        row = rows_of(s.theta, i, 1)
        has_side = largest_part(rows_of(s.b, i, 1)) > 0.0
        combine(row, where(has_side, 1.0 / get(s.b_scales, 0, i), 0.0), row, 0.0, row)
    return peak


@inline
def load_operands(s: RunState, operands: Operands, group: Group) -> PerItemDouble:
    """Load A, G_0, S⁻¹, b and θ_0; return a status, CONVERGED where a run can start."""
    composite = s.settings.method == COMPOSITE
    transposes = solves(s.settings.method)
    s_inverse = named(s, program.L) if composite else s.g
    norm = per_item(s.a, 1.0)
    peak = poison = load_matrix(s, s.a, operands.a, group, False)
    if operands.s_inverse.address:
        poison += 0.0 * load_matrix(s, s_inverse, operands.s_inverse, group, False)
    elif composite or not operands.start.address:
        norm = per_item(s.a, _infinity_norm(s.a, peak))
        identity = named(s, program.IDENTITY)
        scale = norm_splitting(norm, RELATIVE_MARGIN * norm)
        combine(s_inverse, scale, identity, 0.0, identity)
        poison += 0.0 * norm
    if operands.start.address:
        poison += 0.0 * load_matrix(s, s.g, operands.start, group, transposes)
    elif composite:
        copy(s.g, s_inverse)
    if transposes:
        load_matrix(s, s.a, operands.a, group, True)
        peak = load_matrix(s, s.b, operands.b, group, True)
        poison += 0.0 * peak
        _scale_sides(s, power_of_two(exponent(peak)))
    if operands.guess.address:
        poison += 0.0 * load_guess(s, operands.guess, group)
    status = where(poison >= 0.0, where(norm == 0.0, SINGULAR, CONVERGED), NON_FINITE)
    return per_item_double(s.a, status)
