"""Solve a stack of small systems, beside NumPy."""

import timeit

import numpy as np

import fastns

rng = np.random.default_rng(0)
factors = rng.standard_normal((20_000, 6, 12))
a = factors @ factors.mT
truth = rng.standard_normal((20_000, 6, 1))
b = a @ truth

print("The first run compiles its kernels; later ones load them from a cache.")
print("first solution:", fastns.solve(a, b)[0, :, 0])
print("          truth:", truth[0, :, 0])
seconds = {}
for name, solve in (("NumPy", np.linalg.solve), ("fastns", fastns.solve)):
    error = abs(solve(a, b) - truth).max()
    seconds[name] = min(timeit.repeat(lambda f=solve: f(a, b), number=1, repeat=20))
    print(
        f"{name:>7}: 20,000 solves in {seconds[name] * 1e3:.2f} ms, largest error "
        f"{error:.1e}"
    )
print(f"fastns is {seconds['NumPy'] / seconds['fastns']:.1f} times as fast")
