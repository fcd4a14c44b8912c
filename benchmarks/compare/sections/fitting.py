from functools import partial

import numpy as np
import scipy.signal

import fastns

from ...fixtures import generator, normal, regression
from ..timing import Case, agrees_with

_ROWS = 100_000


def _least_squares(stack, m, n, k):
    import torch

    rng = generator()
    a, b = normal(rng, (*stack, m, n)), normal(rng, (*stack, m, k))
    tensors = torch.from_numpy(a), torch.from_numpy(b)
    label = f"{stack[0]:,} of {m} × {n}" if stack else f"{m:,} × {n}"
    return Case(
        f"`least_squares`, {label}" + f" with {k:,} targets" * (k > 1),
        partial(fastns.least_squares, a, b),
        {"PyTorch gels": lambda: torch.linalg.lstsq(*tensors, driver="gels").solution},
        agrees_with(np.linalg.pinv(a) @ b),
        stack[0] if stack else 1,
    )


def _sampled_windows(x, y, window):
    """Some rows, and the windows that end at them."""
    rows = np.arange(window - 1, len(x), 997)
    return rows, [(x[t + 1 - window : t + 1], y[t + 1 - window : t + 1]) for t in rows]


def _rolling(n, window):
    import polars as pl
    import polars_ds
    import polars_ols

    x, y = regression(_ROWS, n)
    columns = {f"x{j}": x[:, j] for j in range(n)}
    frame = pl.DataFrame({"y": y, **columns})
    by_ols = polars_ols.compute_rolling_least_squares(
        "y",
        *columns,
        mode="coefficients",
        rolling_kwargs=polars_ols.RollingKwargs(window_size=window, min_periods=window),
    )
    by_ds = polars_ds.rolling_lin_reg(*columns, target="y", window_size=window)
    rows, windows = _sampled_windows(x, y, window)
    expected = np.array([np.linalg.lstsq(*pair)[0] for pair in windows])
    return Case(
        f"`rolling_least_squares`, {n} columns, window {window:,}",
        partial(fastns.rolling_least_squares, x, y, window),
        {
            "polars-ols": lambda: frame.select(by_ols).unnest("coefficients"),
            "polars-ds": lambda: frame.select(by_ds.struct.field("coeffs"))["coeffs"],
        },
        lambda fits, _: np.allclose([np.ravel(fits[int(t)]) for t in rows], expected),
        len(x),
    )


def _rolling_with_errors(n, window):
    from statsmodels.api import OLS
    from statsmodels.regression.rolling import RollingOLS

    x, y = regression(_ROWS // 5, n)
    rows, windows = _sampled_windows(x, y, window)
    expected = [OLS(target, design).fit().bse for design, target in windows]
    return Case(
        f"`rolling_regress`, {n} columns, window {window:,}",
        lambda: fastns.rolling_regress(x, y, window).standard_errors,
        {"`RollingOLS`": lambda: RollingOLS(y, x, window).fit().bse},
        lambda errors, _: np.allclose(errors[rows], expected),
        len(x),
    )


def _harmonics(window, fs=4800, hertz=50 * np.arange(1, 14)):  # noqa: B008
    """The peer is handed its filters, and need not turn the phases back to t = 0."""
    signal = normal(generator(), 2 * _ROWS)
    inverse = np.linalg.pinv(fastns.harmonic_regressor(np.arange(window) / fs, hertz))
    filters = (inverse[0::2] - 1j * inverse[1::2])[:, ::-1]
    amplitudes = abs(filters @ signal[: -window - 1 : -1])
    return Case(
        f"`harmonics`, {len(hertz)} frequencies, window {window:,}",
        partial(fastns.harmonics, signal, fs, hertz, window),
        {
            "`oaconvolve`": lambda: scipy.signal.oaconvolve(
                signal[None], filters, axes=1
            ).T[: len(signal)]
        },
        lambda phasors, _: np.allclose(abs(phasors[-1]), amplitudes),
        len(signal),
    )


def fitting():
    """Fits"""
    for shape in ((10, 3), (30, 6)):
        yield partial(_least_squares, (10_000,), *shape, 1)
    for shape in (
        (1_000_000, 3, 1),
        (100_000, 20, 1),
        (200, 6, 20_000),
        (2000, 200, 1),
    ):
        yield partial(_least_squares, (), *shape)
    for n, window in ((6, 100), (20, 250)):
        yield partial(_rolling, n, window)
    yield partial(_rolling_with_errors, 6, 100)
    yield from (partial(_harmonics, window) for window in (96, 10_000))
