"""The shortest solution of a wide or rank-deficient design, from LAPACK's SVD."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.arena import carve, keep_alive, start_of
from .._matrix.chunks import get, put
from .._matrix.elementwise import fill
from .._matrix.lapack import require_lapack
from .._matrix.norms import TINY
from .._matrix.packing import Group
from .._matrix.real_form import unpack_real_group
from .._matrix.simd.exponents import exponent, ldexp
from .._matrix.storage import Doubles, doubles_at
from .._matrix.views import View, transposed
from .._results import CONVERGED, NON_FINITE, SINGULAR
from .._solving.problem import epsilon_of
from .._solving.sides import NO_POWER, is_in_range
from .design import Data, carve_panel, length_of, load_panel, unknowns_of


class Shortest(NamedTuple):
    status: int
    error: float
    has_full_rank: bool


@inline
def _weigh(array: np.ndarray, roots: np.ndarray) -> float:
    """Times the roots, and by a power of two that brings the peak near 1.

    Return the power that was taken out, or NaN if an entry is not finite.
    """
    top, poison = NO_POWER, 0.0
    for i in range(array.shape[0]):
        for j in range(array.shape[1]):
            poison += 0.0 * array[i, j] * roots[j]
            if array[i, j]:
                top = max(top, exponent(array[i, j]) + exponent(roots[j]))
    for j in range(array.shape[1]):
        power = exponent(roots[j])
        for i in range(array.shape[0]):
            array[i, j] = ldexp(array[i, j], power - top) * ldexp(roots[j], -power)
    return top + poison


@inline
def _backward_error(a: np.ndarray, b: np.ndarray, x: np.ndarray) -> float:
    """That of the normal equations, in the Frobenius norm; a and b are transposed."""
    residual = np.dot(b - np.dot(x.T, a), a.T)
    norm = np.sqrt((a * a).sum())
    terms = norm * (norm * np.sqrt((x * x).sum()) + np.sqrt((b * b).sum()))
    return np.sqrt((residual * residual).sum()) / (terms + TINY)


@inline
def _unscale(
    answer: Doubles, fits: np.ndarray, powers: np.ndarray, power: float, eps: float
) -> bool:
    """Return whether the dtype of this ε holds every fit."""
    is_held = True
    for i in range(answer.rows):
        peak = given = 0.0
        for j in range(answer.columns):
            put(answer, i, j, ldexp(fits[j, i], powers[i] - power))
            peak = max(peak, abs(get(answer, i, j)))
            given = ldexp(1.0, powers[i]) if abs(fits[j, i]) > eps else given
        is_held &= is_in_range(eps, peak, given)
    return is_held


@kernel()
def fit_shortest(data: Data, x: View, group: Group, cutoff: float) -> Shortest:
    """Singular values below ``cutoff`` times the largest count as zero."""
    require_lapack()
    m, n, k = length_of(data), unknowns_of(data), data.b.columns
    model, buffer = doubles_at(0, 0, 0, 0), np.empty(3 * (n + k + 16) * (m + n + 32))
    answer, free = carve(model, start_of(buffer), k, n)
    panel = carve_panel(model, free, n + k, m, data.weights.address != 0, 0)[0]
    fill(panel.powers, 0.0)
    if m:
        load_panel(panel, data, group, 0)
    rows = np.zeros((n + k, max(1, m + (n if data.ridge else 0))))
    roots = np.ones(rows.shape[1])
    for t in range(m):
        roots[t] = np.sqrt(get(panel.weights, 0, t)) if panel.weights.rows else 1.0
        for i in range(n + k):
            rows[i, t] = get(panel.rows, i, t)
    for j in range(n if data.ridge else 0):
        rows[j, m + j] = np.sqrt(data.ridge)
    power, powers = _weigh(rows[:n], roots), np.empty(k)
    for i in range(k):
        powers[i] = _weigh(rows[n + i : n + i + 1], roots)
    if np.isnan(power + powers.sum()):
        return Shortest(int(NON_FINITE), np.nan, False)
    if not k:
        return Shortest(int(CONVERGED), 0.0, False)
    try:
        fits, _, rank, _ = np.linalg.lstsq(rows[:n].T, rows[n:].T, max(cutoff, TINY))
    except Exception:
        return Shortest(int(SINGULAR), np.nan, False)
    status = (
        CONVERGED
        if _unscale(answer, fits, powers, power, epsilon_of(x))
        else NON_FINITE
    )
    unpack_real_group(answer, transposed(x), group)
    keep_alive(buffer)
    error = _backward_error(rows[:n], rows[n:], np.ascontiguousarray(fits))
    return Shortest(int(status), error, rank == n)
