"""Text separated by spaces, and the rows and cells of a spreadsheet that are not data."""

import csv
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, load_cohort
from ceitr_core.files.reading import Upload
from tests.files.writers import notices, read, texts
from tests.helpers import ROOT, case, scores_of

CLEAN = pd.read_csv(case("clean.csv"))
NAMED = CLEAN.assign(arm=CLEAN["arm"].map({0: "Usual care", 1: "New drug"})).set_axis(CLEAN.index + 1)
GAPS = NAMED.assign(cost=NAMED["cost"].mask(NAMED.index % 7 == 0)).rename(columns={"cost": "total cost"})
AGED = NAMED.rename(columns={"age": "age at entry"})


def write_table(frame, sep=" ", quoting=csv.QUOTE_NONNUMERIC):
    """As R does by default: each row has a name, and the header has no cell for it."""
    return frame.rename(index=str).to_csv(sep=sep, index_label=False, quoting=quoting)


SPACED = {
    "quoted": (GAPS, GAPS.to_csv(sep=" ", index=False, na_rep="NA")),
    "decimal commas": (CLEAN, CLEAN.to_csv(sep=" ", index=False, decimal=",")),
    "titled": (CLEAN, "A synthetic trial, with all of its patients\n\n" + CLEAN.to_csv(sep=" ", index=False)),
    "aligned": (CLEAN, CLEAN.to_string(index=False)),
    "ruled": (CLEAN, CLEAN.to_string(index=False).replace("\n", "\n--- --- ---\n", 1)),
    "aligned with gaps": (GAPS, GAPS.to_string(index=False, na_rep="", col_space=12)),
    "printed with row names": (NAMED, NAMED.to_string()),
    "printed": (NAMED, NAMED.to_string(index=False)),
    "spaces in names and values": (GAPS.dropna(), GAPS.dropna().to_string(index=False)),
    "a name of three words": (AGED, AGED.to_string(index=False, col_space=14)),
    "write.table": (NAMED, write_table(NAMED)),
    "write.table unquoted": (CLEAN, write_table(CLEAN, quoting=csv.QUOTE_NONE)),
    "write.table with tabs": (NAMED, write_table(NAMED, "\t", csv.QUOTE_NONE)),
    "write.table with commas": (NAMED, write_table(NAMED, ",")),
}


@pytest.mark.parametrize("kind", SPACED)
def test_spaces_and_row_names(kind):
    frame, text = SPACED[kind]
    table = read("a.txt", text)
    assert [name for name in table.columns if name != "column 1"] == list(frame.columns)
    for name, column in frame.items():
        found = texts(table, name) if column.dtype.kind == "O" else table.numbers(name)
        np.testing.assert_array_equal(found, column)


def test_row_names_change_no_score():
    cohort = load_cohort(Upload("a.txt", write_table(CLEAN).encode()))
    np.testing.assert_allclose(scores_of(cohort), scores_of(load_cohort(CLEAN)))


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (NAMED.to_csv(sep=" ", index=False).replace('"', ""), 2),
        (CLEAN.assign(age=CLEAN["age"].mask(CLEAN.index == 5)).to_csv(sep=" ", index=False), 7),
    ],
    ids=["unquoted phrase", "blank"],
)
def test_cells_are_never_shifted(text, row):
    with pytest.raises(InputError, match=f"Row {row} of 'a.txt' has"):
        read("a.txt", text)


@pytest.mark.parametrize("rows", [0, 3000])
@pytest.mark.parametrize("word", ["€5", "£", "Þór", "Nörth", "µg", "’s"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_one_accent_is_enough_to_tell_the_encoding(encoding, word, rows):
    table = read("a.csv", ("id,note\n" + "1,a\n" * rows + f"2,{word}").encode(encoding))
    assert (table.columns, texts(table, "note")[-1]) == (["id", "note"], word)
    assert ("encoding_assumed" in notices(table)) == (encoding == "cp1252")


@pytest.mark.parametrize("name", ["£", "#", "_id"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_may_start_with_a_symbol(encoding, name):
    assert read("a.csv", f"{name},€\n1,2".encode(encoding)).columns == [name, "€"]


def test_utf_8_with_a_stray_byte_keeps_its_numbers_and_has_a_note():
    table = read("a.csv", "site,cost\nNörth,1.5\n".encode() + b"\xe9,2")
    assert (list(table.numbers("cost")), list(notices(table))) == ([1.5, 2], ["encoding_assumed"])


def test_another_code_page_is_named_but_never_overrules_a_byte_order_mark():
    text = "id,site\n1,Šťáhlavy"
    with pytest.raises(InputError, match="--encoding"):
        read("a.csv", text.encode("cp1250"))
    for encoding in ("cp1250", "utf-8-sig", "utf-16"):
        assert texts(read("a.csv", text.encode(encoding), encoding="cp1250"), "site") == ["Šťáhlavy"]


def test_a_wordy_csv_is_still_a_csv():
    rows = "".join(f"{n},seen at home on day {n} by nurse,5\n" for n in range(9))
    assert read("a.csv", "A long title for a small synthetic file\nid,note,cost\n" + rows).columns[1] == "note"


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "#¡REF!", "#####", "Err:502"])
def test_errors_in_a_csv_are_named(error):
    table = read("a.csv", f"id,cost\n#1,5\n#2,{error}\n#A,7\n")
    assert (texts(table, "cost"), texts(table, "id")) == (["5", None, "7"], ["#1", "#2", "#A"])
    assert f"'cost' has '{error}' in row 3." in notices(table)["error_cells"]


def test_a_row_of_units():
    table = read("a.csv", CLEAN.to_csv(index=False).replace("\n", "\n,(Years),M/F,,[GBP],QALYs\n", 1))
    assert table.units == {"age": "years", "sex": "m/f", "cost": "gbp", "qaly": "qalys"}
    assert "Row 2 " in notices(table)["units_row"]
    np.testing.assert_array_equal(table.numbers("cost"), CLEAN["cost"])


@pytest.mark.parametrize("first", ["0,years,,,,", ",(missing),M,,,", "P0,unknown,,,,"])
def test_a_first_patient_is_not_a_row_of_units(first):
    table = read("a.csv", CLEAN.to_csv(index=False).replace("\n", f"\n{first}\n", 1))
    assert (len(table), table.units) == (201, {})


TEXT_IDS = CLEAN.assign(id="P" + CLEAN["id"].astype(str))
SUMS = f"{CLEAN['cost'].sum():.2f},{CLEAN['qaly'].sum():.1f}"
MEANS = f"{CLEAN['cost'].mean():.2f},{CLEAN['qaly'].mean():.3f}"
FEET = {
    "total": [f"Total,,,,{SUMS}"],
    "stale total": ["TOTAL:,,,,123,4"],
    "label under the arm": [f",,,All,{SUMS}"],
    "no label": [f",,,,{SUMS}"],
    "means with no label": [f",,,,{MEANS}"],
    "counted": [f"200,,,Total,{SUMS}"],
    "other language": [f"Yhteensä,,,,{SUMS}"],
    "several": ["", f"Sum,,,,{SUMS}", f"Mean,,,,{MEANS}", f"Max,,,,{CLEAN['cost'].max()},{CLEAN['qaly'].max()}"],
    "by arm": ["Mean control,,,0,2000,0.6", "Mean treated,,,1,2700,0.7"],
    "with an error": [f"Average,,#DIV/0!,,{MEANS}"],
}


@pytest.mark.parametrize("frame", [CLEAN, TEXT_IDS], ids=["numbered", "lettered"])
@pytest.mark.parametrize("kind", FEET)
def test_totals_are_left_out_and_named(kind, frame):
    table = read("a.csv", frame.to_csv(index=False) + "\n".join(FEET[kind]))
    assert list(table.frame.index) == list(range(2, 202))
    assert list(notices(table)) == ["totals_row"]
    assert f"row {201 + len(FEET[kind])} (" in notices(table)["totals_row"]


def test_a_footnote_does_not_hide_the_totals():
    table = read("a.csv", CLEAN.to_csv(index=False) + f"Total,,,,{SUMS}\nSource: synthetic")
    assert "row 202 ('Total')" in notices(table)["totals_row"]


PATIENTS = {
    "initials": (TEXT_IDS, "ALL,50,M,1,900,0.5"),
    "a name": (TEXT_IDS.drop(columns="sex"), "Max,50,1,900,0.5"),
    "a rare category": (CLEAN, "201,50,Total,1,900,0.5"),
    "a rare category first": (CLEAN[["sex", "arm", "cost"]], "Total,1,900"),
    "no id": (CLEAN, ",50,M,1,900,0.5"),
    "a cost equal to all others": (TEXT_IDS[["id", "cost"]], f"P201,{CLEAN['cost'].sum():.2f}"),
    "an average patient": (CLEAN, f"201,,,,{MEANS}"),
    "zeros": (CLEAN[["arm", "cost"]] * 0, "0,0"),
}


@pytest.mark.parametrize("kind", PATIENTS)
def test_a_last_patient_is_not_a_total(kind):
    frame, last = PATIENTS[kind]
    assert len(read("a.csv", frame.to_csv(index=False) + last)) == 201


def test_no_patient_is_taken_for_a_total_wherever_the_file_ends():
    for rows in range(4, 60):
        assert len(read("a.csv", CLEAN[["arm", "age", "qaly"]][:rows].to_csv(index=False))) == rows


def test_a_csv_loads_no_reader_of_another_format():
    script = "import sys, ceitr_core; ceitr_core.load_cohort('tests/cases/clean.csv'); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split())
    assert not loaded & {f"ceitr_core.files.{name}" for name in ("excel", "parquet", "r", "statistical")}
    assert not loaded & {"openpyxl", "python_calamine", "xlrd", "pyarrow.parquet", "rdata", "pyreadstat"}
