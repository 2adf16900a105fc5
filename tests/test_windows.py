"""What a Windows console and its shells need."""

import os
import subprocess
import sys

from ceitr_core.reporting import provenance
from tests.helpers import QUICK_OPTIONS, case


def test_a_console_without_a_minus_sign_still_shows_losses(tmp_path):
    options = [
        str(case("followed.csv")),
        "--out",
        str(tmp_path),
        "--no-report",
        "--own-rule",
        "age > 60",
        *QUICK_OPTIONS,
    ]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([sys.executable, "-m", "ceitr_core", "analyze", *options], env=environment)
    assert b"CI -$" in printed
    assert b"?" not in printed


def test_the_repeat_command_has_double_quotes_on_windows(monkeypatch):
    monkeypatch.setattr(provenance.sys, "platform", "win32")
    options = {"cost": "total cost", "time": "", "covariates": ("age", "sex"), "missing_codes": ("-9",)}
    assert provenance.as_options(options) == '--cost "total cost" --time "" --covariates "age,sex" --missing-codes=-9'
