"""Cholesky's factor, LU and substitution, on which the solver and the factors build."""
