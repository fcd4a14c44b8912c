"""Solvers that scale, choose their steps, stop and verify by themselves."""
