"""Decides whether a matrix is regular, which a small backward error cannot show."""

import math

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer
from .._core.jit.target import TILES
from .._core.matrix.arena import carve
from .._core.matrix.chunks import mask_of, total
from .._core.matrix.elementwise import write_noise
from .._core.matrix.norms import column_sums
from .._core.matrix.precision import EPS
from .._core.matrix.products.product import subtract
from .._core.matrix.simd.vector import Mask, PerItem, any_of
from .._core.matrix.storage import Matrix, epsilon, is_double, is_tile
from .dispatch import Solver, apply
from .problem import Goal, is_last_resort

# ‖S⁻¹‖·‖M − S‖ is 1 or more for a singular M. Below these it is taken to be regular:
# float64 can afford a wide margin for a poor estimate, and float32 cannot.
_CLEAR, _CLEAR_SINGLE = 1e-3, 0.125
SOLVED = 1e-6
_MOST_STEPS = 60


@kernel(TILES)
def solves_noise(solver: Solver, matrix: Matrix, spare: Pointer) -> bool:
    """Whether the iteration can solve for a right-hand side in no special direction.

    Near 1/ε a condition estimate cannot tell a singular matrix from a regular one.
    This can, since a singular matrix leaves part of that vector in the residual.
    """
    residual, free = carve(matrix, spare, matrix.rows, 1)
    step, _ = carve(matrix, free, matrix.rows, 1)
    write_noise(residual)
    best = 1e30
    setbacks = 0
    for _ in range(_MOST_STEPS):
        apply(solver, step, residual)
        subtract(residual, matrix, step)
        size = total(matrix, column_sums(residual, 0))
        setbacks = 0 if size < 0.8 * best else setbacks + 1
        if size < SOLVED or setbacks == 2:
            break
        best = min(best, size)
    return size < SOLVED


@inline
def harmless_condition(matrix: Matrix, goal: Goal) -> float:
    """Return the condition number below which its exact value changes nothing."""
    if goal.accurate:
        return 0.0
    clear = _CLEAR if is_double(matrix) else _CLEAR_SINGLE
    return 1.0 / max(4.0 * epsilon(matrix) / clear, goal.rcond)


@inline
def clear_limit(eps: float, n: int) -> float:
    """Return the ‖S⁻¹‖·‖M − S‖ below which M is taken to be regular."""
    return _CLEAR if eps == EPS else min(_CLEAR_SINGLE, 0.5 / math.sqrt(n))


@inline
def is_clear(matrix: Matrix, inverse_norm: PerItem, blur: PerItem) -> Mask:
    """Whether S is near enough to M for its condition number to stand for M's."""
    return inverse_norm * blur < clear_limit(epsilon(matrix), matrix.rows)


@inline
def is_regular(
    solver: Solver,
    matrix: Matrix,
    condition: PerItem,
    clear: Mask,
    goal: Goal,
    spare: Pointer,
) -> Mask:
    """Return where M is regular, with a condition number that rcond allows.

    False is final only where ``clear``; elsewhere another route may find out more.
    """
    allowed = ~(condition * goal.rcond >= 1.0)
    if goal.rcond < EPS and is_last_resort(matrix):
        # The caller takes the entries as exact, and asks only for the backward error.
        return allowed & ((condition > 0.0) | (goal.rcond == 0.0))
    doubtful = allowed & ~clear & (condition * epsilon(matrix) < 1.0)
    if is_tile(matrix) and any_of(doubtful):
        return mask_of(matrix, solves_noise(solver, matrix, spare))
    return allowed & clear
