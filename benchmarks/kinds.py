"""Stacks as people have them. Each maker takes (rng, items, n, dtype)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .fixtures import adjoint, conditioned, generator, normal, stack_length


def _wide(dtype):
    return np.promote_types(dtype, float)


def _gram(samples):
    gram = adjoint(samples) @ samples / samples.shape[-2]
    return (gram + adjoint(gram)) / 2


def standard_normal(rng, items, n, dtype):
    return normal(rng, (items, n, n), dtype)


def planted(rng, items, n, dtype, condition=100):
    return conditioned(rng, n, condition, "pos", dtype, (items,))


def sample_covariances(rng, items, n, dtype):
    """From few more rows than columns, so conditions spread over decades."""
    return _gram(normal(rng, (items, n + 3, n), _wide(dtype)))


def measurements(rng, items, n, dtype):
    """Covariances of correlated quantities, each in its own unit."""
    mixing = conditioned(rng, n, 60, "gen", _wide(dtype))
    units = rng.permutation(np.geomspace(0.03, 100, n))
    return _gram(normal(rng, (items, 4 * n, n), _wide(dtype)) @ mixing * units)


def colour_covariances(rng, items, n, dtype):
    """E[xxᵀ] − μμᵀ over a window of pixels, which is symmetric only to rounding."""
    shade = rng.random((items, 25, 1)) * rng.random((items, 1, n))
    pixels = shade + 0.02 * normal(rng, (items, 25, n), _wide(dtype))
    weights, mean = np.full((25, 1), 1 / 25), pixels.mean(axis=1, keepdims=True)
    return adjoint(pixels) @ (weights * pixels) - adjoint(mean) @ mean


def mesh_jacobians(rng, items, n, dtype):
    """The edges of simplices, one in twenty of them a sliver."""
    edges = np.eye(n) + 0.3 * normal(rng, (items, n, n), _wide(dtype))
    flatness = np.where(rng.random(items) < 0.05, 10 ** rng.uniform(-3, -1, items), 1)
    edges[:, -1] += (1 - flatness[:, None]) * (edges[:, :-1].mean(1) - edges[:, -1])
    return edges * 10 ** rng.uniform(-3, 0, (items, 1, 1))


def rigid_transforms(rng, items, n, dtype):
    a = np.zeros((items, n, n), _wide(dtype))
    a[:, :-1, :-1] = np.linalg.qr(normal(rng, (items, n - 1, n - 1), _wide(dtype)))[0]
    a[:, :-1, -1], a[:, -1, -1] = 1e4 * normal(rng, (items, n - 1)), 1
    return a


def kriging(rng, items, n, dtype):
    """A variogram between scattered points, bordered by ones: its diagonal is zero."""
    points = rng.random((items, n - 1, 2))
    distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    a = np.ones((items, n, n))
    a[:, :-1, :-1], a[:, -1, -1] = 1 - np.exp(-3 * distances), 0
    return a


def innovations(rng, items, n, dtype):
    """HPHᵀ + R of a Kalman filter with twice as many states as measurements."""
    h = normal(rng, (items, n, 2 * n), _wide(dtype))
    p = _gram(normal(rng, (items, 3 * n, 2 * n), _wide(dtype)))
    return h @ p @ adjoint(h) + 0.1 * np.eye(n)


def array_covariances(rng, items, n, dtype):
    """Two sources, 32 to 48 dB above the noise, on a line of n sensors."""
    steering = np.exp(1j * np.pi * rng.uniform(-1, 1, (items, 2, 1)) * np.arange(n))
    strength = 10 ** rng.uniform(1.6, 2.4, (items, 1, 2))
    sources = strength * normal(rng, (items, 8 * n, 2), complex) / np.sqrt(n / 4)
    return _gram(sources @ steering + normal(rng, (items, 8 * n, n), complex))


def normal_equations(rng, items, n, dtype):
    return _gram(normal(rng, (items, 3 * n, n), _wide(dtype)))


class Kind(NamedTuple):
    make: Callable
    sizes: tuple[int, ...]
    positive: bool
    dtypes: str = "fdFD"
    columns_per_row: int = 0  # right-hand sides for each row; one if 0


KINDS = {
    "normal": Kind(standard_normal, (2, 3, 4, 6, 8, 16, 32, 48, 64), False),
    "sample covariances": Kind(sample_covariances, (4, 8, 13, 32), True),
    "measurements": Kind(measurements, (10, 30), True),
    "colour covariances": Kind(colour_covariances, (3,), True, "fd"),
    "mesh Jacobians": Kind(mesh_jacobians, (3,), False, "fd"),
    "rigid transforms": Kind(rigid_transforms, (4,), False, "fd"),
    "kriging": Kind(kriging, (10, 17, 33), False, "fd"),
    "Kalman gains": Kind(innovations, (2, 6, 12), True, columns_per_row=2),
    "array covariances": Kind(array_covariances, (4, 8, 16), True, "FD"),
    "normal equations": Kind(normal_equations, (32, 64), True),
    "condition 100": Kind(planted, (4, 16), True, "d"),
}


def stack_of(name, n, dtype=float, items=None):
    """Matrices and right-hand sides, less the few that their dtype makes singular."""
    kind, rng = KINDS[name], generator()
    a = kind.make(rng, items or stack_length(n), n, dtype).astype(dtype)
    sizes = abs(a).astype(float).max(axis=-2, keepdims=True)
    if kind.positive:
        sizes = np.sqrt(np.einsum("...ii->...i", abs(a)).astype(float))[:, None]
    scaled = a / sizes / (adjoint(sizes) if kind.positive else 1)
    a = a[np.linalg.cond(scaled, 1).real * np.finfo(dtype).eps < 0.25]
    return a, normal(rng, (len(a), n, kind.columns_per_row * n or 1), dtype)
