"""Copies, sums and scalings of whole matrices, in either layout."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .storage import Doubles, Matrix, chunk_of, chunks, get, load, store
from .target import LAYOUTS, LAYOUTS_AND_PRECISIONS
from .vector import Mask, PerItem, multiply_add, round_to_single, where


@inline
def fill(target: Matrix, value: float) -> None:
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, value)


@inline
def copy(target: Matrix, source: Matrix) -> None:
    """Copy, from either precision to either."""
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, load(source, i, c))


@inline
def copy_where(mask: Mask, target: Matrix, source: Matrix) -> None:
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, where(mask, load(source, i, c), load(target, i, c)))


@inline
def round_to_singles(matrix: Doubles) -> None:
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(matrix, i, c, round_to_single(load(matrix, i, c)))


@inline
def combine_inline(
    target: Matrix, alpha: PerItem, a: Matrix, beta: PerItem, b: Matrix
) -> None:
    """target = αA + βB; it may be either of them."""
    left, right = chunk_of(target, alpha), chunk_of(target, beta)
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(
                target, i, c, multiply_add(left, load(a, i, c), right * load(b, i, c))
            )


@kernel(LAYOUTS_AND_PRECISIONS)
def combine(
    target: Matrix, alpha: PerItem, a: Matrix, beta: PerItem, b: Matrix
) -> None:
    combine_inline(target, alpha, a, beta, b)


@kernel(LAYOUTS)
def rescale(target: Doubles, left: Doubles, source: Doubles, right: Doubles) -> None:
    """target = diag(left) · source · diag(right), for two row vectors."""
    for i in range(target.rows):
        factor = get(left, 0, i)
        for c in range(chunks(target)):
            store(target, i, c, load(source, i, c) * factor * load(right, 0, c))
