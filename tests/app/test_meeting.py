"""A whole meeting in a real browser, from a saved project to the report."""

from dataclasses import replace

from playwright.sync_api import expect

from ceitr_core import Settings, analyze, load_cohort, open_project, save_project
from ceitr_core.api.analysis import findings_of
from ceitr_core.wording.formats import unbroken
from ceitr_core.wording.headline import decision
from tests.helpers import QUICK, trial


def headline(analysis):
    return decision(findings_of(analysis))[0]


def test_a_whole_meeting(open_tab, address, tmp_path):
    settings = Settings(**QUICK, wtp=30_000, label={"marker": "Gene variant"})
    prepared = analyze(load_cohort(trial(600)), settings, lazy=True)
    save_project(prepared, tmp_path / "before.ceitr", data=trial(600))

    tab = open_tab(f"{address}/data").settle().upload("Upload a patient-level file", tmp_path / "before.ceitr")
    expect(tab.visit("Decision").headline).to_have_text(unbroken(headline(prepared)))
    expect(tab.main.get_by_text("Treat those with gene variant.")).to_be_in_viewport()
    with tab.page.expect_download() as figure:
        tab.main.get_by_role("button", name="SVG").first.click()
    assert "What treatment adds in each group" in figure.value.path().read_text("utf-8")
    assert tab.download("PNG", tmp_path / "who.png").read_bytes().startswith(b"\x89PNG")

    tab.visit("Sensitivity").type("Name", "List price").settle().click("Pin this scenario")
    tab.page.get_by_role("slider", name="Slide the willingness to pay").press("ArrowLeft")
    expect(tab.settle().page.locator('input[aria-label="Willingness to pay"]')).to_have_value("29000")
    tab.page.get_by_test_id("stSidebar").get_by_text("Price", exact=True).click()
    tab.type("Extra cost, once", -2000).settle().type("Name", "Discount").settle().click("Pin this scenario")
    expect(tab.main.locator("table").last).to_contain_text("$2,000 off the price")

    tab.visit("Who benefits").click("Your own rule").choose("To those whose", "age").click("Start the rule with this")
    tab.choose("To those whose", "Gene variant").choose("Comparison", "is").type("Value", 1).settle()
    tab.click("Add with “and”").click("Value this rule")
    expect(tab.main.locator("table")).to_contain_text("and marker = 1")

    wanted = analyze(prepared.cohort, replace(settings, wtp=29_000, extra_cost=-2000, written_for=30_000), lazy=True)
    expect(tab.visit("Decision").headline).to_have_text(unbroken(headline(wanted)))
    expect(tab.main).to_contain_text("$2,000 off the price")

    tab.visit("Report").click("Prepare the report")
    report = open_tab(tab.download("Report (HTML)", tmp_path / "report.html").as_uri()).page
    expect(report.locator(".headline")).to_have_text(headline(wanted))
    for words in ("$2,000 off the price", "List price", "and marker = 1", "Conflicts of interest"):
        expect(report.locator("body")).to_contain_text(words)

    reopened, pinned = open_project(tab.download("Save the project", tmp_path / "after.ceitr"), trial(600))
    assert (headline(reopened), list(pinned)) == (headline(wanted), ["List price", "Discount"])
    assert (pinned["List price"], len(reopened.settings.own_rule)) == (
        replace(settings, label=(), written_for=30_000),
        1,
    )
