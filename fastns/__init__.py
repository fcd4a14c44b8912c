"""Fast, verified dense solves and inverses by Newton-Schulz and Richardson iterations."""

from ._api.everyday import inv, inv_ex, solve, solve_ex
from ._api.paper import (
    composite_newton_schulz,
    double_newton_schulz,
    expand,
    newton_schulz,
    richardson,
)
from ._api.series import plan, splitting
from ._results import LinAlgError, Method, Result, Run, Status
from ._series.plans import Plan

__version__ = "0.1.0"
