"""Gaussian elimination with partial pivoting, and the determinant that it gives."""

# The first stages give the factor as SciPy stores it. They vouch for it
# only if an estimate of the unscaled condition number is this far from 1 / (n·rcond).
CONDITION_MARGIN = 16.0
# They also need a norm within so many decades of 1, so that no square leaves the range.
# In float32 that is fewer, so that U does not underflow as it is stored.
NORM_DECADES, NORM_DECADES_IN_SINGLE = 100, 30
# In float32, the growth that ruins a factor. That in float64 is RUNAWAY.
RUNAWAY_IN_SINGLE = 1e3
# If the rows' peaks differ by more than this factor, pivots are chosen as if the rows
# were scaled alike. Rows may instead look so because of their columns' units, so each
# is scaled by the geometric mean of its peak before and after the columns are. That
# takes a pivot which suits both readings, if there is one.
MOST_SPREAD = 512.0
