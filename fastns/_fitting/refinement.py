"""Richardson's iteration on the normal equations.

The Gram matrix or a QR factor is only the preconditioner. Residuals come from the
original rows in doubled precision, so its rounding does not reach the answer.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLES
from .._core.matrix.chunks import (
    before,
    get,
    largest,
    load,
    mask_of,
    per_item,
    put,
    real_chunk,
    store,
    total,
)
from .._core.matrix.elementwise import fill
from .._core.matrix.norms import TINY, row_peak, row_sum
from .._core.matrix.precision import EPS
from .._core.matrix.products.doubled import two_sum
from .._core.matrix.simd.vector import (
    PerItem,
    any_of,
    conjugate,
    magnitude,
    maximum,
    minimum,
    real_part,
    where,
)
from .._core.matrix.storage import chunks
from .._results import CONVERGED, MAX_ITERATIONS
from .gram import precondition
from .residuals import Fits, Normal, form_residual

_MOST_STEPS, _MOST_SETBACKS = 60, 3
# A coefficient this much below the largest is refined as if it were not smaller.
_NEGLIGIBLE = 1e-13


class FitProgress(NamedTuple):
    """The steps that refinement took, and the worst backward error of the targets."""

    steps: PerItem
    error: PerItem


@inline
def _take_step(f: Fits, i: int, active: Any) -> None:
    """Add target i's step to its x in doubled precision, where it is active."""
    for c in range(chunks(f.x)):
        high, lost = two_sum(load(f.x, i, c), where(active, load(f.step, i, c), 0.0))
        high, low = two_sum(high, lost + load(f.x_low, i, c))
        store(f.x, i, c, high)
        store(f.x_low, i, c, low)


@inline
def _measure_step(e: Normal, f: Fits, i: int) -> tuple[Any, Any, Any]:
    """Return three measures of target i's step, before it is taken.

    They are its size relative to the fit, a bound on the relative error that it leaves
    in any entry, and ‖A·error‖² before it. The last falls at every step, even while the
    error itself does not.
    """
    norms = e.gram.norms
    size = row_peak(f.x, i, norms) + get(f.norms, 0, i) + TINY
    least = real_chunk(f.x, np.inf)
    entrywise = real_chunk(f.x, 0.0)
    energy = real_chunk(f.x, 0.0)
    for c in range(chunks(f.x)):
        terms = magnitude(load(f.x, i, c)) * load(norms, 0, c) + _NEGLIGIBLE * size
        least = minimum(least, where(before(f.x, c, f.x.columns), terms, np.inf))
        change = magnitude(load(f.step, i, c)) * load(norms, 0, c)
        entrywise = maximum(entrywise, change / terms)
        energy += real_part(conjugate(load(f.residual, i, c)) * load(f.step, i, c))
    change = row_peak(f.step, i, norms)
    foreseen = e.inverter.contraction * change / -largest(f.x, -least)
    error = minimum(foreseen, largest(f.x, entrywise))
    return change / size, error, abs(total(f.x, energy))


@kernel(DOUBLES)
def refine_fits(
    e: Normal, f: Fits, of_zero: bool, eps: float, rtol: float
) -> FitProgress:
    """Refine X until it is as good as the data allow, and set each status."""
    fill(f.x_low, 0.0)
    steps = worst = per_item(f.x, 0.0)
    best = per_item(f.x, np.inf)
    setbacks = 0
    # The largest change of an entry since steps last helped. One can be small by luck.
    noise = per_item(f.x, 0.0)
    # A large residual puts a floor of κ²ε² under the steps; a QR solve errs by κε.
    enough = maximum(minimum(e.inverter.condition * EPS, 1e-4), eps)
    for step in range(1, _MOST_STEPS + 1):
        form_residual(e, f, of_zero, step > 1)
        precondition(e.gram, e.inverter.route, f.step, f.residual)
        is_last = setbacks >= _MOST_SETBACKS or step == _MOST_STEPS
        energy = per_item(f.x, 0.0)
        was_active = remains = mask_of(f.x, False)
        for i in range(f.x.rows):
            status = get(f.status, 0, i)
            norm = get(f.norms, 0, i)
            active = status == MAX_ITERATIONS
            change, left, own_energy = _measure_step(e, f, i)
            terms = e.inverter.norm * (row_sum(f.x, i, e.gram.norms) + norm) + TINY
            own_error = row_sum(f.residual, i, e.gram.scales) / terms
            _take_step(f, i, active)
            noise = maximum(noise, where(active, left, 0.0))
            will_do = (left <= rtol) & (noise <= rtol) if rtol else change <= enough
            is_done = active & ((left <= 0.25 * eps) | (is_last & will_do))
            put(f.status, 0, i, where(is_done, CONVERGED, status))
            worst = maximum(worst, where(is_done | (active & is_last), own_error, 0.0))
            energy += where(active, own_energy / (norm * norm + TINY), 0.0)
            was_active = was_active | active
            remains = remains | (active & ~is_done)
        steps += where(was_active, 1.0, 0.0)
        if is_last or not any_of(remains):
            break
        is_better = any_of(remains & (energy < 0.8 * best))
        setbacks = 0 if is_better else setbacks + 1
        noise = per_item(f.x, 0.0) if is_better else noise
        best = minimum(best, energy)
    return FitProgress(steps, worst)
