"""Many stiff reactors, each integrated with steps of its own, in `prange`.

The method is ROS2, a Rosenbrock method of order 2 (Verwer and others, 1999). Its two
stages solve with the same matrix, so each step factors once. A reactor is a ring of
cells with the Brusselator's two species, which diffuse quickly between the cells.
"""

import time

import numba
import numpy as np
import scipy.integrate

import fastns

GAMMA = 1 + 0.5**0.5
END, TOLERANCE = 2.0, 1e-4
CELLS, DIFFUSION = 12, 500.0
SIZE = 2 * CELLS
CHUNK = 25


@numba.njit
def write_rates(y, feed, out):
    for i in range(SIZE):
        out[i] = DIFFUSION * (y[i - 2] - 2 * y[i] + y[(i + 2) % SIZE])
    for i in range(0, SIZE, 2):
        exchange = y[i] ** 2 * y[i + 1] - feed * y[i]
        out[i] += 1 - y[i] + exchange
        out[i + 1] -= exchange


@numba.njit
def write_step_matrix(y, feed, scale, out):
    """I − scale · J, where J is the Jacobian of the rates."""
    out[:] = 0
    for i in range(SIZE):
        out[i, i] = 1 + 2 * scale * DIFFUSION
        out[i, i - 2] = out[i, (i + 2) % SIZE] = -scale * DIFFUSION
    for i in range(0, SIZE, 2):
        by_first, by_second = 2 * y[i] * y[i + 1] - feed, y[i] ** 2
        out[i, i] -= scale * (by_first - 1)
        out[i, i + 1] -= scale * by_second
        out[i + 1, i] += scale * by_first
        out[i + 1, i + 1] += scale * by_second


@numba.njit
def integrate(y, feed, matrix, room, first, second, middle):
    """Advance y to the end. Return the steps taken, or −1 if they shrink to nothing."""
    t, h, steps = 0.0, 1e-6, 0
    while t < END:
        h = min(h, END - t)
        if t + h == t:
            return -1
        write_step_matrix(y, feed, GAMMA * h, matrix)
        # An exception could vanish inside prange, so these forms return a status.
        factor = fastns.lu_factor_ex(matrix, out=room)
        write_rates(y, feed, first)
        one = fastns.lu_solve_ex(factor.x, first, out=first)
        for i in range(SIZE):
            middle[i] = y[i] + h * first[i]
        write_rates(middle, feed, second)
        for i in range(SIZE):
            second[i] -= 2 * first[i]
        two = fastns.lu_solve_ex(factor.x, second, out=second)
        if factor.status or one.status or two.status:
            h *= 0.1
            continue
        error = 1e-3
        for i in range(SIZE):
            difference = 0.5 * h * abs(first[i] + second[i])
            error = max(error, difference / TOLERANCE)
        if error <= 1:
            for i in range(SIZE):
                y[i] += h * (1.5 * first[i] + 0.5 * second[i])
            t += h
            steps += 1
        h *= min(max(0.9 / error**0.5, 0.2), 5.0)
    return steps


@numba.njit(parallel=True)
def integrate_all(y, feeds):
    """Each turn of the parallel loop takes a chunk, and allocates once for it."""
    steps = np.zeros(len(y), np.int64)
    for chunk in numba.prange((len(y) + CHUNK - 1) // CHUNK):
        matrix, vectors = np.empty((SIZE, SIZE)), np.empty((3, SIZE))
        room = np.empty((SIZE, SIZE)), np.empty(SIZE, np.int32)
        for i in range(chunk * CHUNK, min((chunk + 1) * CHUNK, len(y))):
            steps[i] = integrate(
                y[i], feeds[i], matrix, room, vectors[0], vectors[1], vectors[2]
            )
    return steps


def by_scipy(start, feed):
    def rates(t, y):
        out = np.empty(SIZE)
        write_rates.py_func(y, feed, out)
        return out

    solution = scipy.integrate.solve_ivp(rates, (0, END), start, "Radau", rtol=1e-8)
    return solution.y[:, -1]


def main():
    rng = np.random.default_rng(0)
    starts, feeds = rng.uniform(1, 2, (400, SIZE)), rng.uniform(2, 3, 400)
    y = starts.copy()
    integrate_all(y[:1].copy(), feeds)  # compiles
    start = time.perf_counter()
    steps = integrate_all(y, feeds)
    seconds = time.perf_counter() - start
    assert steps.min() > 0
    print(f"{len(y)} reactors, {steps.sum()} steps, {seconds:.2f} s")
    difference = max(abs(y[i] - by_scipy(starts[i], feeds[i])).max() for i in (0, -1))
    print(f"largest difference from SciPy's Radau: {difference:.1e}")


if __name__ == "__main__":
    main()
