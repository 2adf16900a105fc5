"""The wheel, installed outside the checkout and made read-only. `CEITR_WHEEL_PYTHON` names another Python for it."""

import json
import os
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from ceitr_core.compiling import COMPILING
from ceitr_ui.navigation import PAGES
from tests.app.browser import LIGHT_DEFAULTS, listens, serve
from tests.helpers import QUICK_OPTIONS, ROOT, quick

PYTHON = os.environ.get("CEITR_WHEEL_PYTHON", sys.executable)


@pytest.fixture
def installed(tmp_path_factory):
    """Options for a process that finds the installed copy first."""
    folder = tmp_path_factory.mktemp("wheel")
    site, pip = folder / "site", [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", "-w", folder, ROOT], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--no-compile", "--target", site, *folder.glob("*.whl")], check=True)
    for package in [path for path in site.rglob("*") if path.is_dir()]:
        (package / "__pycache__").touch()  # blocks caches even for a user whom permissions do not stop
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(folder / "cache")}
    environment["NUMBA_OPT"] = "0"  # the kernels must be compiled anew, and need not be quick
    options = {"cwd": folder, "env": environment}
    where = "from ceitr_core.locations import APP_FOLDER; print(APP_FOLDER)"
    assert subprocess.check_output([PYTHON, "-c", where], text=True, **options).strip() == str(site / "ceitr_app")
    return options


def test_the_command_and_then_the_app(installed, open_tab):
    """One test, so that one worker compiles for both."""
    folder = installed["cwd"]
    sample = folder / "site/ceitr_app/sample_data/synthetic_paper_scenario.csv"
    command = [PYTHON, "-m", "ceitr_core", "analyze", sample, "--out", "results", *QUICK_OPTIONS]
    said = subprocess.run(command, check=True, stderr=subprocess.PIPE, text=True, **installed).stderr
    assert said.count(COMPILING) == 1
    assert (folder / "results/report.html").exists()
    ours = quick(sample).summary()["recommendation"]["expected_gain"]
    theirs = json.loads((folder / "results/summary.json").read_text())["recommendation"]["expected_gain"]
    assert theirs == pytest.approx(ours, rel=1e-3)
    assert list((folder / "site").glob("*/ceitr")) or list((folder / "site").glob("*/ceitr.exe"))

    start = f"{LIGHT_DEFAULTS}import ceitr_core.__main__"
    with serve((PYTHON, "-c", start, "app", "--no-browser", "--port"), **installed) as (address, _):
        tab = open_tab(address)
        expect(tab.headline).to_contain_text("At $50,000")
        tab.visit("Data").choose("Or use a sample", "The paper's scenario (synthetic)")
        for title in PAGES.values():
            expect(tab.visit(title).page).to_have_title(f"{title} · CEITR")
        assert not listens("127.0.0.2", int(address.rpartition(":")[2]))
