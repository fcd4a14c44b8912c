"""Fits a group of designs: their moments, a preconditioner, then each target."""

from typing import Any, NamedTuple

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.cores.interrupts import serve_signals
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer, address_in, pointer_to
from .._core.jit.target import DOUBLE_TILES, DOUBLES
from .._core.matrix.arena import ALIGNMENT, aligned, carve
from .._core.matrix.chunks import (
    before,
    get,
    largest,
    load,
    per_item,
    put,
    real_chunk,
    store,
)
from .._core.matrix.elementwise import fill, noise_at
from .._core.matrix.norms import row_peak, row_sum
from .._core.matrix.packing import Group, unpack
from .._core.matrix.precision import EPS, epsilon_of, is_in_range
from .._core.matrix.simd.exponents import exponent, ldexp, power_of_two
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    larger_part,
    maximum,
    minimum,
    sqrt,
    times,
    where,
)
from .._core.matrix.storage import (
    Matrix,
    Model,
    Reals,
    blank,
    chunks,
    is_tile,
    reals,
    rows_of,
)
from .._core.matrix.views import View, columns_of, transposed
from .._core.stacks.report import Report, record_lanes
from .._results import (
    CONVERGED,
    FACTORIZATION,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NON_FINITE,
    SINGULAR,
)
from .._solving.dispatch import NO_ROUTE
from .._solving.problem import PRODUCTS_ONLY
from .design import Data, Strip, carve_strip, strip_length, with_targets
from .gram import GRAM_REACH, Gram, carve_gram, invert_gram, precondition
from .moments import MomentPass, Moments, carve_moments, form_moments
from .refinement import refine_fits
from .residuals import Fits, Normal, carve_fits, first_fits
from .sections import has_sections
from .squares import SUMS, find_spread, squares_of, sum_misfits
from .statistics import ENTRIES, write_table

# From this condition number, the columns may be exactly dependent.
_SUSPECT_QR = 1e11
# Targets at a time, unless there are more columns.
_TARGETS = 32


class Rule(NamedTuple):
    """How to fit, and when a design counts as singular or a fit as converged."""

    method: int
    rcond: float
    is_unscaled: bool  # rcond applies to the design as it was given
    rtol: float  # accepted in each coefficient if steps stall; 0 for a QR solve's error


class Answers(NamedTuple):
    """The caller's arrays that a fit writes."""

    x: View
    tables: View  # of statistics, or absent


class FitScratch(NamedTuple):
    """All the matrices in which `fit_group` works."""

    strip: Strip
    moments: Moments
    gram: Gram
    fits: Fits
    sums: Matrix
    spread: Reals
    table: Reals


@inline
def _capacity(data: Data) -> int:
    """Return how many targets are fitted at a time."""
    return max(1, min(data.b.columns, max(_TARGETS, data.a.columns)))


@inline
def _carve_scratch(
    model: Matrix, free: Any, data: Data, pitch: int
) -> tuple[FitScratch, Any]:
    n = data.a.columns
    count = _capacity(data) + data.constants
    length = strip_length(data.a.rows, n)
    weighted = data.weights.address != 0
    spread, free = carve(reals(model), free, 1, n)
    table, free = carve(reals(model), free, 1, data.a.columns + ENTRIES)
    sums, free = carve(model, free, 2 * count if data.constants else 0, SUMS)
    fits, free = carve_fits(model, free, count, n, length)
    moments, free = carve_moments(model, free, n + count, n)
    gram, free = carve_gram(model, free, n, max(n, count))
    strip, free = carve_strip(model, free, n + count, length, weighted, pitch)
    return FitScratch(strip, moments, gram, fits, sums, spread, table), free


@kernel(DOUBLES)
def section_bytes(model: Model, data: Data) -> int:
    """Return the bytes of scratch that `fit_group` needs for each section."""
    end = _carve_scratch(blank(model), pointer_to(0), data, 0)[1]
    # Packed as it was given, a design in lanes may have a spare entry in each row.
    spare = 0 if is_tile(blank(model)) else 2 * data.a.rows
    return aligned(address_in(end)) + ALIGNMENT * (4 + spare)


@kernel(DOUBLE_TILES)
def has_null_vector(e: Normal, room: Fits) -> bool:
    """Whether the design's columns are dependent. It overwrites ``room``.

    It refines a fit of b = 0 from a pseudo-random x. That must reach x = 0, unless a
    null vector stays in it.
    """
    f = first_fits(room, 1)
    fill(f.x, 0.0)
    for j in range(f.x.columns):
        put(f.x, 0, j, noise_at(j) * get(e.gram.scales, 0, j))
    put(f.norms, 0, 0, 1.0)
    put(f.status, 0, 0, MAX_ITERATIONS)
    refine_fits(e, f, True, EPS, 0.0)
    return not row_sum(f.x, 0, e.gram.norms) < 1e-9


@inline
def _unevenness(e: Normal) -> PerItem:
    """Estimate the ratio of the largest column's norm to the smallest's, as given."""
    low = per_item(e.gram.norms, np.inf)
    high = per_item(e.gram.norms, -np.inf)
    for j in range(e.gram.norms.columns):
        power = exponent(get(e.gram.norms, 0, j)) - get(e.strip.powers, 0, j)
        low = minimum(low, power)
        high = maximum(high, power)
    return power_of_two(high - low)


@inline
def _is_regular(e: Normal, room: Fits, rule: Rule, wanted: Mask) -> Mask:
    """Return where a wanted design has full rank by the rule."""
    condition = e.inverter.condition
    factor = _unevenness(e) if rule.is_unscaled else per_item(room.x, 1.0)
    regular = wanted & (condition * rule.rcond * factor < 1.0)
    sure = _SUSPECT_QR if e.inverter.route == NO_ROUTE else GRAM_REACH**0.5
    if is_tile(room.x) and any_of(regular & (condition >= sure)):
        regular &= not has_null_vector(e, room)
    return regular


@inline
def _status_of_design(data: Data, m: Moments, usable: PerItem) -> PerItem:
    """Return the status that the moments alone show, before any factor is made."""
    n = m.products.columns
    poison = per_item(m.squares, 0.0)
    is_deficient = usable < (0.0 if data.ridge else float(n))
    for j in range(n):
        poison += 0.0 * get(m.squares, 0, j)
        is_deficient |= get(m.squares, 0, j) == 0.0
    return where(poison == 0.0, where(is_deficient, SINGULAR, CONVERGED), NON_FINITE)


@inline
def _start(e: Normal, f: Fits, design: PerItem) -> None:
    """Set each target's status, norm and first x, given the design's status."""
    n = f.x.columns
    for i in range(f.x.rows):
        square = get(e.moments.squares, 0, n + i)
        own = where(0.0 * square == 0.0, MAX_ITERATIONS, NON_FINITE)
        put(f.status, 0, i, where(design == CONVERGED, own, design))
        put(f.norms, 0, i, sqrt(square))
    products = rows_of(e.moments.products, n, f.x.rows)
    if any_of(design == CONVERGED):
        precondition(e.gram, e.inverter.route, f.x, products)


@inline
def _unscale(e: Normal, f: Fits, i: int, usable: PerItem, eps: float) -> PerItem:
    """Put row i of X in the caller's scale, or make it NaN; return its status."""
    x = f.x
    powers = e.strip.powers
    norm = get(f.norms, 0, i)
    power = get(powers, 0, x.columns + i)
    peak = real_chunk(x, 0.0)
    # A fit is rightly zero for a target that is orthogonal to the design.
    is_zero = row_peak(x, i, e.gram.norms) <= EPS * norm
    for c in range(chunks(x)):
        shift = where(before(x, c, x.columns), load(powers, 0, c) - power, 0.0)
        store(x, i, c, ldexp(load(x, i, c), shift))
        peak = maximum(peak, larger_part(load(x, i, c)))
    given = where(is_zero, 0.0, ldexp(norm / sqrt(usable + 1.0), -power))
    status = get(f.status, 0, i)
    is_fit = (status == CONVERGED) | (status == MAX_ITERATIONS)
    is_held = is_in_range(eps, largest(x, peak), given)
    if any_of(~(is_fit & is_held)):
        for c in range(chunks(x)):
            store(x, i, c, times(load(x, i, c), where(is_fit & is_held, 1.0, np.nan)))
    return where(is_fit & ~is_held, NON_FINITE, status)


@kernel(DOUBLES)
def report_statistics(
    e: Normal, s: FitScratch, i: int, usable: PerItem, status: PerItem, table: View
) -> None:
    """Write the statistics of target i to the caller's table."""
    squares = squares_of(e, s.fits, s.sums, i)
    powers = s.strip.powers
    power = get(powers, 0, s.spread.columns + i)
    write_table(s.table, s.spread, squares, usable, status, powers, power)
    unpack(s.table, transposed(table), e.group)


@kernel(DOUBLES)
def fit_group(
    model: Model,
    data: Data,
    answers: Answers,
    rule: Rule,
    group: Group,
    scratch: Pointer,
    ends: Report,
) -> None:
    """Fit a group's items, write their answers, and record each outcome in ``ends``.

    A target that fails is NaN, and does not affect the rest. Lanes have no QR factor,
    so a design that needs one ends there as MAX_ITERATIONS.
    """
    is_long = has_sections(data.a.rows, data.a.columns)
    pitch = section_bytes(model, data) if is_long else 0
    s = _carve_scratch(blank(model), scratch, data, pitch)[0]
    eps = epsilon_of(answers.x)
    n = data.a.columns
    k = data.b.columns
    capacity = _capacity(data)
    some = with_targets(data, 0, min(k, capacity))
    first_pass = MomentPass(model, s.moments, s.strip, some, group)
    usable = form_moments(first_pass)
    design = _status_of_design(data, s.moments, usable)
    wanted = design == CONVERGED
    inverter = invert_gram(s.gram, first_pass, wanted, rule.method, rule.rcond)
    e = Normal(some, group, s.strip, s.moments, s.gram, inverter)
    regular = _is_regular(e, s.fits, rule, wanted)
    design = where(wanted & ~regular, SINGULAR, design)
    if data.constants and any_of(regular):
        find_spread(e, s.fits, regular, s.sums, s.spread)
    worst = design
    steps = per_item(s.spread, 0.0)
    error = per_item(s.spread, 0.0)
    for first in range(0, k, capacity):
        count = min(k - first, capacity)
        some = with_targets(data, first, count)
        f = first_fits(s.fits, count + data.constants)
        e = Normal(some, group, s.strip, s.moments, s.gram, inverter)
        if first:
            if data.interruptible:
                serve_signals()
            form_moments(MomentPass(model, s.moments, s.strip, some, group, n))
        _start(e, f, design)
        if any_of(regular):
            progress = refine_fits(e, f, False, eps, rule.rtol)
            steps = maximum(steps, progress.steps)
            error = maximum(error, progress.error)
            if data.constants:
                sum_misfits(e, f, False, s.sums)
        for i in range(count):
            status = _unscale(e, f, i, usable, eps)
            worst = maximum(worst, status)
            if data.constants:
                table = columns_of(answers.tables, first + i, 1)
                report_statistics(e, s, i, usable, status, table)
        x = transposed(columns_of(answers.x, first, count))
        unpack(rows_of(f.x, 0, count), x, group)
    if not is_tile(s.spread):
        worst = where(wanted & ~regular, MAX_ITERATIONS, worst)
    method = NEWTON_SCHULZ if rule.method == PRODUCTS_ONLY else FACTORIZATION
    record_lanes(ends, group.size, (worst, steps, error), method)
