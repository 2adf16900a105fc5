"""DataFrames and Parquet files, whose columns carry their types."""

import datetime
import decimal
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ceitr_core import InputError, load_cohort
from ceitr_core.files.reading import read_table
from tests.files.writers import notices, read, texts
from tests.helpers import trial

DAY = datetime.date(2016, 7, 4)
TIMES = pd.Series(pd.to_datetime([DAY, None]))


@pytest.fixture(params=["frame", "parquet"])
def load(request):
    return read_table if request.param == "frame" else lambda frame: read("a.parquet", frame.to_parquet())


DATES = {
    "timestamps": TIMES,
    "dates": pd.Series([DAY, None]),
    "zoned": TIMES.dt.tz_localize("Europe/London"),
    "periods": TIMES.dt.to_period("D"),
    "categories": TIMES.astype("category"),
    "arrow dates": pd.Series([DAY, None], dtype="date32[pyarrow]"),
    "arrow timestamps": TIMES.astype("timestamp[ms][pyarrow]"),
}


@pytest.mark.parametrize("kind", DATES)
def test_dates(kind, load):
    frame = pd.DataFrame({"id": [1, 2], "x": DATES[kind]})
    table = load(frame)
    assert table.frame["x"].dtype == "datetime64[us]"
    assert texts(table, "x") == ["2016-07-04", None]
    assert list(table.try_numbers("x")[1]) == [True, False]
    assert frame["x"].dtype == DATES[kind].dtype


@pytest.mark.parametrize("dtype", ["timedelta64[s]", object, "duration[s][pyarrow]"])
def test_durations_are_days(dtype, load):
    table = load(pd.DataFrame({"id": [1, 2], "x": pd.Series([datetime.timedelta(hours=36), None], dtype=dtype)}))
    assert (texts(table, "x"), table.units) == (["1.5", None], {"x": "days"})


def test_decimals_are_numbers_whatever_the_decimal_mark():
    frame = pd.DataFrame({"id": [1, 2], "x": [decimal.Decimal("1.250"), None]})
    assert read("a.parquet", frame.to_parquet(), decimal="comma").numbers("x")[0] == 1.25


def test_an_index_is_kept_unless_it_repeats_a_column(load):
    frame = pd.DataFrame({"id": ["a", "b"], "visit": [1, 2], "cost": [5, 6]})
    for indexed in (frame.set_index("id", drop=False), frame.set_index(["id", "visit"]).assign(id=["a", "b"])):
        table = load(indexed)
        assert sorted(table.columns) == ["cost", "id", "visit"]
        assert texts(table, "id") == ["a", "b"]
    with pytest.raises(InputError, match="named 'id'"):
        load(frame.set_index("id").assign(id=["b", "a"]))


def test_parquet_labels_and_lists():
    fields = [pa.field("t", pa.int8(), metadata={"label": "Months"}), pa.field("drugs", pa.list_(pa.string()))]
    content = io.BytesIO()
    pq.write_table(pa.table([[1, 2], [["a"], []]], schema=pa.schema(fields)), content)
    table = read("a.parquet", content.getvalue())
    assert (table.columns, table.labels) == (["t"], {"t": "Months"})
    assert "'drugs'" in notices(table)["columns_not_read"]


def test_a_true_nan_in_a_nullable_column_is_blank_and_spoils_no_other_value():
    ages = np.append(np.nan, trial()["age"][1:])
    frame = trial().assign(age=pd.arrays.FloatingArray(ages, np.zeros(len(ages), dtype=bool)))
    np.testing.assert_array_equal(load_cohort(frame).covariates.values[:, 0], ages)
