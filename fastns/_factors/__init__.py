"""Factors and decompositions of a group of matrices, and stages that return them.

A folder has an algorithm's `general` form for any order, its `traced` form for known
small orders, and LAPACK's for one large matrix.
"""

# The places of a call's options that the stages here read. The first is the caller's.
UPPER_OPTION = 1  # the upper triangle is meant
PROPER_OPTION = 1  # of an SVD: U and Vᴴ are to be rotations
PHASES_OPTION = 2  # each vector's largest entry is to be real and positive
RCOND_OPTION = 2  # of a factor: a reciprocal condition number to stay well clear of
FULL_OPTION = 3  # of an SVD: U and Vᴴ are square
