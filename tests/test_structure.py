"""Imports run one way (docs/architecture.md), and the public names stay."""

import ast

import pytest

import ceitr_core
from tests.helpers import ROOT

ORDER = [
    *("version", "common", "locations", "by_name", "settings", "compiling", "parallel", "memo"),
    *("files", "columns", "prepare", "cohort", "detect", "loading", "scores", "extrapolation", "benefit", "rules"),
    *("fitting", "evaluation", "policy", "sensitivity", "results", "wording", "summary", "api", "saved", "reporting"),
    *("simulation", "cli", "__main__", "__init__"),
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
            if (layer, inner[:2]) == ("api", ["reporting", "notebook"]):  # only when a figure is asked for
                continue
            assert package != "ceitr_core" or ORDER.index(inner[0]) <= ORDER.index(layer), f"{path} imports {inner}"


def test_pages_hold_no_statistics():
    for path in (ROOT / "pages").glob("*.py"):
        assert {name[0] for name in imports(path)} <= {"functools", "streamlit", "ceitr_core", "ceitr_ui"}, path


@pytest.mark.parametrize("name", ceitr_core.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(ceitr_core, name)
    assert f"`{name}" in (ROOT / "docs/reference.md").read_text("utf-8")
