"""Gaussian elimination with partial pivoting, and the determinant that it gives."""
