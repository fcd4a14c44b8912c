"""Cholesky's factor as callers know it, with square roots.

The first stages leave an item with a pivot so near its own rounding that its sign is in
doubt. The solver then says whether it is regular.
"""

# The rounding of Cholesky's k-th pivot is about ε times the square of y_k, where Ly is
# the roots of A's diagonal. Each root gets the sign that makes y grow, as in LINPACK's
# estimate of a condition number. A pivot must be above so much of that square.
LEAST_DEFINITE_PIVOT = 2.0**-42
# And above so many times the call's rcond.
RCOND_MARGIN = 64.0
