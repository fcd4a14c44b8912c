"""The two Newton-Schulz loops of the paper's Remark 2, which fastns does not ship.

Written in NumPy for one matrix, they run on a stack as one kernel. Their errors are
set beside the paper's model of them.
"""

import timeit

import numpy as np

import fastns

ORDER, STEPS = 3, 4


def two_loops(a, start):
    """Return the inverse G, and ‖I − GA‖ after each step."""
    identity = np.eye(a.shape[-1])
    g = z = start
    errors = []
    for _ in range(STEPS):
        residual, last = identity - z @ a, z
        for _ in range(ORDER - 1):
            z = last + residual @ z
        g = g + (identity - g @ a) @ z
        errors.append(np.linalg.norm(identity - g @ a, axis=(-2, -1)))
    return g, np.stack(errors, axis=-1)


fused = fastns.vectorize(two_loops, signature="(n,n),(n,n)->(n,n),(k)")


def main():
    root = np.random.default_rng(0).standard_normal((20_000, 4, 12))
    a = root @ root.mT
    start = fastns.splitting(a)
    errors = fused(a, start)[1]
    for name, function in (("NumPy", two_loops), ("fastns", fused)):
        seconds = min(timeit.repeat(lambda f=function: f(a, start), number=1, repeat=5))
        print(f"{name:>6}: {seconds / len(a) * 1e9:.0f} ns a matrix")

    first = np.eye(4) - start @ a
    worst = 0.0
    for k in range(1, STEPS + 1):
        power = fastns.models.two_loop_exponent(k, ORDER)
        model = np.linalg.norm(np.linalg.matrix_power(first, power), axis=(1, 2))
        print(
            f"step {k}: median error {np.median(errors[:, k - 1]):.1e}, power {power}"
        )
        worst = max(worst, abs(errors[:, k - 1] - model).max())
    print(f"largest difference from the model: {worst:.1e}")


if __name__ == "__main__":
    main()
