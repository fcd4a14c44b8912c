"""Measured sizes at which another layout or route is faster."""

from .._core.jit.compiler import inline
from .._core.jit.machine import core_count
from .._core.jit.records import Record, shared
from .._core.jit.target import WIDTH
from .._core.tracing.batches import TRACED_ORDERS

# Stacks have traced kernels up to this order, and this many right-hand sides.
TRACED_LANE_SIZE, TRACED_LANE_COLUMNS = TRACED_ORDERS[-1], 32
# One real matrix has traced kernels up to order 16, and a complex one up to this.
LONE_COMPLEX_SIZE = 8
# Above this order, the kernels for one matrix keep each row in a vector.
UNPACKED_SIZE = 6
# They take right-hand sides one at a time, up to about this many multiply-adds in all.
# The cap is there because so small a tile gains little from registers beyond AVX2's.
LONE_COLUMN_WORK = min(300 * WIDTH, 1400)

# Stacks go in lanes up to these orders. Beyond them the products of an inverse outgrow
# the L2 cache, and those of Newton-Schulz the L1 cache.
LANE_SIZE, INVERSE_LANE_SIZE, PRODUCT_LANE_SIZE = 96, 52, 24
# More right-hand sides than this, and than n, go to tiles, whose registers they fill.
LANE_COLUMNS = 8 * WIDTH

# Above this order LAPACK's factor, with its threads, is the faster for a solve. For an
# inverse that is so from where BLAS takes over the products.
LAPACK_SIZE = 640
# From this order, one single-precision matrix is factored in its own precision.
SINGLE_TILE_SIZE = 2 * WIDTH
# From this order one matrix is factored in panels, and from the smaller one a system in
# double precision with one or two right-hand sides is too.
PANEL_SIZE, LEAST_PANEL_SIZE = 160, 32
# From these orders that factor is in float32, and threads share the steps.
SINGLE_FACTOR_SIZE, THREADED_STEP_SIZE = 240, 256
# The rows for each thread that shares the factor.
PANEL_ROWS_EACH = 96
# Every panel reads all of those before it, so more threads than this would wait for
# memory, and LAPACK's blocks are the better way.
MOST_PANEL_THREADS = 16
# One of our threads does the work of up to so many of LAPACK's.
_CORES_PER_THREAD = 4
# More threads than this would find too few strips in a product.
_MOST_STRIP_THREADS = 8

# Above this order an inverse from a factor is verified by random sums of its rows.
SAMPLED_SIZE = 127


@inline
def least_lane_items(n: int, columns: int) -> int:
    """Return the fewest items for which lanes are faster than tiles.

    A group costs as much as a tile or two at the smallest orders, and more tiles above.
    At the largest it costs more than all its tiles, and only threads make it pay.
    """
    groups = 2 if n > 44 else 1
    return max(2, min((n + columns) // 4 + 1, groups * 2 * WIDTH))


class Cores(Record):
    """The cores that BLAS would use. A cached kernel must not fix their number."""

    count: int


_the_cores = shared(Cores)
_the_cores().count = core_count()


@inline
def suits_panels(n: int, threads: int) -> bool:
    """Whether a factor in panels is the fastest, for a call with so many threads.

    They are tuned for AVX and wider. Inside ``@njit`` a call has one thread, and LAPACK
    still has every core.
    """
    is_ahead = WIDTH >= 4 and threads <= MOST_PANEL_THREADS
    is_ahead &= _the_cores().count <= _CORES_PER_THREAD * threads
    return n >= PANEL_SIZE and (is_ahead or n <= LAPACK_SIZE)


@inline
def product_threads(threads: int) -> int:
    """Return the threads of a call that share a large product, or 0 for BLAS's.

    Ours are the faster only if they have every core.
    """
    is_ahead = WIDTH >= 4 and _the_cores().count <= threads <= _MOST_STRIP_THREADS
    return threads if is_ahead else 0


@inline
def repays_single_factor(n: int, columns: int) -> bool:
    """Whether a float32 factor of a float64 matrix repays its extra steps."""
    return n >= SINGLE_FACTOR_SIZE * columns
