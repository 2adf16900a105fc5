"""Labels, codes for missing and dates in Stata, SPSS and SAS files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from ceitr_core import InputError
from ceitr_core.files.reading import read_table
from tests.files.writers import notices, read, texts
from tests.helpers import ROOT

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
CATALOG = ROOT / "tests/fixtures/synthetic.sas7bcat"


@pytest.fixture
def saved(tmp_path):
    def save(suffix, values, **options):
        path = tmp_path / f"a.{suffix}"
        WRITERS[suffix](pd.DataFrame({"id": np.arange(len(values)) + 1.0, "x": values}), path, **options)
        return path

    return save


LABELLED = {
    "top code": ([40, 55, 81, 84], {84: "84 or over"}, ["40", "55", "81", "84"], None),
    "ends of a scale": ([1, 2, 3, 4, 5], {1: "Worst", 5: "Best"}, ["1", "2", "3", "4", "5"], None),
    "no missing doses": ([0, 2, 3, 4], {0: "No missing doses"}, ["0", "2", "3", "4"], None),
    "most labelled": ([1, 2, 3], {1: "North", 2: "South"}, ["North", "South", "3"], None),
    "unknown as a category": ([1, 2, 9], {1: "F", 2: "M", 9: "Unknown"}, ["F", "M", "Unknown"], None),
    "refused": ([7, -8, 9, -9], {-8: "Don't know", -9: "-9. Refused"}, ["7", None, "9", None], "labelled_missing"),
    "unlabelled 0 and 1": ([0, 1, 9], {9: "Not applicable"}, ["0", "1", None], "labelled_missing"),
    "another far code": ([5, 7, 9, 888], {888: "Moved away"}, ["5", "7", "9", "888"], "labelled_number"),
}


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize("kind", LABELLED)
def test_value_labels(kind, suffix, saved):
    values, labels, expected, notice = LABELLED[kind]
    table = read_table(saved(suffix, values, variable_value_labels={"x": labels}))
    assert texts(table, "x") == expected
    assert list(notices(table)) == ([notice] if notice else [])
    assert table.take(np.arange(2)).odd_codes == ({"x": [888.0]} if notice == "labelled_number" else {})
    if table.odd_codes:
        assert notices(table)[notice].endswith("lie far from the rest: 888 ('Moved away') in 'x', 1 cell.")


@pytest.mark.parametrize("suffix", WRITERS)
def test_variable_labels(suffix, saved):
    assert read_table(saved(suffix, [1.0, 2.0], column_labels={"x": "Time (months)"})).labels == {"x": "Time (months)"}


@pytest.mark.parametrize(
    ("suffix", "values", "options"),
    [
        ("sav", [5, -1, 995, np.nan], {"missing_ranges": {"x": [{"lo": 990, "hi": 999}, -1]}}),
        ("sav", ["5", "?", "?", ""], {"missing_ranges": {"x": ["?"]}}),
        ("dta", [5.0, "a", "z", np.nan], {"missing_user_values": {"x": ["a", "z"]}}),
    ],
)
def test_declared_missing(suffix, values, options, saved):
    table = read_table(saved(suffix, values, **options))
    assert texts(table, "x") == ["5", None, None, None]
    assert "2 cells of 'x'." in notices(table)["declared_missing"]


@pytest.mark.parametrize("version", [5, 8])
def test_special_missing_in_sas_transport(version, saved):
    content = saved("xpt", [1.0, np.nan, np.nan, 16.0], file_format_version=version).read_bytes()
    table = read("a.xpt", content.replace(b"." + bytes(7), b"R" + bytes(7), 1))
    assert texts(table, "x") == ["1", None, None, "16"]
    assert "1 cell of 'x'." in notices(table)["declared_missing"]


DAYS = 20457  # from 1960 to 4 January 2016
SPSS_SECONDS = 13671244800


@pytest.mark.parametrize(
    ("suffix", "display", "value", "expected"),
    [
        ("dta", "%td", DAYS, "2016-01-04"),
        ("dta", "%tdDD/NN/CCYY", DAYS, "2016-01-04"),
        ("dta", "%-tcDDmonCCYY_HH:MM", DAYS * 86400_000 + 60_000, "2016-01-04 00:01:00"),
        ("dta", "%tm", 673, "2016-02-01"),
        ("dta", "%tq", 225, "2016-04-01"),
        ("dta", "%tw", 2913, "2016-01-08"),
        ("sav", "EDATE10", SPSS_SECONDS, "2016-01-04"),
        ("sav", "DATETIME20", SPSS_SECONDS + 60, "2016-01-04 00:01:00"),
        ("xpt", "DATE9.", DAYS, "2016-01-04"),
        ("xpt", "WORDDATE18.", DAYS, "2016-01-04"),
        ("xpt", "E8601DA.", DAYS, "2016-01-04"),
        ("xpt", "DATETIME20.", DAYS * 86400, "2016-01-04"),
    ],
)
def test_dates(suffix, display, value, expected, saved):
    table = read_table(saved(suffix, [value, np.nan], variable_format={"x": display}))
    assert table.frame["x"].dtype == "datetime64[us]"
    assert texts(table, "x") == [expected, None]
    assert list(table.try_numbers("x")[1]) == [True, False]


def test_an_spss_duration_is_in_days(saved):
    table = read_table(saved("sav", [43200.0, 864000.0], variable_format={"x": "DTIME11"}))
    assert (texts(table, "x"), table.units) == (["0.5", "10"], {"x": "days"})


@pytest.mark.parametrize("version", [5, 8])
def test_the_encoding_reaches_names_labels_and_values(version, tmp_path):
    path = tmp_path / "a.xpt"
    frame = pd.DataFrame({"id": [1.0, 2.0], "pQec": ["Qodz", "b"]})
    pyreadstat.write_xport(frame, path, column_labels={"pQec": "PQec"}, file_format_version=version)
    content = path.read_bytes().replace(b"Qec", "łec".encode("cp1250")).replace(b"Qodz", "Łodz".encode("cp1250"))
    table = read("a.xpt", content, encoding="cp1250")
    assert (table.labels, texts(table, "płec")) == ({"płec": "Płec"}, ["Łodz", "b"])
    assert "encoding_assumed" in notices(read("a.xpt", content))
    for wrong in ("utf-8", "klingon"):
        with pytest.raises(InputError, match="--encoding"):
            read("a.xpt", content, encoding=wrong)


@pytest.mark.parametrize("width", [".", "9."])
def test_the_catalogue_applies_to_sas_transport(width, saved):
    table = read_table(saved("xpt", [2.0, 1.0], variable_format={"x": "ARMFMT" + width}), catalog=CATALOG)
    assert texts(table, "x") == ["Treatment", "Control"]
    assert table.codes == {"x": {"1": "Control", "2": "Treatment"}}


def test_a_bad_catalogue_is_blamed_rather_than_the_data(saved):
    path = saved("xpt", [2.0, 1.0])
    with pytest.raises(InputError, match="--catalog"):
        read_table(path, catalog=path)
