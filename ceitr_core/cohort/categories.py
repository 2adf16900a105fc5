"""The cost by category: each patient's recorded totals, and each category's own ledger."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Covariates, Ledger
from ceitr_core.cohort.layouts import Outcomes
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import COST_SCALES, Roles
from ceitr_core.columns.visits import is_baseline
from ceitr_core.common import Array
from ceitr_core.files.cells import value_key
from ceitr_core.prepare.costing import Priced, parts_by_visit

_KEEP = "row is kept"  # a table drops the rows that are wholly blank


def recorded_totals(patients: Patients, priced: Priced, roles: Roles, first_visit: str | None) -> Covariates | None:
    """Each patient's recorded cost in each category, after baseline; NaN if none is recorded."""
    later = {column: entry for column, entry in priced.items() if not entry.is_baseline}
    names = tuple(dict.fromkeys(item.category for item in later.values()))
    totals, recorded = np.zeros((2, len(patients), len(names)))
    for column, (category, price, _) in later.items():
        rows = patients.rows(column)
        amounts = price * rows.table.numbers(column)
        counted_here = (rows.patient >= 0) & ~np.isnan(amounts)
        if (visit := roles.visit) and first_visit and visit in rows.table.columns:
            counted_here &= ~rows.table.holds(visit, {value_key(first_visit)})
        combine = np.maximum if "cost" in (roles.cumulative or ()) else np.add
        combine.at(totals[:, names.index(category)], rows.patient[counted_here], amounts[counted_here])
        recorded[rows.patient[counted_here], names.index(category)] = 1
    totals *= COST_SCALES[roles.costs_in or "units"]
    return Covariates(names, ((),) * len(names), np.where(recorded, totals, np.nan)) if names else None


def ledgers(outcomes: Outcomes, priced: Priced) -> tuple[tuple[str, Ledger], ...]:
    """Each category, laid out as the cost is and blank wherever it is. Empty if the parts' timing is not the cost's."""
    patients, roles = outcomes.patients, outcomes.roles
    targets = roles.cost_columns or (roles.cost or "",)
    groups = [members for name, members in parts_by_visit(priced).items() if not is_baseline(name)]
    if len(targets) == 1:
        groups = [[column for members in groups for column in members]]
    if not priced or len(groups) != len(targets):
        return ()
    home = patients.rows(targets[0], prefer_costs=True)

    structural = [
        column for column in roles.structural_columns() if column in home.table.columns and column not in priced
    ]
    narrow = home.table.with_frame(home.table.frame[structural].assign(**{_KEEP: 1}))

    def in_rows(column: str) -> Array:
        if column in home.table.columns:
            return home.table.numbers(column)
        return np.append(patients.first_numbers(column), np.nan)[home.patient]

    def ledger(category: str) -> Ledger:
        columns = {}
        for target, members in zip(targets, groups, strict=True):
            own = [
                priced[column].price * np.nan_to_num(in_rows(column))
                for column in members
                if priced[column].category == category
            ]
            columns[target] = pd.Series(sum(own) + 0 * in_rows(target), home.table.frame.index)
        files = [replace(rows, table=narrow.with_columns(columns)) if rows is home else rows for rows in patients.files]
        return replace(outcomes, patients=replace(patients, files=tuple(files)), notices=[], baseline={}).cost()

    categories = dict.fromkeys(priced[column].category for members in groups for column in members)
    return tuple((category, ledger(category)) for category in categories)
