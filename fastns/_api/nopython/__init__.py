"""The public names inside ``@njit``.

A caller that Numba has cached keeps its copy of this code, so it reaches the rest of
the package only through frozen kernels: an operation's own, and those in `linked`.
"""
