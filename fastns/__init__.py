"""Fast, verified dense solves and inverses by Newton-Schulz and Richardson steps."""

from . import models, plot
from ._api import nopython as _nopython  # noqa: F401  (registers the @njit forms)
from ._api.everyday import inv, inv_ex, solve, solve_ex
from ._api.fitting import (
    least_squares,
    least_squares_ex,
    rolling_least_squares,
    rolling_least_squares_ex,
)
from ._api.harmonic import harmonic_regressor, harmonics
from ._api.hot_loops import inv_into, solve_into, workspace
from ._api.paper import (
    composite_newton_schulz,
    double_newton_schulz,
    expand,
    newton_schulz,
    richardson,
)
from ._api.series import plan, splitting
from ._api.tracker import Tracker
from ._api.warmup import precompile
from ._results import LinAlgError, Method, Result, Run, Status
from ._series.plans import Plan

__version__ = "0.1.0"

__all__ = [
    "LinAlgError",
    "Method",
    "Plan",
    "Result",
    "Run",
    "Status",
    "Tracker",
    "composite_newton_schulz",
    "double_newton_schulz",
    "expand",
    "harmonic_regressor",
    "harmonics",
    "inv",
    "inv_ex",
    "inv_into",
    "least_squares",
    "least_squares_ex",
    "models",
    "newton_schulz",
    "plan",
    "plot",
    "precompile",
    "richardson",
    "rolling_least_squares",
    "rolling_least_squares_ex",
    "solve",
    "solve_ex",
    "solve_into",
    "splitting",
    "workspace",
]
