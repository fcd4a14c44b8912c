"""Fast, verified dense solves and inverses by Newton-Schulz and Richardson steps."""

from . import linalg, models, plot
from ._core.boundary.nopython import enums as _enums  # noqa: F401  (comparisons in @njit)
from ._core.jit.failures import prange as _prange  # noqa: F401  (errors in users' loops)
from ._factors.cholesky.api import cho_factor, cho_factor_ex, cholesky, cholesky_ex
from ._factors.eigh import eigh, eigh_ex
from ._factors.lu.api import lu_factor, lu_factor_ex
from ._factors.svd import svd, svd_ex, svdvals, svdvals_ex
from ._factors.triangular.api import (
    cho_solve,
    cho_solve_ex,
    lu_solve,
    lu_solve_ex,
    solve_triangular,
    solve_triangular_ex,
)
from ._fitting.api import least_squares, least_squares_ex
from ._fitting.harmonics.api import harmonic_regressor, harmonics
from ._fitting.regression import regress, rolling_regress
from ._fitting.streams import compiled as _compiled  # noqa: F401  (its @njit form)
from ._fitting.streams.api import HarmonicTracker
from ._fitting.windows.api import rolling_least_squares, rolling_least_squares_ex
from ._functions.api import (
    invsqrtm,
    invsqrtm_ex,
    pinv,
    pinv_ex,
    polar_factor,
    polar_factor_ex,
    sqrtm,
    sqrtm_ex,
)
from ._paper.api import (
    composite_newton_schulz,
    double_newton_schulz,
    expand,
    newton_schulz,
    plan,
    richardson,
    splitting,
)
from ._paper.plans import Plan
from ._precompile import precompile
from ._results import Fit, Harmonics, LinAlgError, Method, Result, Run, Status
from ._solving.api import inv, inv_ex, solve, solve_ex
from ._solving.hot_loops import inv_into, solve_into, workspace
from ._solving.tracker import compiled as _tracker  # noqa: F401  (its @njit form)
from ._solving.tracker.api import Tracker
from ._vectorizing.api import vectorize

__version__ = "0.5.0"

__all__ = [
    "Fit",
    "HarmonicTracker",
    "Harmonics",
    "LinAlgError",
    "Method",
    "Plan",
    "Result",
    "Run",
    "Status",
    "Tracker",
    "cho_factor",
    "cho_factor_ex",
    "cho_solve",
    "cho_solve_ex",
    "cholesky",
    "cholesky_ex",
    "composite_newton_schulz",
    "double_newton_schulz",
    "eigh",
    "eigh_ex",
    "expand",
    "harmonic_regressor",
    "harmonics",
    "inv",
    "inv_ex",
    "inv_into",
    "invsqrtm",
    "invsqrtm_ex",
    "least_squares",
    "least_squares_ex",
    "linalg",
    "lu_factor",
    "lu_factor_ex",
    "lu_solve",
    "lu_solve_ex",
    "models",
    "newton_schulz",
    "pinv",
    "pinv_ex",
    "plan",
    "plot",
    "polar_factor",
    "polar_factor_ex",
    "precompile",
    "regress",
    "richardson",
    "rolling_least_squares",
    "rolling_least_squares_ex",
    "rolling_regress",
    "solve",
    "solve_ex",
    "solve_into",
    "solve_triangular",
    "solve_triangular_ex",
    "splitting",
    "sqrtm",
    "sqrtm_ex",
    "svd",
    "svd_ex",
    "svdvals",
    "svdvals_ex",
    "vectorize",
    "workspace",
]
