"""Any precision: a number held as the unevaluated sum of several *words*.

The words of an n-row matrix stand one under the other, the largest first. Sums are
cascaded as in SumK of Ogita, Rump and Oishi, so only the last word ever rounds.
"""

from typing import Any

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.target import DOUBLE_TILES, DOUBLES
from ..chunks import get, load, store
from ..storage import Matrix
from .doubled import exact_terms, two_sum


@inline
def deposit(words: Matrix, n: int, row: int, value: Any) -> None:
    """Add a chunk to a row, from the word that ``row`` lies in downwards."""
    while row + n < words.rows:
        kept, value = two_sum(load(words, row, 0), value)
        store(words, row, 0, kept)
        row += n
    store(words, row, 0, load(words, row, 0) + value)


@kernel(DOUBLES)
def distil(words: Matrix, n: int) -> None:
    """Keep each sum, and make its first word that sum rounded."""
    for _ in range(n, words.rows, n):
        for row in range(words.rows - n - 1, -1, -1):
            high, low = two_sum(load(words, row, 0), load(words, row + n, 0))
            store(words, row, 0, high)
            store(words, row + n, 0, low)


@kernel(DOUBLE_TILES, among=DOUBLES)
def subtract_from_words(words: Matrix, a: Matrix, column: Matrix) -> None:
    """words −= A·column, for a column one chunk wide."""
    n = a.rows
    for i in range(n):
        for k in range(a.columns):
            for term, error in exact_terms(-get(a, i, k), load(column, k, 0)):
                deposit(words, n, i, term)
                deposit(words, n, i + n, error)
