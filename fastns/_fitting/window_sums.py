"""The normal equations of every window, in doubled precision and without subtraction.

Windows are taken in blocks of ``window``. Each window of a block is a suffix of
the block's first window and a prefix of the rows after it, so a row enters only
sums of windows that hold it. A sum is a flat row: XᵀX, Xᵀy, then Σ|y|, which is
NaN just where an input is not finite.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.records import Record
from .._jit.target import WIDTH
from .._matrix.arena import carve
from .._matrix.chunks import chunk_of, get, load, put, store, total
from .._matrix.elementwise import copy, fill
from .._matrix.norms import TINY
from .._matrix.products.doubled import Pair, add, scale, two_product, two_sum
from .._matrix.real_form import pack_real
from .._matrix.simd.vector import minimum, multiply_add, where
from .._matrix.storage import Doubles, block, chunks, rows_of
from .._matrix.views import View, part_of, parts_of, read

# Windows whose suffixes are held at once. A longer block keeps a checkpoint for
# each such segment, and sums the segment again when its turn comes.
SEGMENT = 64
# Far beyond what a sum can resolve, but with squares and sums in range.
_LEAST_ENTRY, _HUGE = 1e-155, 1e290


class Sums(Record):
    x: View
    y: View
    window: int
    forgetting: float
    scales: (
        Doubles  # of the columns, then of y: powers of two that keep squares in range
    )
    rows: Doubles
    terms: Doubles  # as every flat matrix here: high and low parts in alternate rows
    checkpoints: Doubles
    prefix: Doubles
    suffix: Doubles


@inline
def carve_flat(model: Doubles, free: int, count: int, n: int) -> tuple[Doubles, int]:
    """Room for so many sums, with a spare chunk for stores that overhang."""
    flat, free = carve(model, free, 2 * count, n * (n + 1) + 1 + WIDTH)
    return block(flat, 0, 0, flat.rows, n * (n + 1) + 1), free


@inline
def lay_out_sums(sums: Sums, free: int, n: int, parts: int, window: int) -> int:
    model = sums.rows
    sums.rows, free = carve(model, free, SEGMENT * parts, n)
    sums.terms, free = carve_flat(model, free, SEGMENT * parts, n)
    sums.checkpoints, free = carve_flat(model, free, -(-window // SEGMENT), n)
    sums.prefix, free = carve_flat(model, free, 1, n)
    sums.suffix, free = carve_flat(model, free, 1, n)
    return free


@inline
def _load_pair(flat: Doubles, i: int, c: int) -> Pair:
    return load(flat, 2 * i, c), load(flat, 2 * i + 1, c)


@inline
def _store_pair(flat: Doubles, i: int, c: int, value: Pair) -> None:
    store(flat, 2 * i, c, value[0])
    store(flat, 2 * i + 1, c, value[1])


@kernel()
def form_terms(sums: Sums, first: int, count: int) -> None:
    """The exact products of some rows; a complex row is two real ones."""
    x, n, parts = sums.x, sums.rows.columns, parts_of(sums.x)
    rows = rows_of(sums.rows, 0, count * parts)
    pack_real(rows, part_of(x, 0, 1, first, count, 0, x.columns), True)
    for t in range(rows.rows):
        poison = chunk_of(rows, 0.0)
        for c in range(chunks(rows)):
            entries = load(rows, t, c)
            poison = multiply_add(entries, 0.0, poison)
            # A square must not vanish, or a tiny column would pass for one of zeros.
            scaled = entries * load(sums.scales, 0, c)
            is_lost = (abs(scaled) < _LEAST_ENTRY) & ~(entries == 0.0)
            store(rows, t, c, where(is_lost, _LEAST_ENTRY, scaled))
        given = read(sums.y, first + (t >> (parts - 1)), 0, t & (parts - 1))
        y = given * get(sums.scales, 1, 0)
        for i in range(n + 1):
            factor = chunk_of(rows, get(rows, t, i) if i < n else y)
            # Each store's padding is overwritten by the next row of products.
            target = block(sums.terms, 0, i * n, 0, n)
            for c in range(chunks(rows)):
                _store_pair(target, t, c, two_product(factor, load(rows, t, c)))
        size = minimum(max(abs(y), TINY), _HUGE) if given else 0.0
        put(sums.terms, 2 * t, n * (n + 1), size + 0.0 * given + total(rows, poison))


@inline
def _term(sums: Sums, t: int, c: int) -> Pair:
    if parts_of(sums.x) == 1:
        return _load_pair(sums.terms, t, c)
    return add(_load_pair(sums.terms, 2 * t, c), _load_pair(sums.terms, 2 * t + 1, c))


@kernel()
def sum_backwards(sums: Sums, start: int, segment: int, out: Doubles) -> None:
    """Extend the suffix over a segment of the window from row ``start``.

    ``out`` gets the suffix that begins at each row.
    """
    offset = segment * SEGMENT
    count = min(SEGMENT, sums.window - offset)
    form_terms(sums, start + offset, count)
    newest = sums.forgetting ** float(sums.window - offset - count)
    for c in range(chunks(out)):
        running, weight = _load_pair(sums.suffix, 0, c), newest
        for t in range(count - 1, -1, -1):
            running = add(running, scale(_term(sums, t, c), weight))
            _store_pair(out, t, c, running)
            weight *= sums.forgetting
        _store_pair(sums.suffix, 0, c, two_sum(running[0], running[1]))


@kernel()
def begin_block(sums: Sums, start: int, spare: Doubles) -> None:
    """Prepare the block whose first window begins at row ``start``."""
    fill(sums.prefix, 0.0)
    fill(sums.suffix, 0.0)
    for segment in range(sums.checkpoints.rows // 2 - 1, -1, -1):
        copy(rows_of(sums.checkpoints, 2 * segment, 2), sums.suffix)
        if segment:
            sum_backwards(sums, start, segment, spare)


@kernel()
def sum_segment(sums: Sums, start: int, segment: int, count: int, out: Doubles) -> None:
    """Write the sums of a segment's first ``count`` windows; segments go in order."""
    copy(sums.suffix, rows_of(sums.checkpoints, 2 * segment, 2))
    sum_backwards(sums, start, segment, out)
    offset = segment * SEGMENT
    form_terms(sums, start + sums.window - 1 + offset, count)
    oldest = sums.forgetting ** float(offset)
    for c in range(chunks(out)):
        running, weight = _load_pair(sums.prefix, 0, c), oldest
        for t in range(count):
            if offset + t:  # the block's first window is all suffix
                running = add(scale(running, sums.forgetting), _term(sums, t, c))
            high, low = add(running, scale(_load_pair(out, t, c), weight))
            _store_pair(out, t, c, two_sum(high, low))
            weight *= sums.forgetting
        _store_pair(sums.prefix, 0, c, two_sum(running[0], running[1]))
