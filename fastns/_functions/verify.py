"""Measures each function's error: its residual, relative to the norms in it."""

import numpy as np

from .._core.jit.compiler import inline
from .._core.matrix.chunks import mask_of
from .._core.matrix.elementwise import add_to_diagonal
from .._core.matrix.norms import TINY, modulus_norm
from .._core.matrix.precision import EPS
from .._core.matrix.simd.vector import PerItem, maximum, squared, where, worse
from .._core.matrix.storage import Matrix, is_tile, nothing_like
from .large import is_definite_by_panels
from .request import (
    INVERSE_ROOT,
    POLAR,
    ROOT,
    ROTATION,
    FunctionRequest,
    drops_eigenvalues,
)
from .scratch import (
    FunctionScratch,
    beside,
    factor_shifted,
    flip,
    inner,
    multiply,
    norm_like_a,
    norm_like_adjoint,
    outer,
    symmetrize,
)


@inline
def _polar_error(s: FunctionScratch, enough: float) -> PerItem:
    """Return the worse of ‖XᴴX − I‖ and the asymmetry of H = XᴴA, over ‖A‖.

    It is infinite unless H + enough·‖A‖·I is positive definite.
    """
    norm = maximum(norm_like_a(s, s.a), EPS)  # a zero matrix has polar factors too
    if is_tile(s.a) and s.threads and s.a.rows < s.a.columns:
        outer(s.threads, s.square, s.x, s.x, -1.0, s.identity)
        outer(s.threads, s.gram, s.a, s.x, 0.0, nothing_like(s.a))
    else:
        flip(s.like_adjoint, s.x)
        inner(s.threads, s.square, s.like_adjoint, s.x, -1.0, s.identity, True)
        inner(s.threads, s.gram, s.like_adjoint, s.a, 0.0, nothing_like(s.a), False)
    deviation = modulus_norm(s.square)
    error = worse(deviation, symmetrize(s.square, s.gram) / norm)
    if is_tile(s.a) and s.threads:
        add_to_diagonal(s.square, enough * norm)
        return where(mask_of(s.a, is_definite_by_panels(s, s.square)), error, np.inf)
    return where(factor_shifted(s.factor, s.square, enough * norm), error, np.inf)


@inline
def _root_error(s: FunctionScratch) -> PerItem:
    """Return ‖X² − A‖ / ‖A‖."""
    inner(s.threads, s.gram, s.x, s.x, -1.0, s.a, True)
    return modulus_norm(s.gram) / (modulus_norm(s.a) + TINY)


@inline
def _inverse_root_error(s: FunctionScratch, projector: Matrix) -> PerItem:
    """Return ‖XAX − projector‖ / (‖A‖‖X‖²)."""
    multiply(s.threads, s.square, s.x, s.a)
    inner(s.threads, s.gram, s.square, s.x, -1.0, projector, True)
    terms = modulus_norm(s.a) * squared(modulus_norm(s.x))
    return modulus_norm(s.gram) / (terms + TINY)


@inline
def _pseudo_inverse_error(s: FunctionScratch) -> PerItem:
    """Return the worse of ‖AXA − A‖/‖A‖ and ‖XAX − X‖/‖X‖, over ‖A‖‖X‖."""
    is_tall = s.a.rows >= s.a.columns
    a_norm = norm_like_a(s, s.a)
    x_norm = norm_like_adjoint(s, s.x)
    inner(s.threads, s.gram, s.x, s.a, 0.0, nothing_like(s.a), False)
    beside(s.threads, s.like_a, 1.0, s.a, s.gram, is_tall, -1.0)
    beside(s.threads, s.like_adjoint, 1.0, s.x, s.gram, not is_tall, -1.0)
    error = worse(
        norm_like_a(s, s.like_a) / a_norm, norm_like_adjoint(s, s.like_adjoint) / x_norm
    )
    return where(x_norm == 0.0, 0.0, error / (a_norm * x_norm))


@inline
def error_of(s: FunctionScratch, request: FunctionRequest, enough: float) -> PerItem:
    """Return the error of ``s.x`` as the requested function of ``s.a``."""
    function = request.function
    if function in (POLAR, ROTATION):
        return _polar_error(s, enough)
    if function == ROOT:
        return _root_error(s)
    if function == INVERSE_ROOT:
        return _inverse_root_error(
            s, s.root.matrix if drops_eigenvalues(request) else s.identity
        )
    return _pseudo_inverse_error(s)
