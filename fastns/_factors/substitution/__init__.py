"""Solves with the two triangles of a factor."""
