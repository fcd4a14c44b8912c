"""The pseudo-inverse of a matrix of full rank: (AᴴA)⁻¹Aᴴ, then Newton-Schulz steps.

The start has an error of κ²ε, but only by a factor on its left, which the steps
X ← X + (I − XA)X remove. A wide matrix is the mirror image.
"""

from .._core.elimination.cholesky import factor_hermitian, invert_hermitian
from .._core.elimination.substitution import panel_of
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLES
from .._core.matrix.chunks import per_item
from .._core.matrix.elementwise import copy_where
from .._core.matrix.norms import modulus_norm
from .._core.matrix.precision import EPS, epsilon_of
from .._core.matrix.simd.vector import Mask, any_of, maximum, where
from .._core.matrix.storage import nothing_like
from .._results import CONVERGED, SINGULAR
from .request import Attempt, FunctionRequest, cutoff_of
from .scratch import (
    FunctionScratch,
    beside,
    flip,
    inner,
    norm_like_a,
    norm_like_adjoint,
    trial_threads,
)

# Up to this condition number of the Gram matrix, three steps reach working precision.
GREATEST_CONDITION = 1e12
MOST_STEPS = 4


@kernel(DOUBLES)
def iterate_pseudo_inverse(
    s: FunctionScratch, request: FunctionRequest, wanted: Mask
) -> Attempt:
    """Put the pseudo-inverse of ``s.a`` in ``s.x``; return the status and the steps.

    The status is SINGULAR unless every singular value is surely above the cutoff.
    """
    is_wide = s.a.rows < s.a.columns
    steps = per_item(s.a, 0.0)
    flip(s.like_adjoint, s.a)
    absent = nothing_like(s.a)
    inner(trial_threads(s), s.gram, s.like_adjoint, s.a, 0.0, absent, s.threads > 0)
    wanted &= factor_hermitian(s.factor, s.gram)
    invert_hermitian(s.factor, s.square, panel_of(s.square))
    condition = modulus_norm(s.gram) * modulus_norm(s.square)
    wanted &= (condition < GREATEST_CONDITION) & (
        condition * cutoff_of(request) ** 2 < 0.99
    )
    active = wanted
    if any_of(wanted):
        beside(s.threads, s.x, 1.0, s.like_adjoint, s.square, is_wide, 0.0)
        aim = maximum(
            EPS * norm_like_a(s, s.a) * norm_like_adjoint(s, s.x),
            0.5 * epsilon_of(request.x),
        )
        for _ in range(MOST_STEPS):
            inner(s.threads, s.gram, s.x, s.a, -1.0, s.identity, False)
            error = modulus_norm(s.gram)
            active &= ~(error <= aim)
            if not any_of(active):
                break
            beside(s.threads, s.like_adjoint, -1.0, s.x, s.gram, is_wide, 1.0)
            copy_where(active, s.x, s.like_adjoint)
            steps += where(active, 1.0, 0.0)
            # The step has squared the error, so there is no need to see it again.
            active &= ~(error * error <= aim)
            if not any_of(active):
                break
    return Attempt(per_item(s.a, where(wanted & ~active, CONVERGED, SINGULAR)), steps)
