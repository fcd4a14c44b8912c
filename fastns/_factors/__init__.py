"""Factors and decompositions of a group of matrices, and stages that return them.

A folder has an algorithm's `general` form for any order, its `traced` form for known
small orders, and LAPACK's for one large matrix.
"""

# The option of a call that says whether the upper triangle is meant.
UPPER_OPTION = 1
