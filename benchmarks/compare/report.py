"""Writes the rows as docs/performance.md and docs/performance.png."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from .cases import SECTIONS

DOCS = Path(__file__).parents[2] / "docs"
_MARK = "<!-- Everything below is written by `python -m benchmarks.compare`. -->"


def duration(seconds):
    scale, unit = next(
        pair
        for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns"))
        if seconds >= 0.9995 * pair[0]
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


def _times(ratio):
    return f"{ratio:.2f}×" if ratio < 10 else f"{ratio:.0f}×"


def cells(row):
    target = row["target"]
    verdict = (
        ""
        if target is None
        else f"{target:.2g}×" + (" **missed**" if row["ratio"] < target else "")
    )
    notes = [
        row["note"],
        *(f"{name}: {_times(ratio)}" for name, ratio in row["others"].items()),
    ]
    return [
        row["label"].strip(),
        duration(row["seconds"]),
        _times(row["ratio"]),
        row["peer"],
        verdict,
        "; ".join(filter(None, notes)),
    ]


def _machine():
    from llvmlite import binding

    packages = ("numba", "numpy", "scipy", "torch", "jax", "statsmodels", "polars-ols")
    return (
        f"Measured on {os.cpu_count()} cores of an {platform.machine()} processor "
        f"({binding.get_host_cpu_name()}), "
        f"{platform.system()}, Python {platform.python_version()}, with "
        + ", ".join(f"{name} {version(name)}" for name in packages)
        + "."
    )


def write_page(results, start_up):
    lines = [
        _MARK,
        "",
        _machine(),
        "",
        "![Speed-up on stacks, by size](performance.png)",
    ]
    for name, rows in results.items():
        lines += [
            "",
            f"### {SECTIONS[name].__doc__}",
            "",
            "| work | fastns, each | speed-up | over | target | notes |",
            "|---|--:|--:|---|---|---|",
        ]
        lines += [f"| {' | '.join(cells(row))} |" for row in rows]
    cold, warm = start_up
    lines += [
        "",
        "### Start-up",
        "",
        f"Importing fastns and solving one small system takes {cold:.1f} s with an "
        f"empty cache, and {warm:.2f} s in later processes.",
        "",
    ]
    page = DOCS / "performance.md"
    page.write_text(page.read_text("utf-8").split(_MARK)[0] + "\n".join(lines), "utf-8")


def write_plot(rows):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for ax, name in zip(
        figure.subplots(1, 2, sharey=True), ("inv", "solve"), strict=True
    ):
        chosen = [row for row in rows if row["label"].startswith(f"`{name}`")]
        sizes = [int(re.search(r"n = (\d+)", row["label"])[1]) for row in chosen]
        for peer in (*chosen[0]["all"], *chosen[0]["others"]):
            ratios = [{**row["all"], **row["others"]}[peer] for row in chosen]
            ax.loglog(
                sizes, ratios, "o-" if peer in chosen[0]["all"] else "k.:", label=peer
            )
        ax.axhline(1, color="grey")
        ax.minorticks_off()
        ax.set_xticks(sizes, sizes)
        ax.set_yticks(
            ticks := [0.25, 0.5, 1, 2, 4, 8, 16, 32], [f"{tick:g}×" for tick in ticks]
        )
        ax.set(xlabel="n", title=f"{name}: the peer's time over that of fastns")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(DOCS / "performance.png", dpi=90)
