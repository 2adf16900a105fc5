"""Reading the file that `--inputs` names."""

from dataclasses import replace

from ceitr_core.common import InputError
from ceitr_core.files.cells import currency_in, words
from ceitr_core.files.reading import read_table
from ceitr_core.files.table import Table, quoted
from ceitr_core.input_rows import SMR, UTILITY, Row
from ceitr_core.settings import Settings

_HEADINGS = {
    "input": ("input", "name", "parameter"),
    "value": ("value", "mean"),
    "se": ("se", "s e", "standard error", "std error", "std err"),
    "source": ("source", "reference"),
}


def with_inputs_read(settings: Settings) -> Settings:
    """With the rows of any file or DataFrame in its place."""
    if isinstance(settings.inputs, tuple):
        return settings
    source = getattr(settings.inputs, "frame", settings.inputs)
    return replace(settings, inputs=_rows(read_table(source, None, None, None, None, "inputs")))


def _rows(table: Table) -> list[Row]:
    named = {" ".join(words(column)): column for column in table.columns}
    found = {part: next((named[name] for name in names if name in named), "") for part, names in _HEADINGS.items()}
    others = [column for column in table.columns if column not in found.values()]
    # Another column of numbers may be the standard errors, which must not be assumed in silence.
    unread = [column for column in others if not (table.try_numbers(column)[1].any() or table.blank(column).all())]
    if not (found["input"] and found["value"]) or (unread and not found["se"]):
        raise InputError(
            f"{table.name} (--inputs) needs the columns 'input', 'value', 'se' and 'source'; the last two may be "
            f"blank. It has {quoted(table.columns, 10)}."
        )
    table.refuse(found["input"], table.blank(found["input"]), "is blank", "Name the input, or remove the row.")

    def texts(part: str) -> list:
        codes, labels = table.text(found[part]) if found[part] else ([-1] * len(table), [])
        return [labels[code] if code >= 0 else None for code in codes]

    def numbers(part: str) -> list:
        """A cell that is not a number stays as text, so that its refusal names the input."""
        if not found[part]:
            return texts(part)
        return [text if bad else x for x, bad, text in zip(*table.try_numbers(found[part]), texts(part), strict=True)]

    formatted = next(iter(table.currencies.get(found["value"], ())), "")
    signs = [currency_in(text or "") or formatted for text in texts("value")]
    rows = map(Row, texts("input"), numbers("value"), numbers("se"), texts("source"), signs)
    return list(map(_with_se_as_amount, rows, texts("se")))


def _with_se_as_amount(row: Row, typed: str | None) -> Row:
    """'20%' is a share of the value. A workbook stores that as 0.2, which no large cost has as its standard error."""
    if not (isinstance(row.value, float) and isinstance(row.se, float)):
        return row
    kind = row.parts[0]
    if str(typed).endswith("%"):
        if kind == UTILITY:
            raise row.refusal(f"has a standard error of {typed}, which may or may not be a share of it. Give a number.")
        return row._replace(se=row.se * row.value)
    if kind not in (UTILITY, SMR) and 0 < row.se < min(1, row.value / 100):
        raise row.refusal(
            f"has a standard error of {row.se:g}, which looks like a share. Give an amount of money, or 0."
        )
    return row
