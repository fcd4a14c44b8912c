"""From an approximate inverse G to a verified one with the structure of A."""

import numpy as np

from .._jit.linker import kernel
from .._matrix.elementwise import combine, copy, copy_where
from .._matrix.norms import squared_norm
from .._matrix.product import multiply_plus
from .._matrix.storage import (
    Doubles,
    chunks,
    for_tiles,
    get,
    load,
    per_item,
    put,
    store,
)
from .._matrix.target import LAYOUTS
from .._matrix.transpose import transpose
from .._matrix.vector import Mask, any_of, ldexp, sqrt, where
from .crossovers import SAMPLED_SIZE
from .refine import doubled_steps, may_step, verify
from .schulz import allow_interrupt
from .verify import passes_sampled_check
from .work import CHOLESKY, INVERSE, Work, use_rows

_passes_sampled_check = for_tiles(passes_sampled_check)


@kernel(LAYOUTS)
def sharpen_inverse(work: Work, active: Mask) -> None:
    """Take G to working precision by third-order steps, G ← (I + R + R²)G."""
    residual, series = work.square, work.solution
    goal = 0.5 * work.condition * (work.options.rtol or work.eps)
    previous = per_item(residual, np.inf)
    active &= may_step(work)
    while any_of(active):
        allow_interrupt(work)
        multiply_plus(residual, -1.0, work.inverse, work.matrix, 1.0, work.identity)
        size = sqrt(squared_norm(residual))
        active &= size < 0.5 * previous
        factor = where(active, 1.0, 0.0)
        third_order = active & (size * size > goal)
        if any_of(third_order):
            multiply_plus(
                series, where(third_order, 1.0, 0.0), residual, residual, 1.0, residual
            )
            multiply_plus(work.spare, factor, series, work.inverse, 1.0, work.inverse)
        else:
            multiply_plus(work.spare, factor, residual, work.inverse, 1.0, work.inverse)
        copy(work.inverse, work.spare)
        work.iterations += factor
        active &= (size * size * size > goal) & may_step(work)
        previous = size


@kernel(LAYOUTS)
def balance_mirror(work: Work, mirror: Doubles) -> None:
    """Scale a transposed inverse as if rows and columns had shared their scales."""
    for i in range(mirror.rows):
        excess = get(work.row_power, 0, i) - get(work.column_power, 0, i)
        for c in range(chunks(mirror)):
            other = load(work.row_power, 0, c) - load(work.column_power, 0, c)
            store(mirror, i, c, ldexp(load(mirror, i, c), excess - other))


@kernel(LAYOUTS)
def make_complex(x: Doubles) -> None:
    """The nearest real matrix that stands for a complex one."""
    for i in range(0, x.rows, 2):
        for j in range(0, x.columns, 2):
            real = 0.5 * (get(x, i, j) + get(x, i + 1, j + 1))
            imaginary = 0.5 * (get(x, i, j + 1) - get(x, i + 1, j))
            put(x, i, j, real)
            put(x, i + 1, j + 1, real)
            put(x, i, j + 1, imaginary)
            put(x, i + 1, j, -imaginary)


@kernel(LAYOUTS)
def impose_structure(work: Work, source: Doubles, symmetric: bool) -> None:
    """The solution is ``source``, made exactly Hermitian and complex where A is."""
    if any_of(work.hermitian) and not symmetric:
        mirror = work.square
        transpose(mirror, source)
        if work.graded:
            balance_mirror(work, mirror)
        share = where(work.hermitian, 0.5, 0.0)
        combine(work.solution, 1.0 - share, source, share, mirror)
    else:
        copy(work.solution, source)
    if work.is_complex:
        make_complex(work.solution)


@kernel(LAYOUTS)
def polish_inverse(work: Work, active: Mask) -> Mask:
    """Redo the answer with doubled residuals; return where it is verified.

    Averaging with the transpose mixes in I − MG, which can be κ times I − GM.
    It is harmless only for an inverse that is right to its last digit.
    """
    copy(work.spare, work.solution)
    copy(work.solution, work.inverse)
    accurate = doubled_steps(work, active) | (not work.options.accurate)
    impose_structure(work, work.solution, False)
    copy_where(~active, work.solution, work.spare)
    return verify(work, active) & accurate


@kernel(LAYOUTS)
def refine_inverse(work: Work, active: Mask, origin: int) -> Mask:
    """Turn G, made from ``origin``, into the solution; return where verified."""
    rough = origin == INVERSE
    use_rows(work, work.matrix.rows)
    if rough:
        sharpen_inverse(work, active)
    impose_structure(work, work.inverse, origin == CHOLESKY)
    good = active & False
    if not work.options.accurate:
        if (
            not rough
            and work.matrix.rows > SAMPLED_SIZE
            and _passes_sampled_check(work)
        ):
            return active
        good = verify(work, active)
    if any_of(active & ~good):
        good = where(good, good, polish_inverse(work, active & ~good))
    return good
