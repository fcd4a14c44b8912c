"""Draws a run's history against its error model. It needs the extra ``plot``."""

from typing import Any

import numpy as np

from . import models
from ._core.boundary.checks.keywords import choice
from ._results import Run

__all__ = ["convergence"]


def convergence(
    run: Run,
    method: str,
    order: int = 2,
    *,
    radius: float | None = None,
    per: str = "step",
    h: int = 1,
    q: int | None = None,
    rates: Any = None,
    recursive: bool = True,
    scheme: str | tuple[int, int] = "auto",
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Plot the residual after each step as points, and its model as a dashed line.

    Parameters
    ----------
    run : Run
    method, order, h, q, rates, recursive, scheme
        What made the run, as in `fastns.models.products`.
    radius : float, optional
        The spectral radius of S⁻¹D. Without it no model is drawn.
    per : {"step", "product"}
        What the horizontal axis counts.
    label : str, optional
    ax : matplotlib.axes.Axes, optional
        The current axes by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fastns
    >>> run = fastns.newton_schulz([[2, 0], [0, 1]], [[0.25, 0], [0, 0.25]])
    >>> ax = fastns.plot.convergence(run, "newton_schulz", radius=0.75, per="product")
    >>> ax.get_xlabel()
    'matrix products'
    """
    per_product = choice(
        per, {"step": False, "product": True}, 'per must be "step" or "product"'
    )
    if np.ndim(run.history) != 1:
        raise ValueError("run must be that of one matrix, not of a stack")
    steps = range(len(run.history))
    spent = [
        models.products(
            method, k, order, q=q, rates=rates, recursive=recursive, scheme=scheme
        )
        for k in steps
    ]
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "fastns.plot needs matplotlib: pip install matplotlib"
            ) from error
        ax = pyplot.gca()
    positions = spent if per_product else list(steps)
    (points,) = ax.semilogy(
        positions, run.history, "o", label=label or f"{method}, order {order}"
    )
    if radius is not None:
        powers = [
            float(min(models.exponent(method, k, order, h, q=q, rates=rates), 10**300))
            for k in steps
        ]
        with np.errstate(over="ignore", under="ignore"):
            model = np.power(radius, powers) * (
                run.history[0] if method == "richardson" else 1
            )
        # The model falls far below what rounding lets a run reach.
        ax.plot(
            positions,
            np.clip(model, 1e-300, None),
            "--",
            color=points.get_color(),
            scaley=False,
        )
        peaks = [np.nanmax(line.get_ydata(), initial=1.0) for line in ax.lines]
        ax.set_ylim(1e-17, 10 * min(max(peaks), 1e20))
    ax.set(xlabel="matrix products" if per_product else "steps", ylabel="residual")
    ax.legend()
    return ax
