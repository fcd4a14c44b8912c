"""The shape of the source, and the code in the README, docs and docstrings."""

import ast
import doctest
import graphlib
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import fastns
from fastns._core.jit.slots import SLOTS

from .support import ROOT, data_file, run_script

# Each may import from those after it only.
LAYERS = [
    "plot",
    "models",
    "linalg",
    "_precompile",
    "_kit",
    "_vectorizing",
    "_like_numpy",
    "_fitting",
    "_functions",
    "_factors",
    "_paper",
    "_solving",
    "_core.boundary.statuses",
    "_core.boundary.nopython",
    "_core.boundary.running",
    "_core.boundary.declaring",
    "_core.boundary",
    "_core.panels",
    "_core.elimination",
    "_core.tracing",
    "_core.stacks",
    "_core.matrix",
    "_core",
    "_pickles",
    "_results",
]
MODULES = [module.name for module in pkgutil.walk_packages(fastns.__path__, "fastns.")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def tree_of(name):
    return ast.parse(Path(importlib.import_module(name).__file__).read_text("utf-8"))


def imported_by(name):
    """The package's modules that it imports, wherever in the file."""
    package = importlib.import_module(name).__package__
    for node in ast.walk(tree_of(name)):
        if isinstance(node, ast.ImportFrom) and node.level:
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, package)
            for alias in node.names:
                member = f"{source}.{alias.name}"
                yield member if member in MODULES else source


def layer_of(name):
    return next(
        i for i, x in enumerate(LAYERS) if f"{name}.".startswith(f"fastns.{x}.")
    )


@pytest.mark.parametrize("name", MODULES)
def test_imports_point_down(name):
    assert [x for x in imported_by(name) if layer_of(x) < layer_of(name)] == []


def test_imports_make_no_circle():
    graph = {name: set(imported_by(name)) for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def public_objects():
    for module in (fastns, fastns.models, fastns.plot):
        yield from (
            getattr(module, name)
            for name in module.__all__
            if callable(getattr(module, name))
        )
    yield from (
        x
        for x in map(vars(fastns.linalg).get, fastns.linalg.__all__)
        if x.__module__ == "fastns.linalg"
    )


@pytest.mark.parametrize(
    "public",
    [
        pytest.param(x, marks=[pytest.mark.slow] if x is fastns.precompile else [])
        for x in public_objects()
    ],
    ids=lambda public: public.__name__,
)
def test_docstring_examples(public):
    test = doctest.DocTestParser().get_doctest(
        public.__doc__, {}, public.__name__, None, 0
    )
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried > 0
    assert failed == 0


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [
        x.__name__
        for x in public_objects()
        if not re.search(rf"\b{x.__name__}\b", page)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_exist(page):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_quickstart():
    printed = run_script(ROOT / "examples" / "quickstart.py")
    errors = re.findall(r"fastns: .* error (\S+)", printed)
    assert [float(x) < 1e-11 for x in errors] == [True, True]


@pytest.mark.slow
def test_the_kalman_filter():
    assert float(run_script(ROOT / "examples" / "kalman_filter.py").split()[-1]) < 1e-10


@pytest.mark.slow
def test_the_implicit_integrator():
    printed = run_script(ROOT / "examples" / "implicit_integrator.py")
    assert float(printed.split()[-1]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["filter_bank", "two_loops", "ordinary_function"])
def test_the_vectorized_examples(name):
    assert float(run_script(ROOT / "examples" / f"{name}.py").split()[-1]) < 1e-10


def test_the_mesh_rotations(tmp_path):
    picture = tmp_path / "mesh.png"
    printed = run_script(ROOT / "examples" / "mesh_rotations.py", "--output", picture)
    # The swirl turns the centre by 1.2 radians.
    assert abs(int(printed.split()[-2]) - np.degrees(1.2)) < 3
    assert picture.stat().st_size > 20_000


@pytest.mark.slow
def test_the_papers_figures(tmp_path):
    printed = run_script(
        ROOT / "examples" / "paper_figures.py", "--output", tmp_path / "figures.png"
    )
    assert "[5, 5]" in printed
    assert (tmp_path / "figures.png").stat().st_size > 50_000


@pytest.mark.parametrize("recorded", [False, True])
def test_the_voltage_sag(tmp_path, recorded):
    csv = [data_file("waveforms/generator_sag_60hz.csv")] if recorded else []
    printed = run_script(
        ROOT / "examples" / "voltage_sag.py", *csv, "--output", tmp_path / "sag.png"
    )
    assert re.match(r"sag from 0\.25\d to 0\.3[23]\d s", printed)
    assert abs(float(re.search(r"frequency (\S+) Hz", printed)[1]) - 60.014) < 0.01


@pytest.mark.parametrize(
    ("encoding", "title", "row"),
    [
        ("utf-16", "Zeit\tU\r\ns\tkV\r\n", "{:.3f}\t{}\r\n"),
        ("cp1252", "Gerät 7; Kanal 1\n\nt;U\n", "{:.3f};{}\n"),
        ("utf-8-sig", '"time","v"\n', '"{:.3f}","{}"\n\n'),
        ("ascii", "", "  {:.3f}   {}\n"),
    ],
)
@pytest.mark.parametrize("point", ".,")
def test_recordings_as_they_are_exported(tmp_path, encoding, title, row, point):
    read = runpy.run_path(ROOT / "examples" / "recordings.py")["read_recording"]
    t, signal, path = np.arange(9) / 1000, np.arange(9) - 2.5, tmp_path / "record.csv"
    rows = [
        row.format(*pair).replace(".", point) for pair in zip(t, signal, strict=True)
    ]
    rows[3], rows[6], signal[[3, 6]] = rows[3].replace(f"0{point}5", "NaN"), "", np.nan
    path.write_bytes((title + "".join(rows) + "end of record\n").encode(encoding))
    np.testing.assert_allclose(read(path, 1), [t, signal], atol=1e-15)
    path.write_bytes(
        (rows[0] + rows[1].replace("5", "5 V") + rows[2] + rows[1]).encode(encoding)
    )
    with pytest.raises(ValueError, match=r"line [2-7]: "):
        read(path, 1)


def test_no_two_kernels_share_a_symbol():
    """Each would answer the other's calls."""
    symbols = [slot.symbol for slot in SLOTS.values()]
    assert len(symbols) == len(set(symbols))


@pytest.mark.parametrize("row", ["{v},{w},{t}\n", "{v};{t};{w}\n"])
def test_a_recordings_time_may_be_in_any_column(tmp_path, rng, row):
    read = runpy.run_path(ROOT / "examples" / "recordings.py")["read_recording"]
    signal, path = rng.standard_normal(50), tmp_path / "record.csv"
    rows = (row.format(v=v, w=7, t=t) for t, v in enumerate(signal))
    path.write_text(row.format(v="U", w="I", t="time (ms)") + "".join(rows))
    np.testing.assert_allclose(read(path), [np.arange(50) / 1000, signal])


@pytest.mark.slow
def test_a_program_that_changes_one_import():
    printed = run_script(ROOT / "examples" / "change_one_import.py")
    before, after = map(float, re.findall(r"([\d.]+)% right", printed))
    assert before == after > 85
