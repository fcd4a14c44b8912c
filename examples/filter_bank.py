"""A bank of Kalman filters: NumPy code for one filter, run as one kernel for all.

Each follows a target in a plane. A reading may be missing, and is then skipped.
"""

import time

import numpy as np

import fastns

DT = 0.1
F = np.eye(4) + DT * np.eye(4, k=2)
H = np.eye(2, 4)
Q = np.diag([0, 0, 0.01, 0.01])
R = 0.25 * np.eye(2)


@fastns.vectorize(signature="(n),(n,n),(m)->(n),(n,n)")
def step(x, p, z):
    x = F @ x
    p = F @ p @ F.T + Q
    gain = np.linalg.solve(H @ p @ H.T + R, H @ p).T
    is_missing = np.isnan(z).any()
    return (
        np.where(is_missing, x, x + gain @ (z - H @ x)),
        np.where(is_missing, p, p - gain @ H @ p),
    )


def step_in_numpy(x, p, z):
    x = x @ F.T
    p = F @ p @ F.T + Q
    gain = np.linalg.solve(H @ p @ H.T + R, H @ p).mT
    is_missing = np.isnan(z).any(axis=1, keepdims=True)
    change = (gain @ (z - x @ H.T)[..., None])[..., 0]
    return (
        np.where(is_missing, x, x + change),
        np.where(is_missing[..., None], p, p - gain @ H @ p),
    )


def simulate(targets, steps, rng):
    """Return the targets' last states, and all the readings."""
    states, readings = rng.standard_normal((targets, 4)), []
    for _ in range(steps):
        states = states @ F.T + rng.standard_normal((targets, 4)) @ np.sqrt(Q)
        readings.append(states @ H.T + rng.standard_normal((targets, 2)) @ np.sqrt(R))
        readings[-1][rng.random(targets) < 0.1] = np.nan
    return states, readings


def main():
    states, readings = simulate(10_000, 50, np.random.default_rng(0))
    start = np.zeros_like(states), np.tile(np.eye(4), (len(states), 1, 1))
    step(*start, readings[0])  # compiles
    estimates = []
    for name, function in (("NumPy", step_in_numpy), ("fastns", step)):
        (x, p), began = start, time.perf_counter()
        for z in readings:
            x, p = function(x, p, z)
        seconds = (time.perf_counter() - began) / len(readings) / len(x)
        error = np.std((x - states)[:, :2])
        print(f"{name:>6}: {seconds * 1e9:.0f} ns a step, rms error {error:.3f}")
        estimates.append(x)
    print(f"largest difference between them: {abs(np.subtract(*estimates)).max():.1e}")


if __name__ == "__main__":
    main()
