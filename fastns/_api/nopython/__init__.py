"""The ``@njit`` forms that no operation declares: hot loops and `Tracker`.

A caller that Numba has cached keeps its copy of this code, so it reaches the rest of
the package only through the frozen kernels in `linked`.
"""
