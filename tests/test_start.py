"""What is installed, and what start.py says when that fails."""

import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import start
from tests.helpers import ROOT
from tests.test_structure import imports

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
NO_WHEEL = "ERROR: No matching distribution found for {}; python_version > '3.11'"


def test_every_library_that_is_imported_is_declared():
    needs = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dask"]]
    declared, providers = {Requirement(each).name for each in needs}, packages_distributions()
    paths = [path for folder in ("ceitr_core", "ceitr_ui", "pages") for path in (ROOT / folder).rglob("*.py")]
    used = {name[0] for path in paths for name in imports(path)} - {*sys.stdlib_module_names, "ceitr_core", "ceitr_ui"}
    assert not [name for name in used if not declared & set(map(canonicalize_name, providers[name]))]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.15"])
@pytest.mark.parametrize("system", ["linux x86_64", "win32 AMD64", "darwin arm64", "darwin x86_64"])
def test_each_library_has_one_pin_and_it_is_within_its_bounds(python, system):
    here = dict(zip(("sys_platform", "platform_machine", "python_version"), [*system.split(), python], strict=True))

    def applying(lines):
        return [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate(here)]

    pins = applying(line for line in (ROOT / "requirements.txt").read_text().splitlines() if line[:1].isalpha())
    for bound in applying(PROJECT["dependencies"]):
        [[pin]] = [each.specifier for each in pins if each.name == bound.name]
        assert pin.version in bound.specifier


@pytest.mark.parametrize(
    ("errors", "python", "platform", "wanted"),
    [
        (NO_WHEEL.format("numba==0.68.1"), (3, 16), "linux-x86_64", "Python 3.16 on linux-x86_64. Use Python 3.15"),
        (NO_WHEEL.format("numba==0.62.1"), (3, 14), "macosx-10.15-universal2", "only up to Python 3.13"),
        (NO_WHEEL.format("pyarrow==26.0.1"), (3, 13), "win-arm64", "Use the x64 build"),
        ("WARNING: Retrying (Retry(total=0))\n" + NO_WHEEL.format("click"), (3, 16), "win-arm64", "Check the network"),
        ("ERROR: [Errno 28] No space left on device", (3, 13), "win-amd64", "the reason is above"),
    ],
)
def test_a_failed_installation_gets_its_true_reason(errors, python, platform, wanted):
    said = start.why_it_failed(errors, python, platform)
    assert wanted in said
    assert ("network" in said) == ("Retrying" in errors)


def test_the_environment_is_made_again_unless_it_runs_this_python(monkeypatch, tmp_path):
    made, call = [], subprocess.call
    monkeypatch.setattr(subprocess, "call", lambda c, **given: made.append(c) if "--clear" in c else call(c, **given))
    monkeypatch.setattr(start, "PYTHON", sys.executable)
    start.make_environment()
    assert not made
    monkeypatch.setattr(sys, "version", "3.99.0 (another build)")
    start.make_environment()
    assert len(made) == 1
    monkeypatch.setattr(start, "PYTHON", tmp_path / "uninstalled")
    start.make_environment()
    assert len(made) == 2
