"""Copies, sums and scalings of whole matrices, in any layout."""

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.target import DOUBLES, SHORT_LANES, SINGLES
from .chunks import get, load, put, real_chunk, store
from .simd.exponents import ldexp
from .simd.vector import (
    Mask,
    PerItem,
    any_of,
    conjugate,
    multiply_add,
    round_to_single,
    where,
)
from .storage import Matrix, Reals, chunks


@inline
def fill(target: Matrix, value: float) -> None:
    """Set every entry, and the padding, to a value."""
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, value)


@inline
def copy(target: Matrix, source: Matrix) -> None:
    """Copy source into target, from either precision to either."""
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, load(source, i, c))


@inline
def copy_where(mask: Mask, target: Matrix, source: Matrix) -> None:
    """Copy source into target, for the matrices that the mask selects."""
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, where(mask, load(source, i, c), load(target, i, c)))


@inline
def add_where(mask: Mask, target: Matrix, source: Matrix) -> None:
    """Add source to target, for the matrices that the mask selects."""
    for i in range(target.rows):
        for c in range(chunks(target)):
            old = load(target, i, c)
            store(target, i, c, where(mask, old + load(source, i, c), old))


@inline
def add_to_diagonal(matrix: Matrix, value: PerItem) -> None:
    """Add a real number to each diagonal entry."""
    for i in range(matrix.rows):
        put(matrix, i, i, get(matrix, i, i) + value)


@inline
def round_to_singles(matrix: Matrix) -> None:
    """Round every entry, in place, to float32's digits but not to its range."""
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(matrix, i, c, round_to_single(load(matrix, i, c)))


@kernel((*DOUBLES, SHORT_LANES, *SINGLES))
def combine(
    target: Matrix, alpha: PerItem, a: Matrix, beta: PerItem, b: Matrix
) -> None:
    """Write αA + βB into target, which may be A or B."""
    left, right = real_chunk(target, alpha), real_chunk(target, beta)
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(
                target, i, c, multiply_add(left, load(a, i, c), right * load(b, i, c))
            )


@inline
def shift(
    target: Matrix, source: Matrix, sign: float, of_rows: Reals, of_columns: Reals
) -> None:
    """Write source into target with entry (i, j) multiplied by a power of two.

    The exponent is sign·(of_rows[i] + of_columns[j]), so a negative sign divides.
    """
    for i in range(target.rows):
        # Added as exponents: either scale alone could overflow or underflow.
        of_row = get(of_rows, 0, i)
        for c in range(chunks(target)):
            power = sign * (load(of_columns, 0, c) + of_row)
            store(target, i, c, ldexp(load(source, i, c), power))


@inline
def noise_at(index: int) -> float:
    """Return a term of a fixed pseudo-random sequence: either sign, size 0.5 to 1."""
    state = (index + 1) * 0x9E3779B1 & 0xFFFFFFFF
    state = (state ^ state >> 15) * 0x2C1B3C6D & 0xFFFFFFFF
    state = (state ^ state >> 13) * 0x297A2D39 & 0xFFFFFFFF
    size = 0.5 + (state & 0xFFFFFF) / 0x2000000
    return size if state >> 31 else -size


@inline
def write_noise(matrix: Matrix) -> None:
    """Fill a matrix, row by row, with the sequence of `noise_at`."""
    for i in range(matrix.rows):
        store(matrix, i, chunks(matrix) - 1, 0.0)
        for j in range(matrix.columns):
            put(matrix, i, j, noise_at(i * matrix.columns + j))


@kernel(DOUBLES)
def rescale(matrix: Matrix, power: PerItem) -> None:
    """Multiply each matrix, in place, by 2**power."""
    if not any_of(~(power == 0.0)):
        return
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(matrix, i, c, ldexp(load(matrix, i, c), power))


@inline
def conjugate_all(matrix: Matrix) -> None:
    """Conjugate the matrix in place."""
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(matrix, i, c, conjugate(load(matrix, i, c)))
