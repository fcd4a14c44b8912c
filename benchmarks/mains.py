"""A mains signal, and what one would write in NumPy to follow its harmonics."""

import numpy as np

from .fixtures import generator, normal

FS, NOMINAL, WINDOW = 4800.0, 50.0, 192
ORDERS = np.arange(1, 14)
HERTZ = NOMINAL * ORDERS


def drifting(samples):
    """A little off nominal and drifting, with two harmonics and 0.1% of noise."""
    t = np.arange(samples) / FS
    phase = 2 * np.pi * (50.2 * t + 0.05 * t**2)
    waves = np.cos(phase) + 0.05 * np.cos(13 * phase) + 0.03 * np.cos(3 * phase + 1)
    return waves + 1e-3 * normal(generator(), samples)


def _waves(scale, t):
    angles = 2 * np.pi * scale * np.outer(t, HERTZ)
    return np.cos(angles), np.sin(angles)


def by_kept_inverse(blocks):
    """The amplitudes in each block's last window; the phases are not turned back."""
    inverse = np.linalg.pinv(np.hstack(_waves(1.0, np.arange(WINDOW) / FS)))
    filters = (inverse[:13] - 1j * inverse[13:]).T.copy().view(float)

    def run():
        tail = np.zeros(WINDOW - 1)
        for block in blocks:
            joined = np.concatenate([tail, block])
            windows = np.lib.stride_tricks.sliding_window_view(joined, WINDOW)
            phasors, tail = (windows @ filters).view(complex), joined[len(block) :]
        return abs(phasors[-1])

    return run


def by_gauss_newton(signal, step=1):
    """The frequency in each window, from the last one's, by normal equations."""
    t = (np.arange(WINDOW) - (WINDOW - 1) / 2) / FS
    scale, found = 1.0, []
    for window in np.lib.stride_tricks.sliding_window_view(signal, WINDOW)[::step]:
        cos, sin = _waves(scale, t)
        design = np.hstack([cos, sin])
        x = np.linalg.solve(design.T @ design, window @ design)
        for _ in range(30):
            slope = 2 * np.pi * t * (cos @ (HERTZ * x[13:26]) - sin @ (HERTZ * x[:13]))
            design = np.column_stack([cos, sin, slope])
            x = np.linalg.solve(design.T @ design, window @ design)
            scale += x[-1]
            if abs(x[-1]) < 1e-9:
                break
            cos, sin = _waves(scale, t)
        found.append(scale * NOMINAL)
    return np.array(found)
