"""Cholesky's factor of a Hermitian positive definite matrix."""
