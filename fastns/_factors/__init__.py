"""Factors and decompositions of a group of matrices. They know nothing of callers.

A folder has an algorithm's `general` form for any order, its `traced` form for known
small orders, and LAPACK's for one large matrix.
"""
