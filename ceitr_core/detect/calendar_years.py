"""Measurements that calendar years in names and labels place after baseline, such as 'Blood pressure in 2004'."""

import re
from collections.abc import Sequence

from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import Roles
from ceitr_core.files.table import Table

_YEAR = re.compile(r"\b(?:19|20)\d\d\b(?! (?:prices?|dollars|pounds|euros|us|usd|gbp|eur|version|edition|criteria))")
_UP_TO = re.compile(r"\b(?:before|prior to|pre) $")


def dated_after_baseline(tables: Sequence[Table], roles: Roles) -> dict[str, str]:
    """Each such column, with the reason."""
    labels = {name: label for table in tables for name, label in table.labels.items() if label}
    texts = {name: vocabulary.spaced(labels.get(name) or name) for table in tables for name in table.columns}
    years = {name: found for name in texts if (found := _years(texts[name]) or _years(vocabulary.spaced(name)))}
    if (entry := _year_of_entry(years, texts, roles)) is None:
        return {}
    return {
        name: f"{vocabulary.LABELLED_LATER if name in labels else vocabulary.LATER}: in {max(own)}, not {entry}"
        for name, own in years.items()
        if max(own) > entry and not re.search(r"\b(birth|born)\b", texts[name])
    }


def _years(text: str) -> list[int]:
    return [int(found[0]) - bool(_UP_TO.search(text[: found.start()])) for found in _YEAR.finditer(text)]


def _year_of_entry(years: dict[str, list[int]], texts: dict[str, str], roles: Roles) -> int | None:
    """The year in which the arm began, else that of the age, else the last one before that of the effect."""
    arm = years.get(roles.treatment or "", [])
    if len(arm) > 1 or (arm and not re.search(rf"\b(and|to|by|until) {arm[0]}", texts[roles.treatment or ""])):
        return min(arm)
    if ages := [min(own) for name, own in years.items() if vocabulary.protected(texts[name]) == "age"]:
        return min(ages)
    ends = arm or years.get(roles.effect or roles.effect_total or "", [])
    return max((min(own) for own in years.values() if ends and max(own) < max(ends)), default=None)
