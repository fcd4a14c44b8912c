"""The shape of the source, and the code in the README, docs and docstrings."""

import ast
import doctest
import importlib
import pkgutil
import re

import pytest

import fastns
from fastns._jit.linker import KERNELS, SLOTS

from .support import ROOT, data_file, run_script

# Each may import from those after it only.
LAYERS = [
    "plot",
    "models",
    "_api",
    "_methods",
    "_series",
    "_solvers",
    "_matrix",
    "_results",
    "_jit",
]
MODULES = [module.name for module in pkgutil.walk_packages(fastns.__path__, "fastns.")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", MODULES)
def test_imports_point_down(name):
    module = importlib.import_module(name)
    with open(module.__file__, encoding="utf-8") as source:
        nodes = ast.walk(ast.parse(source.read()))
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.level:
            relative = "." * node.level + (node.module or node.names[0].name)
            target = importlib.util.resolve_name(relative, module.__package__)
            assert LAYERS.index(target.split(".")[1]) >= LAYERS.index(
                name.split(".")[1]
            )


def public_objects():
    for module in (fastns, fastns.models, fastns.plot):
        yield from (
            getattr(module, name)
            for name in module.__all__
            if callable(getattr(module, name))
        )


@pytest.mark.parametrize(
    "public", list(public_objects()), ids=lambda public: public.__name__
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
    assert (
        float(
            re.search(
                r"fastns: .* error (\S+)",
                run_script(ROOT / "examples" / "quickstart.py"),
            )[1]
        )
        < 1e-11
    )


def test_the_kalman_filter():
    assert float(run_script(ROOT / "examples" / "kalman_filter.py").split()[-1]) < 1e-10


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


def test_what_cached_callers_link_to_has_not_changed():
    """A user's cached function calls these by name; see docs/architecture.md."""

    def spelled(kind):
        fields = getattr(kind, "fields", None)
        return (
            {name: spelled(member) for name, member in zip(fields, kind, strict=True)}
            if fields
            else str(kind)
        )

    released = ast.literal_eval(
        (ROOT / "tests" / "stored" / "linked_kernels.txt").read_text()
    )
    current = {
        forms[0].slot.symbol: [
            spelled(kind)
            for kind in (*forms[0].signature.args, forms[0].signature.return_type)
        ]
        for forms in KERNELS.values()
        if forms[0].slot.symbol in released
    }
    assert repr(sorted(current.items())) == repr(sorted(released.items()))
    assert {"fastns.link_solver", "fastns.program_address"} <= {
        slot.symbol for slot in SLOTS.values()
    }
