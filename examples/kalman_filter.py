"""An information filter, wholly in @njit, with fastns and with Numba's np.linalg.

It tracks six oscillators from noisy sums of their positions. Each step inverts the
predicted covariance and the updated information matrix.
"""

import timeit

import numba
import numpy as np

import fastns


@numba.njit
def invert_with_fastns(a, out, work):
    if fastns.inv_into(a, out, work) != fastns.Status.CONVERGED:
        raise ValueError("the filter's matrix is singular or not finite")


@numba.njit
def invert_with_numpy(a, out, work):
    out[:] = np.linalg.inv(a)


@numba.njit
def run_filter(invert, dynamics, process_noise, sensors, readings):
    """The sensors change from step to step, and their noise has unit variance."""
    n = len(dynamics)
    state, covariance = np.zeros(n), np.eye(n)
    information, work = np.empty((n, n)), fastns.workspace(covariance)
    estimates = np.empty((len(readings), n))
    for t in range(len(readings)):
        state = dynamics @ state
        invert(dynamics @ covariance @ dynamics.T + process_noise, information, work)
        information += sensors[t].T @ sensors[t]
        invert(information, covariance, work)
        state += covariance @ (sensors[t].T @ (readings[t] - sensors[t] @ state))
        estimates[t] = state
    return estimates


def simulate(steps, rng):
    dynamics = np.zeros((12, 12))
    for i, angle in enumerate(np.linspace(0.05, 0.5, 6)):
        c, s = np.cos(angle), np.sin(angle)
        dynamics[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = 0.999 * np.array(
            [[c, s], [-s, c]]
        )
    states = np.zeros((steps, 12))
    for t in range(1, steps):
        states[t] = dynamics @ states[t - 1] + 0.1 * rng.standard_normal(12)
    sensors = np.zeros((steps, 8, 12))
    sensors[..., ::2] = rng.standard_normal((steps, 8, 6))
    readings = (sensors @ states[..., None])[..., 0] + rng.standard_normal((steps, 8))
    return states, (dynamics, 0.01 * np.eye(12), sensors, readings)


def main():
    states, model = simulate(20_000, np.random.default_rng(0))
    estimates = []
    for name, invert in (
        ("np.linalg", invert_with_numpy),
        ("fastns", invert_with_fastns),
    ):
        estimates.append(run_filter(invert, *model))
        seconds = min(
            timeit.repeat(lambda f=invert: run_filter(f, *model), number=1, repeat=5)
        )
        error = np.std(estimates[-1] - states)
        print(
            f"{name:>9}: {seconds / len(states) * 1e6:.2f} µs a step, rms error "
            f"{error:.4f}"
        )
    print(
        f"largest difference between them: {abs(estimates[0] - estimates[1]).max():.1e}"
    )


if __name__ == "__main__":
    main()
