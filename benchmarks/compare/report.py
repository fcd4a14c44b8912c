"""Writes the rows as docs/performance.md and docs/performance.png."""

import inspect
import os
import platform
from importlib.metadata import version
from pathlib import Path

from ..start_up import UNIT
from .sections import SECTIONS

DOCS = Path(__file__).parents[2] / "docs"
_MARK = "<!-- Everything below is written by `python -m benchmarks.compare`. -->"
_BANDS = ((2, 4), (5, 8), (9, 16), (17, 32), (33, 64))


def duration(seconds):
    scale, unit = next(
        pair
        for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns"))
        if seconds >= 0.9995 * pair[0]
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


def _times(ratio):
    return f"{ratio:.{(ratio < 0.995) + (ratio < 9.95)}f}×"


def cells(row):
    others = (f"over {name}: {_times(ratio)}" for name, ratio in row["others"].items())
    notes = "; ".join(filter(None, [row["note"], *others]))
    return [
        row["label"],
        duration(row["seconds"]),
        _times(row["ratio"]),
        row["peer"],
        notes,
    ]


def _table(head, rows, numeric):
    rule = ["--:" if i in numeric else "---" for i in range(len(head))]
    return [f"| {' | '.join(line)} |" for line in (head, rule, *rows)] + [""]


def _span(ratios):
    ends = (min(ratios), max(ratios)) if ratios else ()
    return " to ".join(dict.fromkeys(map(_times, ends)))


def _grid(rows):
    """The worst and the best speed-up of each line, in each band of orders."""
    grid = {}
    for row in rows:
        band = next(band for band in _BANDS if row["place"]["n"] <= band[1])
        line = grid.setdefault(row["place"]["line"], {})
        line.setdefault(band, []).append(row["ratio"])
    bands = sorted(set().union(*grid.values()))
    head = ["", *(f"n = {low} to {high}" for low, high in bands)]
    lines = (
        [name, *(_span(line.get(band)) for band in bands)]
        for name, line in grid.items()
    )
    return _table(head, lines, range(1, len(head)))


def _section(name, rows):
    if name == "conditions":
        return ["![Speed-up against the condition number](performance.png)", ""]
    placed = [row for row in rows if row["place"]]
    listed = [cells(row) for row in rows if not row["place"]]
    head = ["work", "fastns, each", "speed-up", "over", "notes"]
    return (_grid(placed) if placed else []) + (
        _table(head, listed, (1, 2)) if listed else []
    )


def _machine():
    from llvmlite import binding

    packages = (
        "numba",
        "numpy",
        "scipy",
        "torch",
        "jax",
        "statsmodels",
        "polars-ols",
        "polars-ds",
    )
    return (
        f"Measured on {os.cpu_count()} cores of an {platform.machine()} processor "
        f"({binding.get_host_cpu_name()}), "
        f"{platform.system()}, Python {platform.python_version()}, with "
        + ", ".join(f"{name} {version(name)}" for name in packages)
        + "."
    )


def _start_up_lines(start_up):
    waits = (
        [label, f"{cold:.1f} s", f"{cold / start_up[UNIT][0]:.1f}", f"{warm:.2f} s"]
        for label, (cold, warm) in start_up.items()
    )
    head = ["import and", "empty cache", "over Numba's own", "warm cache"]
    return ["Start-up", "", *_table(head, waits, (1, 2, 3))]


def write_page(results, start_up=None):
    """Replace the tables that were measured, and keep the others."""
    page = DOCS / "performance.md"
    text, tables = page.read_text("utf-8").split(_MARK)
    by_title = {x.partition("\n")[0]: x for x in tables.split("\n### ")[1:]}
    fresh = [
        [*inspect.getdoc(SECTIONS[name]).split("\n"), "", *_section(name, rows)]
        for name, rows in results.items()
    ]
    for lines in [*fresh, _start_up_lines(start_up)] if start_up else fresh:
        by_title[lines[0]] = "\n".join(lines)
    titles = [inspect.getdoc(x).partition("\n")[0] for x in SECTIONS.values()]
    kept = (by_title[title] for title in (*titles, "Start-up") if title in by_title)
    page.write_text("\n### ".join([f"{text}{_MARK}\n\n{_machine()}\n", *kept]), "utf-8")


def write_plot(rows):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.5), layout="constrained")
    ax = figure.add_subplot(
        xlabel="condition number", ylabel="speed-up over the fastest peer"
    )
    for curve in dict.fromkeys(row["place"]["curve"] for row in rows):
        chosen = [row for row in rows if row["place"]["curve"] == curve]
        conditions = [row["place"]["condition"] for row in chosen]
        ax.loglog(conditions, [row["ratio"] for row in chosen], "o-", label=curve)
    ax.axhline(1, color="grey")
    ax.minorticks_off()
    ax.set_yticks(
        ticks := [0.125, 0.25, 0.5, 1, 2, 4, 8, 16], [f"{t:g}×" for t in ticks]
    )
    ax.legend()
    figure.savefig(DOCS / "performance.png", dpi=90)
