"""Measured sizes and condition numbers at which another route is faster.

Sizes are of the real matrix, which for a complex one is twice its order.
"""

from .._matrix.target import LANES

# One matrix per lane, for stacks of at least so many, up to this size.
LANE_SIZE = 14
LANE_ITEMS = max(2, LANES // 4)

# Stacks of so many matrices repay the compiling of kernels for their size, which
# is done up to this size. Larger matrices share one kernel.
QUICK_ITEMS = 64
COMPILED_SIZE = 16

# "auto" takes a factor above this size; sooner for a solve with a general matrix,
# whose iteration takes twice the steps.
FACTOR_SIZE = 32
GENERAL_SOLVE_SIZE = 24
# A warm start halves the cost of an inverse.
WARM_SIZE = 96

# In lanes Newton-Schulz goes on in float64 up to this condition number; a tile
# turns to a factor as soon as float32 runs out.
LANE_REACH = 1e9

# A float32 factor repays its extra Richardson steps from this size, and while
# there are this many columns for each right-hand side.
SINGLE_FACTOR_SIZE = 160
SINGLE_FACTOR_COLUMNS = 64

# Above this size an inverse from a factor is verified by random sums of its rows.
SAMPLED_SIZE = 127

# Above this size BLAS and LAPACK bring their own threads.
THREADED_STACK_SIZE = 127
# Multiply-adds, counted as n³ plus overhead for each item, that repay a thread.
THREAD_WORK = 60_000
