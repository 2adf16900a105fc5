"""Whole journeys in a real browser."""

import re
import sys
import time

import pandas as pd
import pytest
from playwright.sync_api import expect

from ceitr_ui.navigation import PAGES
from tests.app.browser import LIGHT_DEFAULTS, RUN_APP, listens, serve
from tests.app.headless import UPLOAD
from tests.helpers import ROOT, headline_of, trial, written


def test_from_upload_to_applying_the_rule(open_tab, address, tmp_path):
    file = written(trial().replace({"arm": {0: "A", 1: "B"}}), tmp_path / "trial.csv")
    tab = open_tab(f"{address}/data").settle().upload(UPLOAD, file)
    tab.choose("Your answer: treated arm", "A").choose("Treated arm", "B")
    tab.type("Willingness to pay", 30_000).settle().choose("Partition width", "2 years").confirm()
    expect(tab.headline).to_have_text(headline_of(file, {"wtp": 30_000, "width": 2}, treated="B"))

    tab.visit("Report").click("Prepare the report")
    report = open_tab(tab.download("Report (HTML)", tmp_path / "report.html").as_uri())
    expect(report.page.locator(".headline")).to_contain_text("At $30,000 per life-year")
    assert report.page.locator(".js-plotly-plot").count() == report.page.locator("section > script").count() > 15
    rule = tab.download("Rule (JSON)", tmp_path / "rule.json")
    original = pd.read_csv(tab.download("Each patient's advice", tmp_path / "patients.csv"))
    settings = tab.download("Save the project", tmp_path / "project.ceitr")

    other = open_tab(f"{address}/who_benefits").settle().click("New patients").click("A saved rule")
    other.upload("Upload rule.json", rule).upload("Upload new patients", file)
    advised = pd.read_csv(other.download("Recommendations", tmp_path / "advised.csv"))
    assert advised[["id", "advice", "advice_arm"]].equals(original[["id", "advice", "advice_arm"]])
    assert "full_rule" not in advised
    applied = pd.read_csv(other.click("Show the full rule too").download("Recommendations", tmp_path / "applied.csv"))
    assert applied[["id", "full_rule", "full_rule_benefit"]].equals(original[["id", "full_rule", "full_rule_benefit"]])

    other.visit("Data").upload(UPLOAD, file).upload(UPLOAD, settings)
    expect(other.visit("Decision").headline).to_have_text(report.page.locator(".headline").inner_text())


FORGETFUL_SERVER = """
from streamlit.runtime.pages_manager import PagesManager
from streamlit.web.cli import main
begin = PagesManager.__init__
def afresh(*given, **named):
    assert hasattr(PagesManager, "uses_pages_directory")
    PagesManager.uses_pages_directory = None
    begin(*given, **named)
PagesManager.__init__ = afresh
main()
"""
"""For each visitor it forgets that app.py has set up the navigation, and so meets them as a fresh server would."""


def test_each_address_opened_first_on_a_fresh_server(open_tab):
    with serve((sys.executable, "-c", LIGHT_DEFAULTS + FORGETFUL_SERVER, *RUN_APP)) as (address, _):
        for page, title in PAGES.items():
            tab = open_tab(f"{address}/{page}")
            expect(tab.page).to_have_title(f"{title} · CEITR")
            expect(tab.page.get_by_test_id("stTopNavLink").filter(has_text="Report").first).to_be_visible()
            expect(tab.main.get_by_text(re.compile("[Ss]ynthetic")).first).to_be_visible()
            assert not tab.page.get_by_role("dialog").count()
            tab.page.close()


HOLDING_SERVER = """
import contextlib, threading, time
from streamlit.web.cli import main
from ceitr_ui import display
from ceitr_ui.session import session
progress_bar, one_at_a_time = display.progress_bar, threading.RLock()
@contextlib.contextmanager
def holding():
    asked = session().settings  # read once: reading it would itself cancel work that is out of date
    held = {"Learning the rule in each fold": asked.trees == 40}
    held["Relearning the rule on resamples"] = asked.refits == 1000
    with one_at_a_time, progress_bar() as update:  # the next run waits until cancelled work has ended
        def hold(fraction, step):
            update(fraction, step)
            while fraction > 0 and held.get(step):
                time.sleep(0.2)
                update(fraction, step)
        yield hold
display.progress_bar = holding
main()
"""


@pytest.fixture(scope="module")
def holding_address():
    """With 40 trees or the full bootstrap, work goes on until it is cancelled, so that no test has to outrun it."""
    with serve((sys.executable, "-c", LIGHT_DEFAULTS + HOLDING_SERVER, *RUN_APP)) as (address, _):
        yield address


def test_a_setting_changed_in_mid_computation(open_tab, holding_address):
    tab = open_tab(holding_address).settle().click("Expert settings")
    tab.type("Trees", 40)
    expect(tab.page.get_by_text("Learning the rule in each fold")).to_be_visible()
    assert not tab.headline.count()
    assert not tab.main.locator("table:visible").count()
    tab.type("Willingness to pay", 20_000).type("Trees", 50).settle()
    expected = headline_of(ROOT / "sample_data/synthetic_hypertension_trial.csv", {"wtp": 20_000, "trees": 50})
    expect(tab.headline).to_have_text(expected)


def test_the_full_bootstrap_can_be_cancelled(open_tab, holding_address):
    tab = open_tab(holding_address).settle()
    tab.page.get_by_role("button", name="Run the full bootstrap").click()
    expect(tab.page.get_by_text("Relearning the rule")).to_be_visible()
    expect(tab.click("Cancel").main).to_contain_text("comes from 100 posterior draws")
    expect(tab.page.get_by_role("button", name="Cancel")).to_have_count(0)


def test_three_tabs_at_once_get_their_own_results(open_tab, address, tmp_path):
    files = []
    for number in range(3):
        (tmp_path / str(number)).mkdir()
        frame = trial(seed=10 + number).rename(columns={"marker": f"private{number}marker"})
        files.append(written(frame, tmp_path / str(number) / "same name.csv"))
    tabs = [open_tab(f"{address}/data").settle().upload(UPLOAD, file) for file in files]
    for tab in tabs:
        tab.page.get_by_text("Confirm, and see who to treat").click()
    for number, (tab, file) in enumerate(zip(tabs, files, strict=True)):
        expect(tab.headline).to_have_text(headline_of(file))
        expect(tab.main).to_contain_text(f"private{number}marker")
        assert set(re.findall(r"private\dmarker", tab.settle().page.content())) == {f"private{number}marker"}


def test_a_reload_keeps_the_work_from_everyone_else(open_tab, address, tmp_path):
    file = written(trial(), tmp_path / "private.csv")
    tab = (
        open_tab(f"{address}/data").settle().upload(UPLOAD, file).type("Willingness to pay", 30_000).settle().confirm()
    )
    tab.page.reload()
    expect(tab.settle().headline).to_have_text(headline_of(file, {"wtp": 30_000}))
    expect(tab.main).to_contain_text("private.csv")
    expect(open_tab(tab.page.url).settle().main).to_contain_text("Hypertension trial (synthetic)")


def test_users_text_stays_text(open_tab, address, tmp_path):
    name, level = "<i>$a$ **b**</i> :red[marker]", "[x](y) www.example.invalid :smile: -> <u>z</u>"
    frame = trial(600).replace({"marker": {0: "none", 1: level}}).rename(columns={"marker": name})
    tab = open_tab(f"{address}/data").settle().upload(UPLOAD, written(frame, tmp_path / "_t_.csv"))
    assert not tab.main.locator("[data-testid=stCheckbox] :is(a, i, u, em, strong, .katex)").count()
    tab.confirm().visit("Who benefits").click("Subgroups")
    assert level in tab.main.locator("table").inner_text().replace("\u2060", "")
    assert name in tab.main.locator("h3").first.inner_text().replace("\u2060", "")
    assert level[:6] in tab.main.locator(".js-plotly-plot").first.text_content()
    assert not tab.main.locator("a, i, u, em, strong, .katex").count()


WATCHED_SERVER = """
import os, sys
from streamlit.web.cli import main
log = open(sys.argv.pop(1), "w", buffering=1)
writing = os.O_WRONLY | os.O_RDWR
sys.addaudithook(lambda event, given: event == "open" and given[2] & writing and print(given[0], file=log))
main()
"""


def test_an_upload_is_never_written_to_disk(open_tab, tmp_path):
    log, file = tmp_path / "written.txt", written(trial(30_000), tmp_path / "large.csv")
    assert file.stat().st_size > 2**20  # beyond this, the web server would spool it to a file
    command = (sys.executable, "-B", "-c", LIGHT_DEFAULTS + WATCHED_SERVER, log, *RUN_APP)
    with serve(command) as (address, _):
        tab = open_tab(f"{address}/data").settle()
        before = log.read_text()
        expect(tab.upload(UPLOAD, file).main).to_contain_text("30,000 patients")
        assert log.read_text() == before


COUNTING_SERVER = """
import gc, pathlib, sys, threading, time
from streamlit.web.cli import main
log = pathlib.Path(sys.argv.pop(1))
def count():
    sizes = {"Upload": lambda x: x.name == "private.csv", "Cohort": lambda x: len(x.__dict__.get("ids", ())) == 321}
    sizes["DataFrame"] = lambda x: len(x) == 321
    while not time.sleep(0.1):
        if log.exists() and log.read_text() == "count":  # only when asked: listing objects can upset a running script
            held = {type(x).__name__ for x in gc.get_objects() if sizes.get(type(x).__name__, lambda x: False)(x)}
            log.write_text(f"held: {sorted(held)}")
threading.Thread(target=count, daemon=True).start()
main()
"""


def test_every_section_opens_and_all_is_freed_after_the_last_tab_closes(open_tab, tmp_path):
    log, options = tmp_path / "held.txt", ["--server.headless=true", "--server.disconnectedSessionTTL=8"]

    def wait_for(text):
        deadline = time.monotonic() + 40
        log.write_text("count")
        while (found := log.read_text()) != text and time.monotonic() < deadline:
            if found.startswith("held"):
                log.write_text("count")
            time.sleep(1)
        assert time.monotonic() < deadline, log.read_text()

    with serve(
        (sys.executable, "-c", LIGHT_DEFAULTS + COUNTING_SERVER, log, "run", "app.py", *options, "--server.port")
    ) as (
        address,
        _,
    ):
        tab = open_tab(f"{address}/data").settle().upload(UPLOAD, written(trial(321), tmp_path / "private.csv"))
        tab.confirm()
        for title in PAGES.values():  # any control could hold on to the data
            for _ in tab.visit(title).sections():
                expect(tab.page.get_by_test_id("stAlertContentError")).to_have_count(0)
        wait_for("held: ['Cohort', 'DataFrame', 'Upload']")
        tab.page.goto("about:blank")
        wait_for("held: []")
        tab.page.goto(address)
        expect(tab.main).to_contain_text("Your data were freed")


def test_streamlit_run_listens_on_this_computer_alone(open_tab):
    command = (sys.executable, "-m", "streamlit", "run", "app.py", "--server.headless", "true", "--server.port")
    with serve(command) as (address, _):
        expect(open_tab(address).headline).to_contain_text("At $50,000")
        assert not listens("127.0.0.2", int(address.rpartition(":")[2]))
