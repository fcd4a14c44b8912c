"""The other libraries at their best: data already in their own types, no checks."""

import warnings

import numba
import numpy as np
import scipy.linalg

# SciPy would print a line for each ill-conditioned matrix of a stack.
warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)


def libraries(a, b, positive):
    """Ways to solve, or to invert if b is None."""
    import jax
    import jax.scipy.linalg as jax_linalg
    import torch

    jax.config.update("jax_enable_x64", True)
    torch.set_num_threads(numba.get_num_threads())
    options = {"assume_a": "pos" if positive else "gen", "check_finite": False}
    tensor, device_a = torch.from_numpy(a), jax.numpy.asarray(a)
    if b is None:
        device_b = jax.numpy.broadcast_to(
            jax.numpy.eye(a.shape[-1], dtype=a.dtype), a.shape
        )
        jitted = jax.jit(jax.numpy.linalg.inv)
        peers = {
            "NumPy": lambda: np.linalg.inv(a),
            "SciPy": lambda: scipy.linalg.inv(a, **options),
            "PyTorch LU": lambda: torch.linalg.inv_ex(tensor)[0],
            "PyTorch Cholesky": lambda: torch.cholesky_inverse(
                torch.linalg.cholesky_ex(tensor)[0]
            ),
            "JAX LU": lambda: jitted(device_a).block_until_ready(),
        }
    else:
        columns, device_b = (
            torch.from_numpy(b.reshape(*a.shape[:-1], -1)),
            jax.numpy.asarray(b),
        )
        jitted = jax.jit(jax.numpy.linalg.solve)
        peers = {
            "NumPy": lambda: np.linalg.solve(a, b),
            "SciPy": lambda: scipy.linalg.solve(a, b, **options),
            "PyTorch LU": lambda: torch.linalg.solve_ex(tensor, columns)[0],
            "PyTorch Cholesky": lambda: torch.cholesky_solve(
                columns, torch.linalg.cholesky_ex(tensor)[0]
            ),
            "JAX LU": lambda: jitted(device_a, device_b).block_until_ready(),
        }
    by_cholesky = jax.jit(
        lambda a, b: jax_linalg.cho_solve(jax_linalg.cho_factor(a, lower=True), b)
    )
    peers["JAX Cholesky"] = lambda: by_cholesky(device_a, device_b).block_until_ready()
    return {
        name: call for name, call in peers.items() if positive or "Cholesky" not in name
    }


@numba.njit(fastmath=True, error_model="numpy")
def eliminate_each(a, b):
    """Pivoted elimination as one would write it by hand. It checks nothing."""
    x, n = b.copy(), b.shape[1]
    m = np.empty((n, n))
    for item in range(len(a)):
        for i in range(n):
            for j in range(n):
                m[i, j] = a[item, i, j]
        for k in range(n):
            p = k
            for i in range(k + 1, n):
                if abs(m[i, k]) > abs(m[p, k]):
                    p = i
            for j in range(k, n):
                m[k, j], m[p, j] = m[p, j], m[k, j]
            x[item, k], x[item, p] = x[item, p], x[item, k]
            for i in range(k + 1, n):
                factor = m[i, k] / m[k, k]
                for j in range(k + 1, n):
                    m[i, j] -= factor * m[k, j]
                x[item, i] -= factor * x[item, k]
        for i in range(n - 1, -1, -1):
            rest = x[item, i]
            for j in range(i + 1, n):
                rest -= m[i, j] * x[item, j]
            x[item, i] = rest / m[i, i]
    return x


def numpy_newton_schulz(a, steps, g=None):
    """Of order 3, by Horner's rule. It does not compute the last residual."""
    identity = np.eye(a.shape[-1], dtype=a.dtype)
    if g is None:
        g = identity / (0.55 * abs(a).sum(-1, keepdims=True).max(-2, keepdims=True))
    for _ in range(steps):
        f = identity - g @ a
        g = g + f @ (g + f @ g)
    return g


def numpy_richardson(a, b, steps):
    """The paper's recursive form of order 3, transcribed, with its residual history."""
    identity, norm = (
        np.eye(a.shape[-1]),
        abs(a).sum(-1, keepdims=True).max(-2, keepdims=True),
    )

    def series(y):
        return identity + y @ (identity + y)

    g = identity / (0.55 * norm)
    p = accelerator = series(identity - g @ a) @ g
    gamma = identity - accelerator @ a
    omega, theta = accelerator + gamma @ p, accelerator @ b
    residual, history = a @ theta - b, []
    for _ in range(steps):
        total = series(gamma)
        g = total @ (omega - p) + p
        p = series(identity - g @ a) @ g
        accelerator = total @ accelerator
        gamma = identity - accelerator @ a
        omega = accelerator + gamma @ p
        theta = theta - omega @ residual
        residual = a @ theta - b
        history.append(np.linalg.norm(residual, axis=a.ndim - 2))
    return theta


class StaleCholesky:
    """Iterative refinement on an old factor, made anew when that takes over 8 steps."""

    def __init__(self, a):
        self.factor = scipy.linalg.lapack.dpotrf(a.T, lower=True)[0]
        self.norm = np.linalg.norm(a, 1)

    def solve(self, a, b):
        blas, x, residual = scipy.linalg.blas, np.zeros_like(b), b
        for _ in range(8):
            x += blas.dtrsv(
                self.factor,
                blas.dtrsv(self.factor, residual, lower=1),
                lower=1,
                trans=1,
            )
            residual = blas.dgemv(-1.0, a.T, x, 1.0, b)
            if blas.dasum(residual) <= 2.0**-52 * self.norm * blas.dasum(x):
                return x
        self.__init__(a)
        return scipy.linalg.lapack.dpotrs(self.factor, b, lower=True)[0]
