"""Follows a frequency that drifts: which start each window gets, and how it ends."""

from typing import NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.cores.interrupts import serve_signals
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import peek_double, poke_byte, poke_double
from ..._core.matrix.chunks import get, put
from ..._core.matrix.elementwise import fill
from ..._core.matrix.precision import EPS
from ..._core.matrix.simd.exponents import exponent, power_of_two
from ..._core.matrix.storage import rows_of
from ..._core.matrix.views import View, fill_view, read, subview, write
from ..._results import CONVERGED, DIVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from .newton import (
    AMPLITUDES,
    EVEN,
    ODD,
    SIGNAL,
    TIMES,
    WEIGHTS,
    Correction,
    Workbench,
    correct_amplitudes,
    dot,
    find_correction,
    invert_grams,
    radians_of,
    residual_at,
    variance_factor,
    workbench_of,
    write_waves,
)
from .state import (
    Rows,
    Stream,
    last_window,
    middle_of,
    nominal_angle,
    take_sample,
    windows_within,
)

# The scale is sought within so much of 1: a tenth, with room for rounding.
RANGE = 0.1 + 1e-9
_MOST_STEPS = 50
# Gauss-Newton's steps crawl if the residual is large, so after so many a secant helps.
_PLAIN_STEPS = 5
# A fit has converged when a step changes the model by this share of the signal.
_TOLERANCE = 1e-10
# Kept inverses serve while a step with them leaves at most about this share.
_CONTRACTION = 0.01
# A sum of squares below this share of another is only rounding.
_ROUNDING = 1e-24
# The strongest wave must be so many standard errors from zero, squared.
_STANDS_OUT = 36.0
# And have so many times the energy of the residual's waves beside it. A side lobe of a
# tone beyond the range has about as much as they do.
_ABOVE_NEIGHBOURS, _NEIGHBOURS = 6.0, 3
# A phasor's variance may be so many times that of a wave on its own. If it is more,
# three standard errors must be below this share of the signal.
_MOST_INFLATION, _NEGLIGIBLE = 25.0, 1e-3
# Of what a fit explains, it can lose so much at the nearest scale of a search.
_BETWEEN_SCALES = 0.1
# A fit that leaves more than this share of the signal may be a false minimum.
_CLEAN = 1e-3


class Signal(NamedTuple):
    """A window's samples, which are on the workbench."""

    factor: float  # the power of two by which they are scaled; NaN if one is not finite
    energy: float  # their sum of squares
    varying: float  # and that without any constant that is fitted


class Found(NamedTuple):
    """How the steps from one start have ended."""

    status: float
    scale: float
    misfit: float


@kernel()
def load_window(stream: Stream, bench: Workbench) -> Signal:
    """Write the last window's even and odd parts, with a peak near 1."""
    samples, vectors = last_window(stream), bench.vectors
    peak = poison = 0.0
    for t in range(stream.window):
        value = read(samples, t, 0, 0)
        peak = max(peak, abs(value))
        poison += 0.0 * value
    factor = power_of_two(-exponent(peak)) + poison
    after, before = stream.window // 2, (stream.window - 1) // 2
    for i in range(vectors.columns):
        later = read(samples, after + i, 0, 0) * factor
        earlier = read(samples, before - i, 0, 0) * factor
        # Any sample at the very middle stands for itself alone, and not for two.
        weight = np.sqrt(0.5) if after + i == before - i else 1.0
        put(vectors, WEIGHTS, i, weight)
        put(vectors, TIMES, i, i + 0.5 * (after - before))
        put(vectors, SIGNAL + EVEN, i, 0.5 * weight * (later + earlier))
        put(vectors, SIGNAL + ODD, i, 0.5 * weight * (later - earlier))
    odd = dot(vectors, SIGNAL + ODD, vectors, SIGNAL + ODD)
    energy = varying = odd + dot(vectors, SIGNAL + EVEN, vectors, SIGNAL + EVEN)
    if stream.has_constant:
        mean = dot(vectors, SIGNAL + EVEN, vectors, WEIGHTS) / (0.5 * stream.window)
        varying = odd
        for i in range(vectors.columns):
            varying += (
                get(vectors, SIGNAL + EVEN, i) - mean * get(vectors, WEIGHTS, i)
            ) ** 2
    return Signal(factor, energy, varying)


@inline
def _edge_phase(stream: Stream) -> float:
    """Return the greatest phase of any wave between the window's middle and its end."""
    greatest = 0.0
    for k in range(stream.count):
        greatest = max(greatest, radians_of(stream, k))
    return greatest * 0.5 * stream.window


@kernel()
def correction_at(
    stream: Stream, bench: Workbench, scale: float, is_fresh: bool
) -> Correction:
    """Return the step from this scale; it is NaN if the waves cannot be told apart.

    The Gram matrices are inverted afresh if asked, or if the scale has moved too far.
    """
    write_waves(stream, bench, scale)
    if not is_fresh and abs(scale - stream.inverted_at) <= stream.reach:
        return find_correction(stream, bench)
    condition = invert_grams(stream, bench)
    stream.inverted_at = stream.reach = 0.0
    if not condition > 0.0:
        return Correction(np.nan, np.nan, np.nan, np.nan, np.nan)
    found = find_correction(stream, bench)
    # The curvature is a difference, which magnifies the inverses' error.
    if found.curvature > 0.0:
        share = found.curvature / found.slope
        stream.reach = _CONTRACTION * share / (condition * _edge_phase(stream))
    stream.inverted_at = scale
    return found


@inline
def _fit_amplitudes(stream: Stream, bench: Workbench, scale: float) -> float:
    """Fit the amplitudes alone, from none; return the misfit, or NaN."""
    fill(rows_of(bench.numbers, AMPLITUDES, 2), 0.0)
    found = correction_at(stream, bench, scale, True)
    correct_amplitudes(bench, 0.0)
    return found.misfit - found.gain


@inline
def _is_determined(
    stream: Stream, bench: Workbench, signal: Signal, last: Correction, scale: float
) -> bool:
    """Whether the standard errors of the scale and of every phasor are small enough."""
    freedom = stream.window - 2 * stream.count - 1 - stream.has_constant
    # Few degrees of freedom can leave a misfit far below the noise.
    variance = last.misfit / freedom * np.exp(12.0 / freedom)
    variance = max(variance, _TOLERANCE**2 * signal.varying)
    alone = 4.0 / stream.window  # the variance factor of a wave on its own
    most = max(_MOST_INFLATION, _NEGLIGIBLE**2 * signal.varying / (9.0 * variance))
    strongest, score, energy = 0, 0.0, 0.0
    for k in range(stream.count):
        factor = variance_factor(bench, k, last.curvature)
        if not factor <= most * alone:
            return False
        a = get(bench.numbers, AMPLITUDES + EVEN, k)
        b = get(bench.numbers, AMPLITUDES + ODD, k)
        if a * a + b * b > score * factor:
            strongest, score, energy = k, (a * a + b * b) / factor, a * a + b * b
    if not (
        score > _STANDS_OUT * variance and 9.0 * variance < RANGE**2 * last.curvature
    ):
        return False
    if last.misfit * alone * _ABOVE_NEIGHBOURS < energy:  # even if all of it lay there
        return True
    beside = 0.0
    for bins in range(-_NEIGHBOURS, _NEIGHBOURS + 1):
        if bins:
            angle = (
                scale * radians_of(stream, strongest) + 2 * np.pi * bins / stream.window
            )
            beside += residual_at(bench, angle) * alone**2 / (2 * _NEIGHBOURS)
    return energy > _ABOVE_NEIGHBOURS * beside


@inline
def _secant_step(own: Correction, last_pull: float, last_move: float) -> float:
    """Return the secant's step to where the misfit is level.

    Where that is concave, return twice the last move instead.
    """
    pull = own.change * own.curvature
    if (last_pull - pull) * last_move > 0.0:
        return pull * last_move / (last_pull - pull)
    return np.copysign(max(abs(own.change), 2.0 * abs(last_move)), pull)


@kernel()
def refine_scale(
    stream: Stream, bench: Workbench, signal: Signal, scale: float
) -> Found:
    """Take steps from this scale and the present amplitudes, until they converge."""
    longest = 1.0 / _edge_phase(stream)
    enough = _TOLERANCE**2 * signal.varying + (4.0 * EPS) ** 2 * signal.energy
    last_pull = last_move = 0.0
    for step in range(_MOST_STEPS):
        own = correction_at(stream, bench, scale, step >= _PLAIN_STEPS)
        if step >= _PLAIN_STEPS and own.curvature > 0.0:
            # The secant needs the misfit's true slope, and so the best amplitudes.
            correct_amplitudes(bench, 0.0)
            own = find_correction(stream, bench)
        if not own.curvature > _ROUNDING**0.5 * own.slope:
            return Found(SINGULAR, scale, own.misfit)
        size = own.gain + own.curvature * own.change**2
        has_converged = size <= enough
        change = own.change
        if step > _PLAIN_STEPS and not has_converged:
            change = _secant_step(own, last_pull, last_move)
        change = min(max(change, -longest), longest)
        moved = min(max(scale + change, 1.0 - RANGE), 1.0 + RANGE)
        correct_amplitudes(bench, moved - scale)
        if has_converged:
            is_found = _is_determined(stream, bench, signal, own, moved)
            return Found(CONVERGED if is_found else SINGULAR, moved, own.misfit)
        if step and moved == scale and abs(scale - 1.0) > 0.1:
            return Found(DIVERGED, scale, own.misfit)
        last_pull, last_move = own.change * own.curvature, moved - scale
        scale = moved
    return Found(MAX_ITERATIONS, scale, own.misfit)


@kernel()
def search_range(stream: Stream, bench: Workbench, signal: Signal) -> Found:
    """Fit the amplitudes at scales all over the range, and refine the best of them."""
    # No wave's phase at the window's end changes by more than a radian between two.
    scales = np.empty(2 * int(RANGE * _edge_phase(stream)) + 3)
    misfits = np.empty(len(scales))
    least = np.inf
    for i in range(len(scales)):
        scales[i] = 0.9 + 0.2 * i / (len(scales) - 1)
        misfits[i] = _fit_amplitudes(stream, bench, scales[i])
        least = misfits[i] if misfits[i] < least else least
    best = Found(SINGULAR, np.nan, np.inf)
    is_last = False  # the workbench holds the best one's amplitudes
    # A strong high harmonic also fits as its neighbour, so near rivals are refined too.
    rivals = least + _BETWEEN_SCALES * (signal.varying - least)
    for i in range(len(scales)):
        before, after = misfits[max(i - 1, 0)], misfits[min(i + 1, len(scales) - 1)]
        if misfits[i] <= rivals and not (before < misfits[i] or after < misfits[i]):
            _fit_amplitudes(stream, bench, scales[i])
            found = refine_scale(stream, bench, signal, scales[i])
            # Of fits that are equally exact, that nearest to nominal counts.
            margin = 100.0 * _TOLERANCE**2 * signal.varying
            is_nearer = abs(found.scale - 1.0) < abs(best.scale - 1.0)
            is_last = found.misfit < best.misfit + (margin if is_nearer else -margin)
            best = found if is_last else best
    if best.status == CONVERGED and not is_last:
        _fit_amplitudes(stream, bench, best.scale)
        best = refine_scale(stream, bench, signal, best.scale)
    stream.searched_at = stream.seen
    stream.searched_misfit = np.inf if best.status else best.misfit / signal.varying
    return best


@inline
def _start_from_last(stream: Stream, bench: Workbench, signal: Signal) -> None:
    """Set the amplitudes to the last window's, turned on to this one's middle."""
    numbers = bench.numbers
    for k in range(numbers.columns):
        rate = radians_of(stream, k) if k < stream.count else 0.0
        angle = stream.scale * rate * stream.step
        cos, sin = np.cos(angle) * signal.factor, np.sin(angle) * signal.factor
        a = peek_double(stream.amplitudes + 16 * k)
        b = peek_double(stream.amplitudes + 16 * k + 8)
        put(numbers, AMPLITUDES + EVEN, k, a * cos + b * sin)
        put(numbers, AMPLITUDES + ODD, k, b * cos - a * sin)


@inline
def _fit_window(stream: Stream, bench: Workbench, signal: Signal) -> Found:
    """Return the window's scale: from the last one if that serves, or by a search."""
    if np.isnan(signal.factor):
        return Found(NON_FINITE, np.nan, np.nan)
    if not signal.varying > _ROUNDING * signal.energy:
        return Found(SINGULAR, np.nan, np.nan)
    # The last amplitudes are of use while the windows mostly overlap.
    if stream.is_warm and 8 * stream.step <= stream.window:
        _start_from_last(stream, bench, signal)
    else:
        _fit_amplitudes(stream, bench, stream.scale)
    found = refine_scale(stream, bench, signal, stream.scale)
    share = found.misfit / signal.varying
    # A search takes as long as dozens of windows. While it has found nothing, or
    # nothing much better than this, it is repeated only twice in a window's length.
    is_due = 2 * (stream.seen - stream.searched_at) >= stream.window
    if found.status != CONVERGED:
        is_due |= stream.is_warm != 0
    elif not stream.is_warm:
        is_due = True
    elif share <= _CLEAN:
        is_due = stream.searched_misfit > _CLEAN
    else:
        is_due |= share > 2.0 * stream.searched_misfit
    return search_range(stream, bench, signal) if is_due else found


@inline
def _write_phasors(stream: Stream, bench: Workbench, signal: Signal, row: View) -> bool:
    """Keep the amplitudes and write their phasors; return whether all are finite."""
    size = 0.0
    for k in range(bench.numbers.columns):
        a = get(bench.numbers, AMPLITUDES + EVEN, k) / signal.factor
        b = get(bench.numbers, AMPLITUDES + ODD, k) / signal.factor
        poke_double(stream.amplitudes + 16 * k, a)
        poke_double(stream.amplitudes + 16 * k + 8, b)
        size = max(size, abs(a) + abs(b))
        if k < stream.count:
            angle = nominal_angle(stream, k, middle_of(stream))
            cos, sin = np.cos(angle), np.sin(angle)
            write(row, 0, k, 0, a * cos - b * sin)
            write(row, 0, k, 1, -a * sin - b * cos)
    return size < np.inf


@kernel()
def follow_window(stream: Stream, rows: Rows, row: int) -> None:
    """Fit the last window, and write it as this row."""
    bench = workbench_of(stream)
    signal = load_window(stream, bench)
    status, scale, _ = _fit_window(stream, bench, signal)
    phasors = subview(rows.phasors, 0, 1, row, 1, 0, stream.count)
    if status == CONVERGED and not _write_phasors(stream, bench, signal, phasors):
        status = NON_FINITE
    stream.is_warm = status == CONVERGED
    if stream.is_warm:
        stream.scale = scale
    else:
        fill_view(phasors, np.nan)
    frequency = scale * peek_double(stream.hertz) if stream.is_warm else np.nan
    poke_double(rows.frequency + 8 * row, frequency)
    poke_double(rows.time + 8 * row, middle_of(stream) / stream.fs)
    poke_byte(rows.status + row, int(status))


@kernel()
def track_following(
    stream: Stream, block: View, rows: Rows, interruptible: bool
) -> None:
    """Take a block of samples, and write a row for each window that ends in it."""
    done = windows_within(stream.seen, stream.window, stream.step)
    row = 0
    for i in range(block.rows):
        take_sample(stream, read(block, i, 0, 0))
        if stream.seen == stream.window + (done + row) * stream.step:
            follow_window(stream, rows, row)
            row += 1
            if interruptible:
                serve_signals()
