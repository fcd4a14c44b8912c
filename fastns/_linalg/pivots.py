"""When a pivot is so near its own rounding that NumPy must say what it is.

Whether such a pivot comes out as zero, negative or neither depends on the order of the
operations, and programs rely on NumPy's: for a determinant of exactly 0, or a refusal.
"""

# The rounding of Cholesky's k-th pivot is about ε times the square of y_k, where Ly is
# the roots of A's diagonal. Each root gets the sign that makes y grow, as in LINPACK's
# estimate of a condition number. A pivot must be above so much of that square.
LEAST_DEFINITE_PIVOT = 2.0**-42

# A pivot of LU has cancelled by the sum of its column of U over itself. One that has
# cancelled also magnifies the rounding of later ones, so this limits a product of two.
MOST_CANCELLATION = 2.0**40
