from functools import partial

import numpy as np

import fastns

from ... import mains
from ...bench_streams import fed, long_design
from ..timing import Case, agrees_with


def _fixed():
    blocks = np.split(mains.drifting(64 * 200), 200)
    ours, peer = fed(blocks), mains.by_kept_inverse(blocks)
    return Case(
        "`HarmonicTracker`, a block of 64 samples",
        lambda: abs(ours().phasors[-1]),
        {"a kept pseudo-inverse": peer},
        agrees_with(peer()),
        len(blocks),
    )


def _following(step):
    signal = mains.drifting(mains.WINDOW + 299 * step)

    def ours():
        settings = mains.FS, mains.HERTZ, mains.WINDOW
        tracker = fastns.HarmonicTracker(
            *settings, step=step, follow=True, constant=False
        )
        return tracker.update(signal).frequency

    peer = partial(mains.by_gauss_newton, signal, step)
    return Case(
        f"the same with `follow`, a window at step {step}",
        ours,
        {"Gauss-Newton in NumPy": peer},
        agrees_with(peer(), 1e-8),  # the peer stops at a step of 1e-9
        300,
    )


def _long_fit(rows, columns):
    import dask.array as da

    a, b = long_design(rows, columns)
    return Case(
        f"`least_squares`, Dask, {rows:,} × {columns}",
        lambda: fastns.least_squares(a, b).compute(),
        {"Dask's `lstsq`": lambda: da.linalg.lstsq(a, b)[0].compute()},
        agrees_with(np.linalg.lstsq(a.compute(), b.compute())[0]),
    )


def streams():
    """Streams and long records

    The trackers have 13 harmonics in a window of 192 samples. The designs are in
    memory, in eight chunks, on Dask's threads.
    """
    yield _fixed
    yield from (partial(_following, step) for step in (1, 96))
    for shape in ((4_000_000, 5), (1_000_000, 20), (100_000, 200)):
        yield partial(_long_fit, *shape)
