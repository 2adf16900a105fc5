"""Finding the earlier measures of an outcome, which say most about those in whom the last one is blank."""

import re
from collections.abc import Sequence

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import identify
from ceitr_core.columns.visits import visit_in
from ceitr_core.files.table import Table
from ceitr_core.prepare.missing_codes import unsettled_codes

_WHEN = re.compile(r"\b(final|end|last|endpoint|total|tot|post|follow up|followup|fu|at|of|study|score|change|chg)\b")
_MIDWAY = re.compile(r"\b(mid|midpoint|midway|interim|early|intermediate)\b")
_MOST = 8  # the latest say most


def earlier_measures(cohort: Cohort, tables: Sequence[Table]) -> tuple[str, ...]:
    """The unused columns that measure the same as a total with blanks, but sooner, by their names or labels."""
    roles, labels = cohort.roles, {name: label for table in tables for name, label in table.labels.items() if label}
    totals = {roles.effect or roles.effect_total: cohort.effect, roles.cost: cohort.cost}
    found: dict[str, float] = {}
    for total, ledger in totals.items():
        if total and ledger and ledger.kind == "total" and np.isnan(ledger.amount).any():
            is_qalys = ledger is cohort.effect and cohort.effect_unit == "QALY"
            utilities = vocabulary.family("utility_columns", cohort.unused_columns) if is_qalys else []
            for column in cohort.unused_columns:
                when = _sooner(column, total, column in utilities) or _sooner(labels.get(column), labels.get(total))
                found |= {column: when} if when else {}
    if not found:
        return ()
    patients = identify(tables, roles.id)

    def usable(column: str) -> bool:
        values, unreadable = patients.rows(column).table.try_numbers(column)
        faulty = unreadable.any() or np.isnan(values).all() or patients.share_varying(column)
        return not faulty and not unsettled_codes(patients, roles, column, is_money=False)

    return tuple(filter(usable, sorted(found, key=found.__getitem__)))[-_MOST:]


def _sooner(name: str | None, total: str | None, same_measure: bool = False) -> float | None:
    """When `name` was measured, if that was after baseline and before `total`, and it is the same measure."""
    if not name or not total:
        return None
    (stem, when), (total_stem, total_when) = _stem_and_time(name), _stem_and_time(total)
    return when if when and when < (total_when or np.inf) and (same_measure or stem == total_stem) else None


def _stem_and_time(name: str) -> tuple[list[str], float | None]:
    visit = visit_in(re.sub(r"\(.*?\d ?[-–] ?\d.*?\)", "", name))  # the range of a scale is not a time
    words = visit.stem if visit else vocabulary.spaced(name)
    when = visit.order if visit else 1e-9 if _MIDWAY.search(words) else None
    return _WHEN.sub("", _MIDWAY.sub("", words)).split(), when
