"""Fits a design that is too long for memory, from the sums of its chunks."""
