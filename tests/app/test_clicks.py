"""In a real browser: a click acts on the edit before it, and nothing that was typed or set up is lost."""

import io
import json
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.app.browser import Tab
from tests.app.headless import UPLOAD
from tests.helpers import COSTS, case, headline_of, trial, written

WTP = "Willingness to pay"


@pytest.fixture
def tab(open_tab, address, tmp_path):
    return open_tab(f"{address}/data").settle().upload(UPLOAD, written(trial(), tmp_path / "study.csv")).confirm()


def box(tab, label):
    return tab.page.locator(f'input[aria-label="{label}"]')


def type_and_download(tab, value, button, label=WTP, delay=0):
    """With no Enter between. `delay` is the milliseconds for which the mouse is held down."""
    box(tab, label).fill(str(value))
    with tab.page.expect_download() as download:
        tab.main.get_by_role("button", name=button).first.click(delay=delay)
    tab.settle()
    return download.value.path().read_bytes()


def treats_the_marker(content):
    """At a WTP of next to nothing, the advice is for those without it, who die sooner and so cost less."""
    return bool(pd.read_csv(io.BytesIO(content))["advice"][trial()["marker"] == 1].mean() > 0.5)


def test_each_download_of_the_report_page_holds_what_was_just_typed(tab):
    tab.visit("Report")
    for wtp, delay in ((10_000, 0), (11_000, 400)):
        assert json.loads(type_and_download(tab, wtp, "Save the project", delay=delay))["settings"]["wtp"] == wtp
    assert json.loads(type_and_download(tab, 12_000, "Settings (JSON)"))["settings"]["wtp"] == 12_000
    assert json.loads(type_and_download(tab, 13_000, "Rule (JSON)"))["wtp"] == 13_000
    assert not treats_the_marker(type_and_download(tab, 1, "Each patient's advice"))

    box(tab, "Price year").fill("2024")
    tab.click("Prepare the report")
    assert b"At $14,000" in type_and_download(tab, 14_000, "Report (HTML)")
    for payer in ("Payer A", "Payer B"):  # two long files of the same length, which hardly differ
        assert payer.encode() in type_and_download(tab, payer, "Report (HTML)", "Perspective")
    workbook = io.BytesIO(type_and_download(tab, "1987", "Tables (Excel)", "Price year"))
    assert "1987" in pd.read_excel(workbook, "methods", engine="openpyxl").to_csv()
    everything = zipfile.ZipFile(io.BytesIO(type_and_download(tab, 15_000, "Everything")))
    assert json.loads(everything.read("summary.json"))["settings"]["wtp"] == 15_000
    word = type_and_download(tab.click("Prepare it in Word too"), 16_000, "Report (Word)")
    assert b"$16,000" in zipfile.ZipFile(io.BytesIO(word)).read("word/document.xml")


def test_one_button_again_and_again_never_gives_the_file_before(tab):
    tab.visit("Report")
    for step in range(8):
        wtp = 20_000 + step
        assert json.loads(type_and_download(tab, wtp, "Rule (JSON)", delay=40 * step))["wtp"] == wtp


def test_a_link_takes_the_edit_with_it(tab):
    for wtp, title in ((41_000, "Report"), (42_000, "Decision"), (43_000, "Report"), (44_000, "Decision")):
        box(tab, WTP).fill(str(wtp))
        link = tab.page.get_by_test_id("stTopNavLink").filter(has_text=title).first
        link.click() if wtp < 43_000 else link.press("Enter")
        expect(tab.page).to_have_title(f"{title} · CEITR")
        expect(tab.settle().main).to_contain_text(f"${wtp:,} per life-year")
        expect(box(tab, WTP)).to_have_value(str(wtp))


def test_each_download_of_the_other_pages_holds_what_was_just_typed(tab, tmp_path):
    figure = type_and_download(tab, 17_000, "SVG").decode()
    assert "$17,000" in figure.partition("gtitle-subtitle")[2]
    assert "$50,000" not in figure
    assert type_and_download(tab, 18_000, "PNG").startswith(b"\x89PNG")

    tab.visit(WTP).click("Budget").type("Eligible patients", 1000).type("At most (% of patients)", 40).settle()
    treated = type_and_download(tab, 10, "The study's patients", "At most (% of patients)")
    assert pd.read_csv(io.BytesIO(treated))["treated_within_budget"].sum() == 30

    tab.visit("Who benefits").click("New patients").upload("Upload new patients", tmp_path / "study.csv")
    assert [treats_the_marker(type_and_download(tab, wtp, "Recommendations")) for wtp in (1, 50_000)] == [False, True]
    assert type_and_download(tab.visit("Data").click("Templates"), 9, "Totals only").startswith(b"id,")


def test_quick_typing_loses_nothing(tab):
    tab.visit(WTP).click("Budget impact")
    for pause in (0, 30, 80, 150):
        shares = [year + pause / 2 for year in range(1, 6)]
        for year, share in enumerate(shares, start=1):
            box(tab, f"Uptake in year {year} (%)").fill(f"{share:g}")
            tab.page.wait_for_timeout(pause)
        tab.visit("Report")  # the last box is left by this click
        saved = json.loads(type_and_download(tab, "", "Settings (JSON)", "Perspective"))
        assert saved["settings"]["uptake"] == pytest.approx([share / 100 for share in shares])
        tab.visit(WTP)


def test_a_double_click_answers_one_question_and_pounds_stay_with_their_file(open_tab, address, tmp_path):
    frame = trial().rename(columns={name: name.replace("cost", "cost_gbp") for name in COSTS})
    tab = open_tab(f"{address}/data").settle()
    tab.upload(UPLOAD, written(frame.assign(survey_weight=1 + frame.index % 3), tmp_path / "pounds.csv"))
    tab.page.get_by_role("button", name="Do not weight").dblclick(delay=60)
    expect(tab.settle().confirm().headline).to_contain_text("At £25,000")
    tab.visit("Data").choose("Or use a sample", "Small trial with dropout (synthetic)")
    expect(tab.visit("Decision").headline).to_contain_text("At $50,000")
    expect(tab.visit("Data").click("Go back to pounds.csv").visit("Decision").headline).to_contain_text("At £25,000")


def test_a_corrected_copy_keeps_the_set_up(tab, tmp_path):
    tab.page.get_by_test_id("stSidebar").get_by_text("Price", exact=True).click()
    tab.type("Extra cost, once", 700).settle().visit("Data").choose("Treated arm", "0")
    tab.upload(UPLOAD, written(trial()[4:], tmp_path / "corrected.csv"))
    expect(tab.main).to_contain_text("has been kept in full")
    settings = {"extra_cost": {"1": 700}, "discount_cost": 0.03, "discount_effect": 0.03}
    expect(tab.confirm().headline).to_have_text(headline_of(trial()[4:], settings, treated=0))


def test_the_card_fits_a_phone(browser, address):
    tab = Tab(browser, f"{address}/data", viewport={"width": 375, "height": 700})
    tables = tab.settle().upload(UPLOAD, case("clean.csv")).page.locator(".st-key-card table")
    assert tables.evaluate_all("all => all.map(each => each.getBoundingClientRect().right <= 375)") == [True, True]
    assert tables.evaluate_all("all => all.every(each => each.scrollWidth <= each.parentElement.clientWidth + 1)")
    tab.page.context.close()
