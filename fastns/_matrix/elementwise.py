"""Copies, sums and scalings of whole matrices, in any layout."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import DOUBLES, SHORT_LANES, SINGLES
from .chunks import get, load, put, real_chunk, store
from .simd.exponents import ldexp
from .simd.vector import Mask, PerItem, multiply_add, round_to_single, where
from .storage import Matrix, Reals, chunks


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
def add_where(mask: Mask, target: Matrix, source: Matrix) -> None:
    for i in range(target.rows):
        for c in range(chunks(target)):
            old = load(target, i, c)
            store(target, i, c, where(mask, old + load(source, i, c), old))


@inline
def round_to_singles(matrix: Matrix) -> None:
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(matrix, i, c, round_to_single(load(matrix, i, c)))


@kernel((*DOUBLES, SHORT_LANES, *SINGLES))
def combine(
    target: Matrix, alpha: PerItem, a: Matrix, beta: PerItem, b: Matrix
) -> None:
    """target = αA + βB; it may be either of them."""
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
    """Multiply rows and columns by powers of two; a negative sign divides."""
    for i in range(target.rows):
        # Added as exponents: either scale alone could overflow or underflow.
        of_row = get(of_rows, 0, i)
        for c in range(chunks(target)):
            power = sign * (load(of_columns, 0, c) + of_row)
            store(target, i, c, ldexp(load(source, i, c), power))


@inline
def noise_at(index: int) -> float:
    """A fixed pseudo-random sequence of either sign, with sizes from 0.5 to 1."""
    state = (index + 1) * 0x9E3779B1 & 0xFFFFFFFF
    state = (state ^ state >> 15) * 0x2C1B3C6D & 0xFFFFFFFF
    state = (state ^ state >> 13) * 0x297A2D39 & 0xFFFFFFFF
    size = 0.5 + (state & 0xFFFFFF) / 0x2000000
    return size if state >> 31 else -size


@inline
def write_noise(matrix: Matrix) -> None:
    for i in range(matrix.rows):
        store(matrix, i, chunks(matrix) - 1, 0.0)
        for j in range(matrix.columns):
            put(matrix, i, j, noise_at(i * matrix.columns + j))


@kernel(DOUBLES)
def rescale(matrix: Matrix, power: PerItem) -> None:
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(matrix, i, c, ldexp(load(matrix, i, c), power))
