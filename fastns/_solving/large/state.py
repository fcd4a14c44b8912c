"""What the steps of a large solve share: the problem, its scales and its vectors."""

from typing import Any

from ..._core.jit.compiler import inline
from ..._core.jit.records import Record
from ..._core.matrix.storage import Doubles, Matrix, as_tile, matrix_like, wide
from ..._core.matrix.views import View

# The rows of `LargeSystem.vectors`. Each of the first three has the probe's after it.
ITERATE, PRODUCT, RESIDUAL, SIDE, VECTOR_COUNT = 0, 2, 4, 6, 7
# How an attempt with one factor ends.
SOLVED, NEEDS_DIGITS, NEEDS_PIVOTS, IN_DOUBT = range(4)


class LargeSystem(Record):
    """AX = B, where M = diag(scales[0])·A·diag(scales[1]) is what is factored."""

    a: View
    b: View
    x: View
    scales: Doubles
    vectors: Doubles  # real or complex as A is, and padded with zeros
    free: int  # the address of the factor's room
    threads: int
    interruptible: bool
    aim: float  # as in `Goal`
    enough: float
    rcond: float
    asymmetry: float  # how far from Hermitian Cholesky's factor may find M
    is_definite: bool
    scaled_norm: float  # ‖M‖₁
    callers_norm: float  # ‖A‖₁
    steps: int
    error: float


@inline
def vectors_of(s: LargeSystem, model: Matrix) -> Any:
    """Return the system's vectors, real or complex as the model is."""
    vectors = s.vectors
    return matrix_like(
        as_tile(wide(model)), vectors.data, VECTOR_COUNT, s.a.rows, vectors.stride
    )
