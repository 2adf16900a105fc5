"""Imports run one way (docs/architecture.md), and the public names stay."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import ceitr_core
from tests.helpers import ROOT

ORDER = [
    *(
        "version",
        "common",
        "locations",
        "by_name",
        "setting_kinds",
        "input_rows",
        "settings",
        "compiling",
        "parallel",
        "cache",
    ),
    *("files", "columns", "prepare", "cohort", "detect", "loading", "scores", "extrapolation", "benefit", "rules"),
    *(
        "fitting",
        "evaluation",
        "policy",
        "results",
        "sensitivity",
        "funder",
        "wording",
        "summary",
        "saved",
        "reporting",
    ),
    *("simulation", "api", "cli", "__main__", "__init__"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_the_core_imports_one_way_and_never_the_app():
    for path in (ROOT / "ceitr_core").rglob("*.py"):
        layer = path.relative_to(ROOT / "ceitr_core").parts[0].removesuffix(".py")
        for package, *inner in imports(path):
            assert package not in ("streamlit", "ceitr_ui"), path
            assert package != "ceitr_core" or ORDER.index(inner[0]) <= ORDER.index(layer), f"{path} imports {inner}"


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions, and those only for type checking, count too."""
    paths = [path for package in ("ceitr_core", "ceitr_ui") for path in (ROOT / package).rglob("*.py")]
    modules = {path.relative_to(ROOT).with_suffix("").parts: path for path in paths}
    graph = {
        module: {tuple(name[:size]) for name in imports(path) for size in (len(name), len(name) - 1)} & set(modules)
        for module, path in modules.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)  # raises CycleError, naming the files


def test_a_plain_analysis_loads_no_library_that_it_does_not_use():
    script = "import sys; from ceitr_core import analyze, load_cohort; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split())
    assert not loaded & {"sklearn", "lifelines", "plotly", "scipy.stats", "streamlit"}


def test_pages_hold_no_statistics():
    for path in (ROOT / "pages").glob("*.py"):
        assert {name[0] for name in imports(path)} <= {"functools", "streamlit", "ceitr_core", "ceitr_ui"}, path


@pytest.mark.parametrize("name", ceitr_core.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(ceitr_core, name)
    assert f"`{name}" in (ROOT / "docs/reference.md").read_text("utf-8")
