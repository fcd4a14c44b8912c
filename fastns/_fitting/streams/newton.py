"""Gauss-Newton steps for one window's amplitudes and the scale of its frequencies.

About the window's middle, the cosines fit the signal's even part and the sines its odd
part, so each *half* is a problem of half the length. The residual is always exact. The
inverse Gram matrices are kept from window to window, which makes a step Richardson's.
"""

from typing import NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import peek_double, pointer_to
from ..._core.jit.target import WIDTH
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import chunk_of, get, load, put, store, total
from ..._core.matrix.products.product import multiply
from ..._core.matrix.simd.vector import multiply_add
from ..._core.matrix.storage import Doubles, block, chunks, doubles_at, rows_of
from ..._core.matrix.transpose import adjoint
from ..._core.matrix.views import ABSENT, FLOAT64, View
from ..._solving.drivers.solve import solve_alone
from ..._solving.problem import DEFAULTS, Problem
from .state import Stream

EVEN, ODD = range(2)
# The rows of `Workbench.vectors`. All but the first two are a pair, for the halves.
WEIGHTS, TIMES, SIGNAL, RESIDUAL, SLOPE = 0, 1, 2, 4, 6
# The rows of `Workbench.numbers`, each a pair too.
AMPLITUDES, _OF_RESIDUAL, _OF_SLOPE, _STEP, _DRIFT = range(0, 10, 2)
_VECTORS, _NUMBERS = 8, 10


class Workbench(NamedTuple):
    """The matrices of a fit. A column of the first two is a time after the middle."""

    waves: Doubles  # a row for each cosine and any constant, then one for each sine
    vectors: Doubles
    numbers: Doubles  # a column for each wave of a half
    inverses: Doubles  # of the two Gram matrices, one above the other
    gram: Doubles
    transposed: Doubles


class Correction(NamedTuple):
    """What a pass over the window has found."""

    misfit: float  # the sum of the squared residuals
    gain: float  # by how much the amplitudes' step will lessen it
    change: float  # the scale's step
    curvature: float  # a change in the scale, squared, adds this times as much to it
    slope: float  # as much, if the amplitudes could not make up for the change


def newton_scratch_bytes(window: int, waves: int) -> int:
    """Return the bytes of a workbench with so many waves in a half."""
    times, waves = window // 2 + 4 * WIDTH + 16, waves + 4 * WIDTH + 16
    return 8 * (times * (3 * waves + _VECTORS) + waves * (3 * waves + _NUMBERS))


@inline
def workbench_of(stream: Stream) -> Workbench:
    """Return the matrices in a tracker's scratch, which starts as zeros."""
    n, times = stream.count + stream.has_constant, (stream.window + 1) // 2
    model = doubles_at(0, 0, 0, 0)
    waves, free = carve(model, pointer_to(stream.scratch), 2 * n, times)
    vectors, free = carve(model, free, _VECTORS, times)
    numbers, free = carve(model, free, _NUMBERS, n)
    inverses, free = carve(model, free, 2 * n, n)
    gram, free = carve(model, free, n, n)
    transposed = carve(model, free, times, n)[0]
    return Workbench(waves, vectors, numbers, inverses, gram, transposed)


@inline
def radians_of(stream: Stream, k: int) -> float:
    """Return nominal frequency k, in radians a sample."""
    return 2.0 * np.pi * peek_double(stream.rates + 16 * k)


@inline
def _waves_in(stream: Stream, half: int) -> int:
    return stream.count + (stream.has_constant if half == EVEN else 0)


@kernel()
def write_waves(stream: Stream, bench: Workbench, scale: float) -> None:
    """Write the weighted cosines and sines of the frequencies in this scale."""
    waves, vectors = bench.waves, bench.vectors
    n = bench.numbers.columns
    for k in range(stream.count):
        angle = scale * radians_of(stream, k)
        half_cos, half_sin = np.cos(0.5 * angle), np.sin(0.5 * angle)
        by_cos, by_sin = 1.0 - 2.0 * half_sin * half_sin, 2.0 * half_cos * half_sin
        cos, sin = (1.0, 0.0) if stream.window % 2 else (half_cos, half_sin)
        for i in range(WIDTH):
            put(waves, k, i, cos)
            put(waves, n + k, i, sin)
            cos, sin = cos * by_cos - sin * by_sin, sin * by_cos + cos * by_sin
        # Each chunk is the last one, turned by a chunk's length.
        by_cos, by_sin = np.cos(WIDTH * angle), np.sin(WIDTH * angle)
        cosines, sines = load(waves, k, 0), load(waves, n + k, 0)
        for c in range(chunks(waves)):
            weights = load(vectors, WEIGHTS, c)
            store(waves, k, c, cosines * weights)
            store(waves, n + k, c, sines * weights)
            cosines, sines = (
                multiply_add(cosines, by_cos, sines * -by_sin),
                multiply_add(sines, by_cos, cosines * by_sin),
            )
    if stream.has_constant:
        for c in range(chunks(waves)):
            store(waves, n - 1, c, load(vectors, WEIGHTS, c))


@inline
def _view_of_block(matrix: Doubles) -> View:
    rows, columns = matrix.rows, matrix.columns
    return View(matrix.address, FLOAT64, 1, rows, columns, 0, 8 * matrix.stride, 8)


@kernel()
def invert_grams(stream: Stream, bench: Workbench) -> float:
    """Invert the waves' two Gram matrices; return about their condition, or NaN."""
    n = bench.numbers.columns
    peak = 0.0
    for half in (EVEN, ODD):
        count = _waves_in(stream, half)
        waves = rows_of(bench.waves, half * n, count)
        transposed = block(bench.transposed, 0, 0, waves.columns, count)
        gram = block(bench.gram, 0, 0, count, count)
        inverse = block(bench.inverses, half * n, 0, count, count)
        adjoint(transposed, waves)
        multiply(gram, waves, transposed)
        problem = Problem(_view_of_block(gram), ABSENT, _view_of_block(inverse), ABSENT)
        if solve_alone(problem, DEFAULTS).status:
            return np.nan
        for k in range(count):
            peak = max(peak, get(inverse, k, k))
    return peak * 0.25 * stream.window


@inline
def dot(a: Doubles, i: int, b: Doubles, j: int) -> float:
    """Return the product of row i of a with row j of b."""
    sums = chunk_of(a, 0.0)
    for c in range(chunks(a)):
        sums = multiply_add(load(a, i, c), load(b, j, c), sums)
    return total(a, sums)


@inline
def _write_residual_and_slope(stream: Stream, bench: Workbench) -> None:
    """Write the signal less the model, and the model's derivative by the scale."""
    waves, vectors, numbers = bench.waves, bench.vectors, bench.numbers
    n = numbers.columns
    for k in range(stream.count):  # each wave's derivative, in two spare rows
        for half in (EVEN, ODD):
            rate = radians_of(stream, k) * get(numbers, AMPLITUDES + half, k)
            put(numbers, _DRIFT + half, k, rate)
    for c in range(chunks(waves)):
        even, odd = load(vectors, SIGNAL + EVEN, c), load(vectors, SIGNAL + ODD, c)
        even_slope = odd_slope = chunk_of(waves, 0.0)
        for k in range(stream.count):
            cosines, sines = load(waves, k, c), load(waves, n + k, c)
            even = multiply_add(cosines, -get(numbers, AMPLITUDES + EVEN, k), even)
            odd = multiply_add(sines, -get(numbers, AMPLITUDES + ODD, k), odd)
            even_slope = multiply_add(sines, get(numbers, _DRIFT + EVEN, k), even_slope)
            odd_slope = multiply_add(cosines, get(numbers, _DRIFT + ODD, k), odd_slope)
        if stream.has_constant:
            offset = get(numbers, AMPLITUDES + EVEN, n - 1)
            even = multiply_add(load(waves, n - 1, c), -offset, even)
        times = load(vectors, TIMES, c)
        store(vectors, RESIDUAL + EVEN, c, even)
        store(vectors, RESIDUAL + ODD, c, odd)
        store(vectors, SLOPE + EVEN, c, -even_slope * times)
        store(vectors, SLOPE + ODD, c, odd_slope * times)


@inline
def _project(stream: Stream, bench: Workbench) -> None:
    """Write each wave's products with the residual and with the slope."""
    waves, vectors, numbers = bench.waves, bench.vectors, bench.numbers
    n = numbers.columns
    for k in range(n):
        even = odd = even_slope = odd_slope = chunk_of(waves, 0.0)
        for c in range(chunks(waves)):
            cosines, sines = load(waves, k, c), load(waves, n + k, c)
            even = multiply_add(cosines, load(vectors, RESIDUAL + EVEN, c), even)
            odd = multiply_add(sines, load(vectors, RESIDUAL + ODD, c), odd)
            even_slope = multiply_add(
                cosines, load(vectors, SLOPE + EVEN, c), even_slope
            )
            odd_slope = multiply_add(sines, load(vectors, SLOPE + ODD, c), odd_slope)
        put(numbers, _OF_RESIDUAL + EVEN, k, total(waves, even))
        put(numbers, _OF_RESIDUAL + ODD, k, total(waves, odd))
        put(numbers, _OF_SLOPE + EVEN, k, total(waves, even_slope))
        put(numbers, _OF_SLOPE + ODD, k, total(waves, odd_slope))


@kernel()
def find_correction(stream: Stream, bench: Workbench) -> Correction:
    """Work out a step from the present amplitudes, with the waves as they are written.

    The scale is eliminated last, so only the waves' Gram matrices are needed.
    """
    vectors, numbers, inverses = bench.vectors, bench.numbers, bench.inverses
    n = numbers.columns
    _write_residual_and_slope(stream, bench)
    _project(stream, bench)
    misfit = gain = pull = slope = absorbed = 0.0
    for half in (EVEN, ODD):
        for c in range(chunks(numbers)):
            step = drift = chunk_of(numbers, 0.0)
            for k in range(_waves_in(stream, half)):
                row = load(inverses, half * n + k, c)
                step = multiply_add(row, get(numbers, _OF_RESIDUAL + half, k), step)
                drift = multiply_add(row, get(numbers, _OF_SLOPE + half, k), drift)
            store(numbers, _STEP + half, c, step)
            store(numbers, _DRIFT + half, c, drift)
        misfit += dot(vectors, RESIDUAL + half, vectors, RESIDUAL + half)
        gain += dot(numbers, _OF_RESIDUAL + half, numbers, _STEP + half)
        pull += dot(vectors, SLOPE + half, vectors, RESIDUAL + half)
        pull -= dot(numbers, _OF_SLOPE + half, numbers, _STEP + half)
        slope += dot(vectors, SLOPE + half, vectors, SLOPE + half)
        absorbed += dot(numbers, _OF_SLOPE + half, numbers, _DRIFT + half)
    curvature = slope - absorbed
    return Correction(misfit, gain, pull / curvature, curvature, slope)


@inline
def correct_amplitudes(bench: Workbench, change: float) -> None:
    """Take the last correction's step in the amplitudes, as the scale changes so."""
    numbers = bench.numbers
    for half in (EVEN, ODD):
        for c in range(chunks(numbers)):
            step = (
                load(numbers, _STEP + half, c)
                - load(numbers, _DRIFT + half, c) * change
            )
            store(
                numbers,
                AMPLITUDES + half,
                c,
                load(numbers, AMPLITUDES + half, c) + step,
            )


@inline
def variance_factor(bench: Workbench, k: int, curvature: float) -> float:
    """Return the variance of wave k's less certain amplitude, over that of the noise.

    It includes what the scale's own error adds, by the last correction.
    """
    n = bench.numbers.columns
    factor = 0.0
    for half in (EVEN, ODD):
        drift = get(bench.numbers, _DRIFT + half, k)
        own = get(bench.inverses, half * n + k, k) + drift * drift / curvature
        factor = factor if own <= factor else own
    return factor


@inline
def residual_at(bench: Workbench, angle: float) -> float:
    """Return the squared modulus of the residual's transform, at so many radians."""
    vectors = bench.vectors
    start = angle * get(vectors, TIMES, 0)
    cos, sin, by_cos, by_sin = (
        np.cos(start),
        np.sin(start),
        np.cos(angle),
        np.sin(angle),
    )
    even = odd = 0.0
    for i in range(vectors.columns):
        even += cos * get(vectors, RESIDUAL + EVEN, i) * get(vectors, WEIGHTS, i)
        odd += sin * get(vectors, RESIDUAL + ODD, i)
        cos, sin = cos * by_cos - sin * by_sin, sin * by_cos + cos * by_sin
    return even * even + odd * odd
