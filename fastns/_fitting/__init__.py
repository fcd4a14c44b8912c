"""Least squares, for one design, a stack of them, or every window of a record."""
