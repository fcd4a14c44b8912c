"""The residual of the normal equations, from the rows in doubled precision."""

from typing import Any, NamedTuple

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.records import GenericRecord
from .._core.jit.target import DOUBLES
from .._core.jit.tuples import replaced
from .._core.matrix.arena import carve
from .._core.matrix.chunks import before, get, load, store
from .._core.matrix.elementwise import copy, fill
from .._core.matrix.packing import Group
from .._core.matrix.products.doubled import (
    add,
    add_dot_products,
    renormalised,
    scale,
    subtract_product,
)
from .._core.matrix.products.product import subtract
from .._core.matrix.simd.vector import any_of, where
from .._core.matrix.storage import Matrix, Reals, block, chunks, reals, rows_of
from .._results import MAX_ITERATIONS
from .design import Data, Strip, revisit
from .gram import Gram, Inverter
from .moments import Moments
from .sections import copy_of, run_sections, section_of


class Normal(NamedTuple):
    """The normal equations, as the passes over the data need them."""

    data: Data
    group: Group
    strip: Strip
    moments: Moments
    gram: Gram
    inverter: Inverter


class Fits(NamedTuple):
    """The working state of some targets' fits, with a row or an entry for each."""

    x: Matrix
    x_low: Matrix  # the low part of x, in doubled precision
    residual: Matrix  # AᴴW(b − Ax)
    step: Matrix
    norms: Reals  # of the targets
    status: Reals  # MAX_ITERATIONS marks those that are to be refined
    misfit: Matrix  # one strip of b − Ax, and its low part


class ResidualPass(GenericRecord):
    """The arguments of `sum_residuals`, which all sections share."""

    fits: Fits
    strip: Strip
    data: Data
    group: Group
    of_zero: bool
    has_low: bool


@inline
def carve_fits(
    model: Matrix, free: Any, count: int, n: int, length: int
) -> tuple[Fits, Any]:
    """Carve `Fits` for ``count`` targets; return them and the next free address."""
    norms, free = carve(reals(model), free, 1, count)
    status, free = carve(reals(model), free, 1, count)
    x, free = carve(model, free, count, n)
    x_low, free = carve(model, free, count, n)
    residual, free = carve(model, free, count, n)
    step, free = carve(model, free, count, n)
    misfit, free = carve(model, free, 2, length)
    return Fits(x, x_low, residual, step, norms, status, misfit), free


@inline
def first_fits(f: Fits, count: int) -> Fits:
    """Return the fits of the first ``count`` targets."""
    return replaced(
        f,
        x=rows_of(f.x, 0, count),
        x_low=rows_of(f.x_low, 0, count),
        residual=rows_of(f.residual, 0, count),
        step=rows_of(f.step, 0, count),
    )


@kernel(DOUBLES)
def form_misfit(f: Fits, i: int, rows: Matrix, of_zero: bool, has_low: bool) -> Matrix:
    """Return b − Ax of target i over a strip, as a high and a low row.

    With ``of_zero``, b is taken as zero. With ``has_low``, x includes ``f.x_low``.
    """
    n = f.x.columns
    misfit = block(f.misfit, 0, 0, 2, rows.columns)
    high, low = rows_of(misfit, 0, 1), rows_of(misfit, 1, 1)
    fill(misfit if of_zero else low, 0.0)
    if not of_zero:
        copy(high, rows_of(rows, n + i, 1))
    if has_low:
        subtract(low, rows_of(f.x_low, i, 1), rows_of(rows, 0, n))
    subtract_product(high, low, rows_of(f.x, i, 1), rows_of(rows, 0, n))
    return misfit


@inline
def weigh(pair: Matrix, weights: Reals) -> None:
    """Multiply a high and a low row by the weights, if there are any."""
    if weights.rows:
        for c in range(chunks(pair)):
            high, low = scale((load(pair, 0, c), load(pair, 1, c)), load(weights, 0, c))
            store(pair, 0, c, high)
            store(pair, 1, c, low)


@inline
def _fits_for(f: Fits, strip: Strip, section: int) -> Fits:
    """Return the fits with a section's own copies of the matrices that it writes."""
    residual = copy_of(f.residual, strip, section)
    step = copy_of(f.step, strip, section)
    misfit = copy_of(f.misfit, strip, section)
    return replaced(f, residual=residual, step=step, misfit=misfit)


@kernel(DOUBLES)
def sum_residuals(p: ResidualPass, section: int) -> int:
    """Sum AᴴW(b − Ax) over one section, for the targets being refined; return 1.

    The high parts go in the section's ``residual``, and the low parts in its ``step``.
    """
    f = _fits_for(p.fits, p.strip, section)
    strip, start, stop = section_of(p.strip, p.data, section)
    fill(f.residual, 0.0)
    fill(f.step, 0.0)
    for first in range(start, stop, strip.rows.columns):
        rows, weights, _, _, _ = revisit(strip, p.data, p.group, first)
        for i in range(f.x.rows):
            if any_of(get(f.status, 0, i) == MAX_ITERATIONS):
                misfit = form_misfit(f, i, rows, p.of_zero, p.has_low)
                weigh(misfit, weights)
                high, low = rows_of(f.residual, i, 1), rows_of(f.step, i, 1)
                add_dot_products(high, low, misfit, rows_of(rows, 0, f.x.columns))
    return 1


@inline
def _add_to_residual(f: Fits, i: int, c: int, terms: Any) -> None:
    """Add a high and a low part to chunk c of target i's residual."""
    high, low = renormalised(add((load(f.residual, i, c), load(f.step, i, c)), terms))
    store(f.residual, i, c, high)
    store(f.step, i, c, low)


@inline
def form_residual(e: Normal, f: Fits, of_zero: bool, has_low: bool) -> None:
    """Put AᴴW(b − Ax) − ridge·x in ``f.residual``, for the targets being refined.

    It overwrites ``f.step``. The flags are those of `form_misfit`.
    """
    p = ResidualPass(f.x, f, e.strip, e.data, e.group, of_zero, has_low)
    for section in range(1, run_sections(sum_residuals, p, e.strip, e.data)):
        own = _fits_for(f, e.strip, section)
        for i in range(f.x.rows):
            for c in range(chunks(f.x)):
                terms = load(own.residual, i, c), load(own.step, i, c)
                _add_to_residual(f, i, c, terms)
    if e.data.ridge:
        for i in range(f.x.rows):
            for c in range(chunks(f.x)):
                inside = before(f.x, c, f.x.columns)
                penalty = where(inside, -load(e.moments.penalties, 0, c), 0.0)
                terms = scale((load(f.x, i, c), load(f.x_low, i, c)), penalty)
                _add_to_residual(f, i, c, terms)
