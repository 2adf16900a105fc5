"""A small file that would expand beyond the limits is refused before it takes the memory."""

import bz2
import gzip
import io
import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from tests.files.writers import r_as_character, r_frame, r_sequence, rds, xls
from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")

# The cap is 500 MB more than the libraries take. Each file would need more than that if it were expanded.
CAPPED = """
import json, resource, sys
import openpyxl, pyarrow.compute, pyarrow.parquet, python_calamine, rdata, xlrd
from ceitr_core import InputError
from ceitr_core.files.reading import read_table

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        outcome = f"read {len(read_table(path))} rows"
    except InputError as error:
        outcome = str(error)
    print(json.dumps(outcome), flush=True)
"""
SMALL = {(0, 0): "id", (0, 1): "cost", (1, 0): 1, (1, 1): 5}
LONG = "x" * 32000
REPEATED = {(row, 0): LONG for row in range(20000)}


def xlsx(sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for cells in sheets:
            sheet = book.add_worksheet()
            for place, value in cells.items():
                sheet.write(*place, value)
    return content.getvalue()


def parquet(column, groups=1, **options):
    content, table = io.BytesIO(), pa.table({"x": column})
    with pq.ParquetWriter(content, table.schema, store_schema=False, **options) as writer:
        for _ in range(groups):
            writer.write_table(table)
    return content.getvalue()


def repeated(text, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [text])


FILES = {
    "many_sheets.xlsx": (lambda: xlsx([SMALL | {(1800, 16000): 1}] * 30), "Choose one with --sheet"),
    "far_cell.xlsx": (lambda: xlsx([SMALL | {(1800, 16000): 1}]), "row 1,801 and column 16,001"),
    "repeated_text.xlsx": (lambda: xlsx([REPEATED]), "200 MB once unpacked"),
    "far_cell.xls": (lambda: xls([SMALL | {(65535, 255): 1}]), "row 65,536 and column 256"),
    "many_sheets.xls": (lambda: xls([SMALL | {(9000, 255): 1}] * 60), "limit of 5,000,000 cells"),
    "repeated_text.xls": (lambda: xls([REPEATED], shared=LONG), "200 MB once unpacked"),
    "formatted.xls": (lambda: xls([SMALL], stated_size=(65536, 256)), "read 1 rows"),
    "dictionary.parquet": (lambda: parquet(repeated("x" * 10**5, 10**5)), "200 MB once unpacked"),
    "lists.parquet": (
        lambda: parquet(pa.ListArray.from_arrays([0, 10**7], pa.nulls(10**7, pa.int8())), groups=13),
        "limit of 120,000,000 cells",
    ),
    "sequence.rds": (lambda: rds(r_frame(2 * 10**9, id=r_sequence(2 * 10**9))), "limit of 120,000,000 cells"),
    "shorter_sequence.rds": (lambda: rds(r_frame(10**8, id=r_sequence(10**8))), "200 MB once unpacked"),
    "sequence_as_text.rds": (lambda: rds(r_frame(10**7, id=r_as_character(r_sequence(10**7)))), "200 MB once unpacked"),
    "packed_twice.rds": (lambda: bz2.compress(gzip.compress(bytes(2**20)) * 900, 1), "200 MB once unpacked"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What one capped process makes of each file in turn."""
    folder = tmp_path_factory.mktemp("limits")
    for name, (write, _) in FILES.items():
        (folder / name).write_bytes(write())
    command = [sys.executable, "-c", CAPPED, *(folder / name for name in FILES)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    found = dict(zip(FILES, map(json.loads, done.stdout.splitlines()), strict=False))
    return {name: found.get(name, f"the process ended: {done.stderr[-300:]}") for name in FILES}


@pytest.mark.parametrize("name", FILES)
def test_under_a_memory_cap(name, outcomes):
    assert FILES[name][1] in outcomes[name]
