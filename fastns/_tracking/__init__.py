"""Solves with a matrix that changes, by Richardson steps on a kept inverse."""
