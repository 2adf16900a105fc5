"""In a real browser: no upload costs the user their work, and the card tells the truth."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from ceitr_core import Settings, analyze, load_cohort, save_project
from ceitr_core.wording.formats import unbroken
from tests.app.browser import LIGHT
from tests.app.test_journeys import UPLOAD, headline_of, written
from tests.helpers import COSTS, as_long, case, trial


@pytest.fixture
def tab(open_tab, address):
    return open_tab(f"{address}/data").settle()


def test_a_refused_upload_leaves_the_study_as_it_was(tab, tmp_path):
    file = written(trial(), tmp_path / "study.csv")
    tab.upload(UPLOAD, file).click("Swap the arms").confirm()
    wanted = headline_of(file, treated=0)
    (tmp_path / "damaged.xlsx").write_bytes(b"PK\x03\x04 not a workbook")
    (tmp_path / "damaged.ceitr").write_text("{")
    refused = {
        tmp_path / "damaged.xlsx": "could not be read",
        tmp_path / "damaged.ceitr": "is damaged",
        written(trial().assign(arm=1), tmp_path / "one_arm.csv"): "has only one arm",
        case("crossover.csv"): "crossover trial",
    }
    for path, reason in refused.items():
        expect(tab.visit("Data").upload(UPLOAD, path).main).to_contain_text(reason)
        expect(tab.visit("Decision").headline).to_have_text(wanted)
    tab.visit("Data").click("Cancel").click("More files, sheets and text formats")
    expect(tab.upload("Cost file", tmp_path / "damaged.xlsx").main).to_contain_text("study.csv is still loaded")
    expect(tab.visit("Decision").headline).to_have_text(wanted)


def test_a_project_outlasts_the_wrong_data(tab, tmp_path):
    file = written(trial(), tmp_path / "right.csv")
    save_project(analyze(load_cohort(file, treated=0), Settings(**LIGHT, wtp=900), lazy=True), tmp_path / "p.ceitr")
    tab.upload(UPLOAD, tmp_path / "p.ceitr")
    for wrong in (case("clean.csv"), written(trial(seed=1), tmp_path / "similar.csv")):
        expect(tab.upload(UPLOAD, wrong).main).to_contain_text("not the data that the project was saved with")
    expect(tab.page.get_by_role("button", name="Use these data anyway")).to_be_visible()
    expect(tab.upload(UPLOAD, file).visit("Decision").headline).to_have_text(headline_of(file, {"wtp": 900}, treated=0))


def test_a_project_of_two_files_asks_for_both(tab, open_tab, address, tmp_path):
    people = written(trial().drop(columns=COSTS), tmp_path / "people.csv")
    bills = written(as_long(trial())[["id", "interval_end", "cost"]], tmp_path / "bills.csv")
    tab.upload(UPLOAD, people).click("More files, sheets and text formats").upload("Cost file", bills)
    project = tab.click("Swap the arms").confirm().visit("Report").download("Save the project", tmp_path / "p.ceitr")

    other = open_tab(f"{address}/data").settle().upload(UPLOAD, project)
    expect(other.main).to_contain_text("Upload 'people.csv' and 'bills.csv'.")
    expect(other.upload(UPLOAD, bills).main).to_contain_text("Upload 'people.csv'.")
    expect(other.upload(UPLOAD, people).visit("Decision").headline).to_have_text(headline_of(trial(), treated=0))


def test_a_workbook_takes_one_round_and_its_card_counts_the_blanks(tab, tmp_path):
    frame = pd.read_csv(case("ids_within_site.csv")).drop(columns=["id", "site"]).replace({"arm": {0: "A", 1: "B"}})
    frame["cost"] = frame["cost"].where(frame.index % 3 > 0)
    with pd.ExcelWriter(book := tmp_path / "book.xlsx", engine="openpyxl") as writer:
        frame.head(50).to_excel(writer, sheet_name="Pilot", index=False)
        in_pounds = frame["cost"].map("£{:,.0f}".format, na_action="ignore")
        frame.assign(cost=in_pounds).to_excel(writer, sheet_name="Main", index=False, startrow=2)
        writer.sheets["Main"]["A1"] = "A synthetic trial"
    tab.upload(UPLOAD, book).choose("Your answer: treated arm", "B").choose("Your answer: sheet", "Main")
    costs = frame["cost"][frame["arm"] == "B"]
    cells = tab.main.get_by_role("row", name=f"£{costs.mean():,.0f}").get_by_role("cell")
    expect(cells.nth(3)).to_have_text(str(costs.isna().sum()))
    expect(tab.confirm().headline).to_contain_text("At £50,000")
    expect(tab.main).to_contain_text("Observed mean cost")


def test_a_swap_and_a_renaming_move_no_price(tab, tmp_path):
    file = written(trial(), tmp_path / "study.csv")
    tab.upload(UPLOAD, file).confirm().page.get_by_test_id("stSidebar").get_by_text("Price", exact=True).click()
    tab.type("Extra cost, once", 700).settle().visit("Sensitivity").click("Pin this scenario")
    expect(tab.visit("Data").click("Guess again").main).to_contain_text("Is this right?")
    tab.type("Name of arm 1", "Drug").settle().type("Name of arm 0", "drug").settle()
    expect(tab.page.get_by_text("Two arms cannot share a name")).to_be_visible()
    tab.type("Name of arm 0", "Diet").settle().click("Swap the arms").confirm()
    settings = {"extra_cost": {"1": 700}, "arm_label": {"0": "Diet", "1": "Drug"}}
    expect(tab.headline).to_have_text(unbroken(headline_of(file, settings, treated=0)))
    expect(tab.visit("Sensitivity").main.locator("table").last).to_contain_text("$700 added to the price of 'Drug'")
    expect(tab.click("Use").visit("Decision").headline).to_contain_text("$700 added to the price of 'Drug'")
