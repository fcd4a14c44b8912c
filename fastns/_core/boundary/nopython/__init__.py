"""Gives an operation its form inside ``@njit``."""
