"""Gives an operation its form inside ``@njit``.

A caller that Numba has cached keeps its copy of this code, so it must reach the rest
of the package only through the operation's own kernel.
"""
