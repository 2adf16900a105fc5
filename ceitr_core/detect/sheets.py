"""Which of a workbook's sheets hold the patients and their costs, where the headings leave one reading."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import Roles
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.files import limits
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.table import Table, quoted

_MOST_SHEETS = 8  # each must be read


def evident_sheets(files: DataFiles, question: ChoiceNeeded) -> DataFiles | None:
    """The files with their sheets chosen. Otherwise the `question` stands, with the likeliest sheet as its stand-in.

    A sheet of notes, or of what the columns mean, has no arm and no patients' outcomes, and so raises no question.
    """
    tables = _readable(files, question.choices)
    large = sorted(
        (name for name in tables if len(tables[name]) >= 2 * limits.MIN_PER_ARM), key=lambda name: -len(tables[name])
    )
    if not (with_arms := [name for name in large if _has_arm(tables[name])]):
        return None
    question.stand_in = main = with_arms[0]
    beside = [name for name in large if name != main and _has_outcomes(tables[name])]
    if len(with_arms) > 1:
        return None
    if not beside or files.costs is not None or files.join:
        return replace(files, sheet=main)
    if len(beside) == 1 and not vocabulary.cost_columns(tables[main].columns):
        return replace(files, sheet=main, costs=files.data, costs_sheet=beside[0])
    return None


def ask_about_other_sheets(files: DataFiles, main: Table, roles: Roles) -> None:
    """A sheet of only ids and costs is too narrow to be the patients', and so is passed over in reading them."""
    passed_over = any(notice.code == "sheet_chosen" for notice in main.notices)
    if roles.unquestioned or not passed_over or files.costs is not None or files.join:
        return
    others = _readable(files, main.sheets)
    chosen = next((name for name, table in others.items() if table.columns == main.columns), None)
    for name, table in others.items():
        if name != chosen and len(table) >= 2 * limits.MIN_PER_ARM and _has_outcomes(table):
            raise ChoiceNeeded(
                f"Sheet '{name}' of {main.name} has {quoted(table.columns)}. To use it beside sheet '{chosen}', give "
                f"--join '{files.name}#{name}', and any costs to add up in --cost-parts. To ignore it, name the "
                "patients' sheet with --sheet.",
                "sheet",
                main.sheets,
                stand_in=chosen,
            )


def _readable(files: DataFiles, sheets: Sequence[str]) -> dict[str, Table]:
    tables = {}
    for sheet in sheets if len(sheets) <= _MOST_SHEETS else ():
        with suppress(InputError):
            tables[sheet] = replace(files, sheet=sheet).read(files.data, "sheet")
    return tables


def _has_arm(table: Table) -> bool:
    named = vocabulary.candidates("treatment", table.columns)
    return any(1 < len(table.text(column)[1]) <= limits.MAX_ARMS for column in named)


def _has_outcomes(table: Table) -> bool:
    named = vocabulary.cost_columns(table.columns) or vocabulary.names_an_effect(table.columns)
    return bool(named and vocabulary.candidates("id", table.columns))
