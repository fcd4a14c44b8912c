from functools import partial

import numpy as np

import fastns

from ...fixtures import generator, normal, regression
from ..timing import Case, agrees_with


def _rolling(rival, window):
    x, y = regression(100_000, 6)
    if rival == "statsmodels":
        from statsmodels.regression.rolling import RollingOLS

        def peer():
            return RollingOLS(y, x, window).fit(params_only=True).params
    else:
        import polars as pl
        import polars_ols

        frame, names = (
            pl.DataFrame({"y": y, **{f"x{j}": x[:, j] for j in range(6)}}),
            [f"x{j}" for j in range(6)],
        )
        settings = polars_ols.RollingKwargs(window_size=window, min_periods=window)
        fit = polars_ols.compute_rolling_least_squares(
            "y", *names, mode="coefficients", rolling_kwargs=settings
        )

        def peer():
            return frame.select(fit).unnest("coefficients")

    rows = np.arange(window - 1, len(x), 997)
    expected = np.array(
        [
            np.linalg.lstsq(x[t + 1 - window : t + 1], y[t + 1 - window : t + 1])[0]
            for t in rows
        ]
    )
    return Case(
        f"`rolling_least_squares`, 100,000 × 6, window {window:,}",
        partial(fastns.rolling_least_squares, x, y, window),
        {rival: peer},
        lambda fits, _: np.allclose(np.asarray(fits)[rows], expected),
        len(x),
    )


def _small_fits(m, n):
    rng = generator()
    a, b = normal(rng, (2000, m, n)), normal(rng, (2000, m, 1))

    def loop():
        return [np.linalg.lstsq(*pair)[0] for pair in zip(a, b, strict=True)]

    return Case(
        f"`least_squares`, 2,000 × ({m} × {n})",
        partial(fastns.least_squares, a, b),
        {"a loop over `lstsq`": loop},
        agrees_with(np.linalg.pinv(a) @ b),
        len(a),
    )


def fitting():
    """Least squares"""
    yield partial(_rolling, "statsmodels", 100)
    yield partial(_rolling, "polars-ols", 100)
    yield partial(_rolling, "polars-ols", 10_000)
    yield from (partial(_small_fits, *shape) for shape in ((10, 3), (30, 6), (100, 8)))
