"""The same functions from LAPACK's SVD or eigendecomposition, for one matrix."""

from typing import Any

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import DOUBLE_TILES
from .._matrix.chunks import get, load, put, store
from .._matrix.lapack import require_lapack
from .._matrix.products.product import multiply, multiply_plus
from .._matrix.simd.vector import sqrt, times
from .._matrix.storage import Matrix, chunks
from .._matrix.transpose import adjoint
from .._results import CONVERGED, MAX_ITERATIONS, NOT_POSITIVE_DEFINITE, SINGULAR
from .request import (
    INVERSE_ROOT,
    POLAR,
    ROOT,
    Request,
    cutoff_of,
    rounding_of,
    singular_below,
)
from .roots import NEGATIVE_MARGIN
from .scratch import Scratch, symmetrize


@inline
def _as_array(matrix: Matrix) -> Any:
    array = np.full((matrix.rows, matrix.columns), get(matrix, 0, 0))
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            array[i, j] = get(matrix, i, j)
    return array


@inline
def _from_array(target: Matrix, array: Any) -> None:
    for i in range(target.rows):
        store(target, i, chunks(target) - 1, 0.0)
        for j in range(target.columns):
            put(target, i, j, array[i, j])


@inline
def _scale_row(matrix: Matrix, i: int, scale: float) -> None:
    for c in range(chunks(matrix)):
        store(matrix, i, c, times(load(matrix, i, c), scale))


@kernel(DOUBLE_TILES)
def by_singular_values(s: Scratch, request: Request) -> float:
    """For a pseudo-inverse, ``s.a`` loses the singular values that are left out."""
    require_lapack()
    try:
        u, values, vh = np.linalg.svd(_as_array(s.a), False)
    except Exception:
        return MAX_ITERATIONS
    is_tall = s.a.rows >= s.a.columns
    left, right = (s.like_a, s.square) if is_tall else (s.square, s.like_a)
    _from_array(left, u)
    _from_array(right, vh)
    if request.function == POLAR:
        multiply(s.x, left, right)
        return CONVERGED
    cutoff = cutoff_of(request) * values[0]
    if values[-1] <= cutoff:
        for i in range(right.rows):
            _scale_row(right, i, values[i] if values[i] <= cutoff else 0.0)
        multiply_plus(s.a, -1.0, left, right, 1.0, s.a)
        _from_array(right, vh)
    for i in range(right.rows):
        _scale_row(right, i, 0.0 if values[i] <= cutoff else 1.0 / values[i])
    multiply(s.other_like_a, left, right)
    adjoint(s.x, s.other_like_a)
    return CONVERGED


@kernel(DOUBLE_TILES)
def by_eigenvalues(s: Scratch, request: Request) -> float:
    """A root of the Hermitian matrix in ``s.gram``."""
    require_lapack()
    try:
        values, vectors = np.linalg.eigh(_as_array(s.gram))
    except Exception:
        return MAX_ITERATIONS
    if values[0] < -NEGATIVE_MARGIN * rounding_of(request) * values[-1]:
        return NOT_POSITIVE_DEFINITE
    if (
        request.function == INVERSE_ROOT
        and values[0] <= singular_below(request) * values[-1]
    ):
        return SINGULAR
    _from_array(s.square, vectors)
    adjoint(s.like_adjoint, s.square)
    for i in range(len(values)):
        root = sqrt(max(values[i], 0.0))
        _scale_row(s.like_adjoint, i, root if request.function == ROOT else 1.0 / root)
    multiply(s.like_a, s.square, s.like_adjoint)
    symmetrize(s.x, s.like_a)
    return CONVERGED
