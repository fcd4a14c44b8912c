"""Small programs for `vectorize`, each for one item and for a whole stack in NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from .fixtures import adjoint, generator, normal


class Program(NamedTuple):
    signature: str
    of_item: Callable  # from NumPy or JAX's namespace, the function of one item
    batched: Callable
    arrays: tuple
    by_hand: Callable | None = None


def _covariances(rng, count, n, dtype=float):
    root = normal(rng, (count, n, 2 * n), dtype)
    return root @ adjoint(root) / n


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _product(c, a, b, rows, inner, columns):
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += a[i, k] * b[k, j]
            c[i, j] = total


def kalman_by_hand(f, q, h, r):
    """Loops with constant sizes and models, scratch for each chunk, and no checks."""
    m, n = h.shape
    ft, ht = f.T.copy(), h.T.copy()

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def step(xs, ps, zs):
        count = len(xs)
        new_xs, new_ps = np.empty_like(xs), np.empty_like(ps)
        for chunk in numba.prange(16):
            half, seen, gain = np.empty((n, n)), np.empty((m, n)), np.empty((m, n))
            s, misfit = np.empty((m, m)), np.empty(m)
            for item in range(chunk * count // 16, (chunk + 1) * count // 16):
                x, p = new_xs[item], new_ps[item]
                _product(half, f, ps[item], n, n, n)
                _product(p, half, ft, n, n, n)
                for i in range(n):
                    x[i] = 0.0
                    for j in range(n):
                        x[i] += f[i, j] * xs[item, j]
                        p[i, j] += q[i, j]
                _product(seen, h, p, m, n, n)
                _product(s, seen, ht, m, n, m)
                for i in range(m):
                    misfit[i] = zs[item, i]
                    for j in range(m):
                        s[i, j] += r[i, j]
                    for j in range(n):
                        misfit[i] -= h[i, j] * x[j]
                        gain[i, j] = seen[i, j]
                for k in range(m):
                    over = 1.0 / s[k, k]
                    for j in range(m):
                        s[k, j] *= over
                    for j in range(n):
                        gain[k, j] *= over
                    for i in range(m):
                        if i != k:
                            factor = s[i, k]
                            for j in range(k, m):
                                s[i, j] -= factor * s[k, j]
                            for j in range(n):
                                gain[i, j] -= factor * gain[k, j]
                for k in range(m):
                    for i in range(n):
                        x[i] += gain[k, i] * misfit[k]
                        for j in range(n):
                            p[i, j] -= gain[k, i] * seen[k, j]
        return new_xs, new_ps

    return step


def kalman(count, n, m):
    rng = generator()
    f, h = normal(rng, (n, n)) / n**0.5, normal(rng, (m, n))
    q, r = _covariances(rng, 1, n)[0] / 10, _covariances(rng, 1, m)[0]

    def of_item(xp):
        def step(x, p, z):
            x = f @ x
            p = f @ p @ f.T + q
            gain = xp.linalg.solve(h @ p @ h.T + r, h @ p).T
            return x + gain @ (z - h @ x), p - gain @ h @ p

        return step

    def batched(x, p, z):
        x, p = x @ f.T, f @ p @ f.T + q
        seen = h @ p
        gain = np.linalg.solve(seen @ h.T + r, seen).mT
        return x + (gain @ (z - x @ h.T)[..., None])[..., 0], p - gain @ seen

    arrays = (
        normal(rng, (count, n)),
        _covariances(rng, count, n),
        normal(rng, (count, m)),
    )
    return Program(
        "(n),(n,n),(m)->(n),(n,n)",
        of_item,
        batched,
        arrays,
        kalman_by_hand(f, q, h, r),
    )


def _written_once(signature, function, *arrays):
    """A program whose one text serves an item and a stack."""
    return Program(
        signature,
        lambda xp: lambda *given: function(xp, *given),
        lambda *given: function(np, *given),
        arrays,
    )


def _log_density(xp, covariance, x):
    distance = (x * xp.linalg.solve(covariance, x[..., None])[..., 0]).sum(-1)
    return -0.5 * (distance + xp.linalg.slogdet(covariance)[1])


def _stress(xp, f):
    """Of a neo-Hookean solid, from its deformation gradient."""
    back = xp.linalg.inv(f).mT
    return f - back + 2 * xp.log(xp.linalg.det(f))[..., None, None] * back


def _matrix_logarithm(xp, a):
    values, vectors = xp.linalg.eigh(a)
    return vectors * xp.log(values)[..., None, :] @ vectors.mT


def _beamformer(xp, covariance, steering):
    weights = xp.linalg.solve(covariance, steering[..., None])[..., 0]
    return weights / (steering.conj() * weights).sum(-1, keepdims=True)


def _with_vectors(signature, function, count, n, dtype):
    rng = generator()
    arrays = _covariances(rng, count, n, dtype), normal(rng, (count, n), dtype)
    return _written_once(signature, function, *arrays)


PROGRAMS = {
    "Gaussian log-density, n = 5": lambda count: _with_vectors(
        "(n,n),(n)->()", _log_density, count, 5, float
    ),
    "neo-Hookean stress, n = 3": lambda count: _written_once(
        "(n,n)->(n,n)", _stress, np.eye(3) + normal(generator(), (count, 3, 3)) / 10
    ),
    "matrix logarithm by `eigh`, n = 3": lambda count: _written_once(
        "(n,n)->(n,n)", _matrix_logarithm, _covariances(generator(), count, 3)
    ),
    "complex beamformer, n = 4": lambda count: _with_vectors(
        "(n,n),(n)->(n)", _beamformer, count, 4, complex
    ),
}
KALMAN_SIZES = (4, 2), (6, 3), (12, 6)
