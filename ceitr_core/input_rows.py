"""The rows of the table of inputs, as the user states them. `cohort/inputs.py` reads them against the data."""

import math
import re
from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

from ceitr_core.common import InputError
from ceitr_core.setting_kinds import File, HeldFrame

UTILITY, YEARLY_COST, SMR, UNIT_COST, DYING = "utility", "cost", "smr", "unit_cost", "cost_of_dying"
PROGRESSION_STATES = FREE, PROGRESSED = "progression-free", "progressed"
OF_STATE, OF_ARM = ":", "@"
"""What joins a kind of input to its state or item, and to its arm."""

_JOINS = {UTILITY: ("", ":", "@"), YEARLY_COST: ("", ":", "@"), SMR: ("", ":"), UNIT_COST: (":",), DYING: ("",)}
_MOST_ROWS = 500


class Row(NamedTuple):
    """An `se` of None is to be assumed. `currency` is any that a file typed it in; it is checked, and not kept."""

    input: str
    value: float
    se: float | None = None
    source: str = ""
    currency: str = ""

    @property
    def parts(self) -> tuple[str, str, str]:
        """Its kind; `OF_STATE`, `OF_ARM` or nothing; and the state, item or arm."""
        kind, join, whose = [*re.split(r"([:@])", self.input, maxsplit=1), "", ""][:3]
        return re.sub(r"[\s-]+", "_", kind.strip().casefold()), join, whose.strip()

    def refusal(self, problem: str) -> InputError:
        return InputError(f"The input '{self.input}' (--inputs) {problem}")


class InputRows(File):
    """Rows; or else a file or a DataFrame, until `prepare/input_table.py` has read it."""

    def cleaned(self, option: str, value: Any) -> Any:
        if isinstance(value, str | PathLike | HeldFrame) or hasattr(value, "to_csv") or hasattr(value, "content"):
            return super().cleaned(option, value) or ()
        given = [*map(_from_pair, value.items())] if isinstance(value, Mapping) else value or ()
        try:
            rows = [Row(**each) if isinstance(each, Mapping) else Row(*each) for each in given]
        except TypeError:
            raise InputError(
                f"Each row of {option} needs an 'input' and a 'value', and may have an 'se' and a 'source'."
            ) from None
        if len(rows) > _MOST_ROWS:
            raise InputError(f"{option} has {len(rows):,} rows, and the limit is {_MOST_ROWS}.")
        found: dict[str, Row] = {}
        for row in map(_checked, rows):
            if found.setdefault(row.input.casefold(), row) is not row:
                raise row.refusal("is listed twice. Keep one row for it.")
        return tuple(found.values())

    def computed_from(self, value: Any) -> Any:
        return tuple(row[:3] for row in value) if isinstance(value, tuple) else value  # all but the sources

    def saved(self, value: Any) -> Any:
        if not isinstance(value, tuple):
            return super().saved(value)
        return [dict(zip(Row._fields[:4], row, strict=False)) for row in value] or None


def _from_pair(pair: tuple[str, Any]) -> Any:
    name, given = pair
    if isinstance(given, Mapping):
        return {"input": name, **given}
    return (name, *given) if isinstance(given, tuple | list) else (name, given)


def _number(row: Row, column: str) -> float | None:
    given = getattr(row, column)
    try:
        number = math.nan if given is None else float(given)
    except (TypeError, ValueError):
        number = math.inf
    if math.isinf(number):
        raise row.refusal(f"has '{given}' as its {column}, which must be a number.")
    return None if math.isnan(number) else number


def _checked(row: Row) -> Row:
    """All that can be checked without the data."""
    row = row._replace(input=str(row.input).strip())
    (kind, join, whose), value, se = row.parts, _number(row, "value"), _number(row, "se")
    if join not in _JOINS.get(kind, ()) or bool(join) != bool(whose):
        raise row.refusal(
            "is not known. The inputs are utility, cost and smr, each alone or with a state, as in utility:STATE; "
            "utility@ARM and cost@ARM; unit_cost:ITEM; and cost_of_dying."
        )
    if value is None:
        raise row.refusal("has no value. Fill it in, or remove the row.")
    if se is not None and se < 0:
        raise row.refusal(f"has a negative standard error, {se:g}. Correct it; 0 fixes the input.")
    if kind == SMR and not 0.1 <= value <= 100:
        raise row.refusal(f"is a mortality ratio, from 0.1 to 100; it is {value:g}.")
    if kind not in (UTILITY, SMR) and (value < 0 or (se and not value)):
        raise row.refusal(f"is a cost, which must be above 0, or 0 with no standard error; it is {value:g}.")
    return Row(kind + join + whose, value, se, str(row.source or "").strip(), row.currency)
