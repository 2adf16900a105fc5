"""The currency that a file's costs are typed in."""

import re
from collections import Counter
from collections.abc import Sequence

from ceitr_core.columns.patients import Patients
from ceitr_core.common import Notice, counted, listed
from ceitr_core.files.cells import currency_in, is_accounting_zero
from ceitr_core.files.table import Table, quoted

_IN_HEADING = re.compile(r"[A-Z]{0,2}\$|[€£¥₹₩]|(?<![A-Z])[A-Z]{3}(?![A-Z])")
_ILLNESSES = ("CHF", "CAD", "AUD")  # cost_chf is as likely to be the cost of heart failure


def read_currency(patients: Patients, columns: Sequence[str]) -> tuple[str, list[Notice]]:
    """The commonest sign in the cells of these columns or, failing that, the one in their headings; or ''."""
    cells, first_seen, dashes, headings = Counter[str](), dict[str, str](), Counter[str](), set[str]()
    for column in columns:
        table = patients.rows(column, prefer_costs=True).table
        headings |= _in_heading(table, column)
        if table.frame[column].dtype.kind in "fiub" or not currency_in(" ".join(table.text(column)[1])):
            continue
        for text, count in table.counted_texts(column):
            if sign := currency_in(text):
                if sign not in cells:
                    first_seen[sign] = f"row {table.row_of(column, text)} of '{column}'"
                cells[sign] += count
                dashes[column] += count * is_accounting_zero(text)
    notices = []
    if zeros := dashes.total():
        message = f"A currency sign with a dash was read as zero, in {counted(zeros, 'cell')} of {quoted(+dashes)}."
        notices.append(Notice("accounting_zero", f"{message} If it means that the cost is unknown, leave it blank."))
    if len(cells) > 1:
        found = listed(f"{sign} in {counted(n, 'cell')} (first in {first_seen[sign]})" for sign, n in cells.items())
        message = f"The costs have more than one currency sign: {found}. They were added as they stand."
        notices.append(Notice("mixed_currencies", f"{message} If the currencies differ, convert them to one."))
    return cells.most_common(1)[0][0] if cells else headings.pop() if len(headings) == 1 else "", notices


def _in_heading(table: Table, column: str) -> set[str]:
    """As in 'Cost (£)' or 'cost_eur', or in the column's label or unit."""
    heading = " ".join([column, table.labels.get(column) or "", table.units.get(column) or ""]).upper()
    return {sign for word in _IN_HEADING.findall(heading) if word not in _ILLNESSES and (sign := currency_in(word))}
