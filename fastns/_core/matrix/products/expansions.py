"""Any precision: a number held as the unevaluated sum of several *words*.

The words of an n-row matrix stand one under the other, the largest first. Sums are
cascaded as in SumK of Ogita, Rump and Oishi, so only the last word ever rounds.
"""

from typing import Any

from ...jit.compiler import inline
from ...jit.linker import kernel
from ...jit.pointers import on_stack
from ...jit.target import DOUBLE_TILES, DOUBLES
from ..arena import carve
from ..chunks import at_column, get, load, store
from ..elementwise import fill
from ..simd.vector import where
from ..storage import Matrix, block, chunks, span_of
from .doubled import exact_terms, two_sum
from .product import COLUMN_PIECE, column_room, piece_as_row

# Enough to span the range of float64.
MOST_WORDS = 24
_sums_room = on_stack(128 * MOST_WORDS)


@inline
def deposit(words: Matrix, n: int, row: int, value: Any) -> None:
    """Add a chunk to a row of one word, carrying each rounding error to the next.

    A word has n rows.
    """
    while row + n < words.rows:
        kept, value = two_sum(load(words, row, 0), value)
        store(words, row, 0, kept)
        row += n
    store(words, row, 0, load(words, row, 0) + value)


@kernel(DOUBLES)
def distil(words: Matrix, n: int) -> None:
    """Rearrange the words, keeping each sum, so that the first is that sum rounded."""
    for _ in range(n, words.rows, n):
        for row in range(words.rows - n - 1, -1, -1):
            high, low = two_sum(load(words, row, 0), load(words, row + n, 0))
            store(words, row, 0, high)
            store(words, row + n, 0, low)


@kernel(DOUBLE_TILES)
def subtract_from_words(words: Matrix, a: Matrix, column: Matrix) -> None:
    """Subtract A·column from the words, for a column one chunk wide."""
    n = a.rows
    for i in range(n):
        for k in range(a.columns):
            for term, error in exact_terms(-get(a, i, k), load(column, k, 0)):
                deposit(words, n, i, term)
                deposit(words, n, i + n, error)


@kernel(DOUBLE_TILES)
def subtract_one_from_words(words: Matrix, a: Matrix, column: Matrix) -> None:
    """Like `subtract_from_words`, for a single column, by dot products with A's rows.

    Such a column would fill only one element of a chunk.
    """
    n = a.rows
    sums = carve(a, _sums_room(), words.rows // n, span_of(a))[0]
    for first in range(0, column.rows, COLUMN_PIECE):
        x = piece_as_row(column, first, column_room())
        for i in range(n):
            row = block(a, i, first, 1, x.columns)
            fill(sums, 0.0)
            for c in range(chunks(x)):
                for term, error in exact_terms(-load(row, 0, c), load(x, 0, c)):
                    deposit(sums, 1, 0, term)
                    deposit(sums, 1, 1, error)
            for word in range(sums.rows):
                for j in range(sums.columns):
                    part = where(at_column(a, 0, 0), get(sums, word, j), 0.0)
                    deposit(words, n, i + word * n, part)
