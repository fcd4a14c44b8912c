"""Factors that can be kept, the solves with them, and the decompositions."""
