"""Keeps the old module names that the release's pickles and cached callers import."""

import importlib
import sys

from ._api import fitting, rolling

_MOVED = {
    "_api.everyday": "_api.solving",
    "_api.checks.options": "_api.options",
    "_api.checks.arrays": "_boundary.checks.arrays",
    "_api.boundary.operation": "_boundary.declaring.operation",
    "_api.boundary.statuses": "_boundary.statuses",
    "_api.nopython.arguments": "_boundary.nopython.arguments",
    "_api.nopython.overloads": "_boundary.nopython.overloads",
    "_api.nopython.operations": "_boundary.nopython.operations",
    "_api.nopython.fits": "_boundary.nopython.operations",
    "_api.nopython.functions": "_boundary.nopython.operations",
    "_api.nopython.methods": "_boundary.nopython.operations",
    "_series.plans": "_paper.series.plans",
    "_series.search": "_paper.series.search",
}


def register_old_names() -> None:
    """Make each module and function that has moved importable by its old name."""
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = importlib.import_module(
            f".{new}", __package__
        )
    for name in ("rolling_least_squares", "rolling_least_squares_ex"):
        setattr(fitting, name, getattr(rolling, name))
