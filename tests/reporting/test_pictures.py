"""Whatever the browser does, the results are written, the wait ends, the reason is true and nothing is left behind."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import plotly.graph_objects as go
import pytest

from ceitr_core.reporting import pictures
from tests.helpers import QUICK_OPTIONS, case

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in browsers are shell scripts")
FIGURE = go.Figure(go.Bar(y=[1, 2]), {"height": 200})
SILENT = "exec sleep 600"  # as a browser is whose policy forbids remote debugging


@pytest.fixture
def browser(tmp_path, monkeypatch):
    """Sets the script that stands for the browser, and afterwards checks that it and its folders are gone."""
    script, record = tmp_path / "browser", tmp_path / "process"

    def use(command):
        script.write_text(f"#!/bin/sh\necho $$ > {record}.new; mv {record}.new {record}\n{command}\n")
        script.chmod(0o755)
        return record

    with tempfile.TemporaryDirectory() as folder:  # Chromium's socket needs a short path
        monkeypatch.setenv("BROWSER_PATH", str(script))
        monkeypatch.setenv("TMPDIR", folder)
        monkeypatch.setattr(tempfile, "tempdir", folder)
        yield use
        assert not list(Path(folder).iterdir())
    if record.exists() and (status := Path("/proc", record.read_text().strip(), "status")).exists():
        assert "zombie" in status.read_text()


@pytest.fixture
def chromium(browser):
    path = shutil.which("chromium") or os.environ.get("CEITR_CHROMIUM")
    if not path and not os.environ.get("CEITR_REQUIRE_BROWSER"):
        pytest.skip("Kaleido needs a browser")
    return browser(f'exec {path} "$@"')


@pytest.mark.parametrize(
    ("command", "reason"),
    [(None, "No browser was found at"), ("exit 1", "could not be started"), (SILENT, "RemoteDebuggingAllowed")],
)
def test_a_browser_that_never_answers(browser, command, reason, monkeypatch):
    if command:
        browser(command)
    if command == SILENT:
        monkeypatch.setattr(pictures, "PATIENCE", 1)
    found = pictures.pictures({"a": FIGURE})
    assert not found.drawn
    assert reason in found.fault


def test_a_browser_that_dies_leaves_what_it_drew(chromium):
    killed = []

    def kill_after_one(fraction, step):
        if fraction and not killed:
            killed.append(os.killpg(os.getpgid(int(chromium.read_text())), signal.SIGKILL))

    found = pictures.pictures({str(number): FIGURE for number in range(50)}, kill_after_one)
    assert found.drawn["0"]["png"].startswith(b"\x89PNG")
    assert "closed while it was drawing" in found.fault


def test_one_figure_that_cannot_be_drawn_loses_no_other(chromium):
    spoiled = go.Figure(FIGURE).update_layout(title="\x01")
    found = pictures.pictures({"spoiled": spoiled, "sound": FIGURE})
    assert list(found.drawn) == ["sound"]
    assert "could not draw 'spoiled'" in found.fault


def test_the_results_are_written_first_and_ctrl_c_is_clean(browser, tmp_path):
    started, out = browser(SILENT), tmp_path / "out"
    command = [sys.executable, "-m", "ceitr_core", "analyze", case("followed.csv"), "--out", out, "--word"]
    with subprocess.Popen(
        [*command, *QUICK_OPTIONS],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        while process.poll() is None and not started.exists():
            time.sleep(0.05)
        written = {path.name for path in out.iterdir()}
        process.send_signal(signal.SIGINT)
        said = process.communicate()[1]
    assert {"summary.json", "report.html", "settings.json"} <= written
    assert process.returncode == 130
    assert said.endswith("Interrupted.\n")
    assert "Traceback" not in said
