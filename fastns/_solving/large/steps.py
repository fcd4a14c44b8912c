"""Richardson steps x ← x + S⁻¹(b − Ax) for one vector, with the probe beside it."""

import math

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel, variant_of
from ..._core.jit.pointers import address_in
from ..._core.jit.records import GenericRecord
from ..._core.jit.subnormals import flush_subnormals, restore_subnormals
from ..._core.jit.target import TILES
from ..._core.jit.threads import run_pieces
from ..._core.matrix.chunks import get, put
from ..._core.matrix.elementwise import noise_at
from ..._core.matrix.packing import entry_of, put_entry
from ..._core.matrix.precision import largest_of
from ..._core.matrix.simd.exponents import exponent, power_of_two
from ..._core.matrix.simd.vector import magnitude, over, round_to_single, times, worse
from ..._core.matrix.storage import epsilon, is_double, matrix_like, rows_of
from ..._core.matrix.views import holds_doubles
from ..._core.panels.layout import Factor, room_of
from ..._core.panels.substitution import estimate_from_image, solve_vector
from .. import regularity
from ..crossovers import THREADED_STEP_SIZE
from .passes import multiply_pair
from .state import (
    IN_DOUBT,
    ITERATE,
    NEEDS_DIGITS,
    NEEDS_PIVOTS,
    PRODUCT,
    RESIDUAL,
    SIDE,
    SOLVED,
    LargeSystem,
    vectors_of,
)

# A step that leaves more than this of the error costs more than a better factor.
SLOW = 0.2
# Steps on a float32 factor solve for the probe only far from such an rcond.
_HARMLESS_RCOND = 1e-13
# Nearer than this to rcond, the pipeline's estimate and scaling give the verdict.
_MARGIN = 4.0
# Between these sizes of A and b, no step over- or underflows.
_RANGE, _SINGLE_RANGE = 2.0**250, 2.0**40


class Step(GenericRecord):
    """The job of applying S⁻¹ to the two residuals."""

    factor: Factor
    system: LargeSystem
    estimates: bool  # the probe's image is to give an estimate of ‖M⁻¹‖₁
    skipped: int  # 1 once x is finished, and only the probe goes on
    inverse_norm: float


@inline
def is_moderate(s: LargeSystem, size: float) -> bool:
    """Whether a size is far enough from the ends of the dtype's range."""
    most = _RANGE if holds_doubles(s.a) else _SINGLE_RANGE
    return 1.0 / most < size < most


@kernel(TILES)
def correct(step: Step, piece: int) -> int:
    """Add S⁻¹r to x (piece 0), or write it for the probe (piece 1); return 1."""
    f, s = step.factor, step.system
    v, scales = vectors_of(s, f.panels), s.scales
    piece += step.skipped
    # Both vectors fit in one thread's room.
    room = rows_of(room_of(f, 0), piece * f.size, 0)
    z = matrix_like(room, room.data, 1, f.size, 0)
    peak = 0.0
    for i in range(v.columns):
        peak = max(peak, magnitude(get(v, RESIDUAL + piece, i)) * get(scales, 0, i))
    # A small residual would underflow in float32.
    down, up = power_of_two(-exponent(peak)), power_of_two(exponent(peak))
    for i in range(v.columns):
        put(z, 0, i, times(get(v, RESIDUAL + piece, i), get(scales, 0, i) * down))
    for i in range(v.columns, f.size):
        put(z, 0, i, 0.0)
    state = flush_subnormals(not is_double(z))
    solve_vector(f, z)
    restore_subnormals(state)
    for i in range(v.columns):
        put(v, PRODUCT + piece, i, get(z, 0, i))
        value = times(get(v, PRODUCT + piece, i), get(scales, 1, i) * up)
        if piece == 0:
            value += get(v, ITERATE, i)
            value = value if holds_doubles(s.x) else round_to_single(value)
        put(v, ITERATE + piece, i, value)
    if piece and step.estimates:
        step.inverse_norm = estimate_from_image(f, z)
    return 1


@kernel(TILES)
def refine_column(f: Factor, s: LargeSystem, column: int) -> int:
    """Write a verified column of X, and return how the attempt stands.

    The first column's steps also solve for the probe, to show that A is regular.
    """
    v, scales = vectors_of(s, f.panels), s.scales
    n = v.columns
    size = probe = 0.0
    for i in range(n):
        put(v, SIDE, i, entry_of(v, s.b, i, column))
        put(v, RESIDUAL, i, get(v, SIDE, i))
        put(v, ITERATE, i, 0.0)
        size += magnitude(get(v, SIDE, i))
        if column == 0:
            put(v, RESIDUAL + 1, i, noise_at(i) / get(scales, 0, i))
            probe += abs(noise_at(i))
    if not (size == 0.0 or is_moderate(s, size)):
        return IN_DOUBT
    is_mixed = holds_doubles(s.a) and not is_double(f.panels)
    estimates = column == 0 and not (is_mixed and s.rcond < _HARMLESS_RCOND)
    step = Step(f.panels, f, s, estimates)
    threads = s.threads if n >= THREADED_STEP_SIZE else 1
    error, callers, steps = math.inf, 0.0, -1
    is_open, is_probing, is_first = True, column == 0, True
    while is_open or is_probing:
        step.skipped = not is_open
        pieces = is_open + is_probing
        run_pieces(variant_of(correct, f.panels), address_in(step), pieces, threads > 1)
        if (
            step.estimates
            and not _MARGIN * s.scaled_norm * step.inverse_norm * s.rcond < 1.0
        ):
            return NEEDS_DIGITS
        step.estimates = False
        multiply_pair(
            rows_of(s.vectors, PRODUCT, 2),
            s.a,
            rows_of(s.vectors, ITERATE, 2),
            False,
            threads,
        )
        if is_probing:
            left = image = 0.0
            for i in range(n):
                residual = get(v, RESIDUAL + 1, i) - get(v, PRODUCT + 1, i)
                put(v, RESIDUAL + 1, i, residual)
                left += magnitude(residual) * get(scales, 0, i)
                image += magnitude(over(get(v, ITERATE + 1, i), get(scales, 1, i)))
            rounding = 8.0 * epsilon(f.panels) * s.scaled_norm
            if is_first and f.is_definite and left > (s.asymmetry + rounding) * image:
                return NEEDS_PIVOTS
            is_probing = not left < regularity.SOLVED
            # The first residual may be large in a few directions that the next removes.
            if is_probing and not left < (4.0 if is_first else SLOW) * probe:
                return NEEDS_DIGITS
            probe = left
        if is_open:
            r_plain = r_scaled = 0.0
            x_plain = x_scaled = 1e-200
            for i in range(n):
                residual = get(v, SIDE, i) - get(v, PRODUCT, i)
                put(v, RESIDUAL, i, residual)
                r_plain += magnitude(residual)
                r_scaled += magnitude(residual) * get(scales, 0, i)
                x_plain += magnitude(get(v, ITERATE, i))
                x_scaled += magnitude(get(v, ITERATE, i)) / get(scales, 1, i)
            callers = r_plain / (s.callers_norm * x_plain)
            previous, error = (
                error,
                worse(r_scaled / (s.scaled_norm * x_scaled), callers),
            )
            steps += 1
            is_open = (
                error > (s.enough if is_first else s.aim) and error < SLOW * previous
            )
            if not (is_open or (error <= s.enough and x_plain < largest_of(s.x))):
                return NEEDS_DIGITS
        is_first = False
    for i in range(n):
        put_entry(s.x, i, column, get(v, ITERATE, i))
    s.steps, s.error = max(s.steps, steps), max(s.error, callers)
    return SOLVED
