"""Factors and decompositions that users keep: Cholesky, LU, `eigh` and the SVD."""
