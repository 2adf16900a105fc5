"""What Windows needs: its console, its shells and its permissions."""

import io
import os
import subprocess
import sys

import pytest

from ceitr_core import InputError
from ceitr_core.cli import console
from ceitr_core.cli.analyze import analyze
from ceitr_core.cli.answers import command_to_edit
from ceitr_core.reporting import provenance
from ceitr_core.saved.writing import check_targets, write_files
from tests.helpers import QUICK_OPTIONS, case


def test_a_console_without_a_minus_sign_still_shows_losses(tmp_path):
    options = [
        str(case("followed.csv")),
        "--out",
        str(tmp_path),
        "--no-report",
        "--own-rule",
        "age ≥ 60",
        *QUICK_OPTIONS,
    ]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([sys.executable, "-m", "ceitr_core", "analyze", *options], env=environment)
    assert b"CI -$" in printed
    assert b"age >= 60" in printed
    assert b"?" not in printed


@pytest.mark.parametrize(
    ("page", "text", "wanted"),
    [("cp1252", "≥ ≠ ≤ −£5", ">= != <= -£5"), ("cp437", "“2–3” × Łódź", '"2-3" x \\u0141ód\\u017a')],
)
def test_redirected_output_loses_no_character(page, text, wanted, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), page, write_through=True))
    console.keep_signs_readable()
    sys.stdout.write(text)
    assert sys.stdout.buffer.getvalue().decode(page) == wanted


def test_an_empty_value_is_never_a_word_of_its_own(monkeypatch, capsys):
    assert "--cluster= --out" in command_to_edit(["analyze", "t.csv", "--cluster", "", "--out", "here"], [])
    assert analyze.make_context("analyze", ["t.csv", "--cluster=", "--out", "here"]).params["cluster"] == ""
    monkeypatch.setattr(sys, "platform", "win32")
    console.tell("If not, use --cluster ''.")
    assert capsys.readouterr().err == "If not, use --cluster=.\n"


def test_results_are_never_in_a_private_folder(tmp_path, monkeypatch):
    """Windows makes a folder private when it is asked for mode 700, and a file that leaves it stays so."""
    modes, make = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), make(path, mode)))
    for content in (b"first", b"second"):
        write_files(tmp_path / "out", {"tables/a.csv": content})
    assert set(modes) == {0o777}
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "tables", "a.csv"]


@pytest.mark.parametrize(("call", "said"), [("mkdir", "not a writable folder"), ("open", "open in another program")])
def test_a_refusal_that_shows_in_no_mode_is_found_before_the_work(call, said, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    (tmp_path / "tables.xlsx").touch()
    monkeypatch.setattr(os, call, refuse)
    with pytest.raises(InputError, match=said):
        check_targets(tmp_path, ["tables.xlsx"])


def test_the_repeat_command_has_double_quotes_on_windows(monkeypatch):
    monkeypatch.setattr(provenance.sys, "platform", "win32")
    options = {"cost": "total cost", "time": "", "covariates": ("age", "sex"), "missing_codes": ("-9",)}
    assert provenance.as_options(options) == '--cost "total cost" --time= --covariates "age,sex" --missing-codes=-9'
