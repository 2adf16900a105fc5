"""From a file as people bring it to the headline, through the app's questions."""

import re

import pandas as pd
import pytest

from tests.app.headless import change, go, headline, press, row_with, said, table_with, text, upload, visitor
from tests.helpers import COSTS, as_long, case, headline_of, outside, trial, written


def test_the_authors_example():
    app = upload(visitor(), outside("paper_example.csv"))
    change(app, "Your answer: unit of follow-up", "years")
    change(change(change(app, "Willingness to pay", 100_000.0), "Horizon (years)", 3.0), "Discount on costs (%)", 0.0)
    go(press(go(app, "who_benefits"), "Confirm"), "decision")
    strategies = table_with(app, "Strategy").set_index("Strategy")
    means = [" ".join(strategies.loc[f"Treat {who}"]) for who in ("everyone", "no one")]
    everyone, no_one = (float(re.search(r"\$([\d,]+)", row)[1].replace(",", "")) for row in means)
    assert everyone - no_one == pytest.approx(75_100, abs=2150)


def test_a_bad_file_then_two_good_ones_with_other_columns(tmp_path):
    (tmp_path / "bad.xlsx").write_bytes(b"PK\x03\x04 not a workbook")
    app = upload(visitor(), tmp_path / "bad.xlsx")
    assert "'bad.xlsx' could not be read" in text(app)

    change(change(upload(app, written(trial(), tmp_path / "first.csv")), "Partition width", 2.0), "Treated arm", "0")
    second = (
        as_long(trial(seed=1))
        .rename(columns={"arm": "treatment", "marker": "gene", "time": "years"})
        .drop(columns="age")
    )
    assert not headline(upload(app, written(second, tmp_path / "second.csv")))
    assert headline(press(app, "Confirm")) == headline_of(tmp_path / "second.csv")


def test_a_workbook_with_a_sheet_of_patients_and_one_of_costs(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        trial().drop(columns=COSTS).rename(columns={"time": "years"}).to_excel(writer, sheet_name="People", index=False)
        as_long(trial())[["id", "interval_end", "cost"]].to_excel(writer, sheet_name="Bills", index=False)
    assert headline(press(upload(visitor(), book), "Confirm")) == headline_of(trial())


def test_a_real_cluster_trial():
    app = change(upload(visitor(), outside("pbs.csv")), "Your answer: treated arm", "2")
    change(change(app, "Your answer: visit times (years)", "0, 0.5, 1"), "Willingness to pay", 20_000.0)
    expected = headline_of(outside("pbs.csv"), {"wtp": 20_000}, treated=2, visit_times=[0, 0.5, 1])
    assert headline(press(app, "Confirm")) == expected
    change(go(app, "sensitivity"), "Sensitivity section", "Data checks")
    assert "Agreement with simple analyses" in said(app.main.subheader)


def test_three_cdisc_files_and_then_counts_with_their_prices():
    app = change(upload(visitor(), case("adam_adtte.csv")), "Your answer: keep only rows where", "PARAMCD=OS")
    upload(upload(app, case("adam_adsl.csv"), "File to join"), case("adam_costs.csv"), "Cost file")
    assert "'AVAL', in days: up to 3 years" in text(app)
    upload(upload(app, case("resource_use.csv")), case("resource_use_prices.csv"), "Upload unit costs")
    assert "$760" in " ".join(row_with(go(press(app, "Confirm"), "decision"), "sessions"))
