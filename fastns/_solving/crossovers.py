"""Measured sizes at which another layout or route is faster."""

from .._jit.compiler import inline
from .._jit.target import WIDTH
from .._tracing.batches import TRACED_ORDERS

# Stacks have traced kernels up to this order, and so many right-hand sides.
TRACED_LANE_SIZE, TRACED_LANE_COLUMNS = TRACED_ORDERS[-1], 32
# One real matrix has them up to order 16, and a complex one up to this.
LONE_COMPLEX_SIZE = 8
# Above this order they keep each of its rows in a vector.
UNPACKED_SIZE = 6
# They take right-hand sides one at a time, up to about so many multiply-adds in all.
# So small a tile gains little from registers wider than AVX2's.
LONE_COLUMN_WORK = min(300 * WIDTH, 1400)

# Stacks go in lanes up to these orders. Beyond them the products of an inverse outgrow
# the second cache, and those of Newton-Schulz the first.
LANE_SIZE, INVERSE_LANE_SIZE, PRODUCT_LANE_SIZE = 96, 52, 24
# With more right-hand sides than this, they fill the registers of a tile.
LANE_COLUMNS = 8 * WIDTH

# Above this order LAPACK's factor, with its threads, is the faster for a solve. For an
# inverse that is so from where BLAS takes over the products.
LAPACK_SIZE = 640
# From this order, one single-precision matrix is factored in its own precision.
SINGLE_TILE_SIZE = 2 * WIDTH
# A float32 factor of a float64 matrix repays its extra Richardson steps from this
# order, and while there are so many rows for each right-hand side.
SINGLE_FACTOR_SIZE, SINGLE_FACTOR_COLUMNS = 256, 128

# Above this order an inverse from a factor is verified by random sums of its rows.
SAMPLED_SIZE = 127


@inline
def least_lane_items(n: int, columns: int) -> int:
    """A group costs as much as a tile or two of the smallest sizes, and as more above.

    At the largest it costs more than all its tiles, and only threads make it pay.
    """
    groups = 2 if n > 44 else 1
    return max(2, min((n + columns) // 4 + 1, groups * 2 * WIDTH))
