"""The docs' examples run, and their links and options exist."""

import inspect
import pydoc
import re
import shlex
import shutil

import pytest

from ceitr_core.cli import cli, main
from ceitr_core.cohort.templates import TEMPLATES
from ceitr_core.settings import DECLARED, Settings
from docs import settings_table
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["README.md", "docs/reference.md"])
def test_examples_run(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / name).read_text("utf-8"), re.DOTALL)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        elif code.startswith("ceitr "):
            assert main(shlex.split(code)[1:]) == 0


def test_every_option_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    options = {name for command in cli.commands.values() for option in command.params for name in option.opts}
    assert {name for name in options if name.startswith("--") and f"`{name}`" not in reference} == set()


def test_each_setting_is_described_by_its_declaration():
    page = settings_table.PAGE.read_text("utf-8")
    assert page == settings_table.rewritten(page), "run python -m docs.settings_table"
    assert list(inspect.signature(Settings).parameters) == list(DECLARED)
    shown = " ".join(pydoc.render_doc(Settings, renderer=pydoc.plaintext).replace("|", " ").split())
    for name, declared in DECLARED.items():
        assert declared.help in page
        assert f"{name}: {declared.help}" in shown


def test_the_layouts_shown_are_the_templates():
    assert set(re.findall(r"```csv\n(.*?)```", (ROOT / "docs/data.md").read_text("utf-8"), re.DOTALL)) == set(
        TEMPLATES.values()
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
