"""The polar factor by scaled Newton-Schulz steps, X ← X(1.5sI − 0.5s³XᴴX).

For singular values in [l, 1] the best s has s² = 3/(1 + l + l²) (Chen and Chow).
One large matrix first takes the faster steps of large.py.
"""

from .._core.elimination.cholesky import factor_hermitian
from .._core.elimination.substitution import estimate_inverse_norm
from .._core.jit.compiler import inline
from .._core.jit.cores.interrupts import serve_signals
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLE_TILES, DOUBLES
from .._core.matrix.chunks import mask_of, per_item
from .._core.matrix.elementwise import combine, copy
from .._core.matrix.norms import modulus_norm, squared_norm
from .._core.matrix.precision import epsilon_of
from .._core.matrix.products.product import BLAS_SIZE
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    maximum,
    minimum,
    sqrt,
    squared,
    where,
)
from .._core.matrix.storage import Matrix, is_tile, matrix_like, nothing_like
from .._results import CONVERGED, SINGULAR
from .._solving.problem import AUTO
from .large import UNKNOWN_NORM, halley_step, inverse_norm_by_panels
from .request import INVERSE_ROOT, Attempt, FunctionRequest, is_root, least_kept
from .scratch import FunctionScratch, beside, flip, inner, outer, product

# A larger s sends the largest singular value so near zero that its vectors are lost.
GREATEST_SCALE = 1.69
# The least singular value, over the largest, that a Gram matrix can show.
GRAM_FLOOR = 1e-8
# Enough to raise a singular value from 1e-30; below that the matrix is singular.
_MOST_STEPS = 100
# On BLAS's threads, an SVD beats the steps if the least singular value is below this.
_LARGE_FLOOR = 5e-5
# Two Newton-Schulz steps bring a singular value of 1 − δ within the aim if δ⁴ is below
# this share of it. Where they would not, a Halley step is the cheaper.
_HALLEY_MARGIN = 0.1
# Steps on the Gram matrix pay if X is so many times as long as it is wide.
_LEAST_ASPECT, _MOST_GRAM_STEPS = 2, 12
# And if its least singular value is above this, whose square then keeps its digits.
_GRAM_STEP_FLOOR = 5e-3
# Their rounding then leaves less error than this.
_GRAM_STEP_ERROR = 1e-8


@inline
def _gram(s: FunctionScratch, c: Matrix, x: Matrix, beta: float, d: Matrix) -> None:
    """Set C to βD + XᴴX if steps multiply on the right, and else to βD + XXᴴ."""
    if is_tile(x) and s.threads:
        outer(s.threads, c, x, x, beta, d)
    else:
        flip(s.like_adjoint, x)
        inner(s.threads, c, s.like_adjoint, x, beta, d, True)


@inline
def _steps_on_right(s: FunctionScratch) -> bool:
    """Whether steps multiply X on the right. Our own threads hold every X as wide."""
    return s.x.rows >= s.x.columns and not s.threads


@inline
def _deviation(s: FunctionScratch, x: Matrix) -> PerItem:
    """Put XᴴX − I, or XXᴴ − I, in ``s.gram``, and return its norm."""
    _gram(s, s.gram, x, -1.0, s.identity)
    return modulus_norm(s.gram)


@inline
def _least_for(inverse_norm: PerItem) -> PerItem:
    """Return X's least singular value, or 0, from the norm of its Gram's inverse."""
    least = 1.0 / sqrt(inverse_norm)
    return where(least > GRAM_FLOOR, minimum(least, 1.0), 0.0)


@kernel(DOUBLES)
def least_singular_value(s: FunctionScratch) -> PerItem:
    """Estimate X's least singular value from the Gram matrix in ``s.square``.

    Return 0 if it is too small for a Gram matrix to show.
    """
    if is_tile(s.a) and s.threads:
        positive = mask_of(s.a, True)  # otherwise the norm is infinite
        norm = per_item(s.a, inverse_norm_by_panels(s, s.square))
    else:
        positive = factor_hermitian(s.factor, s.square)
        norm = per_item(s.a, estimate_inverse_norm(s.factor))
    return where(positive, _least_for(norm), 0.0)


@inline
def _normalize(s: FunctionScratch, source: Matrix) -> PerItem:
    """Put the source in ``s.x``, scaled to singular values of at most 1.

    ``s.gram`` has the source's Gram matrix. ``s.square`` gets X's, and ``s.gram`` that
    less the identity. Return the factor by which the Gram matrix was multiplied.
    """
    scale = 1.0 / minimum(modulus_norm(s.gram), sqrt(squared_norm(s.gram)))
    combine(s.x, sqrt(scale), source, 0.0, source)
    combine(s.square, scale, s.gram, 0.0, s.gram)
    combine(s.gram, 1.0, s.square, -1.0, s.identity)
    return scale


@inline
def _raised(low: PerItem, error: PerItem) -> PerItem:
    """Return a bound on the least singular value, raised by what ‖XᴴX − I‖ shows."""
    return maximum(maximum(low, GRAM_FLOOR), sqrt(maximum(1.0 - error, 0.0)))


@inline
def _coefficients(low: PerItem) -> tuple[PerItem, PerItem, PerItem]:
    """Return α and β of a step X(βI + α(XᴴX − I)), and the next ``low``."""
    scale = minimum(sqrt(3.0 / (1.0 + low + low * low)), GREATEST_SCALE)
    linear, cubic = 1.5 * scale, -0.5 * scale * scale * scale
    return (
        cubic,
        linear + cubic,
        minimum(low * (linear + cubic * low * low), linear + cubic),
    )


@kernel(DOUBLE_TILES)
def step_on_gram(s: FunctionScratch, low: PerItem, aim: float) -> PerItem:
    """Take a long X's steps on its Gram matrix alone; return how many.

    Their product times X goes to ``s.like_a``. That squares the condition, so for
    the last digits the caller measures X afresh, and goes on from there.
    """
    k = s.gram.rows
    e, spare, power = s.gram, s.square, s.factor.matrix
    so_far = matrix_like(e, s.like_adjoint.data, k, k, e.stride)
    other = matrix_like(e, s.like_a.data, k, k, e.stride)
    absent = nothing_like(e)
    error, steps = modulus_norm(e), 0.0
    while error > aim and steps < _MOST_GRAM_STEPS:
        alpha, beta, low = _coefficients(_raised(low, error))
        if steps:
            product(s.threads, other, alpha, e, so_far, beta, so_far, True)
            so_far, other = other, so_far
        else:
            combine(so_far, alpha, e, beta, s.identity)
        steps += 1.0
        if error * error <= aim:
            break
        # E ← (βI + αE)²(I + E) − I
        product(s.threads, power, 1.0, e, e, 0.0, absent, True)
        combine(spare, (2.0 * alpha + beta) * beta, e, beta * beta - 1.0, s.identity)
        combine(spare, (alpha + 2.0 * beta) * alpha, power, 1.0, spare)
        product(s.threads, spare, alpha * alpha, e, power, 1.0, spare, True)
        e, spare = spare, e
        error = modulus_norm(e)
    copy(power, so_far)
    beside(s.threads, s.like_a, 1.0, s.x, power, _steps_on_right(s), 0.0)
    return steps


@inline
def _floor_if_large(s: FunctionScratch, request: FunctionRequest) -> float:
    """Return the least singular value below which a large X is left to LAPACK."""
    if not s.threads:
        return _LARGE_FLOOR
    # Steps would give an inverse root that is then refused as too near singular.
    return sqrt(least_kept(request)) if request.function == INVERSE_ROOT else 0.0


@kernel(DOUBLES)
def orthonormalize(
    s: FunctionScratch,
    source: Matrix,
    request: FunctionRequest,
    wanted: Mask,
    inverse_norm: float,
) -> Attempt:
    """Put the source's polar factor in ``s.x``; return the status and the steps.

    For a root, ``s.gram`` has the source's Gram matrix already. ``inverse_norm`` is
    that of its inverse, or `UNKNOWN_NORM`.
    """
    x = s.x
    other = s.like_a
    is_large = s.gram.rows > BLAS_SIZE
    if not is_root(request.function):
        _gram(s, s.gram, source, 0.0, nothing_like(source))
    scale = _normalize(s, source)
    is_known = inverse_norm != UNKNOWN_NORM
    low = _least_for(inverse_norm / scale) if is_known else least_singular_value(s)
    error = modulus_norm(s.gram)
    takes_halley_steps = request.method == AUTO and s.threads > 0
    if request.method == AUTO:
        wanted &= low > (_floor_if_large(s, request) if is_large else 0.0)
    aim = 0.5 * max(request.rtol, epsilon_of(request.x))
    steps = per_item(x, 0.0)
    active = wanted & (error > aim)
    is_long = max(x.rows, x.columns) >= _LEAST_ASPECT * s.gram.rows
    if (
        is_tile(x)
        and is_large
        and is_long
        and any_of(active & (low > _GRAM_STEP_FLOOR))
    ):
        steps = step_on_gram(s, low, aim)
        x, other = other, x
        if aim > _GRAM_STEP_ERROR and any_of(steps < _MOST_GRAM_STEPS):
            active = mask_of(x, False)
        else:
            error, low = _deviation(s, x), per_item(x, 0.0)
            active &= error > aim
    for _ in range(_MOST_STEPS):
        if not any_of(active):
            break
        if is_tile(x) and is_large and request.interruptible:
            serve_signals()
        left_behind = active & (low > 0.999) & (error > 0.9)
        if any_of(left_behind):
            combine(s.square, 1.0, s.gram, 1.0, s.identity)
            low = where(left_behind, least_singular_value(s), low)
        low = _raised(low, error)
        is_far = squared(squared(1.0 - low)) > _HALLEY_MARGIN * aim
        if is_tile(x) and takes_halley_steps and any_of(is_far):
            low = halley_step(s, x, low)
        else:
            alpha, beta, low = _coefficients(low)
            alpha, beta = where(active, alpha, 0.0), where(active, beta, 1.0)
            beside(s.threads, other, alpha, x, s.gram, _steps_on_right(s), beta)
            x, other = other, x
        steps += where(active, 1.0, 0.0)
        # The step has squared the error, so there is no need to see it again.
        active &= error * error > aim
        if any_of(active):
            error = _deviation(s, x)
            active &= error > aim
    if x.address != s.x.address:
        copy(s.x, x)
    return Attempt(
        per_item(x, where(wanted & ~active & (error >= 0.0), CONVERGED, SINGULAR)),
        steps,
    )
