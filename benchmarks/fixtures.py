"""Inputs that the asv suites and the comparison share."""

import numpy as np


def generator():
    return np.random.default_rng(20200712)


def normal(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def adjoint(a):
    return a.conj().swapaxes(-1, -2)


def conditioned(rng, n, condition, kind="pos", dtype=float, stack=()):
    """Singular values from 1 down to 1/condition; kind is pos, indefinite or gen."""
    wide = np.promote_types(dtype, float)
    u, v = (np.linalg.qr(normal(rng, (*stack, n, n), wide))[0] for _ in range(2))
    values = np.asarray(condition, float)[..., None, None] ** -np.linspace(0, 1, n)
    if kind == "gen":
        return ((u * values) @ v).astype(dtype)
    signs = (-1) ** np.arange(n) if kind == "indefinite" else 1
    a = (u * values * signs) @ adjoint(u)
    return ((a + adjoint(a)) / 2).astype(dtype)


def stack_length(n):
    """Two million entries, but at most 20,000 matrices."""
    return min(20_000, 2_000_000 // n**2)


def systems(n, items=None, condition=100, kind="pos", dtype=float):
    """One matrix and a vector, or a stack with one right-hand side each."""
    rng, stack = generator(), () if items is None else (items,)
    b = normal(rng, (items, n, 1) if stack else n, dtype)
    return conditioned(rng, n, condition, kind, dtype, stack), b


def harmonic_systems(items, window=20):
    """The paper's 6 × 6 information matrices: three harmonics in a moving window."""
    rng = generator()
    times = rng.random((items, 1, 1)) + np.arange(window)[:, None] / 2000
    phases = 2 * np.pi * times * [50, 100, 150]
    regressors = np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)
    return adjoint(regressors) @ regressors, normal(rng, (items, 6, 1))


class Walk:
    """A matrix of condition 100 on a random walk, with a new b at each step.

    Each step adds or subtracts one of 32 random symmetric ΔA, with ‖A₀⁻¹ΔA‖₂ just
    under ``drift``. The walk turns back before the matrix could lose definiteness.
    """

    def __init__(self, n, drift, steps):
        rng = generator()
        self.start, self.b = conditioned(rng, n, 100), normal(rng, (steps, n))
        inverse = np.linalg.inv(self.start)
        self.changes = [x + x.T for x in normal(rng, (32, n, n))]
        for change in self.changes:
            change *= 0.95 * drift / np.linalg.norm(inverse @ change, 2)
        position, self.moves = np.zeros(32), []
        for index, sign in zip(
            rng.integers(32, size=steps), rng.choice([-1, 1], steps), strict=True
        ):
            if drift * (np.linalg.norm(position) + 1) > 0.7 and position.any():
                index = abs(position).argmax()
                sign = -np.sign(position[index])
            position[index] += sign
            self.moves.append((index, np.add if sign > 0 else np.subtract))

    def __iter__(self):
        a = self.start.copy()
        for (index, move), b in zip(self.moves, self.b, strict=True):
            yield move(a, self.changes[index], out=a), b


def regression(rows, columns):
    rng = generator()
    x = normal(rng, (rows, columns))
    return x, x.sum(axis=1) + normal(rng, rows)


def beside_products(call, turns):
    """A loop in which a call takes turns with a product on BLAS's threads."""
    factor = normal(generator(), (200, 200))

    def loop():
        for _ in range(turns):
            factor @ factor
            answer = call()
        return answer

    return loop
