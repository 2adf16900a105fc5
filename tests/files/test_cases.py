"""Each awkward file gives the scores of its plain twin."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import load_cohort
from ceitr_core.files.reading import read_table
from tests.files.writers import notices, texts
from tests.helpers import case, scores_of

TWINS = {
    "labelled_arm.rds": ("clean.csv", {}),
    "spaces.txt": ("clean.csv", {}),
    "formatted_blank.xlsx": ("clean.csv", {}),
    "partly_labelled.sav": ("clean.csv", {}),
    "index_twice.parquet": ("clean.csv", {}),
    "scaled_column.rds": ("clean.csv", {}),
    "difftime.rds": ("followed.csv", {}),
    "declared_missing.rds": ("missing_codes_blank.csv", {}),
    "merged_cells.xlsx": ("merged_cells_unmerged.csv", {"effect_total": "qaly"}),
}


@pytest.mark.parametrize("name", TWINS)
def test_the_scores_are_those_of_the_twin(name):
    twin, roles = TWINS[name]
    found, expected = (scores_of(load_cohort(case(file), **roles)) for file in (name, twin))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_difftime_keeps_its_unit():
    table, years = read_table(case("difftime.rds")), pd.read_csv(case("followed.csv"))["years"]
    ((column, unit),) = table.units.items()
    assert unit == "weeks"
    np.testing.assert_allclose(table.numbers(column) * 7 / 365.25, years)


def test_error_cells_are_named():
    table = read_table(case("error_cells.xlsx"))
    assert "'cost' has '#DIV/0!' in rows 4, 30, 77" in notices(table)["error_cells"]
    assert list(table.frame.index[np.isnan(table.numbers("cost"))]) == [4, 30, 77]


def test_typed_cells_take_their_own_decimal_mark():
    expected = pd.read_csv(case("clean.csv"))["qaly"].to_numpy(copy=True)
    expected[[3, 7]] = 0.681, 0.7
    for decimal in (None, "comma"):
        assert list(read_table(case("one_typed_cell.xlsx"), decimal=decimal).numbers("qaly")) == list(expected)


def test_a_code_labelled_as_missing_is_blank():
    table = read_table(case("missing_codes.dta"))
    assert "-9 ('Not answered') in 'cost', 7 cells" in notices(table)["labelled_missing"]
    assert np.isnan(table.numbers("cost")).sum() == 7
    assert np.nanmin(table.numbers("cost")) > 0


def test_variable_labels_are_kept():
    table = read_table(case("partly_labelled.sav"))
    assert table.labels == {"age": "Age at entry (years)", "qaly": "QALYs over 12 months"}
    assert not table.notices


def test_excel_dates():
    table = read_table(case("dates.xlsx"))
    assert all(table.frame[name].dtype.kind == "M" for name in ("randomised", "last_contact", "date_of_death"))
    assert texts(table, "randomised")[0] == "2019-06-13"
    assert texts(table, "date_of_death")[0] is None
