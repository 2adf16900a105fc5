"""What the headings say of the amounts under them: that they are in thousands, or are running totals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.common import Answer, Array, Notice, doubt
from ceitr_core.files.table import all_columns, quoted
from ceitr_core.prepare.costing import money_columns, priced_columns

_REFUNDS = 0.02  # the share of its steps in which a running total may fall


def guess_amounts(patients: Patients, roles: Roles) -> tuple[Roles, list[Notice]]:
    if roles.unquestioned:
        return roles, []
    priced = priced_columns(roles, all_columns([rows.table for rows in patients.files]))
    costs = [name for name in dict.fromkeys([*money_columns(roles, priced), *priced]) if _is_later(name, roles)]
    roles, of_scale = _with_scale(patients, roles, costs)
    roles, of_totals = _with_running_totals(patients, roles, costs)
    return roles, [*of_scale, *of_totals]


def _is_later(column: str, roles: Roles) -> bool:
    return column == roles.cost or not vocabulary.is_from_before(column)


def _with_scale(patients: Patients, roles: Roles, costs: Sequence[str]) -> tuple[Roles, list[Notice]]:
    scales = {column: vocabulary.scale_in(patients.heading(column, prefer_costs=True)) for column in costs}
    if roles.costs_in or not (scaled := [column for column in costs if scales[column]]):
        return roles, []
    said = f"The heading of {quoted(scaled, 3)} says {scales[scaled[0]]}"
    if others := [column for column in costs if scales[column] != scales[scaled[0]]]:
        message = (
            f"{said}, and that of {quoted(others, 3)} does not. If they are all alike, say what they are in with "
            "--costs-in. If not, convert them in the file."
        )
        answers = (Answer(f"All are in {scale}", costs_in=scale) for scale in (scales[scaled[0]], "units"))
        return roles, [doubt("mixed_scales", message, *answers)]
    return replace(roles, costs_in=scales[scaled[0]]), [
        Notice("costs_scaled", f"{said}, so the costs were multiplied.")
    ]


def _with_running_totals(patients: Patients, roles: Roles, costs: Sequence[str]) -> tuple[Roles, list[Notice]]:
    """A name that says cumulative is believed if the amounts hardly ever fall. Either sign alone is asked about."""
    if roles.cumulative is not None:
        return roles, []
    read = {"cost": roles.cost_columns or [roles.cost], "effect": roles.effect_columns or [roles.effect]}
    found, unsure = {}, {}
    for outcome, columns in read.items():
        if not (first := columns[0]) or not (len(columns) > 1 or patients.share_varying(first)):
            continue  # one total is just that, whatever it is called
        named = any(
            vocabulary.says_cumulative(patients.heading(name or "", prefer_costs=True))
            for name in (costs if outcome == "cost" else columns)
        )
        steps = _steps(patients, roles, [name for name in columns if name])
        if named and len(steps) and (steps < 0).mean() <= _REFUNDS:
            found[outcome] = first
        elif named or _only_rises(steps, len(patients)):
            unsure[outcome] = first
    if unsure:
        return roles, [_are_they_running_totals(found | unsure, roles)]
    message = f"{quoted(found.values())} was read as a running total, so each period has only what was added in it."
    return replace(roles, cumulative=tuple(found) or None), [Notice("running_totals", message)] * bool(found)


def _are_they_running_totals(columns: dict[str, str], roles: Roles) -> Notice:
    named, no = quoted(columns.values()), Answer("Each is for its own period", cumulative=())
    if roles.layout == "billing":
        message = f"{named} is named like a running total, but each record needs its own amount. If it has that, use"
        return doubt("cumulative", f"{message} --cumulative ''.", no)
    return doubt(
        "cumulative",
        f"Does {named} hold a running total (--cumulative {','.join(columns)}), or each period's own amount "
        "(--cumulative '')?",
        Answer("They are running totals", cumulative=tuple(columns)),
        no,
    )


def _steps(patients: Patients, roles: Roles, columns: Sequence[str]) -> Array:
    """Each amount less the one before it. A zero that follows others is taken as the end of follow-up."""
    rows, timing = patients.rows(columns[0], prefer_costs=True), roles.interval_end or roles.visit or ""
    if len(columns) > 1:
        grid = pd.DataFrame({name: patients.first_numbers(name) for name in columns})
        steps = grid.diff(axis=1).where(grid != 0).to_numpy().ravel()
    elif timing in rows.table.columns:
        order = np.argsort(rows.table.try_numbers(timing)[0], kind="stable")
        amounts = pd.Series(rows.table.try_numbers(columns[0])[0][order])
        steps = amounts.groupby(rows.patient[order]).diff().where(amounts != 0).to_numpy()
    else:
        steps = np.zeros(0)
    return steps[~np.isnan(steps)]


def _only_rises(steps: Array, patients: int) -> bool:
    """Whether amounts that differ between patients never fall. Of two periods, the second may just be the dearer."""
    if len(steps) <= max(patients, 40) or (steps < 0).any():
        return False
    return bool((steps > 0).mean() > 0.5 and len(np.unique(steps.round(6))) >= len(steps) ** 0.5)
