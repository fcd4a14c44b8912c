"""Harmonics of a record that arrives in blocks, in memory that does not grow."""
