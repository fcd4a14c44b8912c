"""The public names inside ``@njit``. Importing this registers them.

A caller that Numba has cached keeps its copy of this code, so it reaches the rest of
the package only through the frozen kernels in `linked`.
"""

from . import fits, functions, methods, solvers, tracker

__all__ = ["fits", "functions", "methods", "solvers", "tracker"]
