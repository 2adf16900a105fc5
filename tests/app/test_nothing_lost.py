"""No upload costs the user their work, and the card tells the truth."""

import pandas as pd

from ceitr_core import save_project
from tests.app.headless import change, go, headline, press, row_with, said, saved_project, tables, text, upload, visitor
from tests.helpers import COSTS, as_long, case, headline_of, quick, trial, written


def test_a_refused_upload_leaves_the_study_as_it_was(tmp_path):
    file = written(trial(), tmp_path / "study.csv")
    app = press(press(upload(visitor(), file), "Swap the arms"), "Confirm")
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
        assert reason in text(upload(go(app, "data"), path))
        assert headline(app) == wanted
    press(go(app, "data"), "Cancel")
    assert "study.csv is still loaded" in text(upload(app, tmp_path / "damaged.xlsx", "Cost file"))
    assert headline(app) == wanted


def test_a_project_outlasts_the_wrong_data(tmp_path):
    file = written(trial(), tmp_path / "right.csv")
    save_project(quick(file, {"wtp": 900}, treated=0), tmp_path / "p.ceitr")
    app = upload(visitor(), tmp_path / "p.ceitr")
    for wrong in (case("clean.csv"), written(trial(seed=1), tmp_path / "similar.csv")):
        assert "not the data that the project was saved with" in text(upload(app, wrong))
    assert "Use these data anyway" in [button.label for button in app.button]
    assert headline(upload(app, file)) == headline_of(file, {"wtp": 900}, treated=0)


def test_a_project_of_two_files_asks_for_both(tmp_path):
    people = written(trial().drop(columns=COSTS).rename(columns={"time": "years"}), tmp_path / "people.csv")
    bills = written(as_long(trial())[["id", "interval_end", "cost"]], tmp_path / "bills.csv")
    app = upload(upload(visitor(), people), bills, "Cost file")
    saved_project(press(press(app, "Swap the arms"), "Confirm"), tmp_path)

    other = upload(visitor(), tmp_path / "project.ceitr")
    assert "Upload 'people.csv' and 'bills.csv'." in text(other)
    assert "Upload 'people.csv'." in text(upload(other, bills))
    assert headline(upload(other, people)) == headline_of(trial(), treated=0)


def test_a_workbook_takes_one_round_and_its_card_counts_the_blanks(tmp_path):
    frame = pd.read_csv(case("ids_within_site.csv")).drop(columns=["id", "site"]).replace({"arm": {0: "A", 1: "B"}})
    frame["cost"] = frame["cost"].where(frame.index % 3 > 0)
    with pd.ExcelWriter(book := tmp_path / "book.xlsx", engine="openpyxl") as writer:
        frame.head(50).to_excel(writer, sheet_name="Pilot", index=False)
        in_pounds = frame["cost"].map("£{:,.0f}".format, na_action="ignore")
        frame.assign(cost=in_pounds).to_excel(writer, sheet_name="Main", index=False, startrow=2)
        writer.sheets["Main"]["A1"] = "A synthetic trial"
    app = change(change(upload(visitor(), book), "Your answer: treated arm", "B"), "Your answer: sheet", "Main")
    costs = frame["cost"][frame["arm"] == "B"]
    assert row_with(app, f"£{costs.mean():,.0f}")[3] == str(costs.isna().sum())
    assert "At £25,000" in headline(press(app, "Confirm"))
    assert "Observed mean cost" in text(app)


def test_a_swap_and_a_renaming_move_no_price(tmp_path):
    file = written(trial(), tmp_path / "study.csv")
    app = change(press(upload(visitor(), file), "Confirm"), "Extra cost, once", 700.0)
    press(go(app, "sensitivity"), "Pin this scenario")
    assert "Is this right?" in said(press(go(app, "data"), "Guess again").main.subheader)
    assert "Two arms cannot share a name" in said(
        change(change(app, "Name of arm 1", "Drug"), "Name of arm 0", "drug").toast
    )
    press(press(change(app, "Name of arm 0", "Diet"), "Swap the arms"), "Confirm")
    settings = {"extra_cost": {"1": 700}, "arm_label": {"0": "Diet", "1": "Drug"}}
    assert headline(app) == headline_of(file, settings, treated=0)
    assert "$700 added to the price of 'Drug'" in tables(go(app, "sensitivity"))[-1].to_csv()
    assert "$700 added to the price of 'Drug'" in headline(press(app, "Use"))
