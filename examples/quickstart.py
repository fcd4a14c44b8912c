"""Solve a stack of small systems, and one large one, beside NumPy."""

import time
import timeit

import numpy as np

import fastns


def compare(title, a, truth):
    b, seconds = a @ truth, {}
    print(title)
    for name, solve in (("NumPy", np.linalg.solve), ("fastns", fastns.solve)):
        error = abs(solve(a, b) - truth).max()
        time.sleep(0.2)  # for the other library's threads to go idle
        seconds[name] = min(timeit.repeat(lambda f=solve: f(a, b), number=1, repeat=20))
        print(f"{name:>8}: {seconds[name] * 1e3:6.2f} ms, largest error {error:.1e}")
    print(f"  fastns is {seconds['NumPy'] / seconds['fastns']:.1f} times as fast")


print("The first run compiles its kernels; later ones load them from a cache.")
rng = np.random.default_rng(0)
for title, stack, n in (
    ("20,000 systems of order 6", (20_000,), 6),
    ("one system of order 1,000", (), 1000),
):
    factors = rng.standard_normal((*stack, n, 2 * n))
    compare(title, factors @ factors.mT, rng.standard_normal((*stack, n, 1)))
