"""Speed up a function with `if`, `math` and `np.zeros`, by the decorator alone."""

import math
import time

import numpy as np

import fastns


@fastns.vectorize(signature="(3),()->(3)")
def refract(ray, ratio):
    """The direction of a ray after a level surface between two refractive indices."""
    length = math.sqrt(ray @ ray)
    if length == 0:
        raise ValueError("a ray needs a direction")
    x, y, z = ray / length
    bent = np.zeros(3)
    sine_squared = ratio**2 * (1 - z * z)
    if sine_squared > 1:  # total internal reflection
        bent[:] = x, y, -z
    else:
        bent[:2] = ratio * x, ratio * y
        bent[2] = math.copysign(math.sqrt(1 - sine_squared), z)
    return bent


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


rays = np.random.default_rng(0).standard_normal((100_000, 3))
refract(rays, 1.33)  # the first call compiles
looped, slow = timed(lambda: [refract.pyfunc(ray, 1.33) for ray in rays])
found, fast = timed(lambda: refract(rays, 1.33))
print(f"a loop takes {slow * 1e3:.0f} ms, and one call {fast * 1e3:.2f} ms")
print(f"largest difference {abs(found - looped).max():.1e}")
