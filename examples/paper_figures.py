"""Redraw the paper's four figures, and print the accuracy ratio of the last."""

import argparse

import numpy as np
from matplotlib.figure import Figure

import fastns
from fastns import models

# The paper gives no parameters. These make both methods converge in five steps.
RATE, FREQUENCIES, WINDOW, TRIALS = 2000, (50, 100, 150), 20, 200
STEPS = 7


def problems(window, dtype=float):
    """A stack of information matrices, from windows at random times, with b and θ*."""
    rng = np.random.default_rng(0)
    times = rng.random((TRIALS, 1)) + np.arange(window) / RATE
    rows = fastns.harmonic_regressor(times.ravel(), FREQUENCIES)
    regressors = rows.reshape(TRIALS, window, -1)
    a = regressors.swapaxes(1, 2) @ regressors
    b = a @ rng.standard_normal((*a.shape[:2], 1))
    a, b = a.astype(dtype), b.astype(dtype)
    return a, b, fastns.solve(a.astype(float), b.astype(float), accurate=True)


def radius_of(a):
    return abs(np.linalg.eigvalsh(np.eye(len(a)) - fastns.splitting(a) @ a)).max()


def two_loop(a, order, steps):
    """The method of the paper's Remark 2."""
    z = g = fastns.splitting(a)
    for _ in range(steps):
        z = fastns.expand(a, z, order)
        g = g + (np.eye(a.shape[-1]) - g @ a) @ z
    return g


def settings(a, order, steps):
    """The arithmetic has as many digits as the data."""
    precision = "single" if a.dtype == np.float32 else "double"
    return {"order": order, "steps": steps, "precision": precision}


METHODS = {
    ("richardson", 3): lambda a, b, k: fastns.richardson(a, b, **settings(a, 3, k)).x,
    ("newton_schulz", 8): lambda a, b, k: (
        fastns.newton_schulz(a, **settings(a, 8, k)).x @ b
    ),
    ("two_loop", 3): lambda a, b, k: two_loop(a, 3, k) @ b,
}


def median_errors(method, window, steps, dtype=float):
    a, b, truth = problems(window, dtype)
    errors = np.linalg.norm([method(a, b, k) - truth for k in steps], axis=(2, 3))
    return np.median(errors / np.linalg.norm(truth, axis=(1, 2)), axis=1)


def surfaces(ax, x, y, coloured, wires, **labels):
    grid = np.meshgrid(x, y)
    heights = [
        np.vectorize(f, otypes=[float])(*grid) for f in (coloured, *wires.values())
    ]
    ax.plot_surface(*grid, heights[0], cmap="viridis", alpha=0.85)
    for label, height, colour in zip(
        wires, heights[1:], ("black", "red"), strict=False
    ):
        ax.plot_wireframe(*grid, height, color=colour, linewidth=0.7, label=label)
    ax.set(xticks=x, yticks=y, **labels)
    ax.set_box_aspect(None, zoom=0.88)
    ax.legend(loc="upper left")


def draw_models(figure, radius):
    def power(exponent):
        return lambda n, k: radius ** exponent(int(k), int(n))

    axes = [figure.add_subplot(2, 3, i, projection="3d") for i in (1, 2, 3)]
    surfaces(
        axes[0],
        range(1, 8),
        range(1, 7),
        lambda p, w: w * (p + 1),
        {"factorized": lambda p, w: fastns.plan(w * (p + 1), (p, w)).products},
        xlabel="p",
        ylabel="w",
        zlabel="products",
        title="1. Horner's rule (coloured)",
    )
    axes[0].view_init(20, -130)
    labels = {"xlabel": "order n", "ylabel": "step k", "zlabel": "spectral radius"}
    surfaces(
        axes[1],
        range(2, 7),
        range(1, 6),
        power(models.double_newton_schulz_exponent),
        {
            "earlier method": power(models.earlier_newton_schulz_exponent),
            "two loops (Remark 2)": power(models.two_loop_exponent),
        },
        title="2. Double Newton-Schulz (coloured)",
        **labels,
    )
    surfaces(
        axes[2],
        range(2, 7),
        range(1, 6),
        power(models.richardson_exponent),
        {"earlier method": power(models.earlier_richardson_exponent)},
        title="3. Richardson (coloured)",
        **labels,
    )
    for ax in axes[1:]:
        ax.view_init(20, 40)


def draw_errors(figure):
    by_step = figure.add_subplot(
        2, 3, 4, xlabel="steps", title="4. Parameter error, median"
    )
    by_product = figure.add_subplot(
        2, 3, 5, xlabel="matrix products", title="The same, per product"
    )
    for ((name, order), method), style in zip(
        METHODS.items(), ("ro-", "ks-", "b^-"), strict=True
    ):
        steps = range(STEPS + 2 * (name == "two_loop") + 1)
        errors = median_errors(method, WINDOW, steps)
        by_step.semilogy(steps, errors, style, label=f"{name}, order {order}")
        by_product.semilogy(
            [models.products(name, k, order) for k in steps], errors, style
        )
    by_step.legend()


def print_accuracies(dtype):
    """The two methods' errors, one step after both have converged."""
    print(f"in {dtype.__name__}")
    print("window  condition  steps  Richardson  Newton-Schulz  ratio")
    for window in (12, 15, WINDOW, 40):
        a, unit = problems(window)[0][0], np.finfo(dtype).eps / 2
        steps = [
            models.steps_needed(radius_of(a), unit, *key) for key in list(METHODS)[:2]
        ]
        ours, theirs = (
            median_errors(method, window, [max(steps) + 1], dtype)[0]
            for method in list(METHODS.values())[:2]
        )
        print(
            f"{window:6}  {np.linalg.cond(a):9.2g}  {steps}  {ours:9.1e}  "
            f"{theirs:13.1e}  {theirs / ours:5.1f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="paper_figures.png")
    output = parser.parse_args().output
    a = problems(WINDOW)[0][0]
    radius = radius_of(a)
    figure = Figure(figsize=(14, 8.5), layout="constrained")
    draw_models(figure, radius)
    draw_errors(figure)
    ax = figure.add_subplot(2, 3, 6, title="‖I − GA‖ and its model (dashed)")
    for name in ("newton_schulz", "double_newton_schulz"):
        run = getattr(fastns, name)(a, order=3)
        fastns.plot.convergence(run, name, 3, radius=radius, per="product", ax=ax)
    figure.savefig(output, dpi=80)

    print(f"spectral radius for a window of {WINDOW}: {radius:.6f}")
    for dtype in (np.float64, np.float32):
        print_accuracies(dtype)


if __name__ == "__main__":
    main()
