"""The public names inside ``@njit``. Importing this registers them.

A caller that Numba has cached keeps its copy of this code, and with it the names
and signatures of the kernels that it calls. Those must never change; see
docs/architecture.md.
"""

from . import methods, solvers, tracker

__all__ = ["methods", "solvers", "tracker"]
