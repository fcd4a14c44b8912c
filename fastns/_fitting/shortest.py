"""The shortest solution of a wide or rank-deficient design, from LAPACK's SVD."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import peek_word
from .._matrix.arena import address_of_array, carve, keep_alive, start_of
from .._matrix.chunks import get, put
from .._matrix.elementwise import fill
from .._matrix.norms import TINY
from .._matrix.packing import Group
from .._matrix.real_form import unpack_real_group
from .._matrix.simd.exponents import exponent, ldexp
from .._matrix.spectral import shortest_solutions
from .._matrix.storage import Doubles, doubles_at
from .._matrix.views import View, fill_view, item_of, transposed
from .._results import CONVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from .._solving.problem import EPS, epsilon_of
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
def _tile_of(array: np.ndarray) -> Doubles:
    rows, columns = array.shape
    return doubles_at(address_of_array(array), rows, columns, columns)


@inline
def _fitted(a: np.ndarray, b: np.ndarray, cutoff: float) -> tuple[np.ndarray, int]:
    """The fits, and the rank or −1; a and b are transposed, and so are they."""
    n, m = a.shape
    for divides in (True, False):
        design, sides = a.copy(), np.zeros((len(b), max(m, n)))
        for i, j in np.ndindex(b.shape):
            sides[i, j] = b[i, j]
        rank = shortest_solutions(_tile_of(design), _tile_of(sides), cutoff, divides)
        keep_alive(design)
        if rank >= 0:
            break
    return sides[:, :n].copy(), rank


@inline
def _equilibrated(a: np.ndarray) -> np.ndarray:
    for _ in range(2):
        a = a.T.copy()
        for i in range(len(a)):
            _weigh(a[i : i + 1], np.ones(a.shape[1]))
    return a


@inline
def _backward_error(a: np.ndarray, b: np.ndarray, x: np.ndarray) -> float:
    """That of the normal equations, in the Frobenius norm; all three are transposed."""
    residual = np.dot(b - np.dot(x, a), a.T)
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
            put(answer, i, j, ldexp(fits[i, j], powers[i] - power))
            peak = max(peak, abs(get(answer, i, j)))
            given = ldexp(1.0, powers[i]) if abs(fits[i, j]) > eps else given
        is_held &= is_in_range(eps, peak, given)
    return is_held


@kernel()
def fit_shortest(data: Data, x: View, group: Group, cutoff: float) -> Shortest:
    """Singular values below ``cutoff`` times the largest count as zero."""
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
    fits, rank = _fitted(rows[:n], rows[n:], max(cutoff, TINY))
    if rank < 0:
        fill_view(item_of(x, peek_word(group.numbers)), np.nan)
        return Shortest(int(MAX_ITERATIONS), np.nan, False)
    # Below ε a singular value is rounding, unless the scales of A account for it.
    if (
        cutoff < EPS
        and rank > _fitted(_equilibrated(rows[:n]), rows[n:], max(m, n) * EPS)[1]
    ):
        return Shortest(int(SINGULAR), np.nan, rank == n)
    status = (
        CONVERGED
        if _unscale(answer, fits, powers, power, epsilon_of(x))
        else NON_FINITE
    )
    unpack_real_group(answer, transposed(x), group)
    keep_alive(buffer)
    error = _backward_error(rows[:n], rows[n:], fits)
    return Shortest(int(status), error, rank == n)
