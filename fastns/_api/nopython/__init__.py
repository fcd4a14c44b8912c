"""The public names inside ``@njit``. Importing this registers them.

A caller that Numba has cached keeps its copy of this code, so it reaches the rest of
the package only through the frozen kernels in `linked`.
"""

from . import methods, solvers, tracker

__all__ = ["methods", "solvers", "tracker"]
