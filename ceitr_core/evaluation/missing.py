"""Who is missing at each visit, and how they were doing beforehand."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import shown_times
from ceitr_core.common import SMALLEST_GROUP
from ceitr_core.scores.partition import Partition
from ceitr_core.scores.records import Record

_COLUMNS = ["outcome", "years", "arm", "expected", "missing"]


def _named_records(cohort: Cohort, parts: Partition) -> dict[str, Record]:
    if cohort.effect is None:
        return {"cost": parts.records[0]}
    return dict(zip(("effect" if cohort.effect.utilities is None else "utility", "cost"), parts.records, strict=True))


def missing_by_visit(cohort: Cohort, parts: Partition) -> pd.DataFrame:
    """A row per outcome, time and arm: the patients expected then, and how many of them are missing.

    The outcome "follow-up" counts the censored so far, out of everyone. The others count blanks, out of those
    alive and followed. `years` is NaN for a total. Outcomes with nothing missing are left out.
    """
    everyone = np.ones(parts.seen.shape, dtype=bool)
    cells = {
        "follow-up": (shown_times(cohort, parts.edges[1:]), everyone, np.logical_or.accumulate(parts.lost, axis=1))
    }
    cells |= {name: (record.times, record.due, record.blank) for name, record in _named_records(cohort, parts).items()}
    rows = [
        (
            name,
            time if np.isfinite(time) else np.nan,
            arm,
            due[cohort.arm == arm, k].sum(),
            gone[cohort.arm == arm, k].sum(),
        )
        for name, (times, due, gone) in cells.items()
        if gone.any()
        for k, time in enumerate(times)
        for arm in range(cohort.arm_count)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def before_going_missing(cohort: Cohort, parts: Partition) -> pd.DataFrame:
    """A row per outcome and arm: its mean just before a patient went `missing`, and that of those who `stayed`.

    The stayers' mean is of the same visits, in the same proportions. `z` is the difference over its standard error.
    """
    rows = []
    for name, record in _named_records(cohort, parts).items():
        censored = ~cohort.died[:, None] & ~record.due[:, 1:]
        before, known = np.nan_to_num(record.values[:, :-1]), record.recorded[:, :-1]
        for arm in range(cohort.arm_count):
            inside = known & (cohort.arm == arm)[:, None]
            stays = inside & record.recorded[:, 1:]
            goes = inside & (record.blank[:, 1:] | censored) & stays.any(axis=0)
            if min(goes.any(axis=1).sum(), stays.any(axis=1).sum()) < SMALLEST_GROUP:
                continue
            usual = np.broadcast_to((before * stays).sum(axis=0) / np.maximum(stays.sum(axis=0), 1), before.shape)
            error = (before - usual)[goes | stays].std() * np.sqrt(1 / goes.sum() + 1 / stays.sum())
            missing, stayed = before[goes].mean(), usual[goes].mean()
            rows.append((name, arm, missing, stayed, (missing - stayed) / error if error > 0 else 0.0))
    return pd.DataFrame(rows, columns=["outcome", "arm", "missing", "stayed", "z"])
