"""The splitting A = S − D, and the loading of a run's inputs."""

import math

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import clear_bytes
from .._matrix.chunks import get, load, per_item, put, real_chunk, total
from .._matrix.elementwise import combine, copy
from .._matrix.norms import TINY, largest_part, squared_norm
from .._matrix.packing import Group, pack
from .._matrix.simd.exponents import exponent, power_of_two
from .._matrix.simd.vector import PerItem, magnitude, maximum, sqrt, squared, where
from .._matrix.storage import Matrix, chunks, parts_in, rows_of
from .._matrix.views import View, element_size, parts_of, read, transposed, write
from .._results import CONVERGED, NON_FINITE, SINGULAR
from . import program
from .recipes import COMPOSITE
from .state import VARIANTS, Operands, State, named, solves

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
def load_matrix(target: Matrix, view: View, group: Group, transposes: bool) -> PerItem:
    """Return its largest entry."""
    pack(target, transposed(view) if transposes else view, group)
    return largest_part(target)


@inline
def _infinity_norm(a: Matrix, peak: PerItem) -> PerItem:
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
def _scale_sides(s: State, top: PerItem) -> None:
    """Each by its own power of two, which keeps the squares in a norm within range."""
    squares = per_item(s.a, TINY)
    for i in range(s.b.rows):
        side = rows_of(s.b, i, 1)
        scale = power_of_two(exponent(largest_part(side)))
        combine(side, 1.0 / scale, side, 0.0, side)
        put(s.b_scales, 0, i, scale)
        squares += squared(scale / top) * squared_norm(side)
    for i in range(s.b.rows):
        put(s.b_weights, 0, i, squared(get(s.b_scales, 0, i) / top) / squares)


@inline
def load_operands(s: State, operands: Operands, group: Group) -> PerItem:
    """Load A, G_0, S⁻¹ and b. The status is CONVERGED where a run can start."""
    composite = s.settings.method == COMPOSITE
    transposes = solves(s.settings.method)
    s_inverse = named(s, program.L) if composite else s.g
    norm = per_item(s.a, 1.0)
    peak = poison = load_matrix(s.a, operands.a, group, False)
    if operands.s_inverse.address:
        poison += 0.0 * load_matrix(s_inverse, operands.s_inverse, group, False)
    elif composite or not operands.start.address:
        norm = _infinity_norm(s.a, peak)
        identity = named(s, program.IDENTITY)
        scale = norm_splitting(norm, RELATIVE_MARGIN * norm)
        combine(s_inverse, scale, identity, 0.0, identity)
        poison += 0.0 * norm
    if operands.start.address:
        poison += 0.0 * load_matrix(s.g, operands.start, group, transposes)
    elif composite:
        copy(s.g, s_inverse)
    if transposes:
        load_matrix(s.a, operands.a, group, True)
        peak = load_matrix(s.b, operands.b, group, True)
        poison += 0.0 * peak
        _scale_sides(s, power_of_two(exponent(peak)))
    return where(poison >= 0.0, where(norm == 0.0, SINGULAR, CONVERGED), NON_FINITE)
