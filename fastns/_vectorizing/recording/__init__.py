"""Runs a NumPy function on arrays of symbols, and lists what it does."""
